"""The builder for a load flow between areas."""

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.constraints.terms import (
    add_constraint,
    add_limit,
    add_variables,
    entries,
    weighted_sum,
)
from pypsa_zonal.constraints.transport import BACKWARD, FORWARD
from pypsa_zonal.grid.areas import corridors
from pypsa_zonal.grid.operation import sum_by
from pypsa_zonal.grid.physics import islands
from pypsa_zonal.grid.pooling import Pooling
from pypsa_zonal.inputs.branches import ratings

CORRIDOR_LIMITS = ("Corridor-upper", "Corridor-lower")


def define_corridors(
    n: Network, snapshots: pd.Index, pooling: Pooling, reactances: np.ndarray
) -> None:
    """Make the trade over each AC corridor a load flow within the ratings of its ties.

    ``x·(forward − backward) = δ₀ − δ₁`` is equation 6 of the area paper. `pooling` is from
    `pool_areas`, and `reactances` are in the order of its corridors. Call `define_trade` first.
    """
    routes = corridors(pooling)
    if routes.empty:
        return
    names, ends = routes.index, routes[["pool0", "pool1"]].set_axis(["bus0", "bus1"], axis=1)
    areas = pd.Index(sorted({*ends["bus0"], *ends["bus1"]}), name="area")
    add_variables(n, snapshots, "Area-angle", areas)
    swing = areas[~pd.Series(islands(areas, ends)).duplicated().to_numpy()]
    add_limit(n, "Area-reference", "Area-angle", swing, "=", 0.0)

    # Only the ratios of the reactances matter, so the angles are scaled to the size of flows.
    admittance = np.exp(np.log(reactances).mean()) / reactances
    own = entries(names, names, 1.0)
    net = {FORWARD: own, BACKWARD: -own}
    drop = pd.concat(
        [entries(names, ends["bus0"], -admittance), entries(names, ends["bus1"], admittance)]
    )
    add_constraint(
        n, "Corridor-load_flow", weighted_sum(n, names, net | {"Area-angle": drop}), "=", 0.0
    )

    def rating(n: Network) -> pd.DataFrame:
        return sum_by(ratings(n)[1], pooling.ties["route"], names)

    flow, (upper, lower) = weighted_sum(n, names, net), CORRIDOR_LIMITS
    add_constraint(n, upper, flow, "<=", rating)
    add_constraint(n, lower, flow, ">=", lambda n: -rating(n))

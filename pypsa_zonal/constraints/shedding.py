"""The builder that values inelastic load."""

import pandas as pd
from pypsa import Network

from pypsa_zonal.constraints.terms import (
    add_cost,
    add_limit,
    add_to_balance,
    add_variables,
    entries,
)
from pypsa_zonal.market.assets import consumer_buses
from pypsa_zonal.market.components import active, inelastic_load
from pypsa_zonal.market.store import price_cap


def define_load_shedding(n: Network, snapshots: pd.Index, cost: float | None = None) -> None:
    """Let each electric load be cut, ``0 ≤ shed ≤ load``, at `cost` or else at the price cap.

    This is the horizontal part of the demand curve in figure 7 of the Nordic paper. The variable
    is ``Load-shed``.
    """
    loads = active(n, "Load")
    loads = loads[loads["bus"].isin(consumer_buses(n))]
    if loads.empty:
        return
    names, value = loads.index.rename("name"), price_cap(n) if cost is None else cost
    add_variables(n, snapshots, "Load-shed", names, lower=0)
    add_limit(
        n, "Load-shed-upper", "Load-shed", names, "<=", lambda n: inelastic_load(n).clip(lower=0)
    )
    add_to_balance(n, {"Load-shed": entries(loads["bus"], names, 1.0)})
    add_cost(n, "Load-shed", lambda n: pd.DataFrame(value, n.snapshots, names))

"""Where an exchange with a zone outside the region meets the grid."""

from functools import cache

import numpy as np
import pandas as pd
import pypsa
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from pypsa_zonal.datasets.recipe.assumptions import read_csv
from pypsa_zonal.datasets.recipe.geography import nearest
from pypsa_zonal.datasets.recipe.static_model import entries as static_entries
from pypsa_zonal.datasets.recipe.topology import ENDS, line_capacity, substations
from pypsa_zonal.errors import require_known

#: The most substations that share one tie, where the nearest cannot carry it.
MOST_STATIONS = 5
#: The part of what the grid can carry from a substation that a tie may take.
USABLE = 0.5


@cache
def crossings() -> pd.DataFrame:
    """Return the ``x``, ``y``, ``mw`` and ``since`` of the ties, by zone and neighbour."""
    return read_csv("neighbours", ["zone", "neighbour"]).sort_index()


def entry_shares(n: pypsa.Network, zone: str, neighbour: str) -> pd.Series:
    """Return, by bus, the shares in which an exchange is fed in or drawn. They add up to 1.

    Each tie takes its part by its MW, at the nearest substations of the zone that can carry it.
    """
    if "leads_to" in n.buses:  # the operators' grid has the ties themselves
        return static_entries.entry_shares(n, zone, neighbour)
    borders = ["–".join(border) for border in crossings().index]
    require_known([f"{zone}–{neighbour}"], borders, "border", "The exchange")
    ties = crossings().loc[[(zone, neighbour)]]
    stations = substations(n).query("zone == @zone").set_index("high")
    hub, parts = line_capacity(n)[stations.index].idxmax(), []
    candidates = nearest(ties, stations, MOST_STATIONS)[1]
    usable = USABLE * _most_flow(n, np.unique(candidates), hub)
    for mw, near in zip(ties["mw"], candidates, strict=True):
        room = usable[near]
        taken = room[room.cumsum().shift(fill_value=0.0) < mw]
        parts.append(mw * taken / taken.sum())
    by_bus = pd.concat(parts).groupby(level=0).sum()
    return by_bus[by_bus > 0] / by_bus.sum()


def _most_flow(n: pypsa.Network, buses: np.ndarray, hub: str) -> pd.Series:
    """Return the MW of the weakest cut between each of some buses and the `hub`."""
    branches = pd.concat([table[[*ENDS, "s_nom"]] for table in (n.lines, n.transformers)])
    ends = tuple(n.buses.index.get_indexer(branches[end]).astype(np.int32) for end in ENDS)
    one_way = csr_array((branches["s_nom"].astype(np.int32), ends), shape=(len(n.buses),) * 2)
    graph, at = one_way + one_way.T, n.buses.index.get_loc
    flows = {b: maximum_flow(graph, at(b), at(hub)).flow_value for b in buses if b != hub}
    return pd.Series(flows, buses, float).fillna(line_capacity(n)[hub])

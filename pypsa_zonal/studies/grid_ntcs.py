"""NTCs worked out from the grid: by way of a flow-based domain, or from the ratings of ties."""

from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.settings import Settings
from pypsa_zonal.designs.flow_based.design import FlowBased
from pypsa_zonal.errors import InputError
from pypsa_zonal.grid.exchanges import ac_routes, link_rates, most_trade, route_positions
from pypsa_zonal.grid.operation import sum_by
from pypsa_zonal.inputs.borders import default_ntcs
from pypsa_zonal.inputs.preparation import prepare
from pypsa_zonal.market.ntc import add_ntc
from pypsa_zonal.market.store import condensed, finite_number
from pypsa_zonal.market.zones import require_zones

_SETTLED = 1e-3  # MW
_NO_EFFECT = 1e-9


def add_grid_ntcs(
    n: Network,
    design: FlowBased | None = None,
    snapshots: Any = None,
    *,
    simultaneous: bool = True,
) -> pd.DataFrame:
    """Give each border the NTCs that the grid allows, replacing earlier ones on that border.

    Parameters
    ----------
    n : pypsa.Network
    design : FlowBased, optional
        Says how the grid's margins are found: shift keys, outages, reliability margin and region.
        The default is ``FlowBased()``.
    snapshots : optional
        The hours to study. By default each snapshot gets its own NTCs; after a study of only some,
        all get the lowest of those.
    simultaneous : bool
        Whether the NTCs can all be used at once, each element's margin being shared equally among
        the borders that load it. Otherwise each is the most that its border could carry alone.

    Returns
    -------
    DataFrame
        MW by studied snapshot, with columns ``(from, to)``.
    """
    design = FlowBased() if design is None else design
    if not isinstance(design, FlowBased):
        raise InputError(f"add_grid_ntcs takes a FlowBased design, not {design!r}.")
    inputs = design.bordered(prepare(n, snapshots))
    domain, pooling = design.domain(inputs, Settings()), design.pooling(inputs)
    routes, ac = pooling.routes, ac_routes(inputs, pooling, domain.hubs)
    routes = routes[routes[["zone0", "zone1"]].isin(design.zones(inputs)).all(axis=1)]
    ptdf, most = domain.ptdf_in(inputs.snapshots), most_trade(inputs, routes)
    rates, share = link_rates(inputs, domain.hubs), _share_out if simultaneous else _alone
    found = []
    for hour, ram in enumerate(domain.ram.clip(lower=0).to_numpy()):
        effect = ptdf[hour] @ route_positions(domain.hubs, routes, ac, rates.iloc[hour].to_numpy())
        critical = np.isfinite(ram)
        loading = np.hstack([effect, -effect])[critical]
        found.append(share(np.where(loading > _NO_EFFECT, loading, 0.0), ram[critical], most[hour]))

    along = list(zip(routes["zone0"], routes["zone1"], strict=True))
    directed = [*along, *(border[::-1] for border in along)]
    borders = sorted({(one, other) for one, other in directed if one != other})
    position = pd.Series([borders.index(b) if b in borders else -1 for b in directed], dtype=int)
    table = sum_by(pd.DataFrame(found, inputs.snapshots), position, pd.RangeIndex(len(borders)))
    table.columns = pd.MultiIndex.from_tuples(borders, names=["from", "to"])
    limit = condensed if len(table) == len(n.snapshots) else pd.Series.min
    for one, other in borders:
        if one < other:
            add_ntc(n, one, other, limit(table[one, other]), limit(table[other, one]))
    return table


def _alone(loading: np.ndarray, ram: np.ndarray, most: np.ndarray) -> np.ndarray:
    room = np.divide(ram[:, None], loading, out=np.full(loading.shape, np.inf), where=loading > 0)
    return np.minimum(room.min(axis=0, initial=np.inf), most)


def _share_out(loading: np.ndarray, ram: np.ndarray, most: np.ndarray) -> np.ndarray:
    """Raise all routes by equal shares of what is left of each margin, until none can grow."""
    growing = loading.sum(axis=0) > 0
    granted = np.where(growing, 0.0, most)
    while growing.any():
        loaded = loading[:, growing]
        share = ram / np.count_nonzero(loaded, axis=1).clip(min=1)
        step = _alone(loaded, share, most[growing] - granted[growing])
        granted[growing] += step
        ram = (ram - loaded @ step).clip(min=0)
        growing[growing] = step > _SETTLED
    return granted


def add_tie_ntcs(n: Network, share: float = 1.0) -> None:
    """Give each border that has no NTC a share of the summed ratings of its ties.

    Parameters
    ----------
    n : pypsa.Network
    share : float
        Such as 0.7. The ratings are after ``s_max_pu``, at the capacities that are cleared.
    """
    if finite_number(share, "The share of the tie ratings") < 0:
        raise InputError(f"The share of the tie ratings is {share:g}. Give zero or more.")
    require_zones(n, "A share of the tie ratings")
    for border, limits in default_ntcs(prepare(n)).items():
        add_ntc(n, *border, *(condensed((share * mw).fillna(0.0)) for mw in limits))

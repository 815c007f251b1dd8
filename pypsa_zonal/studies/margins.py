"""The margin that a zonal market leaves for trade on each element, for the 70 % rule."""

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.settings import Settings
from pypsa_zonal.designs.flow_based.capacity_calculation import outside_flow
from pypsa_zonal.designs.flow_based.design import FlowBased
from pypsa_zonal.designs.ntc_zonal import NTCZonal
from pypsa_zonal.errors import InputError
from pypsa_zonal.grid.domain import OUTSIDE_FLOW, Domain
from pypsa_zonal.grid.exchanges import ac_routes, link_rates, most_trade, route_positions
from pypsa_zonal.inputs.borders import interface_limits, interfaces
from pypsa_zonal.market.store import finite_number
from pypsa_zonal.results.result import Result, require_result

_ROUNDING = 1e-6  # MW


def trade_margins(
    result: Result, elements: FlowBased | None = None, *, target: float = 0.7
) -> pd.DataFrame:
    """Return the margin available for cross-zonal trade on each critical element.

    Parameters
    ----------
    result : Result
        Of `FlowBased` or of `NTCZonal`.
    elements : FlowBased, optional
        Under NTCs, the design whose critical elements, PTDFs and region are used. The default is
        ``FlowBased()``. The result itself is its base case.
    target : float
        The share of each limit that trade should get.

    Returns
    -------
    DataFrame
        By snapshot and element: its limit ``fmax``; the MW for trade ``inside`` the region, which
        is the RAM or the most flow that the NTCs allow; the flow of trade ``outside`` it; their
        sum, the ``margin``; its ``share`` of the limit; and whether that ``meets`` the target.
    """
    require_result(result, "trade_margins")
    if not 0 <= finite_number(target, "The target") <= 1:
        raise InputError(f"The target is {target:g}. Give a share from 0 to 1.")
    design = result.spot
    if isinstance(design, FlowBased):
        if elements is not None:
            raise InputError("A flow-based result has its own elements. Leave out elements.")
        tables, inside = result.details, result.details["ram"]
        outside = tables.get(OUTSIDE_FLOW, pd.DataFrame()).reindex_like(inside).astype(float)
        if design.ptdf is None and design.outside == "market":
            inside = inside - outside.fillna(0.0)
    elif isinstance(design, NTCZonal):
        tables, inside, outside = _under_ntcs(result, elements or FlowBased())
    else:
        raise InputError(f"trade_margins takes FlowBased or NTCZonal, not {design.name}.")
    if "fmax" not in tables:
        raise InputError("The published domain has no limits to measure by. Add its column fmax.")

    rows = pd.MultiIndex.from_product([inside.index, inside.columns], names=["snapshot", "element"])
    parts = {"fmax": tables["fmax"], "inside": inside, "outside": outside.fillna(0.0)}
    table = pd.DataFrame({name: part.to_numpy(float).ravel() for name, part in parts.items()}, rows)
    table = table[np.isfinite(table).all(axis=1) & (table["fmax"] > 0)]
    margin = table["inside"] + table["outside"]
    meets = margin >= target * table["fmax"] - _ROUNDING
    return table.assign(margin=margin, share=margin / table["fmax"], meets=meets)


def _under_ntcs(
    result: Result, design: FlowBased
) -> tuple[dict[str, pd.DataFrame], pd.DataFrame, pd.DataFrame]:
    if not isinstance(design, FlowBased):
        raise InputError(f"elements is {design!r}. Give a FlowBased design.")
    n = result.inputs
    domain, pooling = design.domain(n, Settings(), result), design.pooling(n)
    region, ram = design.zones(n), domain.ram
    inside = pd.DataFrame(_most_flow(n, design, domain), ram.index, ram.columns)
    outside = domain.details.get(OUTSIDE_FLOW)
    if outside is None:
        flow = outside_flow(result, pooling, domain.hubs, domain.ptdf, region)
        outside = pd.DataFrame(flow, ram.index, ram.columns)
    return domain.details, inside.where(np.isfinite(ram)), outside


def _most_flow(n: Network, design: FlowBased, domain: Domain) -> np.ndarray:
    """Return by snapshot and element the flow when each border trades as loads it most."""
    pooling = design.pooling(n)
    routes, ac = pooling.routes, ac_routes(n, pooling, domain.hubs)
    sides = routes[["zone0", "zone1"]]
    routes = routes[sides.isin(design.zones(n)).all(axis=1) & (sides["zone0"] != sides["zone1"])]
    along = list(zip(routes["zone0"], routes["zone1"], strict=True))
    borders = [*along, *(border[::-1] for border in along)]
    limited = interfaces(n, borders)
    crosses = np.array([[b in i.borders for i in limited] for b in borders], bool)
    crosses = crosses.reshape(len(borders), len(limited))
    ntcs = interface_limits(n, limited)[[i.name for i in limited]].to_numpy(float)
    shared, rates = crosses.sum(axis=0) > 1, link_rates(n, domain.hubs).to_numpy()
    found = []
    for ptdf, rate, ntc, most in zip(
        domain.ptdf_in(n.snapshots), rates, ntcs, most_trade(n, routes), strict=True
    ):
        effect = ptdf @ route_positions(domain.hubs, routes, ac, rate)
        most = np.minimum(most, np.where(crosses, ntc, np.inf).min(axis=1, initial=np.inf))
        found.append(_filled(np.hstack([effect, -effect]), most, crosses[:, shared], ntc[shared]))
    return np.array(found)


def _filled(
    effect: np.ndarray, most: np.ndarray, crosses: np.ndarray, ntcs: np.ndarray
) -> np.ndarray:
    """Fill the routes in the order of their effect, as far as the NTCs that they share allow."""
    flow, left = np.zeros(len(effect)), np.tile(ntcs, (len(effect), 1))
    for route in np.argsort(-effect, axis=1).T:
        own = effect[np.arange(len(effect)), route]
        room = np.where(crosses[route], left, np.inf).min(axis=1, initial=np.inf)
        # An endless NTC stays a number, far beyond any limit.
        trade = np.minimum(np.minimum(most[route], room), 1e12) * (own > 1e-9)
        flow += own * trade
        left -= crosses[route] * trade[:, None]
    return flow

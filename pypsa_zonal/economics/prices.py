"""Load factors, Chao–Peck prices and hub prices: sections 3.3 and 3.4 of the thesis."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.securing import CONTINGENCIES
from pypsa_zonal.designs.nodal import Nodal
from pypsa_zonal.economics.limits import NOTHING, Limits
from pypsa_zonal.errors import InputError, listing, require_known
from pypsa_zonal.grid.outages import Outages
from pypsa_zonal.inputs.border_terms import refuse_terms
from pypsa_zonal.inputs.preparation import prepare
from pypsa_zonal.inputs.selection import select_snapshots
from pypsa_zonal.market.store import price_cap
from pypsa_zonal.results.result import Result, require_result

Hubs = str | Sequence[str] | None
_FREE = 1e-7  # currency/MWh
_SOLVER_NOISE = 5e-3  # currency/MWh


@dataclass(frozen=True, eq=False, repr=False)
class PriceExplanation:
    """Nodal prices as ``hub price − Σ limit price · load factor``.

    Attributes
    ----------
    hubs : Series
        The hub of each bus.
    hub_prices : DataFrame
        Currency/MWh by snapshot and hub.
    limit_prices : DataFrame
        The Chao–Peck price of each limit that binds, by snapshot and ``(kind, name)``. It is
        negative where a branch is full from ``bus1`` to ``bus0``. The kind ``Link cost`` is what
        losses, running costs and ramp limits add on a link between synchronous areas.
    load_factors : DataFrame
        The MW on each of those limits for 1 MW from each bus to its hub.
    cap_effect : DataFrame
        By snapshot and bus, what the price cap changes where a bus or its hub is cut off.
    """

    hubs: pd.Series
    hub_prices: pd.DataFrame
    limit_prices: pd.DataFrame
    load_factors: pd.DataFrame
    cap_effect: pd.DataFrame

    def at(self, bus: str) -> pd.DataFrame:
        """Return the parts that add up to one bus's price, by snapshot and ``(kind, name)``."""
        require_known([bus], self.hubs.index, "electric bus", "The explanation")
        parts = {("Hub", self.hubs[bus]): self.hub_prices[self.hubs[bus]]}
        parts |= dict((0.0 - self.limit_prices * self.load_factors[bus]).items())
        if self.cap_effect[bus].any():
            parts["Price cap", ""] = self.cap_effect[bus]
        return pd.DataFrame(parts).rename_axis(columns=["kind", "name"])

    @cached_property
    def prices(self) -> pd.DataFrame:
        """Every nodal price, rebuilt from the parts."""
        congestion = self.limit_prices.to_numpy() @ self.load_factors.to_numpy()
        return self.cap_effect + self.hub_prices[self.hubs].to_numpy() - congestion

    def __repr__(self) -> str:
        table = pd.concat([pd.concat({"Hub": self.hub_prices}, axis=1), self.limit_prices], axis=1)
        return f"Hub and limit prices\n{table.T.round(3)}"


def load_factors(n: Network, hub: Hubs = None) -> pd.DataFrame:
    """Return the MW on each branch and cut for a trade of 1 MW from each bus to the hub.

    A row is a limit's loading vector, and a trade from one bus to another has the difference of
    their columns. Between synchronous areas a trade takes the largest links. A cut's terms in
    generation and load are left out, as they are from nodal prices.

    Parameters
    ----------
    n : pypsa.Network
    hub : str or list of str, optional
        At most one bus in each connected part of the grid. The default is the bus with the most
        branches.

    Returns
    -------
    DataFrame
        By ``(kind, name)`` and bus.
    """
    limits = Limits(prepare(n))
    return _to_hubs(limits, _choose_hubs(limits, hub))


def explain_prices(result: Result, hub: Hubs = None, snapshots: Any = None) -> PriceExplanation:
    """Split nodal prices into a hub price and a part for each binding limit.

    Parameters
    ----------
    result : Result
        Of the design `Nodal`.
    hub : str or list of str, optional
        As for `load_factors`.
    snapshots : optional
        The default is all. They must have the same branches open.

    Raises
    ------
    InputError
        If the prices are not nodal, or are set by constraints of the user's own.
    """
    nodal = NodalDuals(result, "explain_prices", snapshots)
    hours = nodal.prices.index
    limits, hubs = nodal.limits, _choose_hubs(nodal.limits, hub)
    factors = _to_hubs(limits, hubs)
    priced = pd.DataFrame(nodal.limit_prices, hours, limits.index)

    links, rows = limits.links, limits.link_rows
    spread = nodal.prices[links["bus1"]].to_numpy() - nodal.prices[links["bus0"]].to_numpy()
    cost = spread - nodal.limit_prices @ limits.weights[:, rows]
    labels = pd.MultiIndex.from_product([["Link cost"], links.index], names=limits.index.names)
    cost = pd.DataFrame(np.where(factors.iloc[rows].any(axis=1), cost, 0), priced.index, labels)
    priced = pd.concat([priced, cost], axis=1)
    factors = pd.concat([factors, factors.iloc[rows].set_axis(labels)])

    binding = (priced.abs() > _FREE).any().to_numpy()
    cut_off = result.prices.loc[hours, limits.buses] - nodal.prices
    return PriceExplanation(
        hubs=hubs,
        hub_prices=result.prices.loc[hours, hubs.unique()],
        limit_prices=priced.loc[:, binding],
        load_factors=factors[binding],
        cap_effect=cut_off - cut_off[hubs].to_numpy(),
    )


class NodalDuals:
    """The signed prices of a nodal result's limits, checked against its nodal prices.

    `prices` are the result's, but above the price cap where the duals are.
    """

    def __init__(self, result: Result, owner: str, snapshots: Any = None) -> None:
        require_result(result, owner)
        if not isinstance(result.design, Nodal):
            raise InputError(
                f"{owner} needs nodal prices, but the result is of {result.design.name}, whose "
                "prices do not follow from the grid's limits alone. Clear with Nodal()."
            )
        refuse_terms(result.inputs, owner, "ramp", "loss")
        rows = result.snapshots.get_indexer(select_snapshots(result.inputs, snapshots))
        self.limits = limits = _limits_in(result, rows, owner)
        stated = result.prices[limits.buses].to_numpy()
        cap = price_cap(result.inputs)
        capped = (stated == cap) & (np.abs(result.injections[limits.buses].to_numpy()) < NOTHING)
        self.limit_prices = self._signed(result, stated, capped)[rows]
        stated, capped = stated[rows], capped[rows]

        congestion = -self.limit_prices @ limits.by_injection
        rebuilt = congestion.copy()
        for members in limits.area.astype(bool):
            # The cap only lowers a price, so the highest level is the area's own.
            rebuilt[:, members] += (stated - congestion)[:, members].max(axis=1, keepdims=True)
        gap = np.where(capped, 0.0, rebuilt - stated)
        if (unexplained := gap.max(axis=0) > _SOLVER_NOISE).any():
            raise InputError(
                f"The grid's limits leave {gap.max():.3g} of the price at the bus "
                f"{listing(limits.buses[unexplained])} unexplained. {owner} cannot follow "
                "constraints on flows from extra_functionality. State them with add_cut."
            )
        duals = np.where(capped & (rebuilt > cap + _SOLVER_NOISE), rebuilt, stated)
        self.prices = pd.DataFrame(duals, result.snapshots[rows], limits.buses)

    def _signed(self, result: Result, stated: np.ndarray, capped: np.ndarray) -> np.ndarray:
        limits = self.limits
        size = result.shadow_prices.reindex(columns=limits.index, fill_value=0.0).to_numpy()
        # Only branches have a lower limit.
        flows, count = result.flows.to_numpy(), len(limits.ends)
        backward = np.zeros(size.shape, bool)
        backward[:, :count] = flows - limits.lower[:, :count] < limits.upper[:, :count] - flows
        signed = np.where(backward, -size, size)
        # A branch rated zero is full both ways, and only the nodal prices tell which way binds.
        closed = (limits.upper - limits.lower < NOTHING) & (size > _FREE)
        closed[:, limits.link_rows] = False
        for hour in np.flatnonzero(closed.any(axis=1)):
            signed[hour, closed[hour]] = 0.0
            target = stated[hour] + signed[hour] @ limits.by_injection
            basis = np.vstack([-limits.by_injection[closed[hour]], limits.area]).T
            fitted = np.linalg.lstsq(basis[~capped[hour]], target[~capped[hour]])[0]
            signed[hour, closed[hour]] = fitted[: closed[hour].sum()]
        rows, links = limits.link_rows, limits.links
        rise = result.prices[links["bus1"]].to_numpy() - result.prices[links["bus0"]].to_numpy()
        held = (limits.upper - limits.lower)[:, rows] < NOTHING
        signed[:, rows] = np.where(held, np.copysign(size[:, rows], rise), signed[:, rows])
        return signed


def _limits_in(result: Result, rows: np.ndarray, owner: str) -> Limits:
    """Return the limits of a result, on the grid as it is switched in some of its snapshots."""
    grids = [opened for opened, hours in result.topologies.items() if np.isin(hours, rows).any()]
    if len(grids) > 1:
        raise InputError(
            f"{owner} needs one grid, but the result opens other branches from snapshot to "
            "snapshot. Choose snapshots that have the same ones open; see its table opened."
        )
    table = result.details.get(CONTINGENCIES)
    if grids[0] and table is not None and len(table) and result.security is not None:
        table = Outages(result.inputs, result.security, grids[0]).with_own_factors(table)
    return Limits(result.inputs, table, grids[0])


def _choose_hubs(limits: Limits, hub: Hubs) -> pd.Series:
    named = [] if hub is None else [hub] if isinstance(hub, str) else list(hub)
    require_known(named, limits.buses, "electric bus", "The hub")
    system = pd.Series(limits.system, limits.buses)
    if (twice := system[named].duplicated(keep=False)).any():
        raise InputError(f"The hubs {listing(twice.index[twice])} are connected. Keep one of them.")
    degree = pd.Series(limits.ends.to_numpy().ravel()).value_counts()
    chosen = degree.reindex(limits.buses, fill_value=0).groupby(system).idxmax().to_dict()
    return system.map(chosen | {system[bus]: bus for bus in named}).rename("hub")


def _to_hubs(limits: Limits, hubs: pd.Series) -> pd.DataFrame:
    reach = np.maximum(limits.upper, -limits.lower)[:, limits.link_rows].mean(axis=0)
    tree: list[int] = []
    for link in np.argsort(-reach, kind="stable"):
        if np.linalg.matrix_rank(limits.link_export[:, [*tree, link]]) > len(tree):
            tree.append(link)
    at_hub = limits.buses.get_indexer(hubs)
    carried = np.linalg.pinv(limits.link_export[:, tree]) @ (limits.area - limits.area[:, at_hub])
    factors = limits.by_injection - limits.by_injection[:, at_hub]
    factors += limits.by_link[:, tree] @ carried.round()
    return pd.DataFrame(np.where(abs(factors) < 1e-13, 0.0, factors), limits.index, limits.buses)

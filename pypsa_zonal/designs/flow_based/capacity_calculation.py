"""The flow-based domain that system operators would work out from a base case."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pypsa_zonal.designs.flow_based.critical_elements import Elements
from pypsa_zonal.grid.domain import OUTSIDE_FLOW, Domain
from pypsa_zonal.grid.exchanges import (
    ac_routes,
    all_hubs,
    link_rates,
    route_positions,
    route_trade,
)
from pypsa_zonal.grid.operation import cut_flows, sum_by
from pypsa_zonal.grid.physics import whole_grid
from pypsa_zonal.grid.pooling import Pooling
from pypsa_zonal.inputs.branches import branches
from pypsa_zonal.market.cuts import Cut
from pypsa_zonal.market.zones import bus_zones
from pypsa_zonal.results.result import Result


@dataclass(frozen=True)
class MarginRules:
    """How a limit becomes a RAM; see `FlowBased`."""

    reliability_margin: float
    min_ram: float | None
    min_trade: float | None
    forecast: bool
    """Whether trade outside the region is taken from the RAM, or left to the market."""

    def ram(self, fmax: np.ndarray, f0: np.ndarray, outside: np.ndarray) -> np.ndarray:
        """Return the RAM for the flow `f0` without any trade, and that of trade `outside`."""
        finite = np.where(np.isfinite(fmax), fmax, 0.0)
        for_all = fmax - self.reliability_margin * np.abs(finite) - f0
        if self.min_ram is not None:
            # As operated, this minimum is for the region's own trade.
            beside = outside * (self.forecast or self.min_trade is not None)
            for_all = np.maximum(for_all, np.minimum(self.min_ram * finite, finite) + beside)
        if self.min_trade is not None:
            for_all = np.maximum(for_all, np.minimum(self.min_trade * finite, finite))
        return for_all - outside * self.forecast


class Linearisation:
    """The flows on the critical elements around a base case, as ``f0 + Σ ptdf·net position``.

    A cut's terms in generation and load are exact at a bus that is a pool of its own, and are left
    to the market there. Elsewhere its generation follows the shift keys and its load stays.
    """

    def __init__(
        self, base: Result, pooling: Pooling, elements: Elements, keys: np.ndarray, threshold: float
    ) -> None:
        self.base, self.pooling, self.pools, self.elements = base, pooling, pooling.pools, elements
        self.grid, self.hubs = whole_grid(base.inputs), all_hubs(base.inputs, pooling)
        alone = set(self.pools.drop_duplicates(keep=False).index)
        exact = (_at_buses(cut, alone) for cut in elements.cuts)
        self.exact_cuts = [cut for cut in exact if cut.generation or cut.load]
        self.shifted_cuts = [_at_buses(cut, set(self.pools.index) - alone) for cut in elements.cuts]
        ptdf, table = self._zonal_ptdf(keys), elements.table
        sensitivity = self._sensitivity(ptdf)
        always = table["tie"].to_numpy(bool) | table.index.isin([c.name for c in self.exact_cuts])
        critical = always | (sensitivity >= threshold)
        # Over a year, the hourly figures of all candidates would fill gigabytes.
        kept = critical.any(axis=0) | (table["component"] == "Cut").to_numpy()
        self.elements, self.ptdf = elements.only(kept), ptdf[:, kept]
        self.critical, self.sensitivity = critical[:, kept], sensitivity.max(axis=0)[kept]
        self.f0 = self._base_flows() - (self.ptdf @ self._base_positions()[:, :, None])[:, :, 0]

    def domain(self, rules: MarginRules, region: Collection[str]) -> Domain:
        """Return the critical elements with their margins."""
        table, fmax = self.elements.table, self.elements.limits(self.base.inputs)
        own = self._hubs_in(region)
        outside = outside_flow(self.base, self.pooling, self.hubs, self.ptdf, region)
        ram = np.where(self.critical, rules.ram(fmax, self.f0, outside), np.inf)
        kept = np.isfinite(ram).any(axis=0)

        def frame(values: np.ndarray) -> pd.DataFrame:
            return pd.DataFrame(values[:, kept], self.base.snapshots, table.index[kept])

        details = {
            "elements": table.assign(sensitivity=self.sensitivity)[kept],
            "fmax": frame(fmax),
            "f0": frame(self.f0 + outside * rules.forecast),
        } | ({} if own.all() else {OUTSIDE_FLOW: frame(outside)})
        cuts = [cut for cut in self.exact_cuts if cut.name in table.index[kept]]
        hubs = own | (not rules.forecast)
        return Domain(self.hubs[hubs], self.ptdf[:, kept][:, :, hubs], frame(ram), cuts, details)

    def _hubs_in(self, region: Collection[str]) -> np.ndarray:
        """Tell which hubs are zones of the region, or ends of links that lie wholly in it."""
        pools = self.pools[bus_zones(self.base.inputs).isin(list(region))]
        inside, links = self.hubs["pool"].isin(pools), self.hubs["link"]
        return (inside & ((links == "") | inside.groupby(links).transform("all"))).to_numpy(bool)

    def _zonal_ptdf(self, keys: np.ndarray) -> np.ndarray:
        grid, hubs, weights = self.grid, self.hubs, self.elements.weights
        passive = weights[:, : len(grid.branches)]
        in_pool = hubs.index.to_numpy()[:, None] == self.pools.to_numpy()
        at_bus = hubs["bus"].to_numpy()[:, None] == grid.buses.to_numpy()
        # A link's flow is minus the position of the hub at its first port.
        sending = np.flatnonzero(hubs["port"] == "0")
        links = branches(self.base.inputs).index.get_indexer(
            [("Link", link) for link in hubs["link"].iloc[sending]]
        )
        on_links = np.zeros((weights.shape[0], len(hubs)))
        on_links[:, sending] = -weights[:, links].toarray()
        beta = pd.DataFrame([cut.generation for cut in self.shifted_cuts], columns=grid.buses)
        beta, first_cut = beta.astype(float).fillna(0.0).to_numpy(), weights.shape[0] - len(beta)
        ptdf = np.empty((len(keys), *on_links.shape))
        for hour, shares in enumerate(keys):
            ptdf[hour] = passive @ grid.flows(in_pool * shares + at_bus).T + on_links
            ptdf[hour, first_cut:] += beta @ (in_pool * shares).T
        ptdf[np.abs(ptdf) < 1e-12] = 0.0
        return ptdf

    def _base_flows(self) -> np.ndarray:
        base, cuts = self.base, self.shifted_cuts
        flows = base.flows.to_numpy() @ self.elements.weights.T
        if cuts:
            flows[:, -len(cuts) :] += cut_flows(base.inputs, cuts, base.operation, base.flows)
        return flows

    def _base_positions(self) -> np.ndarray:
        base, grid, hubs = self.base, self.grid, self.hubs
        on_link = base.flows.reindex(
            columns=[("Link", link) for link in hubs["link"]], fill_value=0
        )
        virtual = link_rates(base.inputs, hubs) * on_link.to_numpy()
        fed = base.flows[grid.branches].to_numpy() @ grid.incidence.T
        exports = sum_by(pd.DataFrame(fed, base.snapshots, grid.buses), self.pools, hubs.index)
        return (exports + virtual - sum_by(virtual, hubs["pool"], hubs.index)).to_numpy()

    def _sensitivity(self, ptdf: np.ndarray) -> np.ndarray:
        """Return the largest hub-to-hub PTDF within any synchronous area."""
        island = self.hubs["pool"].map(
            pd.Series(self.grid.island, self.pools).groupby(level=0).first()
        )
        spreads = [np.ptp(ptdf[:, :, island == area], axis=2) for area in island.unique()]
        return np.max(spreads, axis=0)


def outside_flow(
    base: Result, pooling: Pooling, hubs: pd.DataFrame, ptdf: np.ndarray, region: Collection[str]
) -> np.ndarray:
    """Return by snapshot and element the flow of the trade that has a zone outside the region."""
    n, routes = base.inputs, pooling.routes
    routes = routes[~routes[["zone0", "zone1"]].isin(list(region)).all(axis=1)]
    if routes.empty:
        return np.zeros((len(n.snapshots), ptdf.shape[1]))
    rates = link_rates(n, hubs).to_numpy()
    moves = route_positions(hubs, routes, ac_routes(n, pooling, hubs), rates)
    trade = route_trade(pooling, base.scheduled_flows)[routes.index].to_numpy()
    return (ptdf @ (moves @ trade[:, :, None]))[:, :, 0]


def _at_buses(cut: Cut, buses: set[str]) -> Cut:
    generation, load = (
        {bus: weight for bus, weight in weights.items() if bus in buses}
        for weights in (cut.generation, cut.load)
    )
    return replace(cut, generation=generation, load=load)

"""The flow-based domain that system operators would work out from a base case."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_zonal.designs.flow_based.critical_elements import Elements
from pypsa_zonal.grid.domain import Domain, all_hubs, link_rates
from pypsa_zonal.grid.operation import cut_flows, sum_by
from pypsa_zonal.grid.physics import whole_grid
from pypsa_zonal.grid.pooling import Pooling
from pypsa_zonal.inputs.branches import branches
from pypsa_zonal.market.cuts import Cut
from pypsa_zonal.results.result import Result


class Linearisation:
    """The flows on some elements around a base case, as ``f0 + Σ ptdf·net position``.

    A cut's terms in generation and load are exact at a bus that is a pool of its own, and are left
    to the market there. Elsewhere its generation follows the shift keys and its load stays.
    """

    def __init__(
        self, base: Result, pooling: Pooling, elements: Elements, keys: np.ndarray
    ) -> None:
        self.base, self.pools, self.elements = base, pooling.pools, elements
        self.grid, self.hubs = whole_grid(base.inputs), all_hubs(base.inputs, pooling)
        alone = set(self.pools.drop_duplicates(keep=False).index)
        exact = (_at_buses(cut, alone) for cut in elements.cuts)
        self.exact_cuts = [cut for cut in exact if cut.generation or cut.load]
        self.shifted_cuts = [_at_buses(cut, set(self.pools.index) - alone) for cut in elements.cuts]
        self.ptdf = self._zonal_ptdf(keys)
        self.f0 = self._base_flows() - (self.ptdf @ self._base_positions()[:, :, None])[:, :, 0]

    def domain(self, threshold: float, reliability_margin: float, min_ram: float | None) -> Domain:
        """Return the critical elements with ``ram = max(fmax − margin − f0, min_ram·fmax)``."""
        table, fmax = self.elements.table, self.elements.limits
        finite = np.where(np.isfinite(fmax), fmax, 0.0)
        ram = fmax - reliability_margin * np.abs(finite) - self.f0
        if min_ram is not None:
            ram = np.maximum(ram, np.minimum(min_ram * finite, finite))
        sensitivity = self._sensitivity()
        always = table["tie"].to_numpy(bool) | table.index.isin([c.name for c in self.exact_cuts])
        ram = np.where(always | (sensitivity >= threshold), ram, np.inf)
        kept = np.isfinite(ram).any(axis=0)

        def frame(values: np.ndarray) -> pd.DataFrame:
            return pd.DataFrame(values[:, kept], self.base.snapshots, table.index[kept])

        details = {
            "elements": table.assign(sensitivity=sensitivity.max(axis=0))[kept],
            "fmax": frame(fmax),
            "f0": frame(self.f0),
        }
        cuts = [cut for cut in self.exact_cuts if cut.name in table.index[kept]]
        return Domain(self.hubs, self.ptdf[:, kept], frame(ram), cuts, details)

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

    def _sensitivity(self) -> np.ndarray:
        """Return the largest hub-to-hub PTDF within any synchronous area."""
        island = self.hubs["pool"].map(
            pd.Series(self.grid.island, self.pools).groupby(level=0).first()
        )
        spreads = [np.ptp(self.ptdf[:, :, island == area], axis=2) for area in island.unique()]
        return np.max(spreads, axis=0)


def _at_buses(cut: Cut, buses: set[str]) -> Cut:
    generation, load = (
        {bus: weight for bus, weight in weights.items() if bus in buses}
        for weights in (cut.generation, cut.load)
    )
    return replace(cut, generation=generation, load=load)

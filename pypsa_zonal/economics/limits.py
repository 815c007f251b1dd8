"""Every limit of a grid as a linear function of injections and of the flows on links."""

import numpy as np
import pandas as pd
from pypsa import Network
from scipy import sparse

from pypsa_zonal.grid.outages import contingency_limits, contingency_weights
from pypsa_zonal.grid.physics import incidence, islands, switched_grid
from pypsa_zonal.inputs.branches import branches, ratings
from pypsa_zonal.inputs.cuts import all_cuts
from pypsa_zonal.market.components import hourly, is_link
from pypsa_zonal.market.cuts import cut_limits, flow_weights
from pypsa_zonal.solve.options import Solver
from pypsa_zonal.solve.program import Program
from pypsa_zonal.solve.session import Session

NOTHING = 1e-6  # MW


class Limits:
    """The lines, transformers, links and cuts of a prepared network.

    A limit carries ``by_injection·p + by_link·y + by_generation·g + by_load·d + offset`` for net
    injections ``p`` and link flows ``y`` with ``area·p = link_export·y``. Links are lossless here.
    The branches at the positions `opened` carry nothing.

    Attributes
    ----------
    index : MultiIndex
        ``(kind, name)``: the branches, then the cuts, then any contingencies.
    weights : sparse array
        Limits by branches: the weight of each branch's flow.
    lower, upper, offset : ndarray
        MW by snapshot and limit. The offset is due to phase shifts. A relaxed cut has no limit.
    system : ndarray
        The number of the group of buses that lines or links connect each bus to.
    """

    def __init__(
        self, n: Network, contingencies: pd.DataFrame | None = None, opened: tuple[int, ...] = ()
    ) -> None:
        self.grid = grid = switched_grid(n, opened)
        self.buses, self.ends, cuts = grid.buses, branches(n), all_cuts(n)
        self.links = self.ends[is_link(self.ends.index)].droplevel(0)
        labels = [*self.ends.index, *(("Cut", cut.name) for cut in cuts)]
        after_outage = sparse.csr_array((0, len(self.ends)))
        allowed = np.empty((len(n.snapshots), 0))
        if contingencies is not None and len(contingencies):
            labels += [("Contingency", name) for name in contingencies.index]
            after_outage = sparse.csr_array(contingency_weights(contingencies, self.ends.index))
            allowed = contingency_limits(n, contingencies).to_numpy()
        self.index = pd.MultiIndex.from_tuples(labels, names=["kind", "name"])
        self.link_rows = np.flatnonzero(is_link(self.index))

        parts = [
            sparse.eye_array(len(self.ends)),
            flow_weights(cuts, self.ends.index),
            after_outage,
        ]
        self.weights = sparse.vstack(parts, format="csr")
        self.by_generation = self._on_cuts([cut.generation for cut in cuts])
        self.by_load = self._on_cuts([cut.load for cut in cuts])
        passive, sending = self.weights[:, : len(grid.branches)], incidence(self.buses, self.links)
        self.by_injection = passive @ grid.ptdf.to_numpy()
        self.by_link = self.weights[:, len(grid.branches) :].toarray() - self.by_injection @ sending
        self.area = (grid.island == np.unique(grid.island)[:, None]).astype(float)
        self.link_export = self.area @ sending
        self.system = islands(self.buses, self.ends)

        idle = np.zeros((len(n.snapshots), len(self.buses)))
        self.offset = grid.flows(idle, grid.phase_shifts(n)) @ passive.T
        lower, upper = (frame.to_numpy(float) for frame in ratings(n))
        enforced = np.array([not cut.relaxed for cut in cuts], dtype=bool)
        most = np.hstack([np.where(enforced, cut_limits(n, cuts).to_numpy(), np.inf), allowed])
        self.lower = np.hstack([lower, np.full(most.shape, -np.inf)])
        self.upper = np.hstack([upper, most])
        fixed = hourly(n, "Link", "p_set", self.links.index).to_numpy()
        for bound in (self.lower, self.upper):
            bound[:, self.link_rows] = np.where(np.isnan(fixed), bound[:, self.link_rows], fixed)

    def _on_cuts(self, weights: list[dict[str, float]]) -> np.ndarray:
        table = pd.DataFrame(weights, range(len(weights)), dtype=float).reindex(columns=self.buses)
        rows = np.zeros((len(self.index), len(self.buses)))
        rows[len(self.ends) : len(self.ends) + len(weights)] = table.fillna(0.0)
        return rows

    def names(self, chosen: np.ndarray) -> str:
        """Return some limits as text, such as ``Line 1-2, Cut Bergen 2``."""
        return ", ".join(" ".join(label) for label in self.index[chosen])


def solve_linear(
    matrix: sparse.sparray | np.ndarray,
    rows: tuple[np.ndarray, np.ndarray],
    bounds: tuple[np.ndarray, np.ndarray],
    cost: np.ndarray,
    tie_break: np.ndarray | None = None,
) -> np.ndarray:
    """Minimise ``cost·x``, then ``tie_break·x``, within the lower and upper `rows` and `bounds`."""
    x = np.zeros(len(cost))
    second = np.zeros(len(cost)) if tie_break is None else tie_break
    # Even variables held at zero would sway the solver's choice among equal solutions.
    used = (bounds[0] != 0) | (bounds[1] != 0)
    used |= not used.any()
    terms = (part[used] for part in (*bounds, cost, x.astype(bool), second))
    x[used] = Session(Solver()).solve(Program(sparse.csr_array(matrix)[:, used], *rows, *terms)).x
    return x

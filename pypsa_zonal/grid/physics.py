"""The lossless linear power flow on the lines and transformers in service."""

from functools import cached_property

import numpy as np
import pandas as pd
from pypsa import Network
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.inputs.branches import branches
from pypsa_zonal.inputs.cuts import within_half_turn
from pypsa_zonal.market.buses import electric_buses
from pypsa_zonal.market.components import PASSIVE, active, hourly, is_link
from pypsa_zonal.market.reading import once


class Grid:
    """Kirchhoff's laws on a network whose dependent values are calculated, as in a result's inputs.

    Attributes
    ----------
    buses : Index
        The electric buses.
    branches : MultiIndex
        ``(component, name)`` of the lines and transformers; with `keep`, only those in it.
    incidence : sparse array
        Buses by branches: +1 at ``bus0`` and −1 at ``bus1``.
    impedance : ndarray
        Per-unit reactance, with taps; resistance on a DC grid.
    island : ndarray
        The number of each bus's synchronous area. The first bus of an area is its slack.
    opened : tuple of int
        The positions of branches that carry nothing. Without them the areas must be the same.
    """

    def __init__(
        self, n: Network, keep: pd.MultiIndex | None = None, opened: tuple[int, ...] = ()
    ) -> None:
        self.opened = opened
        ends = branches(n)
        chosen = ~is_link(ends.index) & (True if keep is None else ends.index.isin(keep))
        data = pd.concat({c: active(n, c)[["x_pu_eff", "r_pu_eff"]] for c in PASSIVE})
        data, ends = data.reindex(ends.index[chosen]), ends[chosen]
        direct_current = ends["bus0"].map(n.c.buses.static["carrier"]) == "DC"
        self.buses = electric_buses(n)
        self.branches = ends.index
        self.bus0 = self.buses.get_indexer(ends["bus0"])
        self.bus1 = self.buses.get_indexer(ends["bus1"])
        self.incidence = incidence(self.buses, ends)
        self.resistance = data["r_pu_eff"].to_numpy(float)
        self.impedance = np.where(direct_current, self.resistance, data["x_pu_eff"].to_numpy(float))
        if not (finite := np.isfinite(self.impedance)).all():
            names = listing(self.branches.get_level_values(1)[~finite])
            raise InputError(
                f"The branch {names} has no finite impedance. Check x, s_nom and v_nom."
            )
        self.island = islands(self.buses, ends)
        self._not_slack = pd.Series(self.island).duplicated().to_numpy()

    @cached_property
    def _tree(self) -> tuple[list[int], list[int], list[int]]:
        """Parent, branch to the parent and depth of each bus in a breadth-first forest."""
        size = len(self.buses)
        neighbours: list[list[tuple[int, int]]] = [[] for _ in range(size)]
        for branch, (one, other) in enumerate(
            zip(self.bus0.tolist(), self.bus1.tolist(), strict=True)
        ):
            if branch not in self.opened:
                neighbours[one].append((other, branch))
                neighbours[other].append((one, branch))
        parent, via, depth = [-1] * size, [-1] * size, [-1] * size
        # Trees grown from well-connected buses have short loops.
        for root in sorted(range(size), key=lambda bus: -len(neighbours[bus])):
            if depth[root] >= 0:
                continue
            depth[root], queue = 0, [root]
            for bus in queue:
                for other, branch in neighbours[bus]:
                    if depth[other] < 0:
                        parent[other], via[other], depth[other] = bus, branch, depth[bus] + 1
                        queue.append(other)
        return parent, via, depth

    @cached_property
    def loops(self) -> sparse.csr_array:
        """A basis of the loops, by branch: +1 where a loop runs along a branch, −1 against it."""
        parent, via, depth = self._tree
        chords, entries = self._chords, []
        for loop, chord in enumerate(chords):
            if chord in self.opened:
                continue
            entries.append((1, loop, chord))
            ahead, behind = self.bus1[chord], self.bus0[chord]
            while ahead != behind:
                if depth[ahead] >= depth[behind]:
                    entries.append((1 if self.bus0[via[ahead]] == ahead else -1, loop, via[ahead]))
                    ahead = parent[ahead]
                else:
                    entries.append(
                        (1 if self.bus1[via[behind]] == behind else -1, loop, via[behind])
                    )
                    behind = parent[behind]
        signs, rows, columns = np.array(entries, dtype=int).reshape(-1, 3).T
        shape = (len(chords), len(self.branches))
        return sparse.csr_array((signs.astype(float), (rows, columns)), shape=shape)

    @cached_property
    def voltage_law(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Matrices ``X`` and ``S`` with ``X·flow + S·shift = 0``, each row of ``X`` scaled to 1."""
        drops = sparse.csr_array(self.loops.multiply(self.impedance))
        if self.opened:
            # An open branch closes no loop, and its row says that it carries nothing.
            at = np.searchsorted(self._chords, self.opened), np.array(self.opened)
            drops += sparse.csr_array((np.ones(len(self.opened)), at), drops.shape)
        largest = abs(drops).max(axis=1).toarray().ravel() if drops.shape[0] else np.empty(0)
        if (largest == 0).any():
            members = self.loops[[int(np.argmin(largest))]].indices
            raise InputError(
                f"The branches {listing(self.branches.get_level_values(1)[members])} form a loop "
                "with no reactance, so their flows are undefined. Set x (r on a DC grid)."
            )
        scale = sparse.diags_array(1 / largest)
        return sparse.csr_array(scale @ drops), sparse.csr_array(scale @ self.loops)

    @cached_property
    def _factor(self) -> SuperLU:
        # Flows, not angles, are the unknowns, so that a branch of zero reactance does no harm.
        laws = sparse.vstack([self.incidence[self._not_slack], self.voltage_law[0]])
        try:
            return splu(sparse.csc_matrix(laws))
        except RuntimeError as error:
            raise InputError("The reactances of some loop add up to zero. Check x.") from error

    def __getstate__(self) -> dict[str, object]:
        # SuperLU cannot be pickled, so a worker factorises again.
        return {name: part for name, part in vars(self).items() if name != "_factor"}

    def flows(self, injections: np.ndarray, shift: np.ndarray | None = None) -> np.ndarray:
        """Return flows (cases by branches) for injections (cases by buses) and phase shifts.

        Each area's slack takes up what its injections leave over.
        """
        if self.branches.empty:
            return np.zeros((len(injections), 0))
        loops = self.voltage_law[1]
        around = np.zeros((loops.shape[0], len(injections))) if shift is None else -loops @ shift.T
        return self._factor.solve(np.vstack([injections.T[self._not_slack], around])).T

    def shift_factors(self, positions: np.ndarray) -> np.ndarray:
        """Return the flows (cases by branches) that a radian on each of some branches drives."""
        shift = np.zeros((len(positions), len(self.branches)))
        shift[np.arange(len(positions)), positions] = 1.0
        return self.flows(np.zeros((len(positions), len(self.buses))), shift)

    def phase_shifts(self, n: Network) -> np.ndarray:
        """Return the phase shifts of `n` in radians, by snapshot and branch.

        Whole turns drive no flow, so they are taken out of each shift and of each loop's sum.
        """
        shift = np.zeros((len(n.snapshots), len(self.branches)))
        shifting = self.branches.get_level_values(0) == "Transformer"
        names = self.branches.get_level_values(1)[shifting]
        shift[:, shifting] = within_half_turn(
            np.radians(hourly(n, "Transformer", "phase_shift", names))
        )
        if shift.any():
            around = shift @ self.loops.T
            shift[:, self._chords] += within_half_turn(around) - around
        return shift

    @cached_property
    def _chords(self) -> list[int]:
        """The branch that closes each loop, and is in no other."""
        return sorted(set(range(len(self.branches))) - set(self._tree[1]))

    def angles(self, flows: np.ndarray, shift: np.ndarray) -> np.ndarray:
        """Return the voltage angles (cases by buses) behind flows, with each slack at zero."""
        angles = np.zeros((len(flows), len(self.buses)))
        if tree := [branch for branch in self._tree[1] if branch >= 0]:
            differences = (flows * self.impedance + shift)[:, tree]
            factor = splu(sparse.csc_matrix(self.incidence[self._not_slack][:, tree].T))
            angles[:, self._not_slack] = factor.solve(differences.T).T
        return angles

    @cached_property
    def meshed(self) -> np.ndarray:
        """Whether each branch is part of a loop."""
        return np.bincount(self.loops.indices, minlength=len(self.branches)) > 0

    def ptdf_rows(self, positions: np.ndarray) -> np.ndarray:
        """Return `ptdf` for some branches only, which on a large grid is all that fits."""
        unit = np.zeros((len(self.branches), len(positions)), order="F")
        unit[positions, np.arange(len(positions))] = 1.0
        rows = np.zeros((len(self.buses), len(positions)))
        rows[self._not_slack] = self._factor.solve(unit, "T")[: self._not_slack.sum()]
        return rows.T

    @cached_property
    def ptdf(self) -> pd.DataFrame:
        """The flow on each branch for 1 MW from each bus to the slack of its area."""
        return pd.DataFrame(self.flows(np.eye(len(self.buses))).T, self.branches, self.buses)


@once
def whole_grid(n: Network) -> Grid:
    """Return the grid of all lines and transformers in service."""
    return Grid(n)


@once
def switched_grid(n: Network, opened: tuple[int, ...]) -> Grid:
    """Return `whole_grid` with the branches at some positions open."""
    return Grid(n, opened=opened) if opened else whole_grid(n)


def incidence(buses: pd.Index, ends: pd.DataFrame) -> sparse.csr_array:
    """Return buses by branches: +1 at ``bus0`` and −1 at ``bus1``."""
    rows = np.r_[buses.get_indexer(ends["bus0"]), buses.get_indexer(ends["bus1"])]
    columns = np.tile(np.arange(len(ends)), 2)
    signs = np.repeat([1.0, -1.0], len(ends))
    return sparse.csr_array((signs, (rows, columns)), shape=(len(buses), len(ends)))


def islands(buses: pd.Index, ends: pd.DataFrame) -> np.ndarray:
    """Number the groups of buses that the given branches connect."""
    touching = abs(incidence(buses, ends))
    return connected_components(touching @ touching.T, directed=False)[1]

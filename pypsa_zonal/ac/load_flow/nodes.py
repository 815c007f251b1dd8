"""Couplers, the branches without impedance, and the nodes into which they merge buses."""

from dataclasses import fields, replace
from functools import cached_property

import numpy as np
import pypsa
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from pypsa_zonal.ac.load_flow.grid import ACGrid
from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.grid.physics import whole_grid
from pypsa_zonal.inputs.cuts import within_half_turn

_BY_BUS = ("buses", "v_nom", "shunt", "direct", "electric", "v_min", "v_max")


class Nodes:
    """The groups of buses that have one voltage. A bus without a coupler is a node by itself.

    Attributes
    ----------
    couplers
        The positions of the couplers among the grid's branches.
    of_bus, first
        The node of each bus, and the first bus of each node, which gives it its name.
    members
        Buses by nodes, to sum over each node.
    across
        Couplers by buses: +1 at the start and −1 at the end.
    """

    def __init__(self, grid: ACGrid) -> None:
        self.grid, self.couplers = grid, np.flatnonzero(grid.impedance == 0)
        self.across = (grid.incidence[0] - grid.incidence[1])[self.couplers]
        count, self.of_bus = connected_components(self.across.T @ self.across, directed=False)
        self.first = np.unique(self.of_bus, return_index=True)[1]
        self.members = sp.identity(count, format="csr")[self.of_bus]
        self._others = np.setdiff1d(np.arange(len(grid.buses)), self.first)
        self._refuse((grid.tap_start * grid.tap_end != 1)[self.couplers], "a tap")
        own = self.of_bus[grid.start[self.couplers]]
        if (looped := (np.bincount(own, minlength=count) >= np.bincount(self.of_bus))[own]).any():
            raise InputError(
                f"The branches {self._names(looped)} have no impedance and contain a loop, so "
                "their flows are undefined. Open one branch of the loop, or set its x."
            )

    @cached_property
    def merged(self) -> ACGrid:
        """The grid of the nodes. A branch beside a coupler begins and ends at the same node."""
        grid, kept = self.grid, self.grid.impedance != 0
        picked = {
            field.name: getattr(grid, field.name)[self.first if field.name in _BY_BUS else kept]
            for field in fields(grid)
        }
        charging = grid.charging[self.couplers] @ grid.incidence[0][self.couplers]
        return replace(
            ACGrid(**picked),
            start=self.of_bus[grid.start[kept]],
            end=self.of_bus[grid.end[kept]],
            shunt=(grid.shunt + charging) @ self.members,
            v_min=grid.v_min[self.leaders(grid.v_min)],
            v_max=grid.v_max[self.leaders(-grid.v_max)],
        )

    def phase_shifts(self, n: pypsa.Network) -> np.ndarray:
        """Return radians by snapshot and branch: no whole turn around a loop, none on a coupler."""
        grid, shift = self.grid, whole_grid(n).phase_shifts(n)
        on_couplers = shift[:, self.couplers]
        self._refuse((np.abs(within_half_turn(on_couplers)) > 1e-12).any(axis=0), "a phase shift")
        turned = self.offsets(on_couplers.T).T
        return shift - (turned[:, grid.start] - turned[:, grid.end])

    def without_couplers(self, by_branch: np.ndarray) -> np.ndarray:
        """Return the entries, along the last axis, of the branches of the merged grid."""
        return np.delete(by_branch, self.couplers, axis=-1)

    def leaders(self, rank: np.ndarray) -> np.ndarray:
        """Return the bus of each node that ranks highest, and among equals the first."""
        order = np.argsort(-rank, kind="stable")
        return order[np.unique(self.of_bus[order], return_index=True)[1]]

    def set_points(self, v_set: np.ndarray, width: np.ndarray) -> np.ndarray:
        """Return by snapshot and node the set-point of the bus with the widest reactive range."""
        if not len(self.couplers):
            return v_set
        return np.array([v[self.leaders(w)] for v, w in zip(v_set, width, strict=True)])

    def share_out(self, amounts: np.ndarray, *weights: np.ndarray) -> np.ndarray:
        """Pool amounts by snapshot and bus in each node, and deal them out again.

        The first `weights` that are not all zero in a node count, or else its first bus gets all.
        """
        if not len(self.couplers):
            return amounts
        shares = np.zeros(amounts.shape)
        shares[:, self.first] = 1.0
        for weight in reversed(weights):
            np.divide(weight, total := self.pooled(weight), out=shares, where=total > 0)
        return self.pooled(amounts) * shares

    def pooled(self, amounts: np.ndarray) -> np.ndarray:
        """Return for each bus, along the last axis, the sum over its node."""
        return (amounts @ self.members)[..., self.of_bus]

    def flows(self, surplus: np.ndarray) -> np.ndarray:
        """Return the power by snapshot and coupler that carries off each bus's `surplus`."""
        known = np.nan_to_num(surplus[:, self._others]).T
        return (self._tree.solve(known.real, "T") + 1j * self._tree.solve(known.imag, "T")).T

    def offsets(self, drops: np.ndarray) -> np.ndarray:
        """Return values by bus that fall by `drops` along the couplers, 0 at a node's first bus."""
        values = np.zeros((len(self.of_bus), *drops.shape[1:]))
        values[self._others] = self._tree.solve(drops)
        return values

    @cached_property
    def _tree(self) -> SuperLU:
        return splu(self.across[:, self._others].tocsc())

    def _names(self, chosen: np.ndarray) -> str:
        return listing(self.grid.branches[self.couplers[chosen]].get_level_values("name"))

    def _refuse(self, faulty: np.ndarray, feature: str) -> None:
        if faulty.any():
            raise InputError(
                f"The transformer {self._names(faulty)} has {feature} but no impedance, so its "
                "buses can neither be merged nor held apart. Set its x."
            )

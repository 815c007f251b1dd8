"""Sensitivities to every bus's injection from one factorisation of the load-flow Jacobian."""

from collections.abc import Iterable

import numpy as np
from scipy.sparse.linalg import splu

from pypsa_zonal.ac.load_flow.grid import ACGrid, power_jacobian
from pypsa_zonal.ac.load_flow.nodes import Nodes
from pypsa_zonal.ac.load_flow.terminals import Terminals
from pypsa_zonal.errors import InputError, SolverError, listing, require_known


class Adjoint:
    """The transposed load-flow equations at an operating point.

    The buses in `held` keep their voltage, the others their reactive power, and each area's bus
    in `references` balances it.
    """

    def __init__(
        self, grid: ACGrid, voltage: np.ndarray, held: np.ndarray, references: np.ndarray
    ) -> None:
        self.size, self.references = len(voltage), references
        self.held = held.copy()
        self.held[references[np.bincount(grid.area, held) == 0]] = True
        self.jacobian = power_jacobian(grid.admittance, voltage)
        others = np.setdiff1d(np.arange(self.size), references)
        self._unknown = np.r_[others, self.size + np.flatnonzero(~self.held)]
        try:
            self._factor = splu(self.jacobian[self._unknown][:, self._unknown].T.tocsc())
        except RuntimeError as error:
            raise SolverError(
                "The load-flow Jacobian is singular: the grid is at voltage collapse, where "
                "marginal losses are not defined. Lower the transfers or support the voltage."
            ) from error

    def response(self, gradient: np.ndarray) -> np.ndarray:
        """Return how a function of ``(θ, |V|)`` changes for one more unit of load at each bus."""
        solution = np.zeros(2 * self.size)
        solution[self._unknown] = self._factor.solve(-gradient[self._unknown])
        return solution[: self.size]

    def delivery_factors(self) -> np.ndarray:
        """Return the MW that the reference bus must add for one more MW of load at each bus."""
        factors = self.response(np.asarray(self.jacobian[self.references].sum(axis=0)).ravel())
        factors[self.references] = 1.0
        return factors


def reference_buses(
    nodes: Nodes, terminals: Terminals, chosen: str | Iterable[str] | None
) -> np.ndarray:
    """Return one bus position for each area: the chosen one, or that with most generation."""
    grid, table = nodes.grid, terminals.table
    plants, storage = (
        table.capacity.where(kind, 0.0).to_numpy() @ terminals.to_buses
        for kind in (table.role != "storage", table.role == "storage")
    )
    fallback = nodes.pooled(storage) * (nodes.pooled(plants) == 0)
    largest_first = np.lexsort((-plants, -fallback, -nodes.pooled(plants)))
    references = largest_first[np.unique(grid.area[largest_first], return_index=True)[1]]
    if chosen is None:
        return references
    names = [str(name) for name in ([chosen] if isinstance(chosen, str | int) else chosen)]
    require_known(names, grid.buses[grid.electric], "bus", "The reference")
    positions = grid.buses.get_indexer(names)
    if len(set(grid.area[positions])) < len(positions):
        raise InputError(
            f"Some of the reference buses {listing(names)} share a synchronous area. "
            "Give at most one for each."
        )
    references[grid.area[positions]] = positions
    return references

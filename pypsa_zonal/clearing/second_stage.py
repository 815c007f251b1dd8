"""Physical flows from cleared injections.

Follows the appendix of Bjørndal, Bjørndal and Gribkovskaia, *A Nodal Pricing Model for the Nordic
Electricity Market*: a link that the market scheduled keeps its flow, and any other is held only by
its rating. Those are set for the least losses in the AC grid, as in the hybrid paper.
"""

import numpy as np
import pandas as pd
from pypsa import Network
from scipy.linalg import null_space
from scipy.optimize import linprog

from pypsa_zonal.errors import InfeasibleError, SolverError
from pypsa_zonal.grid.border_flows import bus_losses
from pypsa_zonal.grid.operation import Operation, bus_injections, link_injections, values
from pypsa_zonal.grid.physics import incidence, whole_grid
from pypsa_zonal.inputs.branches import branches
from pypsa_zonal.inputs.roles import transmission_links
from pypsa_zonal.market.components import capacity, is_link
from pypsa_zonal.solve.least_distance import minimise_within

BALANCE_TOLERANCE = 1e-5  # MW
# Leaving a schedule is the last resort; it comes after overloading many links.
_SCHEDULE_PENALTY = 1e3


def physical_flows(n: Network, operation: Operation, steered: pd.Index) -> pd.DataFrame:
    """Return the flow on every branch, choosing it on the `steered` links.

    The market bought no losses for a steered link, so what is added to its schedule is lossless.
    The losses of borders are those that the market bought.
    """
    grid, links, ends = whole_grid(n), transmission_links(n), branches(n)
    injections = bus_injections(n, operation) + link_injections(n, operation)
    injections = (injections - bus_losses(n, operation))[grid.buses].to_numpy()
    flows = grid.flows(injections, grid.phase_shifts(n))
    schedule = values(n, operation, "Link-p")[links].to_numpy()
    area = (grid.island == np.unique(grid.island)[:, None]).astype(float)
    surplus = injections @ area.T
    if len(steered) or np.abs(surplus).max(initial=0) > BALANCE_TOLERANCE:
        withdrawal = incidence(grid.buses, ends[is_link(ends.index)]).toarray()
        effect = grid.flows(-withdrawal.T)
        loss = grid.resistance if grid.resistance.any() else np.abs(grid.impedance)
        steering = _Steering((effect * loss) @ effect.T, area @ withdrawal, links.isin(steered))
        gradient = (flows * loss) @ effect.T
        lower = capacity(n, "Link", "p_min_pu", links).to_numpy() - schedule
        upper = capacity(n, "Link", "p_max_pu", links).to_numpy() - schedule
        hours = zip(n.snapshots, gradient, surplus, lower, upper, strict=True)
        change = np.array([steering.choose(*hour) for hour in hours])
        flows, schedule = flows + change @ effect, schedule + change
    return pd.DataFrame(np.hstack([flows, schedule]), n.snapshots, ends.index)


class _Steering:
    """Chooses changes ``δ`` of link flows: ``min ½δᵀHδ + gᵀδ`` with ``export·δ = surplus``."""

    def __init__(self, curvature: np.ndarray, export: np.ndarray, free: np.ndarray) -> None:
        self.scale = np.abs(curvature).max(initial=0) or 1.0
        # A little loss of their own splits the flow evenly between parallel links.
        self.curvature = curvature / self.scale + 1e-6 * np.eye(len(free))
        self.export, self.free = export, free

    def choose(
        self,
        snapshot: object,
        gradient: np.ndarray,
        surplus: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
    ) -> np.ndarray:
        lower, upper = np.where(self.free, lower, 0), np.where(self.free, upper, 0)
        change = self._least_loss(gradient, surplus, lower, upper)
        if change is None:
            needed = self._least_excess(snapshot, surplus, lower, upper)
            lower, upper = np.minimum(lower, needed), np.maximum(upper, needed)
            change = self._least_loss(gradient, self.export @ needed, lower, upper)
        if change is None:
            raise SolverError(f"The flows on the links could not be found in snapshot {snapshot}.")
        return change

    def _least_loss(
        self, gradient: np.ndarray, surplus: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> np.ndarray | None:
        # Start from the least change that balances the areas, and move only around loops.
        movable = upper > lower
        change = np.where(movable, 0.0, lower)
        export = self.export[:, movable]
        change[movable] = np.linalg.pinv(export) @ (surplus - self.export @ change)
        if np.abs(self.export @ change - surplus).max() > BALANCE_TOLERANCE:
            return None
        loops = null_space(export)
        room = np.r_[upper - change, change - lower][np.tile(movable, 2)]
        if not loops.size:
            return change if (room >= -BALANCE_TOLERANCE).all() else None
        hessian = loops.T @ self.curvature[np.ix_(movable, movable)] @ loops
        slope = loops.T @ (gradient / self.scale + self.curvature @ change)[movable]
        limited = np.isfinite(room)
        sides, room = np.vstack([loops, -loops])[limited], room[limited]
        step = minimise_within(hessian, slope, sides, room)
        if step is None:
            return None
        change[movable] += loops @ step
        return np.clip(change, lower, upper)

    def _least_excess(
        self, snapshot: object, surplus: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> np.ndarray:
        """Balance the areas with the fewest MW beyond ratings and schedules."""
        size, penalty = len(lower), np.where(self.free, 1.0, _SCHEDULE_PENALTY)
        if size:
            outcome = linprog(
                np.r_[np.zeros(size), penalty, penalty],
                A_eq=np.hstack([self.export, self.export, -self.export]),
                b_eq=surplus,
                bounds=[*zip(lower, upper, strict=True), *[(0, None)] * (2 * size)],
            )
            if outcome.success:
                within, above, below = outcome.x.reshape(3, size)
                return within + above - below
        raise InfeasibleError(
            f"In snapshot {snapshot} the market trades between parts of the grid that no line or "
            "link joins, so no physical flows exist."
        )

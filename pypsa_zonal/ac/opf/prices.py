"""Split AC prices into energy, losses, congestion and voltage.

At the optimum the Lagrangian is stationary in the voltages:
``Jᵀ·(λ, ν) + Σ μ·∇(flow limits) + (multipliers of the voltage bounds) = 0``, with the load-flow
Jacobian J. Given the price of the reference bus this is a linear system for all other prices,
and each part is the response to one of its terms, so the parts add up.
"""

import numpy as np

from pypsa_zonal.ac.load_flow.sensitivity import Adjoint
from pypsa_zonal.ac.opf.nlp import Point
from pypsa_zonal.ac.opf.program import FLOW_LIMITS, OptimalPowerFlow


def price_parts(
    opf: OptimalPowerFlow, hour: int, point: Point, references: np.ndarray
) -> dict[str, np.ndarray]:
    """Return how the multipliers differ from those of `references`, one bus for each area."""
    grid, multipliers = opf.grid.shifted(opf.shifts[hour]), point.multipliers
    held = opf.q_min[hour] < opf.q_max[hour]
    voltage = point.values["voltage"] * np.exp(1j * point.values["angle"])
    adjoint = Adjoint(grid, voltage, held, references)

    energy = multipliers["p_balance"][references[grid.area]]
    by_limits = opf.program.gradient(point, {name: multipliers[name] for name in FLOW_LIMITS})
    nothing = np.zeros(len(voltage))
    # A bus that holds its voltage has a reactive price only when it is at a reactive limit.
    by_reactive = adjoint.jacobian.T @ np.r_[nothing, multipliers["q_balance"] * adjoint.held]
    return {
        "loss": energy * (adjoint.delivery_factors() - 1),
        "congestion": adjoint.response(np.r_[by_limits["angle"], by_limits["voltage"]]),
        "voltage": adjoint.response(by_reactive + np.r_[nothing, multipliers["voltage"]]),
    }

"""Split AC prices into energy, losses, congestion and voltage.

At the optimum the Lagrangian is stationary in the voltages:
``Jᵀ·(λ, ν) + Σ μ·∇(flow limits) + (multipliers of the voltage bounds) = 0``, with the load-flow
Jacobian J. Given the price of the reference bus this is a linear system for all other prices,
and each part is the response to one of its terms, so the parts add up. Within a node, prices
differ only by the multipliers of the limits on its couplers, which is congestion.
"""

import numpy as np

from pypsa_zonal.ac.load_flow.sensitivity import Adjoint
from pypsa_zonal.ac.opf.nlp import Point
from pypsa_zonal.ac.opf.program import FLOW_LIMITS, OptimalPowerFlow


def price_parts(
    opf: OptimalPowerFlow, hour: int, point: Point, references: np.ndarray
) -> dict[str, np.ndarray]:
    """Return how the multipliers differ from those of `references`, one bus for each area."""
    nodes, grid, multipliers = opf.nodes, opf.merged(hour), point.multipliers
    ranged = opf.q_min[hour] < opf.q_max[hour]
    voltage = point.values["voltage"] * np.exp(1j * point.values["angle"])
    adjoint = Adjoint(grid, voltage, ranged @ nodes.members > 0, nodes.of_bus[references])

    # One bus speaks for each node: the reference, and for reactive power one with some to spare.
    speakers = {
        "p": nodes.leaders(np.isin(np.arange(len(ranged)), references) * 1.0),
        "q": nodes.leaders(np.where(ranged, -np.abs(multipliers["q_balance"]), -np.inf)),
    }
    weights = {name: multipliers[name] for name in FLOW_LIMITS}
    on_couplers = opf.program.gradient(point, weights)
    for part, speaker in speakers.items():
        within = nodes.offsets(-on_couplers[f"{part}_coupler"])
        weights[f"{part}_balance"] = within - within[speaker[nodes.of_bus]]
    by_limits = opf.program.gradient(point, weights)

    energy = multipliers["p_balance"][references[grid.area]]
    nothing, reactive = np.zeros(len(voltage)), multipliers["q_balance"][speakers["q"]]
    # A bus that holds its voltage has a reactive price only when it is at a reactive limit.
    by_reactive = adjoint.jacobian.T @ np.r_[nothing, reactive * adjoint.held]
    congestion = adjoint.response(np.r_[by_limits["angle"], by_limits["voltage"]])
    by_bounds = adjoint.response(by_reactive + np.r_[nothing, multipliers["voltage"]])
    return {
        "loss": (energy * (adjoint.delivery_factors() - 1))[nodes.of_bus],
        "congestion": congestion[nodes.of_bus] + weights["p_balance"],
        "voltage": by_bounds[nodes.of_bus],
    }

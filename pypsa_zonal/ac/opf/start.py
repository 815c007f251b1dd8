"""A first guess for the optimal power flow."""

import numpy as np

from pypsa_zonal.ac.load_flow.grid import BASE_MVA, ACGrid
from pypsa_zonal.ac.load_flow.nodes import Nodes
from pypsa_zonal.ac.opf.decisions import Decisions
from pypsa_zonal.ac.opf.moderation import FIRST_CEILING

_LARGEST_START = 1e4  # MW
_MAX_ROUNDS = 20


def smooth_voltages(grid: ACGrid) -> np.ndarray:
    """Return magnitudes just inside the bounds that drive little current through the branches."""
    margin = 0.02 * (grid.v_max - grid.v_min)
    low, high = grid.v_min + margin, grid.v_max - margin
    target, held = (low + high) / 2, np.zeros(len(grid.buses), bool)
    for _ in range(_MAX_ROUNDS):
        voltage = grid.smooth_magnitudes(target, held)
        outside = ~held & (voltage != voltage.clip(low, high))
        if not outside.any():
            break
        target[outside], held[outside] = voltage.clip(low, high)[outside], True
    return voltage.clip(low, high)


def balanced_dispatch(nodes: Nodes, offers: Decisions, hour: int) -> tuple[np.ndarray, np.ndarray]:
    """Return decisions and the injections of the nodes in per unit that meet each area's load.

    All plants and demand bids of an area are at the same share of their range. No load is lost,
    and whatever else converts or dumps energy is idle.
    """
    grid = nodes.merged
    lower, upper = (
        b[hour].clip(-_LARGEST_START, _LARGEST_START) for b in (offers.lower, offers.upper)
    )
    plants = np.isin(offers.role, ["plant", "renewable"]) & (offers.linear[hour] <= FIRST_CEILING)
    buyers = (offers.role == "demand") & (offers.index.get_level_values(0) != "Load-shed")
    trades = (plants | buyers) & (lower < upper)
    idle = np.clip(0.0, offers.lower[hour], offers.upper[hour])
    power = np.where(trades | (offers.role == "transmission"), (lower + upper) / 2, idle)
    place, size = nodes.of_bus[offers.place], len(grid.buses)
    decision, node = offers.feeds.decision.to_numpy(), place[offers.feeds.bus]
    rate = offers.rate[hour].real * grid.electric[node]
    load = np.bincount(place, offers.load[hour], size) * grid.electric

    def injections() -> np.ndarray:
        return np.bincount(node, rate * power[decision], size) - load

    swing = (trades * (upper - lower))[decision] * np.sign(rate)
    room = np.bincount(grid.area[node], swing * rate, grid.area.max() + 1)
    share = (-np.bincount(grid.area, injections()) / room.clip(min=1e-9)).clip(-0.5, 0.5)
    np.add.at(power, decision, swing * share[grid.area[node]])
    return power / BASE_MVA, injections() / BASE_MVA

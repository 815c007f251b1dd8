"""A first guess for the optimal power flow."""

import numpy as np

from pypsa_zonal.ac.load_flow.grid import BASE_MVA, ACGrid
from pypsa_zonal.ac.opf.decisions import Decisions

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


def balanced_dispatch(grid: ACGrid, offers: Decisions, hour: int) -> tuple[np.ndarray, np.ndarray]:
    """Return decisions and bus injections in per unit that meet the load of each area.

    All generators of an area are at the same share of their range, and no load is curtailed.
    """
    lower, upper = (
        b[hour].clip(-_LARGEST_START, _LARGEST_START) for b in (offers.lower, offers.upper)
    )
    variable = offers.index.get_level_values(0)
    power = np.where(variable == "Load-shed", 0.0, (lower + upper) / 2)
    decision, bus = offers.feeds.decision.to_numpy(), offers.feeds.bus.to_numpy()
    rate, size = offers.rate[hour].real, len(grid.buses)

    def injections() -> np.ndarray:
        return np.bincount(bus, rate * power[decision], size) - offers.load[hour]

    swing = (variable == "Generator-p")[decision] * (upper - lower)[decision] * np.sign(rate)
    room = np.bincount(grid.area[bus], swing * rate, grid.area.max() + 1)
    share = (-np.bincount(grid.area, injections()) / room.clip(min=1e-9)).clip(-0.5, 0.5)
    np.add.at(power, decision, swing * share[grid.area[bus]])
    return power / BASE_MVA, injections() / BASE_MVA

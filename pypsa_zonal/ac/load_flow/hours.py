"""The load flow of each hour: reactive limits, retries, and a diagnosis when all fail."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import pandas as pd

from pypsa_zonal.ac.load_flow.engines import Equations, Newton, area_solvers
from pypsa_zonal.ac.load_flow.grid import BASE_MVA, ACGrid, bus_power
from pypsa_zonal.ac.load_flow.schedule import Schedule
from pypsa_zonal.progress import counted

# Below this voltage Newton's method has found a root on the lower half of the nose curve.
COLLAPSED_VOLTAGE = 0.5
_MARGIN = 1e-7
_MAX_RELEASES = 3
_MAX_ROUNDS = 60
_SMALLEST_STEP = 1 / 64


@dataclass(frozen=True)
class SetPoints:
    """What is asked of some buses in one hour, in per unit, and a guess at their voltages."""

    power: np.ndarray
    shares: np.ndarray
    voltage: np.ndarray
    q_min: np.ndarray
    q_max: np.ndarray
    # Only a cold start asks for them, and they cost as much as a load flow.
    magnitudes: Callable[[], np.ndarray]
    angles: np.ndarray
    idle_angles: np.ndarray


@dataclass(frozen=True)
class State:
    """Voltages, and which buses are at their upper (1) or lower (−1) reactive limit."""

    voltage: np.ndarray
    at_limit: np.ndarray


@dataclass(frozen=True)
class LoadFlow:
    """One hour's solution; an area without one has NaN voltages and a diagnosis."""

    grid: ACGrid
    voltage: np.ndarray
    regulated: np.ndarray
    diagnosis: str


def load_flows(schedule: Schedule, engine: str, reactive_limits: bool) -> Iterator[LoadFlow]:
    """Solve the hours of a schedule in turn, each starting from the one before.

    The schedule has no couplers: pass `Schedule.merged`.
    """
    grid = schedule.grid.shifted(schedule.shift[0])
    solvers = area_solvers(engine, grid, schedule)
    names, hours = [grid.buses[buses] for buses in grid.areas], len(schedule.snapshots)
    last: dict[int, tuple[SetPoints, State]] = {}
    for hour in counted(range(hours), "AC load flows", hours):
        if (shifted := grid.shifted(schedule.shift[hour])) is not grid:
            grid, solvers = shifted, area_solvers(engine, shifted, schedule)
        voltage = schedule.v_set[hour].astype(complex)
        regulated = np.ones(len(voltage), bool)
        asked, faults = _set_points(grid, schedule, hour, reactive_limits), []
        for area, (buses, newton, wanted) in enumerate(
            zip(grid.areas, solvers, asked, strict=True)
        ):
            outcome = _solve_area(newton, wanted, last.get(area), names[area])
            if isinstance(outcome, str):
                voltage[buses] = np.nan
                faults.append(outcome)
                continue
            last[area] = wanted, outcome
            voltage[buses] = outcome.voltage * np.exp(-1j * np.angle(outcome.voltage[0]))
            regulated[buses] = (wanted.q_min < wanted.q_max) & (outcome.at_limit == 0)
        yield LoadFlow(grid, voltage, regulated, " ".join(faults))


def _set_points(
    grid: ACGrid, schedule: Schedule, hour: int, reactive_limits: bool
) -> Iterator[SetPoints]:
    """Yield the set-points of each area."""
    q_min, q_max, v_set = schedule.q_min[hour], schedule.q_max[hour], schedule.v_set[hour]
    angles = grid.linear_angles(schedule.lossless[hour] / BASE_MVA)
    smooth = cache(lambda: grid.smooth_magnitudes(v_set, q_min < q_max))

    def magnitudes(buses: np.ndarray) -> np.ndarray:
        return smooth()[buses]

    for buses in grid.areas:
        wanted = SetPoints(
            power=schedule.power[hour][buses] / BASE_MVA,
            shares=schedule.shares[hour][buses],
            voltage=v_set[buses],
            q_min=q_min[buses] / BASE_MVA,
            q_max=q_max[buses] / BASE_MVA,
            magnitudes=partial(magnitudes, buses),
            angles=angles[buses],
            idle_angles=grid.idle_angles[buses],
        )
        if not (wanted.q_min < wanted.q_max).any():
            # Some bus must hold the voltage. What it supplies is reported as a violation.
            wanted.q_max[np.argmax(wanted.shares)] = np.inf
        yield wanted if reactive_limits else _unlimited(wanted)


def _unlimited(wanted: SetPoints) -> SetPoints:
    room = np.where(wanted.q_min < wanted.q_max, np.inf, 0)
    return replace(wanted, q_min=-room, q_max=room)


def _cold(wanted: SetPoints) -> State:
    voltage = wanted.magnitudes() * np.exp(1j * wanted.angles)
    return State(voltage, np.zeros(len(voltage), int))


def _solve_area(
    newton: Newton, wanted: SetPoints, last: tuple[SetPoints, State] | None, names: pd.Index
) -> State | str:
    if last is not None:
        before, state = last
        turned = state.voltage * np.exp(1j * (wanted.angles - before.angles))
        if solved := _within_limits(newton, wanted, State(turned, state.at_limit)):
            return solved
    if solved := _within_limits(newton, wanted, _cold(wanted)):
        return solved
    reached, nearest = _ramp_up(newton, wanted)
    if reached == 1 and nearest is not None:
        return nearest
    return _diagnosis(newton, wanted, reached, nearest, names)


def _within_limits(newton: Newton, wanted: SetPoints, state: State) -> State | None:
    """Solve, freeing the voltage where reactive power runs out and holding it where it returns."""
    able = wanted.q_min < wanted.q_max
    voltage, at_limit = state.voltage, state.at_limit * able
    if at_limit[able].all():
        at_limit[:] = 0
    releases = np.zeros(len(voltage), int)
    for _ in range(_MAX_ROUNDS):
        regulated = able & (at_limit == 0)
        limit = np.where(at_limit == 0, 0.0, np.where(at_limit > 0, wanted.q_max, wanted.q_min))
        guess = voltage * np.where(regulated, wanted.voltage / np.abs(voltage), 1.0)
        root = newton.solve(Equations(wanted.power + 1j * limit, wanted.shares, regulated, guess))
        if root is None or np.abs(root).min() < COLLAPSED_VOLTAGE:
            return None
        voltage = root
        supplied = bus_power(newton.admittance, voltage).imag - wanted.power.imag
        excess = regulated * (supplied - np.clip(supplied, wanted.q_min, wanted.q_max))
        exhausted = np.abs(excess) > _MARGIN
        # A bus that keeps switching stays at its limit, which ends any cycle.
        released = at_limit * (np.abs(voltage) - wanted.voltage) > _MARGIN
        released &= releases < _MAX_RELEASES
        if exhausted[regulated].all() and not released.any():
            # One bus must hold the voltage. What it lacks is reported as a violation.
            exhausted[np.argmax(np.where(regulated, wanted.q_max - wanted.q_min, -1))] = False
        if not (exhausted.any() or released.any()):
            return State(voltage, at_limit)
        at_limit = np.select([exhausted, released], [np.sign(excess), 0], at_limit).astype(int)
        releases += released
    return None


def _ramp_up(newton: Newton, wanted: SetPoints) -> tuple[float, State | None]:
    """Raise all injections in steps from a lighter load; return the share reached."""
    for reached in (0.5, 0.25, 0.0):
        lighter = replace(wanted, power=reached * wanted.power)
        angles = wanted.idle_angles + reached * (wanted.angles - wanted.idle_angles)
        if state := _within_limits(newton, lighter, _cold(replace(wanted, angles=angles))):
            break
    else:
        return 0.0, None
    step = 0.25
    while reached < 1 and step >= _SMALLEST_STEP:
        share = min(1.0, reached + step)
        if solved := _within_limits(newton, replace(wanted, power=share * wanted.power), state):
            reached, state = share, solved
        else:
            step /= 2
    return reached, state


def _diagnosis(
    newton: Newton, wanted: SetPoints, reached: float, state: State | None, names: pd.Index
) -> str:
    area = f"The synchronous area of bus {names[0]!r}"
    if state is None:
        finding = f"{area} has no load flow even without load."
        remedy = "Check its impedances (Ω), line charging (S), taps, shunts and voltage set-points."
    else:
        weakest = np.argmin(np.abs(state.voltage))
        finding = (
            f"{area} has a load flow up to {reached:.0%} of the scheduled injections only. There "
            f"the lowest voltage is {abs(state.voltage[weakest]):.2f} p.u., at bus "
            f"{names[weakest]!r}, with {np.count_nonzero(state.at_limit)} at a reactive limit."
        )
        remedy = "The grid cannot carry the schedule: lower the transfers or support the voltage."
    limited = np.isfinite(wanted.q_max[wanted.q_min < wanted.q_max]).any()
    if limited and (free := _within_limits(newton, _unlimited(wanted), _cold(wanted))):
        supplied = bus_power(newton.admittance, free.voltage).imag - wanted.power.imag
        lacking = np.abs(supplied - np.clip(supplied, wanted.q_min, wanted.q_max)) * BASE_MVA
        lack = (
            f"It solves without reactive limits; bus {names[np.argmax(lacking)]!r} lacks most, "
            f"{lacking.max():.0f} MVAr."
        )
        # A grid that fails without any load more likely has wrong data than too few plants.
        widen = "Widen q_min and q_max or add shunt compensation."
        remedy = f"{lack} {remedy if state is None else widen}"
    return f"{finding} {remedy}"

"""Newton–Raphson on one synchronous area, by pandapower, lightsim2grid or PyPSA."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Protocol

import numpy as np
import scipy.sparse as sp
from pypsa.network import power_flow
from scipy.sparse.linalg import MatrixRankWarning

from pypsa_zonal import compat
from pypsa_zonal.ac.load_flow.convert import convert
from pypsa_zonal.ac.load_flow.grid import ACGrid, bus_power, power_jacobian
from pypsa_zonal.ac.load_flow.schedule import Schedule
from pypsa_zonal.compat.extras import require
from pypsa_zonal.compat.lightsim import Equipment, WarmModel
from pypsa_zonal.compat.pandapower import newton, solver_case
from pypsa_zonal.errors import require_known

ENGINES = ("pandapower", "lightsim2grid", "pypsa")
TOLERANCE = 1e-8
MAX_ITERATIONS = 12


@dataclass(frozen=True)
class Equations:
    """``V · conj(Y V) = power + shares · slack``, with |V| held at the regulated buses."""

    power: np.ndarray
    shares: np.ndarray
    regulated: np.ndarray
    guess: np.ndarray


class Newton(Protocol):
    """A solver for the load flow of one synchronous area."""

    @property
    def admittance(self) -> sp.csr_matrix:
        """The area's bus admittance matrix."""

    def solve(self, equations: Equations) -> np.ndarray | None:
        """Return the complex voltages, or None without convergence."""


def choose_engine(engine: str | None) -> str:
    """Return the engine asked for, or pandapower where it is installed and else PyPSA."""
    if engine is None:
        return "pandapower" if find_spec("pandapower") else "pypsa"
    require_known([engine], ENGINES, "engine", "The AC load flow")
    require(engine, f"The engine {engine!r}")
    return engine


def area_solvers(engine: str, grid: ACGrid, schedule: Schedule) -> list[Newton]:
    """Return a solver for each of the grid's areas."""
    if engine == "pypsa" or not grid.areas:
        return [PypsaNewton(grid.admittance[buses][:, buses]) for buses in grid.areas]
    if engine == "lightsim2grid":
        return [
            LightsimNewton(grid.admittance[buses][:, buses], WarmModel(area_equipment(grid, buses)))
            for buses in grid.areas
        ]
    with _quiet():
        case, admittance = solver_case(convert(grid, schedule, hour=0))
    return [
        PandapowerNewton(admittance[buses][:, buses], {**case, "bus": case["bus"][buses]})
        for buses in grid.areas
    ]


def area_equipment(grid: ACGrid, buses: np.ndarray) -> Equipment:
    """Return what lightsim2grid needs of one of the grid's `areas`."""
    inside = grid.area[grid.start] == grid.area[buses[0]]
    # A tap at the end of a branch moves to its start if the π section is referred across it.
    tap_end = grid.tap_end[inside]
    return Equipment(
        shunt=grid.shunt[buses],
        start=np.searchsorted(buses, grid.start[inside]),
        end=np.searchsorted(buses, grid.end[inside]),
        impedance=grid.impedance[inside] * tap_end**2,
        charging=grid.charging[inside] / tap_end**2,
        ratio=grid.tap_start[inside] / tap_end,
        shift=grid.shift[inside],
    )


@dataclass(frozen=True)
class PandapowerNewton:
    """The solver inside `runpp`, on the admittances that pandapower builds.

    `runpp` itself would convert its tables again for every hour, and it cannot distribute the
    slack of several areas, limit the reference machine or release a reactive limit.
    """

    admittance: sp.csr_matrix
    case: dict

    def solve(self, equations: Equations) -> np.ndarray | None:
        system = (self.admittance, equations.power, equations.guess.copy())
        stop = TOLERANCE, MAX_ITERATIONS
        with _quiet():
            return newton(self.case, system, equations.regulated, equations.shares, stop)


@dataclass(frozen=True)
class LightsimNewton:
    """The compiled solver of lightsim2grid, on its own model of the branches and shunts."""

    admittance: sp.csr_matrix
    model: WarmModel

    def solve(self, equations: Equations) -> np.ndarray | None:
        system = equations.power, equations.guess
        stop = TOLERANCE, MAX_ITERATIONS
        return self.model.newton(*system, equations.regulated, equations.shares, stop)


@dataclass(frozen=True)
class PypsaNewton:
    """The solver inside `Network.pf`, on arrays instead of the network's tables."""

    admittance: sp.csr_matrix

    def solve(self, equations: Equations) -> np.ndarray | None:
        size = len(equations.guess)
        rows = np.r_[np.arange(size), size + np.flatnonzero(~equations.regulated)]
        # The first angle is the reference, and the slack takes its place among the unknowns.
        columns = rows[1:]
        polar = np.r_[np.angle(equations.guess), np.abs(equations.guess)]
        by_slack = sp.csr_matrix(-np.r_[equations.shares, np.zeros(size)][rows, None])

        def voltage(unknowns: np.ndarray) -> np.ndarray:
            polar[columns] = unknowns[1:]
            return polar[size:] * np.exp(1j * polar[:size])

        def mismatch(unknowns: np.ndarray, **_: object) -> np.ndarray:
            wanted = equations.power + equations.shares * unknowns[0]
            gap = bus_power(self.admittance, voltage(unknowns)) - wanted
            return np.r_[gap.real, gap.imag][rows]

        def jacobian(unknowns: np.ndarray, **_: object) -> sp.csr_matrix:
            by_voltage = power_jacobian(self.admittance, voltage(unknowns))[rows][:, columns]
            return sp.hstack([by_slack, by_voltage], format="csc")

        with _quiet():
            root, _, _, converged = power_flow.newton_raphson_sparse(
                mismatch, np.r_[0, polar[columns]], jacobian, TOLERANCE, MAX_ITERATIONS
            )
        return voltage(root) if converged else None


@contextmanager
def _quiet() -> Iterator[None]:
    # A start that diverges is an expected step of the retries, not news for the user.
    with compat.quiet(), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", MatrixRankWarning)
        yield

"""The choice of solver."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pypsa_zonal.errors import InputError


@dataclass(frozen=True)
class Solver:
    """Which solver runs, and when it stops. Functions that take one also take just its name.

    Parameters
    ----------
    name : str
        ``"auto"`` is HiGHS for linear and Clarabel for quadratic problems. Any other name is a
        solver of linopy's, such as ``"gurobi"``.
    time_limit : float, optional
        Seconds for each problem. Reaching it raises a `SolverError`.
    mip_gap : float
        The relative gap at which a problem with integers counts as solved.
    options : mapping
        Passed to a named solver, which takes its time limit and gap from here too.
    """

    name: str = "auto"
    time_limit: float | None = None
    mip_gap: float = 1e-6
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.time_limit is not None and not self.time_limit > 0:
            raise InputError(f"The time limit is {self.time_limit}. Give a positive number.")
        if not self.mip_gap >= 0:
            raise InputError(f"The MIP gap is {self.mip_gap}. Give zero or more.")
        if self.name == "auto" and self.options:
            raise InputError(
                "Solver options need a solver's name, as in Solver('highs', options=…)."
            )
        if self.name != "auto" and self.time_limit is not None:
            raise InputError(
                f"Give {self.name!r} its time limit in options, by its own name for it."
            )


def as_solver(solver: Solver | str | None) -> Solver:
    """Accept a solver, its name or nothing."""
    return solver if isinstance(solver, Solver) else Solver(solver or "auto")

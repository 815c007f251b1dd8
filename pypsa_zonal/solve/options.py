"""The choice of solver."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from pypsa_zonal.errors import InputError
from pypsa_zonal.solve.deadline import seconds_left

# What solvers call their time limit in seconds.
_TIME_LIMITS = {
    "highs": "time_limit",
    "scip": "limits/time",
    "ipopt": "max_wall_time",
    "gurobi": "TimeLimit",
}
_FOREVER = 1e20


@dataclass(frozen=True)
class Solver:
    """Which solver runs, and when it stops. Functions that take one also take just its name.

    Parameters
    ----------
    name : str
        ``"auto"`` is HiGHS for linear and Clarabel for quadratic problems. With ``"scip"``, SCIP
        chooses the integers. Any other name is a solver of linopy's, such as ``"highs"``.
    time_limit : float, optional
        Seconds for a market or a redispatch, with all its hours and rounds, from the start of its
        first solve. Reaching it raises a `SolverError`.
    mip_gap : float
        The relative gap at which a problem with integers counts as solved. For blocks it is a
        share of what they earn together, which is far less than the welfare.
    options : mapping
        Passed to a named solver. One of linopy's takes its gap from here.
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
        if self.name not in ("auto", *_TIME_LIMITS) and self.time_limit is not None:
            raise InputError(
                f"Give {self.name!r} its time limit in options, by its own name for it."
            )

    def options_now(self) -> dict[str, Any]:
        """Return the options of a named solver's next run, with the time that is left for it."""
        key = _TIME_LIMITS.get(self.name, "")
        given = [self.time_limit, self.options.get(key)]
        if not (limits := [limit for limit in given if isinstance(limit, Real)]):
            return dict(self.options)
        return {**self.options, key: min(seconds_left(float(min(limits))), _FOREVER)}


def as_solver(solver: Solver | str | None) -> Solver:
    """Accept a solver, its name or nothing."""
    return solver if isinstance(solver, Solver) else Solver(solver or "auto")

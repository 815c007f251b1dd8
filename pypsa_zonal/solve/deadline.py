"""One time limit for a problem, however many hours, windows and rounds it is solved in."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from pypsa_zonal.errors import SolverError


class Clock:
    """Runs from the first time that it is read, which is when a solver first starts."""

    def __init__(self) -> None:
        self._start: float | None = None

    def elapsed(self) -> float:
        if self._start is None:
            self._start = time.monotonic()
        return time.monotonic() - self._start


_CLOCK: ContextVar[Clock | None] = ContextVar("clock", default=None)


@contextmanager
def one_problem(clock: Clock | None = None) -> Iterator[None]:
    """Time all solves in a block, or a decorated function, by one clock. The outermost counts."""
    token = _CLOCK.set(_CLOCK.get() or clock or Clock())
    try:
        yield
    finally:
        _CLOCK.reset(token)


def seconds_left(limit: float | None) -> float:
    """Return what is left of a time limit for the next solve, or raise if nothing is."""
    if limit is None:
        return math.inf
    clock = _CLOCK.get()
    if (left := limit - (clock.elapsed() if clock else 0.0)) <= 0:
        raise SolverError(f"The time limit of {limit:g} s is reached. Raise it, or the MIP gap.")
    return left

"""Stops Ipopt at Ctrl-C, and when the time limit of the whole problem is reached."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any

from pypsa_zonal.solve.deadline import seconds_left
from pypsa_zonal.solve.interrupts import deferring_ctrl_c


def stopper(casadi: Any, time_limit: object) -> Any:
    """Return an iteration callback, within whose ``watching()`` Ipopt is to run."""
    limit = float(time_limit) if isinstance(time_limit, Real) and float(time_limit) > 0 else None

    class Stopper(casadi.Callback):
        @contextmanager
        def watching(self) -> Iterator[None]:
            self.deadline = time.monotonic() + seconds_left(limit)
            with deferring_ctrl_c() as self.pressed:
                yield
            seconds_left(limit)

        def eval(self, _: Any) -> list[bool]:
            return [self.pressed() or time.monotonic() > self.deadline]

        def get_n_in(self) -> int:
            return casadi.nlpsol_n_out()

        def get_sparsity_in(self, _: int) -> Any:
            return casadi.Sparsity(0, 0)

    callback = Stopper()
    callback.construct("stopper", {})
    return callback

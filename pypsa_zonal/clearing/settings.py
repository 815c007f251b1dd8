"""How a market is solved, as opposed to what is solved."""

from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Integral

import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError
from pypsa_zonal.solve.options import Solver
from pypsa_zonal.solve.session import Session

Builder = Callable[[Network, pd.Index], None]


@dataclass(frozen=True)
class Settings:
    """The arguments of `clear` that every design shares."""

    solver: Solver = field(default_factory=Solver)
    extra_functionality: Builder | None = None
    window: int | None = None
    overlap: int = 0
    price_range: bool = False

    def session(self) -> Session:
        return Session(self.solver, self.price_range)

    def __post_init__(self) -> None:
        if self.window is not None and not (isinstance(self.window, Integral) and self.window > 0):
            raise InputError(f"The window is {self.window!r}. Give a positive number of snapshots.")
        if not (isinstance(self.overlap, Integral) and self.overlap >= 0):
            raise InputError(f"The overlap is {self.overlap!r}. Give zero or more snapshots.")
        if self.overlap and self.window is None:
            raise InputError("An overlap needs a window. Give both.")

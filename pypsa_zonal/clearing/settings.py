"""How a market is solved, as opposed to what is solved."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any, Literal

import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.windows.foresight import Foresight
from pypsa_zonal.clearing.windows.layout import Layout, layout_of
from pypsa_zonal.errors import InputError
from pypsa_zonal.inputs.time_links import couplings
from pypsa_zonal.parallel.workers import available_cores, check_workers
from pypsa_zonal.results.result import Result
from pypsa_zonal.solve.options import Solver
from pypsa_zonal.solve.session import Session

Builder = Callable[[Network, pd.Index], None]
Window = int | Literal["auto"] | Foresight | None

_WORTH_A_PROCESS = 2_000_000  # variables


@dataclass(frozen=True)
class Settings:
    """The arguments of `clear` that every design shares.

    A redispatch `follows` a market. `bidding` puts other bids than their costs on a market's units.
    """

    solver: Solver = field(default_factory=Solver)
    extra_functionality: Builder | None = None
    window: Window = None
    overlap: int = 0
    price_range: bool = False
    workers: int | None = None
    client: Any = None
    follows: Result | None = None
    bidding: Builder | None = None

    def __post_init__(self) -> None:
        counted = isinstance(self.window, Integral) and self.window > 0
        if not (self.window is None or counted or self.foresight):
            raise InputError(
                f'The window is {self.window!r}. Give a positive number of snapshots, or "auto".'
            )
        if not (isinstance(self.overlap, Integral) and self.overlap >= 0):
            raise InputError(f"The overlap is {self.overlap!r}. Give zero or more snapshots.")
        if self.overlap and self.window is None:
            raise InputError("An overlap needs a window. Give both.")
        check_workers(self.workers, self.client)

    @property
    def foresight(self) -> Foresight | None:
        if isinstance(self.window, str) and self.window == "auto":
            return Foresight()
        return self.window if isinstance(self.window, Foresight) else None

    @property
    def window_label(self) -> Any:
        return "auto" if self.foresight else self.window

    @property
    def means(self) -> dict[str, Any]:
        """What solves and where, as arguments of `redispatch`."""
        return {"solver": self.solver, "workers": self.workers, "client": self.client}

    def windows(self, n: Network) -> Layout | None:
        """Return how snapshots that depend on each other are cut, or None for one model."""
        if self.follows is not None and (counts := self.follows.info.get("windows")):
            return Layout(*counts)
        window: Any = self.foresight or self.window
        return None if window is None else layout_of(n, window, self.overlap)

    def takes_hours_apart(self, n: Network) -> bool:
        """Tell whether each snapshot has the same solution with the others as without them."""
        return self.extra_functionality is None and not any(couplings(n))

    def session(self) -> Session:
        return Session(self.solver, self.price_range)

    def processes(self, variables: float, parts: int) -> int | None:
        """Return how many workers share the parts of some work, or None if this process does it."""
        cores = available_cores() if variables > _WORTH_A_PROCESS else 1
        count = min(self.workers or cores, parts)
        return count if count > 1 or (parts > 1 and self.client is not None) else None

    def alone(self) -> "Settings":
        """Return the settings of a worker."""
        return replace(self, workers=1, client=None, follows=None)

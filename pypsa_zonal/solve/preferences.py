"""What is asked of a model's solution besides the least cost."""

from dataclasses import dataclass, field, fields

import numpy as np
import pandas as pd

from pypsa_zonal.solve.packages import Packages

Weights = dict[str, pd.Series]
"""By the name of a variable or constraint, and by its last coordinate."""


@dataclass
class Preferences:
    """Weighted sums to minimise, `priority` before the cost and `tie_break` after it.

    The `rule` holds weights by the name of a field of `Rule`. `packages` are given by linopy's
    labels. The steps that the constraints in `merging` join count as one. Few rows of the `lazy`
    constraints are ever reached.
    """

    priority: Weights = field(default_factory=dict)
    tie_break: Weights = field(default_factory=dict)
    rule: dict[str, Weights] = field(default_factory=dict)
    packages: Packages | None = None
    merging: list[str] = field(default_factory=list)
    lazy: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Rule:
    """What it takes to choose among a program's optima. Zero means that something takes no part.

    Attributes
    ----------
    area : ndarray
        By row: the number of the area of a balance whose dual is a price; −1 for one whose dual
        is not read.
    row_step : ndarray
        By row: its step, or −1 for a kind of constraint that joins steps. All else is by column.
    transfer : ndarray
        What carries goods between the balances, and so earns the rent.
    share : ndarray
        What one unit of a bid feeds in. Equal bids are accepted pro rata.
    shortage : ndarray
        The bids that stand for unmet demand.
    unsized : ndarray
        Those of them whose size is no more than the right-hand side of their balance.
    last : ndarray
        A weighted sum to minimise after the sharing.
    still : ndarray
        What stays put during the sharing, as thousands of free variables would make it slow.
    step : ndarray
        The step of each variable, or −1. Bids share within a step.
    rest : ndarray
        Where a variable that joins steps is first tried.
    """

    area: np.ndarray
    row_step: np.ndarray
    transfer: np.ndarray
    share: np.ndarray
    shortage: np.ndarray
    unsized: np.ndarray
    last: np.ndarray
    still: np.ndarray
    step: np.ndarray
    rest: np.ndarray

    def part(self, rows: np.ndarray, columns: np.ndarray | slice) -> "Rule":
        return Rule(
            self.area[rows], self.row_step[rows], *(values[columns] for values in self._by_column())
        )

    def padded(self, rows: int, columns: int) -> "Rule":
        """Return the rule with further rows and columns, which belong to no step."""
        return Rule(
            *(
                np.pad(values, (0, rows if at < 2 else columns), constant_values=-("step" in name))
                for at, (name, values) in enumerate(vars(self).items())
            )
        )

    def _by_column(self) -> list[np.ndarray]:
        return [getattr(self, own.name) for own in fields(self)[2:]]

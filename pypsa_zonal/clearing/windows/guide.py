"""What a window is told of the hours that it cannot see: a target and a worth for each stock.

A stock is worth its planned value near its target, more below it and less above it. The less time
is left to make up for a deviation, the sooner that tells.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pypsa_zonal.clearing.windows.stocks import Stocks
from pypsa_zonal.solve.extension import with_columns, with_rows
from pypsa_zonal.solve.program import Program

# Deviations, as shares of what flows in the time left, and what they add to the worth.
_DEVIATIONS = np.array([0.003, 0.01, 0.03, 0.1, 0.3])
_PREMIUMS = np.array([0.0, 0.01, 0.04, 0.12, 0.4, 2.0])


@dataclass(frozen=True, eq=False)
class Guide:
    """Tables have a row for each snapshot and a column for each stock; the rest is by stock.

    Attributes
    ----------
    targets : ndarray
        NaN for a stock that only has a worth.
    worth : ndarray
        NaN for a stock that should meet its target at the end of every window.
    start : ndarray
        By storage: its level before the first snapshot.
    closes : ndarray
        By storage: whether it must end at that level.
    price : float
        A typical price, which scales the premiums.
    coarse : ndarray or bool
        Whether the target and the worth come from a coarse pass, which ends where the period does.
    follows : bool
        Whether the targets are those of a market, which are no reason to shed load.
    """

    targets: np.ndarray
    worth: np.ndarray
    start: np.ndarray
    closes: np.ndarray
    price: float
    coarse: np.ndarray | bool = False
    follows: bool = False

    @classmethod
    def blind(cls, count: int, stocks: Stocks, start: np.ndarray) -> "Guide":
        """Return the guide of plain windows, to which what they leave is worth nothing."""
        nothing = np.zeros((count, len(stocks.index)))
        return cls(nothing + np.nan, nothing, start, np.zeros(len(start), bool), 0.0)

    def has_joints(self, stocks: Stocks) -> bool:
        """Tell whether every stock can be steered to its target, so that stretches may meet."""
        indifferent = (stocks.side != 0) & (self.worth == 0).all(axis=0)
        return not (np.isnan(self.targets).any() or indifferent.any())


class Ends:
    """Adds the end of a window to its program."""

    def __init__(self, guide: Guide, stocks: Stocks, elapsed: np.ndarray) -> None:
        self.guide, self.stocks, self.hours = guide, stocks, elapsed.cumsum()
        moved = np.abs(np.diff(np.nan_to_num(guide.targets), axis=0)).sum(axis=0)
        self.flow = np.maximum(moved / self.hours[-1], stocks.power / 2)
        extra = len(stocks.index) - len(guide.start)
        closes, start = np.pad(guide.closes, (0, extra)), np.pad(guide.start, (0, extra))
        hard = closes & (not guide.follows)
        self.worthless_at_last = (
            hard | guide.coarse | np.isfinite(stocks.least) | np.isfinite(stocks.most)
        )
        self.least, self.most = (
            np.where(hard, start, stocks.least),
            np.where(hard, start, stocks.most),
        )

    def added(
        self, program: Program, matrix: sparse.csr_array, used: np.ndarray, at: int, joint: int
    ) -> Program:
        """Return the program of a window that ends in snapshot `at`, before the one `joint`.

        Its stocks are ``used + matrix·x``. The last two rows for each hold its target and bounds.
        """
        guide, count, final = self.guide, len(used), at == len(self.hours) - 1
        aimed, firm = ~np.isnan(guide.targets[at]), np.isnan(guide.worth[at])
        worth = np.nan_to_num(guide.worth[min(at + 1, len(self.hours) - 1)])
        reach = self.flow * (self.hours[joint] - self.hours[at]) * ~firm
        widths = np.c_[np.outer(reach, np.diff(_DEVIATIONS, prepend=0)), np.full(count, np.inf)]
        scale = np.maximum(np.abs(worth), guide.price * np.where(firm, 5.0, 0.5))
        premiums = np.outer(scale * aimed, _PREMIUMS)
        above, below = worth[:, None] - premiums, worth[:, None] + premiums
        # No premium makes it pay to spill water, or to emit.
        side = np.where(
            (firm | final) & guide.follows & (self.stocks.side == 0), 1.0, self.stocks.side
        )
        above = np.where(side[:, None] > 0, np.maximum(above, np.minimum(worth, 0)[:, None]), above)
        below = np.where(side[:, None] < 0, np.minimum(below, np.maximum(worth, 0)[:, None]), below)
        cost = np.c_[-above, below]
        least, most = np.full(count, -np.inf), np.where(self.stocks.growing, self.most, np.inf)
        if final:
            least, most = self.least, self.most
            cost[self.worthless_at_last] = 0.0
        size = cost.size
        wide = with_columns(program, np.zeros(size), np.c_[widths, widths].ravel(), cost.ravel())
        steps = sparse.kron(sparse.eye_array(count), [np.repeat([-1.0, 1.0], len(_PREMIUMS))])
        rows = sparse.block_array([[matrix, steps], [matrix, None]], format="csr")
        target = np.nan_to_num(guide.targets[at]) - used
        return with_rows(wide, rows, np.r_[target, least - used], np.r_[target, most - used])

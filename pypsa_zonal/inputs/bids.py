"""The bids of one hour as arrays, and what they accept at a price."""

from bisect import bisect_left
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

SAME_PRICE = 1e-7


@dataclass(frozen=True, eq=False)
class Bids:
    """Offers to feed in ``lower ≤ x ≤ upper`` MW at the marginal cost ``cost + slope·x``.

    Buying less, or shedding load, is feeding in more.
    """

    lower: np.ndarray
    upper: np.ndarray
    cost: np.ndarray
    slope: np.ndarray

    def __len__(self) -> int:
        return len(self.cost)

    def __getitem__(self, chosen: np.ndarray) -> Self:
        return type(self)(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def feeding(self, rate: np.ndarray) -> Self:
        """Restate bids on variables of which a unit feeds in `rate` MW."""
        lower, upper = np.sort([rate * self.lower, rate * self.upper], axis=0)
        cost, slope = self.cost / rate, self.slope / rate**2
        return replace(self, lower=lower, upper=upper, cost=cost, slope=slope)

    def within(self, reach: float) -> Self:
        """Cut the bids off at ``±reach`` MW."""
        lower, upper = np.clip([self.lower, self.upper], -reach, reach)
        return replace(self, lower=lower, upper=upper)

    @property
    def start(self) -> np.ndarray:
        return self.marginal_cost(self.lower)

    @property
    def end(self) -> np.ndarray:
        return self.marginal_cost(self.upper)

    def marginal_cost(self, x: np.ndarray) -> np.ndarray:
        return self.cost + self.slope * x

    def costs(self, x: np.ndarray) -> np.ndarray:
        return self.marginal_cost(x / 2) * x

    def wanted(
        self, price: np.ndarray, same_price: float = SAME_PRICE
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and the most that each finite bid would choose to feed in at a price."""
        start, rise, size = self.start, self.end - self.start, self.upper - self.lower
        share = ((price - start) / np.where(rise == 0, 1.0, rise)).clip(0, 1)
        least = np.where(rise == 0, price > start + same_price, share)
        most = np.where(rise == 0, price >= start - same_price, share)
        return self.lower + size * least, self.lower + size * most

    def merit_order(self, total: float) -> tuple[np.ndarray, float]:
        """Return the cheapest ``x`` that adds up to `total`, or comes nearest, and its price.

        Bids at the same price share pro rata.
        """
        corners = np.unique(np.r_[self.start, self.end])
        if not len(corners):
            return self.lower, np.nan

        def at(position: int) -> np.ndarray:
            """The bids just below a corner price at even positions, and just above at odd."""
            return self.wanted(corners[position // 2], 0.0)[position % 2]

        above = bisect_left(range(2 * len(corners) - 1), total, lo=1, key=lambda p: at(p).sum())
        low, high = at(above - 1), at(above)
        span = high.sum() - low.sum()
        share = min(max((total - low.sum()) / span, 0.0), 1.0) if span > 0 else 1.0
        cheap, dear = corners[(above - 1) // 2], corners[above // 2]
        return low + share * (high - low), cheap + share * (dear - cheap)

"""A zone's bids as one price ladder, and the convex hull of what its rungs allow."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pypsa_zonal.constraints.pricing_rule import NOTHING, RuledBids
from pypsa_zonal.inputs.bids import SAME_PRICE
from pypsa_zonal.solve.extension import curvature_of, with_columns, with_costs, with_rows
from pypsa_zonal.solve.program import Program


class Ladder:
    """The prices at which some bid of a zone starts or ends, and the rungs that they make.

    A rung is a step, on which the price stands and the bids at that price move freely, or a
    slope between two such prices, on which all sloped bids move with the price. On one rung
    the market is convex.

    Attributes
    ----------
    prices : ndarray
        Ascending. The stretch between two neighbours is a *rise*.
    place : ndarray
        By rung: ``2k`` for the step at ``prices[k]``, ``2k + 1`` for the slope on rise ``k``.
    least, most : ndarray
        The limits on the injections, by rung and bid.
    """

    def __init__(self, bids: RuledBids) -> None:
        self.bids = bids
        self.prices = _distinct(np.r_[bids.start, bids.end, bids.marginal_cost(bids.idle)])
        # What the bids want at the foot and at the top of each step, in ascending order.
        edges = np.stack(bids.wanted(self.prices[:, None]), axis=1).reshape(-1, len(bids))
        self._least, self._most = np.minimum(edges, bids.unasked), np.maximum(edges, bids.unpaid)
        self.place = np.flatnonzero(np.diff(edges, axis=0).any(axis=1))
        self.least, self.most = self._least[self.place], self._most[self.place + 1]
        self.foot, self.top = self.prices[self.place // 2], self.prices[(self.place + 1) // 2]

    def __len__(self) -> int:
        return len(self.place)

    @property
    def rises(self) -> int:
        return len(self.prices) - 1

    def envelope(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and the most that each bid may inject at each of the `prices`."""
        return self._least[::2], self._most[1::2]

    def climbed(self, first: int, last: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the bounds on the climbed share of each rise, between two rungs."""
        place = 2 * np.arange(self.rises) + 1
        return 1.0 * (place < self.place[first]), 1.0 * (place <= self.place[last])

    def price_range(self, x: np.ndarray, slack: float = 0.0) -> tuple[float, float]:
        """Return the lowest and highest price that supports `x`; they cross if none does."""
        lowest, highest = self.bids.supporting_prices(self.bids.injections(x), slack)
        return lowest.max(), highest.min()

    def supports(self, x: np.ndarray) -> bool:
        lowest, highest = self.price_range(x, NOTHING)
        return lowest <= highest + SAME_PRICE

    def misfit(self, x: np.ndarray, rungs: slice) -> tuple[np.ndarray, np.ndarray]:
        """Return by rung the MW by which `x` injects too much for it, and too little."""
        injection = self.bids.injections(x)
        return (
            np.maximum(injection - self.most[rungs], 0).sum(axis=1),
            np.maximum(self.least[rungs] - injection, 0).sum(axis=1),
        )

    def rung_of(self, x: np.ndarray) -> int:
        """Return a rung that holds `x`, which some price must support."""
        lowest, highest = self.price_range(x)
        beside = np.maximum(self.foot - highest, lowest - self.top).clip(min=0)
        return int(np.argmin(beside + sum(self.misfit(x, slice(None)))))


def ladders_of(bids: RuledBids, zone_of_bus: np.ndarray) -> dict[int, Ladder]:
    """Return the ladder of each zone that has bids. A bus in zone −1 keeps a price of its own."""
    zones = zone_of_bus[bids.bus]
    return {int(zone): Ladder(bids[zones == zone]) for zone in np.unique(zones[zones >= 0])}


def hull(program: Program, ladders: list[Ladder]) -> Program:
    """Add the climbed shares ``1 ≥ t₀ ≥ t₁ ≥ … ≥ 0`` of each ladder's rises, and tie bids to them.

    With ``L`` and ``U`` a bid's least and most injection at the ladder's prices,
    ``L₀ + Σ (Lₖ₊₁ − Lₖ)·tₖ ≤ injection ≤ U₀ + Σ (Uₖ₊₁ − Uₖ)·tₖ``. These are the mixtures of
    what the rungs allow: no linear constraints on one zone are tighter.
    """
    count = sum(ladder.rises for ladder in ladders)
    wide = with_columns(program, np.zeros(count), np.ones(count), np.zeros(count))
    entries, lower, upper = [], [], []
    offset, height = len(program.cost), 0
    for ladder in ladders:
        bids, (least, most) = ladder.bids, ladder.envelope()
        tied = (least == most).all(axis=0)
        for limit, chosen, below, above in (
            (least, tied, 0.0, 0.0),
            (least, ~tied & (least[0] < least[-1]), 0.0, np.inf),
            (most, ~tied & (most[0] < most[-1]), -np.inf, 0.0),
        ):
            growth, rows = np.diff(limit[:, chosen], axis=0), height + np.arange(chosen.sum())
            rise, bid = np.nonzero(growth)
            entries += [
                (bids.sign[chosen], rows, bids.column[chosen]),
                (-growth[rise, bid], rows[bid], offset + rise),
            ]
            lower.append(limit[0, chosen] + below)
            upper.append(limit[0, chosen] + above)
            height += len(rows)
        pairs = np.arange(max(ladder.rises - 1, 0))
        ones = np.ones(len(pairs))
        entries += [
            (ones, height + pairs, offset + pairs),
            (-ones, height + pairs, offset + pairs + 1),
        ]
        lower.append(0 * ones)
        upper.append(np.inf * ones)
        offset, height = offset + ladder.rises, height + len(pairs)
    if not ladders:
        return wide
    weights, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    matrix = sparse.csr_array((weights, (rows, columns)), shape=(height, offset))
    return with_rows(wide, matrix, np.concatenate(lower), np.concatenate(upper))


def costed_by_rise(hulled: Program, ladders: list[Ladder]) -> tuple[Program, float]:
    """Move the costs of the bids that follow the price onto the rises; also return a constant.

    On a rung this changes nothing. A mixture of rungs then pays for each of them, rather than
    for its mean, which tightens the bound.
    """
    cost, curvature, constant = hulled.cost.copy(), curvature_of(hulled).copy(), 0.0
    offset = len(cost) - sum(ladder.rises for ladder in ladders)
    for ladder in ladders:
        least, most = ladder.envelope()
        tied = (least == most).all(axis=0)
        columns, x = ladder.bids.column[tied], least[:, tied] / ladder.bids.sign[tied]
        linear, squared, growth = cost[columns], curvature[columns], np.diff(x, axis=0)
        constant += (linear + squared * x[0] / 2) @ x[0]
        rises = slice(offset, offset := offset + ladder.rises)
        cost[rises] = ((linear + squared * x[:-1]) * growth).sum(axis=1)
        curvature[rises] = growth**2 @ squared
        cost[columns] = curvature[columns] = 0.0
    return with_costs(hulled, cost, curvature), constant


def on_rungs(program: Program, ladders: list[Ladder], rungs: list[int]) -> Program:
    """Return the convex program with each zone on one rung, and a variable for its price."""
    pairs = list(zip(ladders, rungs, strict=True))
    feet = np.array([ladder.foot[rung] for ladder, rung in pairs])
    tops = np.array([ladder.top[rung] for ladder, rung in pairs])
    wide = with_columns(program, feet, tops, np.zeros(len(pairs)))
    lower, upper = wide.lower.copy(), wide.upper.copy()
    for zone, (ladder, rung) in enumerate(pairs):
        bids = ladder.bids
        bids.bounded(lower, upper, ladder.least[rung], ladder.most[rung])
        middle = (feet[zone] + tops[zone]) / 2
        if feet[zone] < tops[zone]:
            moving = bids[(bids.start < middle) & (middle < bids.end)]
            wide = _following(wide, moving, len(program.cost) + zone, middle)
    return replace(wide, lower=lower, upper=upper)


def _following(program: Program, bids: RuledBids, price: int, near: float) -> Program:
    """Tie sloped bids to the variable `price`, on the sides on which the rule binds them."""
    rows, wanted = np.arange(len(bids)), bids.wanted(np.array(near))[0]
    columns = np.r_[bids.column, np.full(len(bids), price)]
    matrix = sparse.csr_array(
        (np.r_[bids.sign, -1 / bids.slope], (np.r_[rows, rows], columns)),
        shape=(len(bids), len(program.cost)),
    )
    at_zero = bids.lower - bids.start / bids.slope
    return with_rows(
        program,
        matrix,
        np.where(wanted < bids.unasked, at_zero, -np.inf),
        np.where(wanted > bids.unpaid, at_zero, np.inf),
    )


def _distinct(prices: np.ndarray) -> np.ndarray:
    ascending = np.sort(prices)
    return ascending[np.diff(ascending, prepend=-np.inf) > SAME_PRICE / 10]

"""The Cournot game of one hour: owners set outputs, and the operator clears the rest."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from heapq import heapify, heappop, heappush
from itertools import count, pairwise

import numpy as np
from scipy import sparse

from pypsa_zonal.economics.hourly_market import HourlyMarket, clear_alone
from pypsa_zonal.economics.limits import NOTHING, solve_linear
from pypsa_zonal.economics.system_operator import Hour, Operator
from pypsa_zonal.inputs.bids import Bids
from pypsa_zonal.solve.program import NoSolution, Point

_NARROW = 1e-7  # of an owner's output
_HAIR = 2e-6  # MW
_PATIENCE = 8  # rounds


@dataclass(frozen=True, eq=False)
class Play:
    """An owner's outputs, the prices of its units and its profit; no prices if infeasible."""

    outputs: np.ndarray
    prices: np.ndarray | None
    profit: float


class Game:
    """`units` are the positions of the generators whose outputs their owners set."""

    def __init__(self, market: HourlyMarket, hour: Hour, units: np.ndarray) -> None:
        self.market, self.hour, self.units = market, hour, units
        self.operator = Operator(hour)

    def without_grid(self) -> "Game":
        """Return the game in which only the ratings of links remain."""
        is_limit = np.arange(len(self.hour.matrix)) >= self.market.areas
        lower = np.where(is_limit, -np.inf, self.hour.row_lower)
        upper = np.where(is_limit, np.inf, self.hour.row_upper)
        return Game(self.market, replace(self.hour, row_lower=lower, row_upper=upper), self.units)

    def clear(self, x: np.ndarray) -> Point:
        """Offer the owners' outputs in `x` at the lowest price, minus the price cap.

        A hair less is offered, so that at a step in the price an owner gets the upper one.
        """
        offers, units = self.hour.offers, self.units
        upper, cost, slope = offers.upper.copy(), offers.cost.copy(), offers.slope.copy()
        upper[units] = np.maximum(x[units] - _HAIR, offers.lower[units])
        cost[units], slope[units] = -self.market.cap, 0.0
        return self.operator.clear(Bids(offers.lower, upper, cost, slope))

    def play(self, x: np.ndarray, own: np.ndarray, outputs: np.ndarray) -> Play:
        x = x.copy()
        x[own] = outputs
        try:
            return self.paid(own, outputs, self.clear(x))
        except NoSolution:
            return Play(outputs, None, -np.inf)

    def paid(self, own: np.ndarray, outputs: np.ndarray, point: Point) -> Play:
        prices = point.duals @ self.market.by_bus[:, self.market.bus[own]]
        return _played(self.hour.offers[own], outputs, prices.clip(max=self.market.cap))

    def best_response(self, x: np.ndarray, own: np.ndarray, withholding: bool = False) -> Play:
        """Search the owner's total output in merit order, and then its output at each bus."""
        offers, best = self.hour.offers[own], self.play(x, own, x[own])
        if withholding:
            offers = replace(offers, upper=np.maximum(x[own], offers.lower))
        for moved in self._groups(own):
            start = best.outputs

            def play(total: float, moved: np.ndarray = moved, start: np.ndarray = start) -> Play:
                outputs = start.copy()
                outputs[moved] = offers[moved].merit_order(total)[0]
                return self.play(x, own, outputs)

            ends = offers.lower[moved].sum(), offers.upper[moved].sum()
            best = _search(play, offers, ends, best, self.market.cap)
        return best

    def _groups(self, own: np.ndarray) -> Iterator[np.ndarray]:
        buses = self.market.bus[own]
        yield np.ones(len(own), dtype=bool)
        if len(set(buses)) > 1:
            yield from (buses == bus for bus in np.unique(buses))

    def gain_at_import_limit(self, x: np.ndarray, own: np.ndarray, base: Play) -> float:
        """Return the most gained by withholding at one bus, if it then imports all that it can."""
        market, offers, gain = self.market, self.hour.offers, 0.0
        lower, upper = offers.lower.copy(), offers.upper.copy()
        lower[self.units] = upper[self.units] = x[self.units]
        rest = replace(offers, lower=lower, upper=upper)
        assert base.prices is not None
        for bus in np.unique(market.bus[own]):
            here = market.bus[own] == bus
            mine, others = (
                offers[own[here]],
                rest[np.setdiff1d(np.flatnonzero(market.bus == bus), own)],
            )
            imports = self._import_limit(bus)
            ends = mine.lower.sum(), min(x[own[here]].sum(), -others.lower.sum() - imports)
            if ends[1] <= ends[0]:
                continue

            def play(
                total: float, mine: Bids = mine, others: Bids = others, imports: float = imports
            ) -> Play:
                price = clear_alone(others, -total - imports)[1]
                return _played(mine, mine.merit_order(total)[0], np.full(len(mine.cost), price))

            now = _played(mine, base.outputs[here], base.prices[here])
            gain = max(gain, _search(play, mine, ends, now, market.cap).profit - now.profit)
        return gain

    def _import_limit(self, bus: int) -> float:
        """Return the most that the other buses can export to `bus`, none of them importing."""
        market, hour = self.market, self.hour
        supply = np.bincount(
            market.bus, hour.offers.upper[: market.traders], market.by_bus.shape[1]
        )
        supply[bus] = 0.0
        links = slice(market.traders, None)
        lossless = np.vstack([-market.limits.link_export, market.limits.by_link])
        matrix = np.hstack([market.by_bus - market.by_bus[:, [bus]], lossless])
        rows = np.isfinite(hour.row_lower) | np.isfinite(hour.row_upper)
        lower = np.r_[0 * supply, hour.offers.lower[links]]
        upper = np.r_[supply.clip(min=0), hour.offers.upper[links]]
        cost = np.r_[-np.ones(len(supply)), np.zeros(lossless.shape[1])]
        sides = hour.row_lower[rows], hour.row_upper[rows]
        try:
            return -cost @ solve_linear(sparse.csr_array(matrix[rows]), sides, (lower, upper), cost)
        except NoSolution:
            return np.inf

    def settle(self, x: np.ndarray, owners: list[np.ndarray], rounds: int) -> np.ndarray:
        """Let the owners respond in turn, until they rest, run in a circle or stop slowing down."""
        x, seen, moves = x.copy(), [x[self.units]], []
        for _ in range(rounds):
            for own in owners:
                x[own] = self.best_response(x, own).outputs
            distance = np.abs(np.array(seen) - x[self.units]).max(axis=1)
            near = NOTHING * max(1.0, np.abs(x[self.units]).max())
            moves.append(distance[-1])
            if distance.min() <= near or len(moves) - np.argmin(moves) > _PATIENCE:
                break
            seen.append(x[self.units])
        return x


def _played(offers: Bids, outputs: np.ndarray, prices: np.ndarray) -> Play:
    return Play(outputs, prices, float(prices @ outputs - offers.costs(outputs).sum()))


def _search(
    play: Callable[[float], Play], offers: Bids, ends: tuple[float, float], best: Play, cap: float
) -> Play:
    """Maximise profit between two total outputs, by branch and bound.

    Prices are piecewise linear in output. Where they are linear over an interval, profit is a
    parabola. An interval is dropped if even its better prices cannot beat the best profit.
    """
    order = count()

    def entry(a: float, one: Play, b: float, other: Play) -> tuple:
        return -_ceiling(offers, one, other, cap), next(order), a, one, b, other

    def beats(profit: float) -> bool:
        return profit > best.profit + 1e-13 * abs(profit)

    samples = [(total, play(total)) for total in np.linspace(*ends, 3 if ends[1] > ends[0] else 1)]
    for _, sample in samples:
        best = sample if beats(sample.profit) else best
    queue = [entry(*left, *right) for left, right in pairwise(samples)]
    heapify(queue)
    while queue and beats(-queue[0][0]):
        a, one, b, other = heappop(queue)[2:]
        if b - a <= max(_NARROW * max(abs(a), abs(b)), _HAIR / 2):
            continue
        halfway = (a + b) / 2
        trial = middle = play(halfway)
        if _is_linear(one, middle, other):
            bend = one.profit - 2 * middle.profit + other.profit
            if bend < 0 and abs(top := (one.profit - other.profit) / bend / 2) < 1:
                trial = play(halfway + top * (b - a) / 2)
        else:
            heappush(queue, entry(a, one, halfway, middle))
            heappush(queue, entry(halfway, middle, b, other))
        for sample in (middle, trial):
            best = sample if beats(sample.profit) else best
    return best


def _ceiling(offers: Bids, one: Play, other: Play, cap: float) -> float:
    if one.prices is None and other.prices is None:
        return -np.inf
    left, right = (cap if end.prices is None else end.prices for end in (one, other))
    prices = np.maximum(left, right)
    margin = prices - offers.cost
    sloped = offers.slope > 0
    ideal = np.where(sloped, margin / np.where(sloped, offers.slope, 1), np.sign(margin) * 1e30)
    return _played(offers, ideal.clip(one.outputs, other.outputs), prices).profit


def _is_linear(one: Play, middle: Play, other: Play) -> bool:
    if one.prices is None or middle.prices is None or other.prices is None:
        return False
    bends = (
        one.prices + other.prices - 2 * middle.prices,
        one.outputs + other.outputs - 2 * middle.outputs,
    )
    return bool(np.abs(bends).max() < NOTHING)

"""Branch and bound over the rungs of the zones' price ladders."""

import heapq
import itertools
import time
from dataclasses import dataclass, replace

import numpy as np

from pypsa_zonal.constraints.price_ladder import Ladder, costed_by_rise, hull
from pypsa_zonal.constraints.pricing_rule import NOTHING
from pypsa_zonal.solve.program import NoSolution, Program
from pypsa_zonal.solve.tangents import TangentHighs

Spans = tuple[tuple[int, int], ...]
"""The first and the last rung that each zone may still be on."""
_NO_MONEY = 1e-6


@dataclass(frozen=True)
class Stop:
    """When a search ends: at a relative `gap`, at a `deadline` on the monotonic clock, or once
    nothing cheaper than `cutoff` can exist."""

    gap: float
    deadline: float = np.inf
    cutoff: float = np.inf


def deadline_in(seconds: float | None) -> float:
    return np.inf if seconds is None else time.monotonic() + seconds


class PriceSearch:
    """Finds the cheapest solution of a program that one price in each zone supports.

    A node confines each zone to a span of rungs and solves the hull of those spans. If no
    price supports the solution in some zone, that zone's span is cut in two. If the
    program's own optimum is given as `nodal` and prices support it, there is nothing to search.

    Attributes
    ----------
    x : ndarray or None
        The best solution, if any was found below the cutoff.
    objective, bound : float
        Its cost, or else the cutoff; and the cost that no solution undercuts.
    finished : bool
        False if the deadline ended the search.
    nodes : int
    """

    def __init__(
        self, program: Program, ladders: list[Ladder], stop: Stop, nodal: np.ndarray | None = None
    ) -> None:
        self.program, self.ladders, self.stop = program, ladders, stop
        self.x: np.ndarray | None = None
        self.objective, self.bound, self.nodes, self.finished = stop.cutoff, np.inf, 0, False
        if nodal is not None and all(ladder.supports(nodal) for ladder in ladders):
            self._consider(nodal)
            self.bound, self.finished = self.objective, True
            return
        self.relaxed, self.constant = costed_by_rise(hull(program, ladders), ladders)
        root = tuple((0, len(ladder) - 1) for ladder in ladders)
        lower, upper = self._bounds(root)
        self.highs = TangentHighs(replace(self.relaxed, lower=lower, upper=upper))
        if nodal is not None:
            self.highs.touch(nodal, np.flatnonzero(self.highs.curved < len(nodal)))
        self._explore(root)

    def _consider(self, x: np.ndarray) -> None:
        if (objective := self.program.objective(x)) < self.objective:
            self.x, self.objective = x, objective

    def _explore(self, root: Spans) -> None:
        order = itertools.count()
        waiting: list[tuple[float, int, Spans]] = [(-np.inf, next(order), root)]
        while waiting and waiting[0][0] < self._worthwhile():
            if self.nodes and time.monotonic() > self.stop.deadline:
                break
            # Diving finds solutions early and keeps the simplex warm.
            children = [heapq.heappop(waiting)[2]]
            while children:
                bound, children = self._visit(children[0])
                for child in children[1:]:
                    heapq.heappush(waiting, (bound, next(order), child))
                if not children:
                    self.bound = min(self.bound, bound)
        else:
            self.finished = True
        self.bound = min(self.bound, self.objective, waiting[0][0] if waiting else np.inf)

    def _allowance(self, objective: float) -> float:
        return max(self.stop.gap * abs(objective), _NO_MONEY)

    def _worthwhile(self) -> float:
        """Return the bound from which on a node is closed."""
        if self.x is None:
            return self.objective
        return self.objective - self._allowance(self.objective)

    def _visit(self, spans: Spans) -> tuple[float, list[Spans]]:
        """Return a node's bound and its children, the more promising first."""
        self.nodes += 1
        self.highs.restrict(*self._bounds(spans))
        while True:
            try:
                self.highs.run(self.objective - self.constant)
            except NoSolution:
                return np.inf, []
            bound, x = self.highs.value + self.constant, self.highs.x
            if bound >= self._worthwhile():
                return bound, []
            children = self._split(spans, x)
            if not children:
                self._consider(x[: len(self.program.cost)])
            tolerance = self._allowance(bound) / 2
            if children:
                # Tangents are worth their rows only where they may close the node.
                room = self._worthwhile() - bound if self.x is not None else 1e-4 * abs(bound)
                tolerance = max(tolerance, room / 4)
            if not self.highs.refine(tolerance):
                return bound, children

    def _bounds(self, spans: Spans) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = self.relaxed.lower.copy(), self.relaxed.upper.copy()
        offset = len(self.program.cost)
        for ladder, (first, last) in zip(self.ladders, spans, strict=True):
            ladder.bids.bounded(lower, upper, ladder.least[first], ladder.most[last])
            rises = slice(offset, offset := offset + ladder.rises)
            lower[rises], upper[rises] = ladder.climbed(first, last)
        return lower, upper

    def _split(self, spans: Spans, x: np.ndarray) -> list[Spans]:
        """Cut the span at which both halves have to move the most MW away from `x`."""
        best, children = -1.0, []
        for zone, (ladder, (first, last)) in enumerate(zip(self.ladders, spans, strict=True)):
            if first == last or ladder.supports(x):
                continue
            too_much, too_little = ladder.misfit(x, slice(first, last + 1))
            down, up = too_much[:-1] + NOTHING, too_little[1:] + NOTHING
            score = down * up
            if score[at := int(np.argmax(np.minimum(down, up)))] > best:
                halves = [(first, first + at), (first + at + 1, last)]
                halves = halves if down[at] <= up[at] else halves[::-1]
                best = score[at]
                children = [(*spans[:zone], half, *spans[zone + 1 :]) for half in halves]
        return children

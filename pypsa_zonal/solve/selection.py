"""The best selection of packages for which prices exist at which none that is taken loses.

It is branch and bound on the packages, with `solve.pricing` as the judge of a selection.
"""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from pypsa_zonal.errors import InfeasibleError, SolverError
from pypsa_zonal.solve.deadline import seconds_left
from pypsa_zonal.solve.narrowing import Optimum
from pypsa_zonal.solve.options import Solver
from pypsa_zonal.solve.pricing import IN, NO_MONEY, OPEN, OUT, Node, Pricing
from pypsa_zonal.solve.program import NoSolution, Program

_DIVE_EVERY = 30  # branches


@dataclass(frozen=True, eq=False)
class Selection:
    """The programs of a selection: one for its schedule, and one for its prices.

    It `forgoes` money against the best selection whatever the prices, and a better one with prices
    could gain no more than the `gap`.
    """

    fixed: Program
    loosened: Program
    forgoes: float
    gap: float


def best_selection(program: Program, optimum: Optimum, solver: Solver) -> Selection:
    """Search until nothing better is left than the solver's gap allows.

    The gap is a share of what all packages earn if they may be taken in any part.

    Raises
    ------
    NoSolution, InfeasibleError, SolverError
    """
    search = _Search(pricing := Pricing(program, optimum))
    try:
        search.run(solver)
    except SolverError as error:
        raise SolverError(f"{error} {search.progress()}") from None
    if (best := search.best) is None:
        if np.isinf(search.least):
            raise NoSolution
        raise InfeasibleError(
            "Every feasible selection of blocks leaves one at a loss. Add orders or capacity that "
            "can stand in for them."
        )
    fixed = pricing.bounded(best.program, np.where(best.taken, IN, OUT))
    gap = max(best.cost - search.bound, 0.0)
    return Selection(fixed, pricing.loosened(best), best.cost - search.least, gap)


class _Search:
    """Best bound first.

    Attributes
    ----------
    least, bound, stake : float
        The least cost of a selection whatever the prices; of one with prices that is yet to be
        found; and what the packages earn at the root.
    """

    def __init__(self, pricing: Pricing) -> None:
        self.pricing, self.packages = pricing, pricing.packages
        self.best: Node | None = None
        self.least, self.bound, self.stake = np.inf, 0.0, 0.0
        self._size = self.packages.total(np.abs(self.packages.most))
        self._dived: set[bytes] = set()

    def run(self, solver: Solver) -> None:
        order, queue = count(1), [(0.0, 0, np.full(len(self._size), OPEN, np.int8))]
        for tried in count():
            self.bound = queue[0][0] if queue else np.inf
            if self.bound >= self.cutoff - max(solver.mip_gap * self.stake, NO_MONEY):
                return
            seconds_left(solver.time_limit)
            node = self.pricing.solved(heapq.heappop(queue)[2])
            if node is None or node.cost >= self.cutoff:
                continue
            if not tried:
                self.stake = -node.losses.clip(max=0).sum()
            if self.offer(node):
                continue
            if tried % _DIVE_EVERY == 0:
                self.dive(node)
            for bound, state in self.branches(node):
                if bound < self.cutoff:
                    heapq.heappush(queue, (bound, -next(order), state))

    @property
    def cutoff(self) -> float:
        return np.inf if self.best is None else self.best.cost

    def progress(self) -> str:
        """Say how far the search has come."""
        if self.best is None or not self.stake:
            return "No selection of blocks was proved yet."
        gap = self.best.cost - self.bound
        return (
            f"The best selection of blocks so far lacks at most {gap:,.0f} of welfare, which is a "
            f"MIP gap of {gap / self.stake:.2g}."
        )

    def offer(self, node: Node) -> bool:
        """Keep a node if it is a selection that has prices, and tell whether it is."""
        if node.short.any():
            return False
        self.least = min(self.least, node.cost)
        if (priced := self.pricing.has_prices(node)) and node.cost < self.cutoff:
            self.best = node
        return priced

    def dive(self, node: Node | None) -> None:
        """Find some selection with prices: round the packages, and leave out those that lose."""
        while node is not None and node.cost < self.cutoff:
            state = node.state.copy()
            if node.short.any():
                at = (node.short * self._size).argmax()
                state[at] = IN if node.short[at] < self.packages.ratio[at] / 2 else OUT
            elif self.offer(node):
                return
            else:
                state[np.where(node.taken, node.losses, -np.inf).argmax()] = OUT
            if state.tobytes() in self._dived:
                return
            self._dived.add(state.tobytes())
            node = self.pricing.solved(state)

    def branches(self, node: Node) -> Iterator[tuple[float, np.ndarray]]:
        """Yield states that hold all better selections of a node with prices, and their bounds."""
        now = np.where(node.taken, IN, OUT)
        change = self.pricing.cost_of_change(node)
        settled = (node.state == OPEN) & (node.cost + change >= self.cutoff)
        state = np.where(settled, now, node.state).astype(np.int8)
        # Selections without prices are of interest until the best of them is known.
        if node.cost >= self.least and self.pricing.is_hopeless(state, node):
            return
        if node.short.any():
            urgency, choices = node.short * self._size, node.short > 0
        else:
            # Only a selection that leaves out some package of this one can have prices.
            choices = node.taken | (not self.pricing.is_convex)
            urgency = self.pricing.help(node)
            choices |= (urgency > 0) & (choices & (state == OPEN)).any()
        if (choices := choices & (state == OPEN)).any():
            at = np.where(choices, urgency, -np.inf).argmax()
            for choice, extra in ((-now[at], change[at]), (now[at], 0.0)):
                state[at] = choice
                yield node.cost + extra, state.copy()
        elif node.short.any():
            yield node.cost, state

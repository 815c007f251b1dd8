"""The best selection of packages for which prices exist at which none that is taken loses.

Such prices exist exactly if the optimum gains nothing once the packages that are taken may be
scaled down; the duals of that *loosened* program are all of them. Taking more packages can only
improve a loosened program. So if the best selection of a branch fails, all that include it fail,
and the branch is split by which package is left out. Otherwise this is plain branch and bound.
"""

import heapq
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from pypsa_zonal.errors import InfeasibleError, SolverError
from pypsa_zonal.solve.deadline import seconds_left
from pypsa_zonal.solve.faces import priced
from pypsa_zonal.solve.options import Solver
from pypsa_zonal.solve.program import NoSolution, Point, Program

Optimum = Callable[[Program], tuple[Program, Point]]
"""Returns a program with its integers fixed at their best, and its optimum."""

_OUT, _OPEN, _IN = -1, 0, 1
_NO_AMOUNT, _NO_MONEY = 1e-8, 1e-5
_DIVE_EVERY = 40  # branches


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


@dataclass(frozen=True, eq=False)
class _Node:
    """The optimum when the open packages may be taken in any part."""

    state: np.ndarray
    program: Program
    point: Point
    cost: float
    taken: np.ndarray
    short: np.ndarray
    """By how much each package that is taken falls short of its ratio."""


def best_selection(program: Program, optimum: Optimum, solver: Solver) -> Selection:
    """Search until nothing better is left than the solver's gap allows.

    The gap is a share of what all packages earn if they may be taken in any part.

    Raises
    ------
    NoSolution, InfeasibleError, SolverError
    """
    search = _Search(program, optimum)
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
    state = np.where(best.taken, _IN, _OUT)
    return Selection(
        search.bounded(best.program, state),
        search.loosened(best),
        best.cost - min(search.least, best.cost),
        max(best.cost - search.bound, 0.0),
    )


class _Search:
    """Costs are counted from the root, since a market's welfare dwarfs what is at stake."""

    def __init__(self, program: Program, optimum: Optimum) -> None:
        assert program.packages is not None
        self.packages, self.optimum = program.packages, optimum
        integer = program.integer.copy()
        integer[self.packages.switch] = False
        self.program = replace(program, integer=integer, packages=None)
        self.best: _Node | None = None
        self.least, self.bound, self.stake = np.inf, 0.0, 0.0
        self._origin: np.ndarray | None = None

    def run(self, solver: Solver) -> None:
        order, dived = count(), set()
        queue = [(0.0, 0, np.full(len(self.packages.switch), _OPEN, np.int8))]
        for tried in count():
            self.bound = queue[0][0] if queue else np.inf
            enough = self.cutoff - max(solver.mip_gap * self.stake, _NO_MONEY)
            if self.bound >= enough:
                return
            seconds_left(solver.time_limit)
            node = self.solved(heapq.heappop(queue)[2])
            if node is None or node.cost >= self.cutoff:
                continue
            if not tried:
                self.stake = self.stakes(node).sum()
            if self.offer(node):
                continue
            for bound, state in self.branches(node):
                if bound < self.cutoff:
                    heapq.heappush(queue, (bound, -next(order), state))
            if tried % _DIVE_EVERY == 0 and (out := (node.state == _OUT).tobytes()) not in dived:
                dived.add(out)
                self.dive(node)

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

    def bounded(self, like: Program, state: np.ndarray) -> Program:
        """Return the full program with the bounds of `like`, and the switches of `state`."""
        lower, upper, switch = like.lower.copy(), like.upper.copy(), self.packages.switch
        lower[switch], upper[switch] = state == _IN, state != _OUT
        return replace(self.program, lower=lower, upper=upper, integer=like.integer)

    def loosened(self, node: _Node) -> Program:
        program = self.bounded(node.program, np.where(node.taken, _OPEN, _OUT))
        row_upper = program.row_upper.copy()
        row_upper[self.packages.rivalry] = np.inf
        return replace(program, row_upper=row_upper)

    def solved(self, state: np.ndarray) -> _Node | None:
        try:
            program, point = self._optimum(self.bounded(self.program, state))
        except NoSolution:
            return None
        if self._origin is None:
            self._origin = point.x
        step, amount = point.x - self._origin, point.x[self.packages.amount]
        cost = float(program.gradient(self._origin + step / 2) @ step)
        taken = amount > _NO_AMOUNT
        short = np.where(taken, self.packages.ratio - amount, 0.0)
        return _Node(state, program, point, cost, taken, short * (short > _NO_AMOUNT))

    def offer(self, node: _Node) -> bool:
        """Keep a node if it is a selection that has prices, and tell whether it is."""
        if node.short.any():
            return False
        self.least = min(self.least, node.cost)
        program, point = self._optimum(self.loosened(node))
        # Summed over reduced costs, the gain is free of the rounding in large costs.
        step = node.point.x - point.x
        curved = (program.gradient(node.point.x) - program.gradient(point.x)) @ step / 2
        if priced(program, point) @ np.r_[step, program.matrix @ step] + curved > _NO_MONEY:
            return False
        if node.cost < self.cutoff:
            self.best = node
        return True

    def dive(self, node: _Node | None) -> None:
        """Find some selection with prices, by leaving out whatever is in the way."""
        while node is not None and node.cost < self.cutoff:
            state = np.minimum(node.state, _OPEN)
            if node.short.any():
                state[(node.short * self.packages.ratio).argmax()] = _OUT
            elif self.offer(node):
                return
            elif not (node.state == _IN).any():
                state[np.where(node.taken, self.stakes(node), np.inf).argmin()] = _OUT
            node = self.solved(state)

    def stakes(self, node: _Node) -> np.ndarray:
        """Return the least that it would cost to leave each package out."""
        packages, x = self.packages, node.point.x
        reduced = priced(node.program, node.point)[packages.member]
        stakes = np.bincount(packages.owner, -reduced * x[packages.member], len(packages.switch))
        return stakes.clip(min=0)

    def branches(self, node: _Node) -> Iterator[tuple[float, np.ndarray]]:
        """Yield states that hold all selections of a node that may have prices, with bounds."""
        state, is_open = node.state.copy(), node.state == _OPEN
        if node.short.any():
            size = np.bincount(self.packages.owner, np.abs(node.point.x[self.packages.member]))
            state[at := (node.short * size).argmax()] = _OUT
            yield node.cost, state
            yield node.cost, np.where(np.arange(len(state)) == at, _IN, state).astype(np.int8)
            return
        # With other integers the cost is not convex, and only this very selection has failed.
        convex = not self.program.integer.any()
        stakes = self.stakes(node) * convex
        candidates = np.flatnonzero(is_open & (node.taken | (not convex)))
        for at in candidates[np.argsort(-stakes[candidates], kind="stable")]:
            now = _IN if node.taken[at] else _OUT
            state[at] = -now
            yield node.cost + stakes[at], state.copy()
            state[at] = now

    def _optimum(self, program: Program) -> tuple[Program, Point]:
        return self.optimum(replace(program, rule=None, tie_break=0 * program.tie_break))

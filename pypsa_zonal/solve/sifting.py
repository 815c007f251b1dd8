"""A nearly optimal basis for many large steps that a few rows join, as storage joins hours.

Each step is solved alone, with the joining variables at rest. In the coordinates of those bases,
a small program holds only the items that are nearly worth moving, and only the limits that were
seen to break. Both sets grow until no limit breaks and no other item is worth moving.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pypsa_zonal.solve.basis import Basis
from pypsa_zonal.solve.highs import DEVEX, Status, WarmHighs
from pypsa_zonal.solve.program import NoSolution, Program, same_matrix
from pypsa_zonal.solve.tableau import Tableau, first_of_each, places

_LEAST_ROWS, _LEAST_RATIO = 150, 4
_FIRST_ITEMS, _MORE_ITEMS = 60, 60  # for each step
_TOLERANCE, _MOST_ROUNDS = 1e-7, 60


class Sifting:
    """The steps of one matrix."""

    def __init__(self, program: Program, single: WarmHighs) -> None:
        assert program.rule is not None
        self.matrix, self.single = program.matrix, single
        row_step, step = program.rule.row_step, program.rule.step
        self.local, self.joining = np.flatnonzero(row_step >= 0), np.flatnonzero(row_step < 0)
        self.step = np.r_[step, row_step[self.local]]
        count = step.max(initial=0) + 1
        self.applies = count > 2 and len(self.local) >= max(
            _LEAST_ROWS * count, _LEAST_RATIO * len(self.joining)
        )
        if not self.applies:
            return
        own, links = self.matrix[self.local], self.matrix[self.joining]
        self.items = sparse.hstack([own, -sparse.eye_array(len(self.local))], format="csc")
        self.links = sparse.csc_array(
            sparse.csr_array(links, shape=(links.shape[0], len(self.step)))
        )
        equal = (program.row_lower == program.row_upper)[self.joining]
        self.resting = np.bincount(links[equal].indices, minlength=len(step)) > 0
        self.blocks: list[tuple[np.ndarray, np.ndarray, sparse.csr_array]] = []
        for rows, columns in zip(
            places(row_step[self.local], count), places(step, count), strict=True
        ):
            block = own[rows][:, columns]
            if self.blocks and same_matrix(self.blocks[-1][2], block):
                block = self.blocks[-1][2]
            self.blocks.append((rows, columns, block))

    def basis(self, program: Program) -> tuple[np.ndarray, np.ndarray] | None:
        """Return which items are basic, and the values of all; None if the method gave up.

        Raises
        ------
        NoSolution
            If some step has none by itself.
        """
        value, basic = self._start(program)
        low = np.r_[program.lower, program.row_lower[self.local]] - value
        high = np.r_[program.upper, program.row_upper[self.local]] - value
        linked = self.links @ value
        room = program.row_lower[self.joining] - linked, program.row_upper[self.joining] - linked
        cost = np.pad(program.cost, (0, len(self.local)))
        small = _Reduced(
            Tableau(self.items, basic, self.step), self.links, cost, low, high, room, self.single
        )
        if not small.solve(np.pad(self.resting, (0, len(self.local))) | (self.step < 0)):
            return None
        width, (basic, joining_basic) = len(program.cost), small.basic()
        whole = np.zeros(width + self.matrix.shape[0], bool)
        whole[:width], whole[width + self.local] = basic[:width], basic[width:]
        whole[width + self.joining] = joining_basic
        x = (value + small.move)[:width]
        return whole, np.r_[x, self.matrix @ x]

    def _start(self, program: Program) -> tuple[np.ndarray, np.ndarray]:
        assert program.rule is not None
        width, x = len(program.cost), program.rule.rest.clip(program.lower, program.upper)
        basic = np.zeros(len(self.step), bool)
        for rows, columns, block in self.blocks:
            at, zeros = self.local[rows], np.zeros(len(columns))
            limits = program.row_lower[at], program.row_upper[at]
            bounds = program.lower[columns], program.upper[columns]
            free = Program(block, *limits, *bounds, program.cost[columns], zeros != 0, zeros)
            lower, upper = (np.where(self.resting[columns], x[columns], end) for end in bounds)
            try:
                x[columns] = self.single.solve(replace(free, lower=lower, upper=upper)).x
            except NoSolution:
                x[columns] = self.single.solve(free).x
            basic[np.r_[columns, width + rows]] = Basis(self.single).basic
        return np.r_[x, (self.matrix @ x)[self.local]], basic


class _Reduced:
    """The moves of the `working` items, under the joining rows and the `watched` basic items."""

    def __init__(
        self,
        tableau: Tableau,
        links: sparse.csc_array,
        cost: np.ndarray,
        low: np.ndarray,
        high: np.ndarray,
        room: tuple[np.ndarray, np.ndarray],
        like: WarmHighs,
    ) -> None:
        self.tableau, self.links, self.low, self.high = tableau, links, low, high
        self.cost, self.move = tableau.reduced(cost), np.zeros(len(cost))
        self.working = self.watched = np.empty(0, dtype=int)
        self.linked = np.flatnonzero(tableau.basic & (np.diff(links.indptr) > 0))
        self.inverse = tableau.inverse(self.linked)
        self.engine = WarmHighs(like.solver)
        self.engine.highs.setOptionValue("presolve", "off")
        self.engine.highs.setOptionValue(*DEVEX)
        self.highs, nothing = self.engine.highs, np.empty(0, dtype=np.int32)
        self.highs.addRows(len(room[0]), *room, 0, nothing, nothing, np.empty(0))

    def solve(self, first: np.ndarray) -> bool:
        """Grow both sets, from the items marked as `first`, and tell whether they became enough."""
        step, basic = self.tableau.step, self.tableau.basic
        idle = ~basic & (self.low < self.high)
        unwatched = basic & (np.isfinite(self.low) | np.isfinite(self.high))
        items = np.flatnonzero(idle & first)
        items = np.r_[items, first_of_each(idle & ~first, np.abs(self.cost), step, _FIRST_ITEMS)]
        limits, breadth = np.empty(0, dtype=int), _FIRST_ITEMS
        for _ in range(_MOST_ROUNDS):
            idle[items] = unwatched[limits] = False
            self._add(items, limits)
            if (status := self.engine._run()) == Status.kInfeasible and idle.any():
                breadth *= 3
                items, limits = first_of_each(idle, np.abs(self.cost), step, breadth), limits[:0]
                continue
            if status != Status.kOptimal:
                return False
            solution, self.move = self.highs.getSolution(), np.zeros(len(step))
            self.move[self.working] = solution.col_value
            self.move = self.tableau.completed(self.move)
            excess = np.maximum(self.move - self.high, self.low - self.move)
            limits = np.flatnonzero(unwatched & (excess > _TOLERANCE))
            gain = self._gains(np.array(solution.row_dual))
            items = first_of_each(idle & (gain > _TOLERANCE), -gain, step, _MORE_ITEMS)
            if not len(items) + len(limits):
                return True
        return False

    def basic(self) -> tuple[np.ndarray, np.ndarray]:
        """Return which items, and which joining rows, are basic in the whole program."""
        found, count = self.highs.getBasicVariables()[1], self.links.shape[0]
        rows = np.zeros(count + len(self.watched), bool)
        rows[-1 - found[found < 0]] = True
        basic = self.tableau.basic.copy()
        basic[self.watched], basic[self.working[found[found >= 0]]] = rows[count:], True
        return basic, rows[:count]

    def _gains(self, duals: np.ndarray) -> np.ndarray:
        """Return what each item gains by a unit of a move that it has room for."""
        paid = duals[: self.links.shape[0]] @ self.links
        paid[self.watched] += duals[self.links.shape[0] :]
        cost = self.cost - self.tableau.reduced(paid)
        return np.abs(cost) * (np.where(cost > 0, -self.low, self.high) > 1e-9)

    def _add(self, items: np.ndarray, limits: np.ndarray) -> None:
        if len(items):
            both = sparse.csr_array(self.tableau.entries(self.inverse, items))
            joining = self.links[:, items] + self.links[:, self.linked] @ both[: len(self.linked)]
            new = sparse.vstack([joining, both[len(self.linked) :]], format="csc")
            self.highs.addCols(
                len(items), self.cost[items], self.low[items], self.high[items], *_packed(new)
            )
            self.working = np.r_[self.working, items]
        if len(limits):
            inverse = self.tableau.inverse(limits)
            self.inverse = sparse.hstack([self.inverse, inverse], format="csr")
            new = sparse.csr_array(self.tableau.entries(inverse, self.working))
            self.highs.addRows(len(limits), self.low[limits], self.high[limits], *_packed(new))
            self.watched = np.r_[self.watched, limits]


def _packed(
    matrix: sparse.csr_array | sparse.csc_array,
) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
    return (
        matrix.nnz,
        matrix.indptr[:-1].astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data,
    )

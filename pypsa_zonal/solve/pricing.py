"""Whether a selection of packages has prices at which none that is taken loses.

It has them exactly if its optimum gains nothing once the packages that are taken may be scaled
down, and the duals of that *loosened* program are all of them. More packages can only improve a
loosened program, so if the best selection of a branch fails, all in it that take more fail too.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pypsa_zonal.solve.faces import priced
from pypsa_zonal.solve.narrowing import Optimum
from pypsa_zonal.solve.networks import is_network
from pypsa_zonal.solve.program import NoSolution, Point, Program

OUT, OPEN, IN = -1, 0, 1
NO_MONEY = 1e-5
_NO_AMOUNT = 1e-8


@dataclass(frozen=True, eq=False)
class Node:
    """The optimum of a `state`, in which the packages that are open may be taken in any part.

    Attributes
    ----------
    cost : float
        Counted from the first node, since a market's welfare dwarfs what is at stake.
    taken, short, losses : ndarray
        By package: whether any of it is taken, by how much less than its ratio, and what all of it
        would lose at the node's duals.
    """

    state: np.ndarray
    program: Program
    point: Point
    cost: float
    taken: np.ndarray
    short: np.ndarray
    losses: np.ndarray


class Pricing:
    """Solves and judges the selections of one program."""

    def __init__(self, program: Program, optimum: Optimum) -> None:
        assert program.packages is not None
        self.packages = packages = program.packages
        integer = program.integer.copy()
        integer[packages.switch] = False
        self.program = replace(program, integer=integer, packages=None)
        self.is_convex = not integer.any()
        self._optimum = optimum
        self._origin: np.ndarray | None = None
        outer = np.ones(len(program.row_lower))
        outer[packages.inner] = 0.0
        outer_terms = sparse.csr_array((sparse.diags_array(outer) @ program.matrix).T)
        self._own = outer_terms[np.r_[packages.amount, packages.member]]
        sells, buys = (packages.total(way * packages.most > 0) > 0 for way in (1, -1))
        self._way = 1 * sells - buys
        needed = program.matrix[packages.family][:, packages.amount].toarray() < 0
        self._alone = ~needed.any(axis=0)
        self._is_monotone = self.is_convex and self._way.all() and self._is_network(outer > 0)

    def bounded(self, like: Program, state: np.ndarray) -> Program:
        """Return the whole program with the bounds of `like`, and the switches of `state`."""
        lower, upper, switch = like.lower.copy(), like.upper.copy(), self.packages.switch
        lower[switch], upper[switch] = state == IN, state != OUT
        return replace(self.program, lower=lower, upper=upper, integer=like.integer)

    def loosened(self, node: Node) -> Program:
        program = self.bounded(node.program, np.where(node.taken, OPEN, OUT))
        return _without(program, self.packages.rivalry)

    def solved(self, state: np.ndarray) -> Node | None:
        """Return the node of a state, unless it is infeasible."""
        try:
            program, point = self._solve(self.bounded(self.program, state))
        except NoSolution:
            return None
        packages = self.packages
        if self._origin is None:
            self._origin = point.x
        step, amount = point.x - self._origin, point.x[packages.amount]
        cost = float(program.gradient(self._origin + step / 2) @ step)
        taken = amount > _NO_AMOUNT
        short = np.where(taken & (amount < packages.ratio - _NO_AMOUNT), packages.ratio - amount, 0)
        reduced = program.cost[np.r_[packages.amount, packages.member]] - self._own @ point.duals
        whole, each = np.split(reduced, [len(amount)])
        at_best = packages.total(np.minimum(each * packages.least, each * packages.most))
        as_it_is = packages.total(each * point.x[packages.member]) / np.where(taken, amount, 1)
        losses = whole + np.where(taken, as_it_is, at_best)
        return Node(state, program, point, cost, taken, short, losses)

    def has_prices(self, node: Node) -> bool:
        return not self._gains(node.point.x, self.loosened(node))

    def cost_of_change(self, node: Node) -> np.ndarray:
        """Return the least cost of leaving each package that is taken, and of taking the others."""
        amount = node.point.x[self.packages.amount]
        least = node.losses * np.where(node.taken, -amount, self.packages.ratio)
        return least.clip(min=0) * self.is_convex

    def help(self, node: Node) -> np.ndarray:
        """Return about how much a change of each package would move the worst loser's prices."""
        packages = self.packages
        loser = packages.owner == np.where(node.taken, node.losses, -np.inf).argmax()
        needs = np.bincount(packages.step[loser], packages.most[loser], packages.step.max() + 1)
        return packages.total(packages.most * needs[packages.step]) * np.where(node.taken, 1, -1)

    def is_hopeless(self, state: np.ndarray, node: Node) -> bool:
        """Tell whether a package that is in loses even if all the open ones do their best for it.

        In a network the best for sellers is the least supply and the most demand, and vice versa.
        """
        packages, losing = self.packages, (state == IN) & self._alone & (node.losses > NO_MONEY)
        for way in np.unique(self._way[losing]) if self._is_monotone else ():
            ours = self._way == way
            switches = np.where(state == OPEN, np.where(ours, OUT, IN), state)
            held = self.bounded(self.program, switches)
            held = _without(held, np.r_[packages.family, packages.rivalry])
            amount = np.where(ours, packages.ratio, 1.0) * (switches == IN)
            held.lower[packages.amount] = held.upper[packages.amount] = amount
            free, tested = (
                replace(held, lower=held.lower.copy()),
                ours & (state == IN) & self._alone,
            )
            free.lower[np.r_[packages.switch[tested], packages.amount[tested]]] = 0.0
            try:
                if self._gains(self._solve(held)[1].x, free):
                    return True
            except NoSolution:
                continue
        return False

    def _gains(self, x: np.ndarray, wider: Program) -> bool:
        """Tell whether a program has a better solution than `x`."""
        point = self._solve(wider)[1]
        # Summed over reduced costs, the gain is free of the rounding in large costs.
        step = x - point.x
        curved = (wider.gradient(x) - wider.gradient(point.x)) @ step / 2
        return priced(wider, point) @ np.r_[step, wider.matrix @ step] + curved > NO_MONEY

    def _solve(self, program: Program) -> tuple[Program, Point]:
        return self._optimum(replace(program, rule=None, tie_break=0 * program.tie_break))

    def _is_network(self, rows: np.ndarray) -> bool:
        packages, quadratic = self.packages, self.program.quadratic
        rows[np.r_[packages.family, packages.rivalry]] = False
        matrix = self.program.matrix[rows]
        feeding = matrix[:, packages.member]
        plain = feeding.nnz == len(packages.member) and (feeding.data > 0).all()
        separable = quadratic is None or not sparse.triu(quadratic, 1).count_nonzero()
        return plain and separable and is_network(matrix, np.diff(feeding.indptr) > 0)


def _without(program: Program, rows: np.ndarray) -> Program:
    row_upper = program.row_upper.copy()
    row_upper[rows] = np.inf
    return replace(program, row_upper=row_upper)

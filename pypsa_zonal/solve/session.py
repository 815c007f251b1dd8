"""Solves one program after another, each with the engine that suits it."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from pypsa_zonal.errors import MarketWarning, SolverError
from pypsa_zonal.solve.bounds import BoundRows
from pypsa_zonal.solve.deadline import Clock, one_problem, seconds_left
from pypsa_zonal.solve.duals import choose_prices
from pypsa_zonal.solve.extension import with_rows
from pypsa_zonal.solve.external import priced_externally, require_installed
from pypsa_zonal.solve.faces import Face
from pypsa_zonal.solve.highs import WarmHighs
from pypsa_zonal.solve.hinges import Hinges
from pypsa_zonal.solve.integer import choose_integers
from pypsa_zonal.solve.linear import Simplex
from pypsa_zonal.solve.narrowing import Narrowing
from pypsa_zonal.solve.options import Solver
from pypsa_zonal.solve.program import NoSolution, Point, Program, same_matrix
from pypsa_zonal.solve.quadratic import solve_quadratic
from pypsa_zonal.solve.selection import best_selection
from pypsa_zonal.solve.ties import break_ties


class Session:
    """Keeps what consecutive programs with the same matrix can share."""

    def __init__(self, solver: Solver, price_ranges: bool = False) -> None:
        require_installed(solver)
        self.solver, self.price_ranges = solver, price_ranges
        self.highs = WarmHighs(solver)
        self._for_prices, self._for_shares = WarmHighs(solver), WarmHighs(solver)
        self._simplex = Simplex(self.highs)
        self._bound_rows: BoundRows | None = None
        self._clock = Clock()
        self._hinges: Hinges | None = None

    def solve(self, program: Program) -> Point:
        """Return the optimum with duals; with integers, the duals at their optimal values."""
        bounds = self._bounds_of(program)
        reduced = bounds.reduce(program)
        if len(bounds.contradictions(reduced)):
            raise NoSolution
        if self._hinges is None or self._hinges.original is not reduced.matrix:
            self._hinges = Hinges(reduced)
        with one_problem(self._clock):
            if reduced.packages is not None:
                point = self._selected(reduced)
            elif self._hinges.apply_to(reduced):
                point = self._chosen(*self._by_priority(self._hinges.split(reduced)))
                point = self._hinges.restore(reduced, point)
            else:
                point = self._chosen(*self._by_priority(reduced))
        reduced_costs = reduced.gradient(point.x) - bounds.transposed @ point.duals
        duals = bounds.restore(program, reduced, point.duals, reduced_costs * ~program.integer)
        return replace(point, duals=duals, leeway=point.leeway_at(bounds.kept, len(duals)))

    def _selected(self, program: Program) -> Point:
        """Return the best selection of packages that has prices, with those that the rule picks."""
        assert program.packages is not None
        # A named solver starts every program afresh, which only other integers make up for.
        alone = self.solver.name != "auto" and program.integer.sum() == len(program.packages.switch)
        searching = Session(replace(self.solver, name="auto", options={})) if alone else self
        narrow = Session(searching.solver)._by_priority
        optimum = Narrowing(searching._by_priority, narrow, program.packages.switch)
        found = best_selection(program, optimum, searching.solver)
        if (rule := found.fixed.rule) is not None:
            # The search has left a basis, which is nearer than any that sifting would give.
            rule = replace(rule, row_step=rule.row_step.clip(min=0))
        pricing = rule and replace(rule, share=0 * rule.share, last=0 * rule.last)
        loosened = replace(found.loosened, rule=pricing, tie_break=0 * program.tie_break)
        prices = self._chosen(*self._by_priority(loosened))
        schedule = self._chosen(*self._by_priority(replace(found.fixed, rule=rule)), priced=False)
        return replace(prices, x=schedule.x, forgone=(found.forgoes, found.gap))

    def _chosen(self, program: Program, point: Point, priced: bool = True) -> Point:
        """Return the optimum that the program's rule and tie-break pick, under any solver."""
        if program.rule is None and not program.tie_break.any():
            return point
        based = self.solver.name == "auto" and not program.is_quadratic
        face = Face.optimal(program, point, self.highs, based)
        if priced and program.rule is not None and (program.rule.area > 0).any():
            highs = self.highs if based else self._for_prices
            with _or_as_it_is("prices", self.solver):
                point = choose_prices(program, point, highs, based, self.price_ranges)
        with _or_as_it_is("schedules", self.solver):
            break_ties(face, self._for_shares)
        return replace(point, x=face.x)

    def _by_priority(self, program: Program) -> tuple[Program, Point]:
        if program.priority is None:
            return self._optimum(program)
        # This try is mostly right. Where it has no solution, the solver may fail to prove that.
        with suppress(NoSolution, SolverError):
            unused = np.where(program.priority > 0, program.lower, program.upper)
            return self._optimum(replace(program, upper=unused))
        first, point = self._optimum(replace(program, cost=program.priority, quadratic=None))
        if not program.integer.any():
            face = Face.optimal(first, point, self.highs, based=False).as_program()
            return self._optimum(replace(face, cost=program.cost, quadratic=program.quadratic))
        least = np.array([program.priority @ point.x * (1 + 1e-9) + 1e-7])
        held = with_rows(program, sparse.csr_array([program.priority]), least - np.inf, least)
        x = self._optimum(held)[1].x
        return self._by_priority(program.with_integers_at(x))

    def _optimum(self, program: Program) -> tuple[Program, Point]:
        """Return the program with its integers at their best, and its optimum."""
        if program.integer.any():
            program = program.with_integers_at(choose_integers(program, self.solver))
        if (point := priced_externally(program, self.solver)) is not None:
            return program, point
        if program.is_quadratic:
            return program, solve_quadratic(program, self.solver)
        return program, self._simplex.solve(program)

    def conflict(self, program: Program) -> np.ndarray:
        """Return rows that cannot hold together; none if only the integers are in the way."""
        bounds = self._bounds_of(program)
        reduced = bounds.reduce(program)
        if len(crossing := bounds.contradictions(reduced)):
            return crossing
        ray = WarmHighs(self.solver).certificate(reduced)
        if ray is None:
            return np.empty(0, dtype=int)
        weights = np.abs(bounds.restore(program, reduced, ray, -(bounds.transposed @ ray)))
        order = np.argsort(-weights, kind="stable")
        return order[weights[order] > 1e-7 * weights.max()]

    def _bounds_of(self, program: Program) -> BoundRows:
        if self._bound_rows is None or not same_matrix(self._bound_rows.original, program.matrix):
            self._bound_rows = BoundRows(program)
        return self._bound_rows


@contextmanager
def _or_as_it_is(what: str, solver: Solver) -> Iterator[None]:
    """Keep an optimum that is valid but perhaps not the rule's, rather than lose it."""
    try:
        yield
    except (NoSolution, SolverError) as error:
        seconds_left(solver.time_limit)
        warnings.warn(
            f"The choice among equally good {what} failed in some snapshot, where the solver's own "
            f"stands. {error} Look for huge or tiny values in the data.",
            MarketWarning,
            stacklevel=2,
        )

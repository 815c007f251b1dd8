"""One window after another, each from the state that the last has left."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from pypsa import Network

from pypsa_zonal.clearing.extended_prices import Relaxation
from pypsa_zonal.clearing.settings import Builder, Settings
from pypsa_zonal.clearing.solutions import kept_part
from pypsa_zonal.clearing.windows.guide import Ends, Guide
from pypsa_zonal.clearing.windows.layout import Layout
from pypsa_zonal.clearing.windows.programs import Programs
from pypsa_zonal.clearing.windows.state import State
from pypsa_zonal.clearing.windows.stocks import Stocks
from pypsa_zonal.errors import SolverError
from pypsa_zonal.inputs.orders import free_cuts, loosen_orders
from pypsa_zonal.inputs.roles import has_role
from pypsa_zonal.solve.bounds import BoundRows
from pypsa_zonal.solve.model import Conflict, Solution, noting
from pypsa_zonal.solve.program import Point, Program
from pypsa_zonal.solve.session import Session

_KEEPING = 0.02  # in the units of the tie-break, where a MW of demand is 1
_MOST_JOINED = 4  # windows in the last step back, after one and two
_NOTHING = 1e-6


@dataclass(frozen=True, eq=False)
class Rolling:
    """The windows of one network under one design."""

    inputs: Network
    builders: list[Builder]
    recorded: bool
    settings: Settings
    layout: Layout
    stocks: Stocks
    guide: Guide

    @cached_property
    def _programs(self) -> Programs:
        return Programs(self.inputs, self.builders, self.recorded)

    @cached_property
    def _ends(self) -> Ends:
        return Ends(self.guide, self.stocks, self.inputs.snapshot_weightings["stores"].to_numpy())

    @cached_property
    def _cuts(self) -> np.ndarray:
        return free_cuts(self.inputs)

    def cut_from(self, position: int) -> int:
        """Return the first position from some on at which a cut leaves all orders whole."""
        return int(self._cuts[np.searchsorted(self._cuts[:-1], position)])

    def stretch(
        self, hours: range, state: State, advance: Callable[[float], None]
    ) -> tuple[list[Solution], State]:
        """Return the solution of each window in some hours, and the state after them.

        A window that finds itself in a dead end is solved again together with those before it.
        """
        session, size, start = self.settings.session(), self.layout.window, hours.start
        done: list[tuple[int, State, Solution]] = []
        while start < hours.stop:
            final, back = hours.stop - start <= self.layout.last, 1
            kept = self.cut_from(start + size)
            end = hours.stop if final else min(kept + self.layout.overlap, hours.stop)
            kept = end if end == hours.stop else kept
            count = kept - start
            while True:
                last_try = not done or back > _MOST_JOINED
                try:
                    found = self._window(session, state, range(start, end), kept, hours.stop)
                    if last_try or not found[2]:
                        break
                except Conflict:
                    if last_try:
                        raise
                (start, state, _), done = done[-back:][0], done[:-back]
                back *= 2
            done.append((start, state, found[0]))
            start, state = kept, found[1]
            advance(count)
        return [solution for _, _, solution in done], state

    def probe(self, state: State, hours: range, kept: int) -> np.ndarray | None:
        """Return the levels after the snapshot before `kept`, in a window of its own."""
        with suppress(Conflict):
            joint = len(self.inputs.snapshots)
            return self._window(self.settings.session(), state, hours, kept, joint)[1].levels
        return None

    def _window(
        self, session: Session, state: State, hours: range, kept: int, joint: int
    ) -> tuple[Solution, State, bool]:
        """Return the kept hours, the state after them, and whether the last bounds came dear."""
        n = state.window(self.inputs, self.inputs.snapshots[hours.start : hours.stop])
        loosen_orders(n, kept - hours.start)
        arrays, program = self._programs.of(n)
        stocks, width, kept = self.stocks, len(program.cost), kept - hours.start
        if not self.guide.follows:
            tie_break = program.tie_break.copy()
            useful = has_role(n, stocks.storage, "storage")
            tie_break[stocks.columns(arrays, kept - 1)[useful]] -= _KEEPING
            program = replace(program, tie_break=tie_break)
        if steered := len(stocks.index) * (self.guide.price > 0):
            matrix = stocks.matrix(n, arrays)
            program = self._ends.added(program, matrix, state.used, hours[-1], joint - 1)

        def solved(program: Program) -> Point:
            try:
                return arrays.solve_block(session, program, np.arange(len(program.row_lower)))
            except Conflict as conflict:
                steps = list(n.snapshots[arrays.steps.get_indexer(conflict.steps)])
                members = conflict.members | self._bounded(conflict, len(program.row_lower))
                raise Conflict(steps, members, conflict.rows) from None
            except SolverError as error:
                raise SolverError(f"{error} (in the window from {n.snapshots[0]})") from None

        point = solved(program)
        if self.guide.follows:
            point = _serving_first(program, point, width, solved)
        dear = steered and (np.abs(point.duals[-steered:]) > self._dear).any()
        whole = arrays.solution(point, n.snapshots)
        whole = noting(whole, n.snapshots, {n.snapshots[0]: point.forgone})
        solution = kept_part(whole, n.snapshots, kept)
        past = solution.primal
        if isinstance(relaxed := self.settings.extra_functionality, Relaxation):
            past = {name: frame.loc[n.snapshots[:kept]] for name, frame in relaxed.schedule.items()}
        return solution, state.after(n, stocks, past), bool(dear)

    @cached_property
    def _dear(self) -> np.ndarray:
        return 2 * np.maximum(np.abs(np.nan_to_num(self.guide.worth[-1])), self.guide.price)

    def _bounded(self, conflict: Conflict, height: int) -> dict[str, list]:
        """Name the stocks whose last bounds are among the rows of a conflict."""
        at = conflict.rows - (height - len(self.stocks.index))
        names = self.stocks.index.get_level_values(1)[at[at >= 0]]
        return {"Stock-end": list(names)} if self.guide.price and len(names) else {}


def _serving_first(
    program: Program, point: Point, width: int, solved: Callable[[Program], Point]
) -> Point:
    """Return a solution that sheds no more than it would if the stocks were worth nothing."""
    assert program.rule is not None
    cut, bounds = (
        program.rule.share * (program.rule.shortage != 0),
        BoundRows(program).reduce(program),
    )
    amount = (point.x - np.where(cut > 0, bounds.lower, bounds.upper))[cut != 0] * cut[cut != 0]
    if amount.sum() < _NOTHING or not (point.duals @ program.matrix)[width:].any():
        return point
    least = solved(replace(program, cost=np.r_[program.cost[:width], 0 * program.cost[width:]])).x
    if cut @ least > cut @ point.x - _NOTHING:
        return point
    lower, upper = np.where(cut < 0, least, program.lower), np.where(cut > 0, least, program.upper)
    return solved(replace(program, lower=lower, upper=upper))

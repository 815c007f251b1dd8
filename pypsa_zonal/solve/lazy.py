"""Programs with many limits of which few are ever reached, solved with those few.

The chosen optimum of a program with fewer rows, once it leaves room in all the others, is that of
the whole, and has the same valid duals.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pypsa_zonal.errors import SolverError
from pypsa_zonal.solve.faces import NO_ROOM
from pypsa_zonal.solve.program import Point, Program
from pypsa_zonal.solve.session import Session

FEW_ROWS = 200
"""So many lazy rows cost less to hold than to look for."""
_FIRST_TAKEN = 8


class LazyRows:
    """Solves programs of one matrix. Its `lazy` rows are upper limits, held once reached."""

    def __init__(self, session: Session, program: Program, lazy: np.ndarray) -> None:
        self.session, self.conflict = session, session.conflict
        self.whole, self.held = program, ~lazy
        self.entries = sparse.csr_array(program.matrix != 0).astype(np.int32)
        self.sizes = abs(program.matrix).max(axis=1).toarray().ravel().clip(min=NO_ROOM)
        self._hold(np.empty(0, int))

    def solve(self, program: Program) -> Point:
        """Return what `Session.solve` does."""
        most = _FIRST_TAKEN
        while True:
            try:
                point = self.session.solve(self._part(program))
            except SolverError:
                # Without its limits, a program may have no end.
                if self.held.all():
                    raise
                self._hold(np.flatnonzero(~self.held))
                continue
            x, duals = np.zeros(len(program.cost)), np.zeros(len(self.held))
            x[self.columns], duals[self.rows] = point.x, point.duals
            excess = np.where(self.held, -np.inf, program.matrix @ x - program.row_upper)
            if not len(reached := np.flatnonzero(excess > -NO_ROOM)):
                return Point(x, duals, point.leeway_at(self.rows, len(duals)))
            self._hold(reached[np.argsort(-(excess / self.sizes)[reached], kind="stable")[:most]])
            most *= 2

    def _hold(self, rows: np.ndarray) -> None:
        self.held[rows], whole = True, self.whole
        # What only eases a limit that is left out stays at zero.
        idle = (self.held @ self.entries == 0) & (whole.lower == 0) & (whole.cost > 0)
        self.rows, self.columns = np.flatnonzero(self.held), np.flatnonzero(~idle)
        self.part = whole.part(self.rows, self.columns)

    def _part(self, program: Program) -> Program:
        rows, columns, squares = self.rows, self.columns, program.quadratic
        return replace(
            self.part,
            row_lower=program.row_lower[rows],
            row_upper=program.row_upper[rows],
            upper=program.upper[columns],
            cost=program.cost[columns],
            quadratic=None if squares is None else squares[columns][:, columns],
        )

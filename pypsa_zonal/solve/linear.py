"""Linear programs by the simplex method, started where it has the least left to do."""

from dataclasses import replace

import numpy as np

from pypsa_zonal.solve.basis import Basis
from pypsa_zonal.solve.faces import Face
from pypsa_zonal.solve.highs import WarmHighs
from pypsa_zonal.solve.program import Point, Program, same_matrix
from pypsa_zonal.solve.sifting import Sifting

_NUDGE = 3e-5


class Simplex:
    """Leaves `highs` with an optimal basis, which mostly has the best tie-break too."""

    def __init__(self, highs: WarmHighs) -> None:
        self.highs, self._single = highs, WarmHighs(highs.solver)
        self._sifting: Sifting | None = None

    def solve(self, program: Program) -> Point:
        ties = program.tie_break + (0.0 if program.rule is None else program.rule.last / 10)
        nudged = replace(program, cost=program.cost + _NUDGE * ties)
        if program.rule is not None and program.rule.row_step.min(initial=0) < 0:
            if self._sifting is None or not same_matrix(self._sifting.matrix, program.matrix):
                self._sifting = Sifting(program, self._single)
            if not (start := self._sifting.applies and self._sifting.basis(nudged)):
                # From afar, costs that differ by so little take several times as long.
                return self.highs.solve(program)
            self.highs.start_from(nudged, *start)
        point = self.highs.solve(nudged)
        if not ties.any():
            return point
        basis, cost = Basis(self.highs), np.pad(program.cost, (0, len(program.row_lower)))
        reduced = basis.reduced(cost)
        if Face(program, point.x, self.highs, based=True).gains_from(reduced):
            return self.highs.solve(program)
        return Point(point.x, reduced[len(point.x) :])

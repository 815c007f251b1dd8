"""A variable with a cost for falling below a point, as two variables that meet there.

``a·x + b·d ≥ s`` with ``d ≥ 0`` is a row for each asset of a redispatch. Without these rows the
basis is a third of the size. The part of ``x`` above the point takes the column of ``d``.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pypsa_zonal.solve.program import Point, Program


class Hinges:
    """The rows of a program that have this form."""

    def __init__(self, program: Program) -> None:
        matrix = self.original = program.matrix
        rows = np.flatnonzero((np.diff(matrix.indptr) == 2) & np.isinf(program.row_upper))
        first = matrix.indptr[rows]
        x, d, a, b = (part[first + at] for part in (matrix.indices, matrix.data) for at in (0, 1))
        uses = np.bincount(matrix.indices, minlength=matrix.shape[1])
        plain = ~program.integer
        for weights in (program.priority, program.rule and program.rule.share):
            plain &= weights is None or weights == 0
        kept = (uses[d] == 1) & (a > 0) & (b > 0) & plain[x] & plain[d]
        kept &= np.bincount(x[kept], minlength=len(uses))[x] == 1
        self.rows, self.x, self.d, self.a, self.b = (v[kept] for v in (rows, x, d, a, b))
        self.kept = np.setdiff1d(np.arange(matrix.shape[0]), self.rows)
        self.source = np.arange(len(uses))
        self.source[self.d] = self.x
        if len(self.rows):
            self.matrix = sparse.csr_array(matrix[self.kept][:, self.source]).sorted_indices()

    def apply_to(self, program: Program) -> bool:
        """Tell whether there are any, and the program's costs and bounds suit them."""
        d = self.d
        free = (program.lower[d] == 0) & np.isinf(program.upper[d] + program.row_upper[self.rows])
        convex = (program.cost[d] >= 0) & (program.tie_break[d] >= 0)
        finite = np.isfinite(program.row_lower[self.rows])
        return len(d) > 0 and not program.is_quadratic and bool((free & convex & finite).all())

    def split(self, program: Program) -> Program:
        """Return the same problem without the rows."""
        x, d, lower, upper = self.x, self.d, program.lower.copy(), program.upper.copy()
        point = (program.row_lower[self.rows] / self.a).clip(lower[x], upper[x])
        upper[d], upper[x] = upper[x] - point, point

        def parted(cost: np.ndarray) -> np.ndarray:
            own = cost[self.source]
            own[x] -= cost[d] * self.a / self.b
            return own

        rule = program.rule and program.rule.part(self.kept, self.source)
        if rule is not None:
            rule.rest[x], rule.rest[d] = point, 0.0
        return replace(
            program,
            matrix=self.matrix,
            row_lower=program.row_lower[self.kept],
            row_upper=program.row_upper[self.kept],
            lower=lower,
            upper=upper,
            cost=parted(program.cost),
            tie_break=parted(program.tie_break),
            rule=rule,
        )

    def restore(self, program: Program, point: Point) -> Point:
        """Return the solution of `program` from that of its split form."""
        x, duals = point.x.copy(), np.zeros(len(program.row_lower))
        x[self.x] += x[self.d]
        gap = (program.row_lower[self.rows] - self.a * x[self.x]) / self.b
        x[self.d], duals[self.kept] = gap.clip(min=0), point.duals
        most = program.cost[self.d] / self.b
        wanted = (program.cost - duals @ program.matrix)[self.x] / self.a
        duals[self.rows] = wanted.clip(most * (gap > 1e-7), most * (gap > -1e-7))
        return Point(x, duals, point.leeway_at(self.kept, len(duals)))

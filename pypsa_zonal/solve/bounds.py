"""Rows with one variable become bounds, and get their duals back afterwards.

PyPSA writes every capacity as such a row, and a warm-started solver does not presolve them away.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pypsa_zonal.solve.program import Program


class BoundRows:
    """The one-variable rows of a program, except those whose duals are prices."""

    def __init__(self, program: Program) -> None:
        matrix = program.matrix
        single = np.diff(matrix.indptr) == 1
        if program.rule is not None:
            single &= program.rule.area == 0
        self.original = matrix
        self.rows, self.kept = np.flatnonzero(single), np.flatnonzero(~single)
        self.columns = matrix.indices[matrix.indptr[self.rows]]
        self.weights = matrix.data[matrix.indptr[self.rows]]
        self.matrix = matrix[self.kept]
        self.transposed = sparse.csr_array(self.matrix.T)

    def _implied(self, program: Program) -> tuple[np.ndarray, np.ndarray]:
        low = program.row_lower[self.rows] / self.weights
        high = program.row_upper[self.rows] / self.weights
        rising = self.weights > 0
        return np.where(rising, low, high), np.where(rising, high, low)

    def reduce(self, program: Program) -> Program:
        """Return the same problem without the one-variable rows."""
        low, high = self._implied(program)
        lower, upper = program.lower.copy(), program.upper.copy()
        np.maximum.at(lower, self.columns, low)
        np.minimum.at(upper, self.columns, high)
        rounding_only = (lower > upper) & (lower < upper + 1e-7)
        upper[rounding_only] = lower[rounding_only]
        return replace(
            program,
            matrix=self.matrix,
            row_lower=program.row_lower[self.kept],
            row_upper=program.row_upper[self.kept],
            lower=lower,
            upper=upper,
            rule=program.rule and program.rule.part(self.kept, slice(None)),
            packages=program.packages and program.packages.part(self.kept, np.arange(len(lower))),
        )

    def restore(
        self, program: Program, reduced: Program, duals: np.ndarray, reduced_costs: np.ndarray
    ) -> np.ndarray:
        """Return the duals of all rows: a reduced cost goes to the first row setting its bound."""
        low, high = self._implied(program)
        share = reduced_costs[self.columns]
        sets_lower = (share > 0) & (low >= reduced.lower[self.columns])
        sets_upper = (share < 0) & (high <= reduced.upper[self.columns])
        setting = np.flatnonzero(sets_lower | sets_upper)
        first = np.full(len(reduced_costs), len(self.rows))
        np.minimum.at(first, self.columns[setting], setting)
        first = first[first < len(self.rows)]
        restored = np.zeros(len(program.row_lower))
        restored[self.kept] = duals
        restored[self.rows[first]] = share[first] / self.weights[first]
        return restored

    def contradictions(self, reduced: Program) -> np.ndarray:
        """Return the rows of the variables whose bounds cross."""
        return self.rows[(reduced.lower > reduced.upper)[self.columns]]

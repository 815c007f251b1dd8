"""The set of all optimal solutions of a program, which one solution with its duals describes."""

from dataclasses import replace

import numpy as np

from pypsa_zonal.solve.program import Point, Program

_NO_PRICE = 1e-7
_ROUNDING = 1e-12


def priced(program: Program, point: Point) -> tuple[np.ndarray, np.ndarray]:
    """Return the reduced costs and the duals, with what is only rounding set to zero.

    Rounding is judged by the duals nearby, so that no idle offer at a huge price blurs it.
    """
    reduced = program.gradient(point.x) - point.duals @ program.matrix
    if np.abs(point.duals).max(initial=0) * _ROUNDING < _NO_PRICE:
        by_column = by_row = 0.0
    else:
        size = abs(program.matrix)
        by_column = _ROUNDING * (np.abs(point.duals) @ size)
        by_row = size @ by_column
    return (
        np.where(np.abs(reduced) > _NO_PRICE + by_column, reduced, 0.0),
        np.where(np.abs(point.duals) > _NO_PRICE + by_row, point.duals, 0.0),
    )


def optimal_face(program: Program, point: Point) -> Program:
    """Return the program that allows the optimal solutions only, under the same duals.

    Those are the solutions that move nothing with a price or with a quadratic cost.
    """
    reduced, duals = priced(program, point)
    x, activity = point.x, program.matrix @ point.x
    held = (reduced != 0) | (program.lower == program.upper)
    if program.quadratic is not None:
        held |= program.quadratic.diagonal() != 0
    tight = (duals != 0) | (program.row_lower == program.row_upper)
    return replace(
        program,
        lower=np.where(held, x, np.minimum(program.lower, x)),
        upper=np.where(held, x, np.maximum(program.upper, x)),
        row_lower=np.where(tight, activity, np.minimum(program.row_lower, activity)),
        row_upper=np.where(tight, activity, np.maximum(program.row_upper, activity)),
    )

"""Programs made from others: with new costs, further columns and rows, or fewer rows."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pypsa_zonal.solve.bounds import BoundRows
from pypsa_zonal.solve.program import Program


def curvature_of(program: Program) -> np.ndarray:
    """Return the diagonal of a program's quadratic costs."""
    quadratic = program.quadratic
    return np.zeros(len(program.cost)) if quadratic is None else quadratic.diagonal()


def with_costs(program: Program, cost: np.ndarray, curvature: np.ndarray) -> Program:
    """Return the program with the objective ``Σ cost·x + ½·curvature·x²``."""
    quadratic = sparse.diags_array(curvature, format="csr") if curvature.any() else None
    return replace(program, cost=cost, quadratic=quadratic)


def with_units(program: Program, unit: np.ndarray) -> Program:
    """Return the program in the variables ``unit·x``."""
    if (unit == 1).all():
        return program
    back = sparse.diags_array(1 / unit)
    return replace(
        program,
        matrix=sparse.csr_array(program.matrix @ back),
        lower=program.lower * unit,
        upper=program.upper * unit,
        cost=program.cost / unit,
        quadratic=None
        if program.quadratic is None
        else sparse.csr_array(back @ program.quadratic @ back),
    )


def with_columns(
    program: Program,
    lower: np.ndarray,
    upper: np.ndarray,
    cost: np.ndarray,
    entries: sparse.sparray | None = None,
) -> Program:
    """Add continuous variables with linear costs to a separable program."""
    zeros = np.zeros(len(cost))
    if entries is None:
        entries = sparse.csr_array((program.matrix.shape[0], len(cost)))
    wider = replace(
        program,
        matrix=sparse.hstack([program.matrix, entries], format="csr"),
        lower=np.r_[program.lower, lower],
        upper=np.r_[program.upper, upper],
        integer=np.r_[program.integer, zeros.astype(bool)],
        tie_break=np.r_[program.tie_break, zeros],
        priority=None if program.priority is None else np.r_[program.priority, zeros],
        rule=program.rule and program.rule.padded(0, len(cost)),
    )
    return with_costs(wider, np.r_[program.cost, cost], np.r_[curvature_of(program), zeros])


def with_rows(
    program: Program, matrix: sparse.sparray, lower: np.ndarray, upper: np.ndarray
) -> Program:
    """Add the constraints ``lower ≤ matrix·x ≤ upper``."""
    return replace(
        program,
        matrix=sparse.vstack([program.matrix, matrix], format="csr"),
        row_lower=np.r_[program.row_lower, lower],
        row_upper=np.r_[program.row_upper, upper],
        rule=program.rule and program.rule.padded(len(lower), 0),
    )


def rows_as_bounds(program: Program, spared: np.ndarray) -> tuple[Program, np.ndarray]:
    """Turn the one-variable rows that are not `spared` into bounds; also return the rows left."""
    others = np.setdiff1d(np.arange(program.matrix.shape[0]), spared)
    part = program.part(others, np.arange(len(program.cost)))
    bounds = BoundRows(part)
    limits = program.row_lower[spared], program.row_upper[spared]
    reduced = with_rows(bounds.reduce(part), program.matrix[spared], *limits)
    return reduced, np.r_[others[bounds.kept], spared]

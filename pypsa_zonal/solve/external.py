"""Any solver that linopy knows."""

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pypsa_zonal.errors import InputError, SolverError, listing
from pypsa_zonal.solve.expressions import padded_terms
from pypsa_zonal.solve.options import Solver
from pypsa_zonal.solve.program import NoSolution, Point, Program, optimality_error
from pypsa_zonal.solve.scip import empty_model


def require_installed(solver: Solver) -> None:
    """Raise unless the solver can run, whether or not a program will need it."""
    if solver.name == "scip":
        empty_model(solver)
    elif solver.name != "auto" and solver.name not in linopy.available_solvers:
        raise InputError(
            f"The solver {solver.name!r} is not installed. "
            f"Choose 'auto' or one of {listing(linopy.available_solvers, most=20)}."
        )


def priced_externally(program: Program, solver: Solver) -> Point | None:
    """Return a named solver's optimum of a continuous program, if it comes with valid duals."""
    if solver.name in ("auto", "scip"):
        return None
    point = solve_external(program, solver)
    tolerance = 1e-6 * np.abs(point.duals).max(initial=1e3)
    return point if optimality_error(program, point) <= tolerance else None


def solve_external(program: Program, solver: Solver) -> Point:
    """Solve with one of linopy's solvers. The duals are unchecked."""
    model = linopy.Model()
    labels = np.empty(len(program.cost), dtype=int)
    for name, chosen in {"real": ~program.integer, "whole": program.integer}.items():
        if chosen.any():
            lower = pd.Series(program.lower[chosen]).rename_axis(name)
            upper = pd.Series(program.upper[chosen]).rename_axis(name)
            variable = model.add_variables(lower, upper, name=name, integer=name == "whole")
            labels[chosen] = variable.labels.to_numpy()

    def expression(matrix: sparse.csr_array, dimension: str) -> linopy.LinearExpression:
        return padded_terms(model, matrix, labels, [pd.RangeIndex(matrix.shape[0], name=dimension)])

    low, high, filled = program.row_lower, program.row_upper, np.diff(program.matrix.indptr) > 0
    if (~filled & ((low > 0) | (high < 0))).any():
        raise NoSolution
    sides = {
        "equal": ("=", low, filled & (low == high)),
        "above": (">=", low, filled & (low < high) & np.isfinite(low)),
        "below": ("<=", high, filled & (low < high) & np.isfinite(high)),
    }
    for name, (sign, bound, rows) in sides.items():
        if rows.any():
            lhs = expression(program.matrix[rows], name)
            model.add_constraints(lhs, sign, xr.DataArray(bound[rows], dims=name), name=name)
    identity = sparse.eye_array(len(labels), format="csr")
    objective = (expression(identity, "column") * xr.DataArray(program.cost, dims="column")).sum()
    if program.quadratic is not None and program.is_quadratic:
        terms = sparse.coo_array(program.quadratic)
        left = expression(
            sparse.csr_array(identity[terms.row].multiply(terms.data[:, None] / 2)), "term"
        )
        objective = (left * expression(identity[terms.col], "term")).sum() + objective
    model.add_objective(objective)

    options = ({"output_flag": False} if solver.name == "highs" else {}) | solver.options_now()
    try:
        _, condition = model.solve(solver.name, progress=False, **options)
    except OSError as error:
        raise InputError(
            f"The files for {solver.name!r} in {model.solver_dir} cannot be written: "
            f"{error.strerror or error}. Make room there, or set TMPDIR to another folder."
        ) from error
    condition = str(condition).replace("_", " ")
    if condition == "user interrupt":
        raise KeyboardInterrupt
    if condition == "infeasible":
        raise NoSolution
    if condition != "optimal":
        raise SolverError(f"The solver {solver.name!r} stopped: {condition}.")
    x = np.concatenate([variable.solution.to_numpy() for _, variable in model.variables.items()])
    point = Point(np.nan_to_num(x)[labels], np.zeros(len(low)))
    if not program.integer.any():
        for name, constraint in model.constraints.items():
            point.duals[sides[name][2]] += np.asarray(constraint.data.get("dual", np.nan))
    return point

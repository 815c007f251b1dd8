"""The integers of a program as SCIP chooses them. Its presolve leaves no duals to price with."""

import threading
from typing import Any

import numpy as np
from scipy import sparse

from pypsa_zonal.errors import InputError, SolverError
from pypsa_zonal.solve.interrupts import run_stoppably
from pypsa_zonal.solve.options import Solver
from pypsa_zonal.solve.program import NoSolution, Program

# Its library of derivatives, which quadratic costs use, takes one thread at a time.
_ONE_AT_A_TIME = threading.Lock()


def solve_by_scip(program: Program, solver: Solver) -> np.ndarray:
    """Return a solution within the solver's gap."""
    with _ONE_AT_A_TIME:
        model = empty_model(solver)
        x = _add_program(model, program)
        model.setParams(solver.options_now())
        run_stoppably(model.optimizeNogil, model.interruptSolve)
        if (status := model.getStatus()) == "infeasible":
            raise NoSolution
        if status == "timelimit":
            raise SolverError("SCIP stopped: time limit reached. Raise it, or the MIP gap.")
        if status not in ("optimal", "gaplimit"):
            raise SolverError(
                f"SCIP stopped with the status {status!r}. Loosen the limits in its options, or "
                "look for assets of infinite capacity that trade at a profit."
            )
        return np.array([model.getVal(variable) for variable in x])


def empty_model(solver: Solver) -> Any:
    """Return a model with the solver's options, or say which one SCIP does not take."""
    try:
        from pyscipopt import Model
    except ImportError as error:
        raise InputError(
            "The solver 'scip' is not installed. Run: pip install \"pypsa-zonal[mip]\"."
        ) from error
    model = Model()
    model.hideOutput()
    model.setParams({"limits/gap": solver.mip_gap, "misc/catchctrlc": False})
    for name, value in solver.options.items():
        try:
            model.setParam(name, value)
        except (LookupError, ValueError, TypeError) as error:
            raise InputError(f"SCIP refuses the option {name}={value!r}. Correct it.") from error
    return model


def _add_program(model: Any, program: Program) -> list[Any]:
    from pyscipopt import ExprCons, quicksum

    columns = zip(program.integer, program.lower, program.upper, program.cost, strict=True)
    x = [
        model.addVar(vtype="I" if whole else "C", lb=_finite(low), ub=_finite(high), obj=cost)
        for whole, low, high, cost in columns
    ]
    matrix = program.matrix
    for row, (low, high) in enumerate(zip(program.row_lower, program.row_upper, strict=True)):
        if np.isfinite(low) or np.isfinite(high):
            span = slice(matrix.indptr[row], matrix.indptr[row + 1])
            terms = zip(matrix.data[span].tolist(), matrix.indices[span], strict=True)
            total = quicksum(factor * x[column] for factor, column in terms)
            model.addCons(ExprCons(total, _finite(low), _finite(high)))
    if program.is_quadratic:
        entries = sparse.coo_array(program.quadratic)
        listed = zip(entries.data.tolist(), entries.row, entries.col, strict=True)
        products = [q / 2 * x[i] * x[j] for q, i, j in listed if q]
        # SCIP's objective is linear. It bounds separate squares far better than their sum.
        separable = (entries.row == entries.col).all()
        for cost in products if separable else [quicksum(products)]:
            model.addCons(cost <= model.addVar(lb=None, obj=1.0))
    return x


def _finite(bound: float) -> float | None:
    return float(bound) if np.isfinite(bound) else None

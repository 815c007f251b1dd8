"""A linopy model as a program, split into independent steps where it can be, and solved."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pypsa_zonal.errors import InfeasibleError, InputError, SolverError
from pypsa_zonal.solve.lazy import LazyRows
from pypsa_zonal.solve.preferences import Preferences, Rule, Weights
from pypsa_zonal.solve.program import NoSolution, Point, Program
from pypsa_zonal.solve.session import Session
from pypsa_zonal.solve.steps import independent_parts, merged_steps
from pypsa_zonal.solve.tableau import places

STEP = "snapshot"
FORGONE = "forgone"
"""The note that has each `Point.forgone` in the first step that it is about."""
Frames = Callable[[np.ndarray], dict[str, pd.DataFrame]]


@dataclass(frozen=True, eq=False)
class Solution:
    """Values by variable name and duals by constraint name; masked entries are zero.

    What has the step dimension and at most one more is a frame with a row for each step.
    """

    primal: dict[str, pd.DataFrame]
    dual: dict[str, pd.DataFrame]
    down: dict[str, pd.DataFrame] = field(default_factory=dict)
    up: dict[str, pd.DataFrame] = field(default_factory=dict)
    """The two sides of `Point.leeway`, for the constraints that have any."""
    notes: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Further tables by step, from whoever put the solution together."""

    @classmethod
    def of(
        cls, primal: Frames, dual: Frames, x: np.ndarray, duals: np.ndarray, leeway: np.ndarray
    ) -> "Solution":
        """Return the solution of arrays, which `primal` and `dual` turn into frames."""
        sides = (dual(side) if side.any() else {} for side in leeway)
        some = ({k: frame for k, frame in side.items() if frame.any(axis=None)} for side in sides)
        return cls(primal(x), dual(duals), *some)


class Conflict(InfeasibleError):
    """An infeasible model, with the steps and the members of each constraint that conflict."""

    def __init__(self, steps: list, members: dict[str, list], rows: np.ndarray) -> None:
        super().__init__(steps, members, rows)
        self.steps, self.members, self.rows = steps, members, rows

    def __str__(self) -> str:
        return f"No solution meets the constraints {', '.join(self.members)}."


class ModelArrays:
    """The program of a linopy model, and the position of every variable and constraint in it."""

    def __init__(self, model: linopy.Model, preferences: Preferences | None = None) -> None:
        preferences = preferences or Preferences()
        matrices = model.matrices
        _refuse_special(model, matrices)
        self.steps = next(
            (v.indexes[STEP] for _, v in model.variables.items() if STEP in v.dims), pd.Index([])
        )
        self.columns = _positions(model.variables, matrices.vlabels)
        self.rows = _positions(model.constraints, matrices.clabels)
        self.sense, size = matrices.sense, len(matrices.vlabels)
        self.has_stretches = bool(preferences.packages or preferences.merging)
        self.lazy = preferences.lazy
        matrix = sparse.csr_array((0, size) if matrices.A is None else matrices.A)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        self.program = Program(
            matrix,
            np.where(matrices.sense == "<", -np.inf, matrices.b),
            np.where(matrices.sense == ">", np.inf, matrices.b),
            matrices.lb,
            matrices.ub,
            matrices.c,
            np.isin(matrices.vtypes, ["B", "I"]),
            _vector(self.columns, preferences.tie_break, size),
            None if matrices.Q is None else sparse.csr_array(matrices.Q),
            _vector(self.columns, preferences.priority, size) if preferences.priority else None,
            self._rule(preferences, matrix) if preferences.rule else None,
            preferences.packages
            and preferences.packages.located(*map(_inverse, (matrices.vlabels, matrices.clabels))),
        )

    def _rule(self, preferences: Preferences, matrix: sparse.csr_array) -> Rule:
        (height, width), weights = matrix.shape, preferences.rule
        by_column = {
            name: _vector(self.columns, weights.get(name, {}), width)
            for name in ("transfer", "share", "shortage", "unsized", "last", "still", "rest")
        }
        row_step, step = _steps(self.rows, height), _steps(self.columns, width)
        for name in preferences.merging:
            joining = matrix[rows := self.rows[name].to_numpy()]
            row_step[rows] = step[joining.indices[joining.indptr[:-1]]]
            merged = merged_steps(joining, step)
            row_step, step = merged[row_step], merged[step]
        entries, joins = sparse.coo_array(matrix), np.zeros(height + 1, bool)
        joins[entries.row[row_step[entries.row] != step[entries.col]]] = True
        for at in self.rows.values():
            if joins[rows := at.to_numpy()].any():
                row_step[rows[rows >= 0]] = -1
        return Rule(
            _vector(self.rows, weights.get("area", {}), height), row_step, **by_column, step=step
        )

    def blocks(self) -> list[tuple[np.ndarray, np.ndarray]] | None:
        """Return the rows and columns of each step, or None if anything joins two steps."""
        height, width = self.program.matrix.shape
        row_step, column_step = _steps(self.rows, height), _steps(self.columns, width)
        entries = sparse.coo_array(self.program.matrix)
        products = sparse.coo_array(self.program.quadratic if self.program.is_quadratic else (1, 1))
        if (
            (row_step < 0).any()
            or (column_step < 0).any()
            or (row_step[entries.row] != column_step[entries.col]).any()
            or (column_step[products.row] != column_step[products.col]).any()
        ):
            return None

        count = len(self.steps)
        return list(zip(places(row_step, count), places(column_step, count), strict=True))

    def parts(self) -> Iterator[tuple[pd.Index, np.ndarray, np.ndarray, Program]]:
        """Yield the steps, rows, columns and program of each part that is solved alone."""
        program, (height, width) = self.program, self.program.matrix.shape
        step = _steps(self.columns, width)
        if self.has_stretches:
            found = independent_parts(program, _steps(self.rows, height), step)
        else:
            found = self.blocks() or [(np.arange(height), np.arange(width))]
        for rows, columns in found:
            own = np.unique(step[columns])
            part = program if len(found) == 1 else program.part(rows, columns)
            yield self.steps[own[own >= 0]], rows, columns, part

    def solve_block(
        self, session: Session | LazyRows, program: Program, rows: np.ndarray, steps: Sequence = ()
    ) -> Point:
        """Solve a program made of the given rows. Errors name the `steps` that it covers."""
        try:
            return session.solve(program)
        except NoSolution:
            local = session.conflict(program)
            plain = (program.row_lower[local] == 0) | (program.row_upper[local] == 0)
            met, members = self._describe(found := rows[local], rows[local[plain]])
            raise Conflict(list(steps) if len(steps) == 1 else met, members, found) from None
        except (InfeasibleError, SolverError) as error:
            span = " to ".join(dict.fromkeys(map(str, [*steps[:1], *steps[-1:]])))
            raise type(error)(f"{error}" + f" (in {STEP} {span})" * bool(span)) from None

    def solution(self, point: Point, steps: pd.Index) -> Solution:
        """Label a solution of the program, or of one with further rows and columns, by `steps`."""
        leeway = np.zeros((2, 0)) if point.leeway is None else point.leeway
        # Position −1, of masked entries, reads an extra zero.
        x, duals, leeway = (
            np.append(point.x, 0.0),
            np.append(point.duals, 0.0),
            np.c_[leeway, [0, 0]],
        )
        primal, dual = (partial(_labelled, at, steps) for at in (self.columns, self.rows))
        return Solution.of(primal, dual, x, duals, leeway)

    def _describe(self, rows: np.ndarray, plain: np.ndarray) -> tuple[list, dict[str, list]]:
        """Return the steps and members of some rows; last the `plain` ones, whose bound is zero."""
        steps, members = set(), {}
        for name, positions in self.rows.items():
            among = np.isin(at := positions.to_numpy(), rows)
            found, is_plain = np.argwhere(among), np.isin(at[among], plain)
            for axis, dimension in enumerate(positions.dims if len(found) else ()):
                labels = positions.get_index(dimension)[
                    pd.unique(found[np.lexsort((found[:, axis], is_plain)), axis])
                ]
                if dimension == STEP:
                    steps.update(labels)
                else:
                    members[name] = list(labels)
            if len(found):
                members.setdefault(name, [])
        return [step for step in self.steps if step in steps], members


def solve(
    model: linopy.Model,
    session: Session,
    preferences: Preferences,
    advance: Callable[[float], None],
) -> Solution:
    """Solve a linopy model, step by step on the warm solver if its steps are independent.

    Raises
    ------
    Conflict, SolverError
    """
    arrays = ModelArrays(model, preferences)
    height, width = arrays.program.matrix.shape
    x, duals, leeway = np.zeros(width), np.zeros(height), np.zeros((2, height))
    forgone = {}
    for steps, rows, columns, program in arrays.parts():
        point = arrays.solve_block(session, program, rows, steps)
        x[columns], duals[rows] = point.x, point.duals
        if point.leeway is not None:
            leeway[:, rows] = point.leeway
        forgone[steps[0]] = point.forgone
        advance(len(steps))
    return noting(arrays.solution(Point(x, duals, leeway), arrays.steps), arrays.steps, forgone)


def noting(
    solution: Solution, steps: pd.Index, forgone: dict[object, tuple[float, float] | None]
) -> Solution:
    """Return the solution with what was forgone from some steps on, if there are packages."""
    if found := {step: own for step, own in forgone.items() if own is not None}:
        table = pd.DataFrame(list(found.values()), list(found), ["cost", "gap"])
        solution.notes[FORGONE] = table.reindex(steps, fill_value=0.0)
    return solution


def _refuse_special(model: linopy.Model, matrices: linopy.matrices.MatrixAccessor) -> None:
    special = {
        "a maximised objective": model.objective.sense != "min",
        "semi-continuous variables": (matrices.vtypes == "S").any(),
        "indicator constraints": matrices.indicator_A is not None,
        "special ordered sets": len(model.variables.sos) > 0,
        "scaled variables": (matrices.var_scaling != 1).any(),
    }
    for feature, present in special.items():
        if present:
            raise InputError(f"The model has {feature}, which is not supported. Reformulate it.")


def _positions(
    items: linopy.Variables | linopy.Constraints, labels: np.ndarray
) -> dict[str, xr.DataArray]:
    found, index = {}, pd.Index(labels)
    for name, item in items.items():
        own = item.labels.transpose(STEP, ...) if STEP in item.labels.dims else item.labels
        found[name] = own.copy(data=index.get_indexer(own.to_numpy().ravel()).reshape(own.shape))
    return found


def _inverse(labels: np.ndarray) -> np.ndarray:
    positions = np.full(labels.max(initial=0) + 1, -1)
    positions[labels] = np.arange(len(labels))
    return positions


def _vector(positions: dict[str, xr.DataArray], weights: Weights, size: int) -> np.ndarray:
    vector = np.zeros(size + 1)
    for name in weights.keys() & positions.keys():
        at = positions[name]
        vector[at.to_numpy()] = weights[name].reindex(at.indexes[at.dims[-1]], fill_value=0.0)
    return vector[:-1]


def _steps(positions: dict[str, xr.DataArray], size: int) -> np.ndarray:
    step = np.full(size + 1, -1)
    # Items on a subset of the steps stay at −1, which joins the model into one block.
    count = max((at.sizes.get(STEP, 0) for at in positions.values()), default=0)
    for at in positions.values():
        if at.sizes.get(STEP) == count:
            step[at.to_numpy().reshape(count, -1)] = np.arange(count)[:, None]
    return step[:-1]


def _labelled(
    positions: dict[str, xr.DataArray], steps: pd.Index, values: np.ndarray
) -> dict[str, pd.DataFrame]:
    frames = {}
    for name, at in positions.items():
        data, indexes = values[at.to_numpy()], [at.get_index(dimension) for dimension in at.dims]
        rows = indexes.pop(0) if STEP in at.dims else None
        rows = steps if rows is not None and len(rows) == len(steps) else rows
        columns = (
            pd.MultiIndex.from_product(indexes) if len(indexes) > 1 else next(iter(indexes), None)
        )
        shape = [1 if index is None else len(index) for index in (rows, columns)]
        frames[name] = pd.DataFrame(data.reshape(shape), rows, columns)
    return frames

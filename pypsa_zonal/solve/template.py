"""Some steps of a linopy model, solved again and again with other costs and right-hand sides."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pypsa_zonal.solve.extension import curvature_of
from pypsa_zonal.solve.lazy import FEW_ROWS, LazyRows
from pypsa_zonal.solve.model import STEP, ModelArrays, Solution
from pypsa_zonal.solve.program import Program, same_matrix
from pypsa_zonal.solve.session import Session

Places = dict[str, tuple[pd.Index, np.ndarray]]
"""By name: the last coordinate, and the positions by step and that coordinate."""


@dataclass(eq=False)
class StepData:
    """What differs between steps, as frames by step and last coordinate."""

    steps: pd.Index
    rhs: dict[str, pd.DataFrame] = field(default_factory=dict)
    cost: dict[str, pd.DataFrame] = field(default_factory=dict)
    squared_cost: dict[str, pd.DataFrame] = field(default_factory=dict)
    upper: dict[str, pd.DataFrame] = field(default_factory=dict)


class Template:
    """The first step of a model whose steps are independent, or all steps of a window."""

    def __init__(
        self, arrays: ModelArrays, rows: np.ndarray, columns: np.ndarray, span: int
    ) -> None:
        self.arrays, self.block_rows, self.span = arrays, rows, span
        self.program = arrays.program.part(rows, columns)
        self.rows = _local(arrays.rows, rows, span)
        self.columns = _local(arrays.columns, columns, span)
        # linopy keeps a side with an infinite bound, so the sense cannot be read off the bounds.
        self.sense = arrays.sense[rows]

    @classmethod
    def verified(
        cls, arrays: ModelArrays, data: StepData, whole: bool = False
    ) -> "Template | None":
        """Return the template of one step or of the `whole`, if with `data` it gives the model."""
        height, width = arrays.program.matrix.shape
        blocks = [(np.arange(height), np.arange(width))] if whole else arrays.blocks()
        items = [*arrays.rows.values(), *arrays.columns.values()]
        if blocks is None or any(at.dims[:1] != (STEP,) or at.ndim != 2 for at in items):
            return None
        if any(len(at) != len(arrays.steps) for at in items):
            return None
        template = cls(arrays, *blocks[0], len(arrays.steps) if whole else 1)
        pairs = zip(template.programs(data), blocks, strict=True)
        return (
            template if all(_alike(mine, arrays.program.part(*at)) for mine, at in pairs) else None
        )

    def programs(self, data: StepData) -> Iterator[Program]:
        """Yield the program of each step of `data`, or of each window."""
        base = self.program
        rhs = np.where(self.sense == ">", base.row_lower, base.row_upper)
        sides = _Overlay(rhs, self.rows, data.rhs)
        costs = _Overlay(base.cost, self.columns, data.cost)
        squares = _Overlay(curvature_of(base) / 2, self.columns, data.squared_cost)
        uppers = _Overlay(base.upper, self.columns, data.upper)
        has_lower, has_upper = self.sense != "<", self.sense != ">"
        for start in range(0, len(data.steps), self.span):
            steps = slice(start, start + self.span)
            side, square = sides.at(steps), squares.at(steps)
            yield replace(
                base,
                row_lower=np.where(has_lower, side, -np.inf),
                row_upper=np.where(has_upper, side, np.inf),
                upper=uppers.at(steps),
                cost=costs.at(steps),
                quadratic=sparse.diags_array(2 * square, format="csr") if square.any() else None,
            )

    def solve(
        self,
        session: Session,
        data: StepData,
        keep: Callable[[str], bool],
        advance: Callable[[float], None],
    ) -> Solution:
        """Solve every step of `data`, keeping the variables and constraints that `keep` accepts."""
        height, width = self.program.matrix.shape
        x, duals = np.zeros((len(data.steps), width + 1)), np.zeros((len(data.steps), height + 1))
        leeway, engine = np.zeros((2, *duals.shape)), self._engine(session)
        for row, (step, program) in enumerate(zip(data.steps, self.programs(data), strict=True)):
            point = self.arrays.solve_block(engine, program, self.block_rows, [step])
            x[row, :-1], duals[row, :-1] = point.x, point.duals
            if point.leeway is not None:
                leeway[:, row, :-1] = point.leeway
            advance(1)

        def frames(positions: Places, values: np.ndarray) -> dict[str, pd.DataFrame]:
            return {
                name: pd.DataFrame(values[:, at[0]], data.steps, labels)
                for name, (labels, at) in positions.items()
                if keep(name)
            }

        return Solution.of(
            partial(frames, self.columns), partial(frames, self.rows), x, duals, leeway
        )

    def _engine(self, session: Session) -> Session | LazyRows:
        lazy = np.zeros(len(self.sense) + 1, bool)
        for name in self.arrays.lazy:
            lazy[self.rows[name][1]] = True
        return LazyRows(session, self.program, lazy[:-1]) if lazy.sum() > FEW_ROWS else session


class _Overlay:
    """A vector with some entries replaced step by step."""

    def __init__(
        self, base: np.ndarray, positions: Places, frames: dict[str, pd.DataFrame]
    ) -> None:
        # What the model has masked is at position −1, and goes to this spare entry.
        self.base = np.append(base, 0.0)
        self.patches = []
        for name in frames.keys() & positions.keys():
            labels, at = positions[name]
            found = labels.get_indexer(frames[name].columns)
            values = frames[name].to_numpy(float)[:, found >= 0]
            self.patches.append((at[:, found[found >= 0]], np.ascontiguousarray(values)))

    def at(self, steps: slice) -> np.ndarray:
        vector = self.base.copy()
        for positions, values in self.patches:
            vector[positions] = values[steps]
        return vector[:-1]


def _local(positions: dict[str, xr.DataArray], block: np.ndarray, span: int) -> Places:
    index = pd.Index(block)
    return {
        name: (
            at.get_index(at.dims[1]),
            index.get_indexer(at.to_numpy()[:span].ravel()).reshape(span, -1),
        )
        for name, at in positions.items()
    }


def _alike(one: Program, other: Program) -> bool:
    if not same_matrix(one.matrix, other.matrix):
        return False
    probe = np.linspace(1, 2, len(one.cost))
    pairs = [(one.gradient(probe), other.gradient(probe))]
    for name in ("row_lower", "row_upper", "lower", "upper", "cost", "integer", "tie_break"):
        pairs.append((getattr(one, name), getattr(other, name)))
    return all(np.allclose(mine, theirs, rtol=1e-12, atol=1e-9) for mine, theirs in pairs)

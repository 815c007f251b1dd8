"""One step of a linopy model, solved again and again with other costs and right-hand sides."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pypsa_zonal.solve.model import STEP, ModelArrays, Solution
from pypsa_zonal.solve.program import Program, same_matrix
from pypsa_zonal.solve.session import Session


@dataclass(eq=False)
class StepData:
    """What differs between steps, as frames by step and last coordinate."""

    steps: pd.Index
    rhs: dict[str, pd.DataFrame] = field(default_factory=dict)
    cost: dict[str, pd.DataFrame] = field(default_factory=dict)
    squared_cost: dict[str, pd.DataFrame] = field(default_factory=dict)


class Template:
    """The first step of a model whose steps are independent."""

    def __init__(self, arrays: ModelArrays, rows: np.ndarray, columns: np.ndarray) -> None:
        self.arrays, self.block_rows = arrays, rows
        self.program = arrays.program.part(rows, columns)
        self.rows = {name: _local(at, rows) for name, at in arrays.rows.items()}
        self.columns = {name: _local(at, columns) for name, at in arrays.columns.items()}
        # linopy keeps a side with an infinite bound, so the sense cannot be read off the bounds.
        self.sense = arrays.sense[rows]

    @classmethod
    def verified(cls, arrays: ModelArrays, data: StepData) -> "Template | None":
        """Return the template if it and `data` reproduce every step of the model."""
        blocks = arrays.blocks()
        items = [*arrays.rows.values(), *arrays.columns.values()]
        if blocks is None or any(at.dims[:1] != (STEP,) or at.ndim != 2 for at in items):
            return None
        template = cls(arrays, *blocks[0])
        pairs = zip(template.programs(data), blocks, strict=True)
        return (
            template if all(_alike(mine, arrays.program.part(*at)) for mine, at in pairs) else None
        )

    def programs(self, data: StepData) -> Iterator[Program]:
        """Yield the program of each step of `data`."""
        base = self.program
        rhs = np.where(self.sense == ">", base.row_lower, base.row_upper)
        curvature = (
            np.zeros_like(base.cost) if base.quadratic is None else base.quadratic.diagonal()
        )
        sides = _Overlay(rhs, self.rows, data.rhs)
        costs = _Overlay(base.cost, self.columns, data.cost)
        squares = _Overlay(curvature / 2, self.columns, data.squared_cost)
        has_lower, has_upper = self.sense != "<", self.sense != ">"
        for step in range(len(data.steps)):
            side, square = sides.at(step), squares.at(step)
            yield replace(
                base,
                row_lower=np.where(has_lower, side, -np.inf),
                row_upper=np.where(has_upper, side, np.inf),
                cost=costs.at(step),
                quadratic=sparse.diags_array(2 * square, format="csr") if square.any() else None,
            )

    def solve(self, session: Session, data: StepData, keep: Callable[[str], bool]) -> Solution:
        """Solve every step of `data`, keeping the variables and constraints that `keep` accepts."""
        height, width = self.program.matrix.shape
        x, duals = np.zeros((len(data.steps), width + 1)), np.zeros((len(data.steps), height + 1))
        leeway = np.zeros((2, *duals.shape))
        for row, (step, program) in enumerate(zip(data.steps, self.programs(data), strict=True)):
            point = self.arrays.solve_block(session, program, self.block_rows, step)
            x[row, :-1], duals[row, :-1] = point.x, point.duals
            if point.leeway is not None:
                leeway[:, row, :-1] = point.leeway

        def frames(positions: dict[str, pd.Series], values: np.ndarray) -> dict[str, pd.DataFrame]:
            return {
                name: pd.DataFrame(values[:, at.to_numpy()], data.steps, at.index)
                for name, at in positions.items()
                if keep(name)
            }

        return Solution.of(
            partial(frames, self.columns), partial(frames, self.rows), x, duals, leeway
        )


class _Overlay:
    """A vector with some entries replaced step by step."""

    def __init__(
        self, base: np.ndarray, positions: dict[str, pd.Series], frames: dict[str, pd.DataFrame]
    ) -> None:
        self.base = base
        self.patches = []
        for name in frames.keys() & positions.keys():
            at = positions[name].reindex(frames[name].columns, fill_value=-1).to_numpy()
            values = frames[name].to_numpy(float)[:, at >= 0]
            self.patches.append((at[at >= 0], np.ascontiguousarray(values)))

    def at(self, step: int) -> np.ndarray:
        vector = self.base.copy()
        for positions, values in self.patches:
            vector[positions] = values[step]
        return vector


def _local(positions: xr.DataArray, block: np.ndarray) -> pd.Series:
    first = positions.to_numpy()[0]
    return pd.Series(pd.Index(block).get_indexer(first), positions.get_index(positions.dims[1]))


def _alike(one: Program, other: Program) -> bool:
    if not same_matrix(one.matrix, other.matrix):
        return False
    probe = np.linspace(1, 2, len(one.cost))
    pairs = [(one.gradient(probe), other.gradient(probe))]
    for name in ("row_lower", "row_upper", "lower", "upper", "cost", "integer", "tie_break"):
        pairs.append((getattr(one, name), getattr(other, name)))
    return all(np.allclose(mine, theirs, rtol=1e-12, atol=1e-9) for mine, theirs in pairs)

"""A quick guess at the contingencies that a model will need.

Each hour is solved alone on one warm solver, which takes on limits as outages violate them. Storage
is idle, integers are fractions and no tie is broken, so nothing here is a result: `securing` proves
the optimum, and needs few rounds if the guess is good.
"""

from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from itertools import count

import numpy as np
import xarray as xr
from pypsa import Network
from scipy import sparse

from pypsa_zonal.clearing.batching import Advance, in_batches
from pypsa_zonal.clearing.modelling import modelled
from pypsa_zonal.clearing.settings import Builder, Settings
from pypsa_zonal.clearing.template_data import step_data
from pypsa_zonal.errors import SolverError
from pypsa_zonal.grid.outage_factors import PAIR, OutageFactors, distinct, joined, unknown, worst_of
from pypsa_zonal.grid.outages import Outages
from pypsa_zonal.market.components import BRANCHES, names_of
from pypsa_zonal.market.cuts import flow_variable
from pypsa_zonal.progress import counting
from pypsa_zonal.solve.bounds import BoundRows
from pypsa_zonal.solve.extension import with_columns, with_rows
from pypsa_zonal.solve.faces import NO_ROOM
from pypsa_zonal.solve.highs import DEVEX, WarmHighs
from pypsa_zonal.solve.model import STEP, ModelArrays
from pypsa_zonal.solve.options import Solver
from pypsa_zonal.solve.program import NoSolution, Program
from pypsa_zonal.solve.quadratic import solve_quadratic
from pypsa_zonal.solve.template import StepData, Template

CLOSE = 0.9
"""The loading after an outage from which a limit is likely to be needed in the next solve."""
_PRIORITY = 1e4  # currency for each unit of what is to be avoided at any cost
_Hours = tuple[StepData, np.ndarray, np.ndarray]
"""The data of a batch, with its limits after outages and its weights."""


def likely_pairs(
    inputs: Network, define: Builder, outages: Outages, settings: Settings
) -> np.ndarray:
    """Return the pairs of branch and outage that the model of `define` is likely to need."""
    if settings.solver.name != "auto" or outages.lost.empty:
        return np.empty(0, PAIR)
    # The same two hours as in the solve itself, so that PyPSA builds its model once.
    sample = modelled(inputs, inputs.snapshots[[0, -1]].unique(), define)
    record = sample.builder_record
    template = _single_hour(ModelArrays(sample.model, record))
    # What ties hours together has its data for the sample only.
    record.rhs = {name: rhs for name, rhs in record.rhs.items() if name in template.rows}

    def read(n: Network) -> _Hours:
        limits, weights = outages.limits.loc[n.snapshots], n.snapshot_weightings["objective"]
        return step_data(n, sample), limits.to_numpy(), weights.to_numpy()

    job = partial(_scouted, template, _Watch.of(outages, template), settings.solver)
    with counting("Looking for critical outages", len(inputs.snapshots)) as advance:
        return distinct(joined(in_batches(inputs, inputs.snapshots, read, job, settings, advance)))


@dataclass(frozen=True, eq=False)
class _Watch:
    """The outages in the terms of a program: where each element's flow is, and with what sign."""

    factors: OutageFactors
    penalty: float | None
    flows: np.ndarray
    signs: np.ndarray

    @classmethod
    def of(cls, outages: Outages, template: Template) -> "_Watch":
        places = []
        for component in outages.elements.unique(0):
            variable = flow_variable(component) if component in BRANCHES else f"{component}-p"
            labels, at = template.columns[variable]
            places.append(at[0, labels.get_indexer(names_of(outages.elements, component))])
        signs = np.r_[np.ones(len(outages.branches)), outages.signs]
        return cls(outages.factors, outages.security.penalty, np.concatenate(places), signs)


def _scouted(
    template: Template, watch: _Watch, solver: Solver, hours: _Hours, advance: Advance
) -> np.ndarray:
    scout, (data, limits, weights) = _Scout(watch, solver), hours
    # The solve itself explains an hour that has no solution, with the limits found up to then.
    with suppress(NoSolution, SolverError):
        for hour in zip(_programs(template, data), limits, weights, strict=True):
            scout.secure(*hour)
            advance(1)
    return joined([scout.held, scout.close])


def _single_hour(arrays: ModelArrays) -> Template:
    """Return the first hour of a model, without storage and what else ties it to others."""

    def hourly(positions: dict[str, xr.DataArray]) -> dict[str, xr.DataArray]:
        return {
            name: at
            for name, at in positions.items()
            if at.dims[:1] == (STEP,)
            and (at.ndim, len(at)) == (2, len(arrays.steps))
            and not name.startswith(("StorageUnit", "Store"))
            and "ramp_limit" not in name
        }

    def first(positions: dict[str, xr.DataArray]) -> np.ndarray:
        found = np.concatenate([at.to_numpy()[0] for at in positions.values()])
        return found[found >= 0]

    alone = copy(arrays)
    alone.rows, alone.columns = hourly(arrays.rows), hourly(arrays.columns)
    return Template(alone, first(alone.rows), first(alone.columns), span=1)


def _programs(template: Template, data: StepData) -> Iterator[Program]:
    bounds = BoundRows(template.program)
    for program in template.programs(data):
        cost = program.cost + (0 if program.priority is None else _PRIORITY * program.priority)
        plain = replace(program, cost=cost, priority=None, rule=None)
        yield bounds.reduce(replace(plain, integer=np.zeros_like(program.integer)))


class _Scout:
    """Solves hour after hour. The limits in `held` stay; those in `close` were nearly needed."""

    def __init__(self, watch: _Watch, solver: Solver) -> None:
        self.watch, self.solver, self.highs = watch, solver, WarmHighs(solver)
        self.highs.highs.setOptionValue(*DEVEX)
        self.held = self.close = np.empty(0, PAIR)

    def secure(self, program: Program, limits: np.ndarray, weight: float) -> None:
        """Add limits until the hour's optimum violates no other."""
        for attempt in count():
            x = self._solve(self._holding(program, limits, weight))
            flows = x[self.watch.flows] * self.watch.signs
            (close,) = self.watch.factors.beyond(flows[None], CLOSE * limits[None])
            excess = np.abs(close["flow"]) - limits[close["branch"]]
            if not len(new := unknown(close[excess > NO_ROOM], self.held)):
                break
            # Under a penalty a branch may need many limits, so ever more are taken at once.
            self.held = np.concatenate([self.held, worst_of(new, 2**attempt)])
        near = [self.close, worst_of(close, 2), close[excess > -NO_ROOM]]
        self.close = distinct(np.concatenate(near))

    def _holding(self, program: Program, limits: np.ndarray, weight: float) -> Program:
        held, size = self.held, len(self.held)
        sign, rows = np.where(held["flow"] < 0, -1.0, 1.0), np.arange(size)
        columns = [self.watch.flows[held["branch"]], self.watch.flows[held["outage"]]]
        weights = [sign, sign * held["factor"] * self.watch.signs[held["outage"]]]
        if (penalty := self.watch.penalty) is not None:
            columns.append(len(program.cost) + rows)
            weights.append(-np.ones(size))
            breaches = (np.full(size, value) for value in (0.0, np.inf, penalty * weight))
            program = with_columns(program, *breaches)
        entries = np.concatenate(weights), (np.tile(rows, len(columns)), np.concatenate(columns))
        matrix = sparse.csr_array(entries, shape=(size, len(program.cost)))
        return with_rows(program, matrix, np.full(size, -np.inf), limits[held["branch"]])

    def _solve(self, program: Program) -> np.ndarray:
        if program.is_quadratic:
            return solve_quadratic(program, self.solver).x
        if (old := self.highs.loaded) is not None and old.matrix.shape != program.matrix.shape:
            self._extend(old, program)
        return self.highs.solve(program).x

    def _extend(self, old: Program, new: Program) -> None:
        """Hand the solver the last columns and rows of `new`, so that it keeps its basis."""
        (height, width), highs = old.matrix.shape, self.highs.highs
        grown = {
            name: np.r_[getattr(old, name), getattr(new, name)[len(getattr(old, name)) :]]
            for name in ("cost", "lower", "upper", "row_lower", "row_upper")
        }
        added, rows = np.arange(width, len(new.cost), dtype=np.int32), new.matrix[height:]
        highs.addVars(len(added), new.lower[added], new.upper[added])
        highs.changeColsCost(len(added), added, new.cost[added])
        sides = new.row_lower[height:], new.row_upper[height:]
        highs.addRows(rows.shape[0], *sides, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
        self.highs.loaded = replace(new, **grown)

"""From a prepared network and builders to a solution, by the fastest path that is safe."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import fields

import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing import windows
from pypsa_zonal.clearing.diagnosis import explain
from pypsa_zonal.clearing.modelling import modelled
from pypsa_zonal.clearing.settings import Builder, Settings
from pypsa_zonal.clearing.template_data import follows_template, step_data
from pypsa_zonal.constraints.one_result import define_market_rule
from pypsa_zonal.constraints.shedding import define_load_shedding
from pypsa_zonal.inputs.preparation import part_of
from pypsa_zonal.inputs.time_links import couplings
from pypsa_zonal.solve.model import Conflict, ModelArrays, Solution, solve
from pypsa_zonal.solve.session import Session
from pypsa_zonal.solve.template import Template

# Independent hours go through memory in batches of these sizes.
_TEMPLATE_BATCH = 744
_MODEL_BATCH = 168


def solve_network(
    inputs: Network,
    define: Builder,
    settings: Settings,
    recorded: bool,
    hours: pd.Index | None = None,
) -> Solution:
    """Apply `define` to PyPSA's model of `inputs` and solve it.

    `recorded` promises that `define` gives all its hourly data as functions of the network (see
    `constraints.terms`), so that a model of two hours can serve for all. `hours` picks some of
    a network's independent snapshots.
    """
    hours, session = inputs.snapshots if hours is None else hours, settings.session()
    independent = settings.extra_functionality is None and not any(couplings(inputs))

    def at_once(n: Network, snapshots: pd.Index) -> Solution:
        n = modelled(n, snapshots, define, settings.extra_functionality)
        return solve(n.model, session, n.builder_record)

    try:
        if independent and recorded and (parts := _by_template(inputs, hours, define, session)):
            return _join(parts, hours)
        if independent:
            return _join((_kept(at_once(inputs, b), b) for b in batches(hours)), hours)
        if settings.window is not None and settings.window < len(hours):
            return _join(_in_windows(inputs, at_once, settings.window, settings.overlap), hours)
        return at_once(inputs, hours)
    except Conflict as conflict:
        raise explain(conflict) from None


def solve_market(inputs: Network, define: Builder, settings: Settings, recorded: bool) -> Solution:
    """Solve a design's model, in which load is lost at its value."""

    def market(n: Network, snapshots: pd.Index) -> None:
        define_load_shedding(n, snapshots)
        define(n, snapshots)
        define_market_rule(n, snapshots)

    return solve_network(inputs, market, settings, recorded)


def batches(snapshots: pd.Index, size: int | None = None) -> Iterator[pd.Index]:
    """Cut independent hours into as many as one model should hold, or into `size`."""
    size = size or _MODEL_BATCH
    return (snapshots[start : start + size] for start in range(0, len(snapshots), size))


def _by_template(
    inputs: Network, hours: pd.Index, define: Builder, session: Session
) -> Iterator[Solution] | None:
    if len(inputs.snapshots) <= 2 or not follows_template(inputs):
        return None
    sample = modelled(inputs, inputs.snapshots[[0, -1]], define)
    arrays = ModelArrays(sample.model, sample.builder_record)
    if (template := Template.verified(arrays, step_data(sample, sample))) is None:
        return None
    return (
        template.solve(session, step_data(part_of(inputs, batch), sample), _is_wanted)
        for batch in batches(hours, _TEMPLATE_BATCH)
    )


def _in_windows(
    inputs: Network, at_once: Callable[[Network, pd.Index], Solution], window: int, overlap: int
) -> Iterator[Solution]:
    n = part_of(inputs)
    windows.open_cycles(n)
    for start in range(0, len(n.snapshots), window):
        hours = n.snapshots[start : start + window + overlap]
        yield (kept := _kept(at_once(n, hours), hours, window))
        if start + window < len(n.snapshots):
            windows.carry_state(n, kept.primal)


def _is_wanted(name: str) -> bool:
    """Leave out the large tables that no result reads."""
    return not name.startswith(("Generator-fix", "Kirchhoff", "Bus-pooled")) and not name.endswith(
        ("-move", "-dropped")
    )


def _kept(solution: Solution, hours: pd.Index, count: int | None = None) -> Solution:
    """Return the first `count` rows of the tables by snapshot that results read."""

    def kept(frames: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
        return {
            name: frame.iloc[:count]
            for name, frame in frames.items()
            if _is_wanted(name) and frame.index.equals(hours)
        }

    return Solution(*map(kept, vars(solution).values()))


def _join(parts: Iterable[Solution], snapshots: pd.Index) -> Solution:
    tables: list[dict[str, list[pd.DataFrame]]] = [{} for _ in fields(Solution)]
    for part in parts:
        for pieces, frames in zip(tables, vars(part).values(), strict=True):
            for name, frame in frames.items():
                pieces.setdefault(name, []).append(frame)

    def stacked(pieces: dict[str, list[pd.DataFrame]]) -> dict[str, pd.DataFrame]:
        # PyPSA leaves out what is zero in a whole part, such as spillage without inflow.
        joined = ((name, pd.concat(pieces.pop(name))) for name in list(pieces))
        return {name: frame.reindex(snapshots).fillna(0.0) for name, frame in joined}

    return Solution(*map(stacked, tables))

"""From a prepared network and builders to a solution, by the fastest path that is safe."""

from collections.abc import Iterable, Iterator

import pandas as pd
from pypsa import Network

from pypsa_zonal import compat
from pypsa_zonal.clearing import windows
from pypsa_zonal.clearing.diagnosis import explain
from pypsa_zonal.clearing.modelling import build_model, working_copy
from pypsa_zonal.clearing.settings import Builder, Settings
from pypsa_zonal.clearing.time_links import couplings, follows_template, step_data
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
    recorded: bool = False,
    roles: Network | None = None,
) -> Solution:
    """Apply `define` to PyPSA's model of `inputs` and solve it.

    `recorded` promises that `define` gives all its hourly data as functions of the network (see
    `constraints.terms`), so that a model of two hours can serve for all. For `roles`, see
    `working_copy`.
    """
    n = working_copy(inputs, roles)
    independent = settings.extra_functionality is None and not any(couplings(n))
    try:
        if independent and recorded and len(n.snapshots) > 2 and follows_template(n):
            return _join(_by_template(n, define, settings), n.snapshots)
        if independent:
            return _join(_in_batches(n, define, settings), n.snapshots)
        if settings.window is not None and settings.window < len(n.snapshots):
            return _join(_in_windows(n, define, settings, settings.window), n.snapshots)
        return _at_once(n, define, settings)
    except Conflict as conflict:
        raise explain(conflict) from None


def _at_once(
    n: Network, define: Builder, settings: Settings, warm: Session | None = None
) -> Solution:
    build_model(n, define, settings.extra_functionality)
    return solve(n.model, warm or settings.solver, n.builder_record.tie_break)


def _in_batches(n: Network, define: Builder, settings: Settings) -> Iterator[Solution]:
    for batch in _batches(n, _MODEL_BATCH):
        solution = _at_once(batch, define, settings)
        yield Solution(solution.primal, {k: v for k, v in solution.dual.items() if _is_wanted(k)})


def _by_template(n: Network, define: Builder, settings: Settings) -> Iterator[Solution]:
    sample = compat.copy_network(n, n.snapshots[[0, -1]])
    build_model(sample, define)
    arrays = ModelArrays(sample.model, sample.builder_record.tie_break)
    template = Template.verified(arrays, step_data(sample, sample))
    if template is None:
        yield from _in_batches(n, define, settings)
        return
    session = Session(settings.solver)
    for batch in _batches(n, _TEMPLATE_BATCH):
        yield template.solve(session, step_data(batch, sample), _is_wanted)


def _in_windows(n: Network, define: Builder, settings: Settings, window: int) -> Iterator[Solution]:
    windows.open_cycles(n)
    session = Session(settings.solver)
    for start in range(0, len(n.snapshots), window):
        hours = n.snapshots[start : start + window + settings.overlap]
        solution = _at_once(compat.copy_network(n, hours), define, settings, session)
        kept = Solution(
            *(_first(frames, hours, window) for frames in (solution.primal, solution.dual))
        )
        yield kept
        if start + window < len(n.snapshots):
            windows.carry_state(n, kept.primal)


def _batches(n: Network, size: int) -> Iterator[Network]:
    for start in range(0, len(n.snapshots), size):
        yield compat.copy_network(n, n.snapshots[start : start + size])


def _is_wanted(name: str) -> bool:
    """Leave out the large tables that no result reads."""
    return not name.startswith(("Generator-fix", "Kirchhoff", "Bus-pooled")) and not name.endswith(
        ("-move", "-dropped")
    )


def _first(frames: dict[str, pd.DataFrame], hours: pd.Index, count: int) -> dict[str, pd.DataFrame]:
    return {
        name: frame.iloc[:count]
        for name, frame in frames.items()
        if _is_wanted(name) and frame.index.equals(hours)
    }


def _join(parts: Iterable[Solution], snapshots: pd.Index) -> Solution:
    primal: dict[str, list[pd.DataFrame]] = {}
    dual: dict[str, list[pd.DataFrame]] = {}
    for part in parts:
        for pieces, frames in ((primal, part.primal), (dual, part.dual)):
            for name, frame in frames.items():
                pieces.setdefault(name, []).append(frame)

    def stacked(pieces: dict[str, list[pd.DataFrame]]) -> dict[str, pd.DataFrame]:
        # PyPSA leaves out what is zero in a whole part, such as spillage without inflow.
        joined = ((name, pd.concat(pieces.pop(name))) for name in list(pieces))
        return {name: frame.reindex(snapshots).fillna(0.0) for name, frame in joined}

    return Solution(stacked(primal), stacked(dual))

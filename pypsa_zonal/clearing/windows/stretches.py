"""A period as stretches that meet at planned levels, so that workers can take one each.

The result is that of solving them in order. A worker starts from the planned state, and its work
counts only if the stretch before does end there. So the number of workers changes nothing.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.settings import Builder, Settings
from pypsa_zonal.clearing.solutions import joined
from pypsa_zonal.clearing.windows import planning
from pypsa_zonal.clearing.windows.guide import Guide
from pypsa_zonal.clearing.windows.layout import Layout, variables_per_snapshot
from pypsa_zonal.clearing.windows.rolling import Rolling
from pypsa_zonal.clearing.windows.state import State
from pypsa_zonal.clearing.windows.stocks import Stocks
from pypsa_zonal.errors import ZonalError
from pypsa_zonal.inputs.time_links import has_memory
from pypsa_zonal.market.components import UNITS
from pypsa_zonal.market.ntc import stated_terms
from pypsa_zonal.market.reading import seal
from pypsa_zonal.parallel.workers import pool
from pypsa_zonal.results.storage import PLANNED_LEVELS, PLANNED_VALUES
from pypsa_zonal.solve.model import Solution


def solve_in_windows(
    inputs: Network,
    define: Builder,
    settings: Settings,
    recorded: bool,
    layout: Layout,
    at_once: Callable[[Network], Solution],
    advance: Callable[[float], None],
) -> Solution:
    """Solve all snapshots window by window. `at_once` solves the network of a coarse pass."""
    stocks = Stocks(inputs)
    if settings.follows is not None:
        guide = planning.market_guide(settings.follows, stocks)
    elif settings.foresight is not None:
        guide = planning.planned_guide(inputs, stocks, settings.foresight, layout, at_once)
    else:
        guide = planning.blind_guide(inputs, stocks)
    extra = [settings.extra_functionality] if settings.extra_functionality else []
    rolling = Rolling(
        inputs, [define, *extra], recorded and not extra, settings.alone(), layout, stocks, guide
    )
    parts = _parts(rolling, settings)
    guide = _with_daily_levels(rolling, parts)
    solution = joined(
        _stretches(replace(rolling, guide=guide), parts, settings, advance), inputs.snapshots
    )
    if settings.foresight is not None:
        values = guide.worth / planning.value_weights(inputs, stocks)
        for name, table in {PLANNED_LEVELS: guide.targets, PLANNED_VALUES: values}.items():
            solution.notes[name] = pd.DataFrame(table, inputs.snapshots, stocks.index)
    return solution


def _parts(rolling: Rolling, settings: Settings) -> list[range]:
    n, total, size = rolling.inputs, len(rolling.inputs.snapshots), rolling.layout.stretch
    planned = settings.foresight is not None and rolling.guide.has_joints(rolling.stocks)
    if not planned or stated_terms(n, "ramp") or any(has_memory(n, c).any() for c in UNITS):
        size = total
    # The last stretch takes the remainder, as it has the cycles to close.
    starts = sorted({*map(rolling.cut_from, range(0, max(total - size // 2, 1), size))} - {total})
    return [range(*ends) for ends in zip(starts, [*starts[1:], total], strict=True)]


def _planned_state(guide: Guide, stocks: Stocks, start: int) -> State:
    if start == 0:
        return State(guide.start, stocks.offset, ~guide.closes)
    levels = guide.targets[start - 1, : len(stocks.storage)]
    return State(levels, guide.targets[start - 1] - stocks.held @ levels)


def _with_daily_levels(rolling: Rolling, parts: list[range]) -> Guide:
    """Return the guide with the levels to be met by short storage taken from some days in detail.

    The coarse pass knows no time of day, and would leave a battery empty before the night.
    """
    guide, stocks, day = rolling.guide, rolling.stocks, max(1, rolling.layout.week // 7)
    stored = len(stocks.storage)
    short = stocks.short & np.broadcast_to(guide.coarse, len(stocks.index))[:stored]
    if not short.any() or parts[0].stop <= 3 * day or np.isnan(guide.targets).any():
        return guide
    targets, start = guide.targets.copy(), guide.start.copy()
    for part in parts:
        first = max(part.start - 2 * day, 0)
        hours = range(first, first + 3 * day)
        levels = rolling.probe(_planned_state(guide, stocks, first), hours, first + 2 * day)
        if levels is not None and part.start:
            targets[part.start - 1, :stored][short] = levels[short]
        elif levels is not None:
            # A cycle starts at the time of day at which it ends.
            own = short & guide.closes
            start = planning.allowed(rolling.inputs, stocks, np.where(own, levels, start))
            targets[-1, :stored][own] = start[own]
    return replace(guide, targets=targets, start=start)


def _stretches(
    rolling: Rolling, parts: list[range], settings: Settings, advance: Callable[[float], None]
) -> Iterator[Solution]:
    n, total = rolling.inputs, len(rolling.inputs.snapshots)
    states = [_planned_state(rolling.guide, rolling.stocks, part.start) for part in parts]
    workers = settings.processes(variables_per_snapshot(n) * total, len(parts))
    elsewhere = workers is not None
    place = (workers, settings.client) if elsewhere else (1, None)
    with pool(partial(_tried, rolling), rolling.builders, len(parts), *place) as submit:
        replies: list[Future] = [Future() for _ in parts]
        for part, state, reply in zip(parts, states, replies, strict=True) if elsewhere else ():
            submit((part, state), reply.set_result)
        state = states[0]
        for part, planned_state, reply in zip(parts, states, replies, strict=True):
            found = None
            if _meets(state, planned_state):
                state, found = planned_state, reply.result()() if elsewhere else None
            if found is not None:
                advance(len(part))
            solutions, state = found or rolling.stretch(part, state, advance)
            while solutions:
                yield solutions.pop(0)


def _tried(rolling: Rolling, part: tuple[range, State]) -> tuple[list[Solution], State] | None:
    """Solve a stretch on a worker. One that fails is solved again at home, to raise there."""
    seal(rolling.inputs)
    with suppress(ZonalError):
        return rolling.stretch(*part, lambda count: None)
    return None


def _meets(state: State, planned: State) -> bool:
    reached, wanted = (np.r_[own.levels, own.used] for own in (state, planned))
    return np.allclose(reached, wanted, rtol=1e-10, atol=1e-6)

"""A period as stretches that meet at planned levels, so that workers can take one each.

The result is that of solving them in order. A worker starts from the planned state, and its work
counts only if the stretch before does end there. So the number of workers changes nothing.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.settings import Builder, Settings
from pypsa_zonal.clearing.solutions import joined
from pypsa_zonal.clearing.windows import planning
from pypsa_zonal.clearing.windows.layout import Layout, variables_per_snapshot
from pypsa_zonal.clearing.windows.rolling import Rolling
from pypsa_zonal.clearing.windows.state import State
from pypsa_zonal.clearing.windows.stocks import Stocks
from pypsa_zonal.errors import ZonalError
from pypsa_zonal.inputs.time_links import has_memory
from pypsa_zonal.market.components import UNITS
from pypsa_zonal.market.reading import seal
from pypsa_zonal.parallel.workers import available_cores, pool
from pypsa_zonal.results.storage import PLANNED_LEVELS, PLANNED_VALUES
from pypsa_zonal.solve.model import Solution

_WORTH_A_PROCESS = 2_000_000  # variables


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
    stocks, notes = Stocks(inputs), {}
    if settings.follows is not None:
        guide = planning.market_guide(settings.follows, stocks)
    elif (foresight := settings.foresight) is not None:
        guide = planning.planned_guide(inputs, stocks, foresight, layout, at_once)
        tables = {PLANNED_LEVELS: guide.targets, PLANNED_VALUES: guide.worth}
        notes = {
            name: pd.DataFrame(own, inputs.snapshots, stocks.index) for name, own in tables.items()
        }
    else:
        guide = planning.blind_guide(inputs, stocks)
    extra = [settings.extra_functionality] if settings.extra_functionality else []
    rolling = Rolling(
        inputs, [define, *extra], recorded and not extra, settings.alone(), layout, stocks, guide
    )
    solution = joined(_stretches(rolling, settings, advance), inputs.snapshots)
    solution.notes.update(notes)
    return solution


def _stretches(
    rolling: Rolling, settings: Settings, advance: Callable[[float], None]
) -> Iterator[Solution]:
    n, stocks, guide = rolling.inputs, rolling.stocks, rolling.guide
    total, size = len(n.snapshots), rolling.layout.stretch
    planned = settings.foresight is not None and guide.has_joints(stocks)
    if not planned or any(has_memory(n, component).any() for component in UNITS):
        size = total
    # The last stretch takes the remainder, as it has the cycles to close.
    starts = range(0, max(total - size // 2, 1), size)
    parts = [range(*ends) for ends in zip(starts, [*starts[1:], total], strict=True)]
    levels = guide.targets[:, : len(stocks.storage)]
    states = [State(guide.start, stocks.offset, ~guide.closes)] + [
        State(levels[at - 1], guide.targets[at - 1] - stocks.held @ levels[at - 1])
        for at in starts[1:]
    ]
    large = variables_per_snapshot(n) * total > _WORTH_A_PROCESS
    workers = min(settings.workers or (available_cores() if large else 1), len(parts))
    elsewhere = len(parts) > 1 and (workers > 1 or settings.client is not None)
    place = workers if elsewhere else 1, settings.client if elsewhere else None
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

"""Independent hours in batches, which bound the memory and which workers can take one each.

Each batch starts afresh, so the number of workers changes no result.
"""

from collections.abc import Callable, Iterator
from functools import partial

import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.settings import Settings
from pypsa_zonal.clearing.windows.layout import variables_per_snapshot
from pypsa_zonal.inputs.preparation import part_of
from pypsa_zonal.parallel.mapping import Answer, Part, on_workers

Advance = Callable[[float], None]

_MOST_HOURS, _MOST_VARIABLES = 744, 2_000_000
# A variable of an independent hour takes about this share of the time of one in a window.
_EFFORT = 1 / 3


def batches(snapshots: pd.Index, size: int) -> Iterator[pd.Index]:
    """Cut snapshots into runs of `size`, and the rest."""
    return (snapshots[start : start + size] for start in range(0, len(snapshots), size))


def in_batches(
    inputs: Network,
    hours: pd.Index,
    read: Callable[[Network], Part],
    job: Callable[[Part, Advance], Answer],
    settings: Settings,
    advance: Advance,
) -> Iterator[Answer]:
    """Yield what `job` makes of the data that `read` takes from each batch of `hours`."""
    variables = variables_per_snapshot(inputs)
    cut = list(batches(hours, min(_MOST_HOURS, _MOST_VARIABLES // max(variables, 1) + 1)))
    parts = (read(part_of(inputs, own)) for own in cut)
    workers = settings.processes(_EFFORT * variables * len(hours), len(cut))
    # A time limit is kept by one clock, in this process.
    if workers is None or settings.solver.time_limit is not None:
        yield from (job(part, advance) for part in parts)
        return
    answers = on_workers(partial(_unwatched, job), parts, len(cut), workers, settings.client)
    for answer, own in zip(answers, cut, strict=True):
        advance(len(own))
        yield answer


def _unwatched(job: Callable[[Part, Advance], Answer], part: Part) -> Answer:
    return job(part, lambda count: None)

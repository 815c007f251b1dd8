"""One job on many parts, whose answers come in order wherever they were worked out."""

import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any, TypeVar

from pypsa_zonal.errors import MarketWarning, ZonalError
from pypsa_zonal.parallel.workers import pool

Part = TypeVar("Part")
Answer = TypeVar("Answer")


def on_workers(
    job: Callable[[Part], Answer], parts: Iterable[Part], count: int, workers: int, client: Any
) -> Iterator[Answer]:
    """Yield the answer for each of `count` parts, of which few are made before they are needed.

    A part that fails or whose worker dies is done again in this process, to raise here.
    """
    parts, waiting = iter(parts), deque[tuple[Part, Future]]()
    ahead = count if client is not None else 2 * workers
    with pool(partial(_tried, job), [], count, workers, client) as submit:
        while True:
            for part in islice(parts, ahead - len(waiting)):
                waiting.append((part, Future()))
                submit(part, waiting[-1][1].set_result)
            if not waiting:
                return
            part, reply = waiting.popleft()
            answer, notes = reply.result()() or (job(part), [])
            for note in notes:
                warnings.warn(note, stacklevel=2)
            yield answer


def _tried(job: Callable[[Part], Answer], part: Part) -> tuple[Answer, list[Any]] | None:
    with suppress(ZonalError), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MarketWarning)
        return job(part), [own.message for own in caught if own.category is MarketWarning]
    return None

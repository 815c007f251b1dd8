"""Changes to the settings of the process, such as warning filters, that threads can overlap in."""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import wraps
from typing import Any

Change = Callable[[], AbstractContextManager[object]]


def shared(change: Change) -> Callable[[], Any]:
    """Let the first thread that enters make a change, and the last one that leaves undo it.

    If each saved and restored the setting for itself, one would restore another's change for good.
    """
    lock, made, inside = threading.RLock(), ExitStack(), 0

    @contextmanager
    def joined() -> Iterator[None]:
        nonlocal inside
        with lock:
            if not inside:
                made.enter_context(change())
            inside += 1
        try:
            yield
        finally:
            with lock:
                inside -= 1
                if not inside:
                    made.close()

    return wraps(change, updated=())(joined)


# pandas, xarray and linopy save and restore the filters all the time, each thread for itself. So
# only restoring them around whole calls leaves them as they were.
keeping_warning_filters = shared(warnings.catch_warnings)

"""Tables that are worked out once and kept, but for the large ones of long runs.

A year on a large grid has a dozen of those for each result, of some 200 MB each. All results
share one budget for them, and the oldest is worked out anew if it is asked for again.
"""

import threading
import weakref
from collections import deque
from functools import cached_property
from typing import Any, Self, TypeVar, overload

import pandas as pd

Table = TypeVar("Table")

_LARGE, _BUDGET = 2_000_000, 200_000_000  # numbers
_KEPT: deque[tuple[weakref.ref, str, int]] = deque()
_LOCK = threading.Lock()


class kept_table(cached_property[Table]):
    """A `cached_property` for a table by snapshot and by bus, branch or asset."""

    @overload
    def __get__(self, instance: None, owner: type | None = None) -> Self: ...
    @overload
    def __get__(self, instance: object, owner: type | None = None) -> Table: ...
    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        table = super().__get__(instance, owner)
        if isinstance(table, pd.DataFrame) and table.size > _LARGE:
            with _LOCK:
                _KEPT.append((weakref.ref(instance), str(self.attrname), table.size))
                while sum(size for holder, _, size in _KEPT if holder() is not None) > _BUDGET:
                    holder, name, _ = _KEPT.popleft()
                    getattr(holder(), "__dict__", {}).pop(name, None)
        return table

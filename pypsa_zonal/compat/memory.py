"""How much memory this process may take, on each system, so that too large a task is refused."""

import math
import os
from contextlib import suppress
from pathlib import Path

from pypsa_zonal.errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# Python and the libraries take about this much address space before any work.
_LIBRARIES = 1e9


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Raise unless `needed` bytes fit in the machine and under the limits of the process."""
    limit = memory_limit()
    if needed > (room := max(limit - _LIBRARIES, limit / 4)):
        raise InputError(
            f"{what} would need about {needed / 1e9:,.1f} GB of memory, but there is room for "
            f"{room / 1e9:,.1f} GB. {remedy}"
        )


def memory_limit() -> float:
    """Return the least of the limits that the system tells of, in bytes."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):  # Windows has neither of these
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ImportError):
        import resource

        limits += [resource.getrlimit(r)[0] for r in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for file in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text()))
    return min(limit for limit in limits if limit > 0)

"""netCDF files, whose library takes one thread at a time and hides why it fails."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
from pypsa import Network

from pypsa_zonal import compat
from pypsa_zonal.compat.memory import require_memory
from pypsa_zonal.io.saving.replacing import replacing

NETCDF_LOCK = threading.RLock()
"""To be held from opening any netCDF file until it is closed."""
_PROBE_BYTES = 2**22
# A value as it is read, and the copies that are made of it on the way into a network or result.
_BYTES_A_NUMBER, _BYTES_A_TEXT = 3 * 8, 100


@contextmanager
def replacing_netcdf(path: Path) -> Iterator[Path]:
    """As `replacing`, for a block that writes with the netCDF library."""
    with replacing(path) as draft, NETCDF_LOCK:
        # netCDF reports a folder that cannot be written to, and much else, as a denied permission.
        draft.touch()
        try:
            yield draft
        except (RuntimeError, OSError) as error:
            # A full disk is only an "HDF error". Writing some more makes the system name it.
            with draft.open("ab") as file:
                file.write(bytes(_PROBE_BYTES))
            raise OSError(str(error)) from error


def require_room_for(path: Path) -> None:
    """Refuse a file whose variables would not fit in memory. Packed, it may be tiny."""
    with NETCDF_LOCK, netCDF4.Dataset(path.resolve()) as root:
        needed = _memory_for(root)
    require_memory(needed, f"'{path}'", "Save it with fewer snapshots.")


def _memory_for(group: Any) -> int:
    own = (
        math.prod(variable.shape) * (_BYTES_A_TEXT if variable.dtype is str else _BYTES_A_NUMBER)
        for variable in group.variables.values()
    )
    return sum(own) + sum(map(_memory_for, group.groups.values()))


def write_network(n: Network, path: Path) -> None:
    """Write a network in PyPSA's netCDF format."""
    with replacing_netcdf(path) as draft, compat.quiet():
        n.export_to_netcdf(draft)

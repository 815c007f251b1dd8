"""Writing netCDF files, whose library takes one thread at a time and hides why it fails."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pypsa import Network

from pypsa_zonal import compat
from pypsa_zonal.io.saving.replacing import replacing

NETCDF_LOCK = threading.RLock()
"""To be held from opening any netCDF file until it is closed."""
_PROBE_BYTES = 2**22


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


def write_network(n: Network, path: Path) -> None:
    """Write a network in PyPSA's netCDF format."""
    with replacing_netcdf(path) as draft, compat.quiet():
        n.export_to_netcdf(draft)

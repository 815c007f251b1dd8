"""Read PyPSA's own formats."""

from pathlib import Path

import pypsa
import xarray as xr

from pypsa_zonal.compat.importers import import_csv_folder, import_workbook
from pypsa_zonal.compat.memory import require_memory
from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.io.networks.operators import formats
from pypsa_zonal.io.networks.workbook_cells import read_cells
from pypsa_zonal.io.saving.netcdf import NETCDF_LOCK, require_room_for

# A number of eight digits or so, as it is parsed and then copied into the network.
_MEMORY_A_CSV_BYTE = 5


def read_netcdf(path: Path) -> pypsa.Network:
    """Read a netCDF file written by `pypsa.Network.export_to_netcdf`."""
    n = pypsa.Network()
    with NETCDF_LOCK:
        require_room_for(path)
        # Left to PyPSA, the file would be closed later, by whichever thread collects it.
        with xr.open_dataset(path, engine="netcdf4") as ds:
            n.import_from_netcdf(ds)
    return n


def read_workbook(path: Path) -> pypsa.Network:
    """Read a workbook written by `pypsa.Network.export_to_excel`."""
    return import_workbook(read_cells(path), path)


def read_csv_folder(path: Path) -> pypsa.Network:
    """Read a folder written by `pypsa.Network.export_to_csv_folder`."""
    if not (path / "buses.csv").is_file():
        kinds = (".nc", ".m", *formats.SUFFIXES)
        networks = sorted(file.name for file in path.iterdir() if file.suffix.lower() in kinds)
        remedy = f" Name one of its files instead: {listing(networks)}." if networks else ""
        raise InputError(f"The folder '{path}' is not a network: it has no buses.csv.{remedy}")
    components = pypsa.Network().components.values()
    lists = {"snapshots", *(component.list_name for component in components)}
    tables = [file for file in path.glob("*.csv") if file.stem.partition("-")[0] in lists]
    size = sum(file.stat().st_size for file in tables)
    require_memory(_MEMORY_A_CSV_BYTE * size, f"The folder '{path}'", "Give it fewer snapshots.")
    return import_csv_folder(path)

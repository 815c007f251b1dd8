"""Read PyPSA's own formats."""

from pathlib import Path

import pypsa

from pypsa_zonal.compat.importers import import_csv_folder
from pypsa_zonal.errors import InputError, listing


def read_netcdf(path: Path) -> pypsa.Network:
    """Read a netCDF file written by `pypsa.Network.export_to_netcdf`."""
    n = pypsa.Network()
    n.import_from_netcdf(path)
    return n


def read_csv_folder(path: Path) -> pypsa.Network:
    """Read a folder written by `pypsa.Network.export_to_csv_folder`."""
    if not (path / "buses.csv").is_file():
        networks = sorted(file.name for file in path.iterdir() if file.suffix in (".nc", ".m"))
        remedy = f" Name one of its files instead: {listing(networks)}." if networks else ""
        raise InputError(f"The folder '{path}' is not a network: it has no buses.csv.{remedy}")
    return import_csv_folder(path)

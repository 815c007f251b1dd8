"""Users' tables."""

from pathlib import Path

import geopandas as gpd
import pandas as pd

from pypsa_zonal.errors import InputError


def read_zones(path: str | Path) -> pd.Series | gpd.GeoDataFrame:
    """Read a table with the columns ``bus`` and ``zone``, or polygons, for `set_zones`."""
    if Path(path).suffix.lower() in (".geojson", ".json", ".gpkg", ".shp"):
        return gpd.read_file(path)
    table = _read(path)
    if not {"bus", "zone"} <= set(table):
        raise InputError(f"{path} needs the columns 'bus' and 'zone'.")
    return table.set_index("bus")["zone"]


def read_series(path: str | Path) -> pd.DataFrame:
    """Read a table of times in its first column and one column of numbers for each name."""
    table = _read(path)
    try:
        times = pd.to_datetime(table.pop(table.columns[0]), format="ISO8601")
        return table.astype(float).set_axis(times)
    except ValueError as error:
        raise InputError(f"{path} holds no ISO times and numbers: {error}") from error


def _read(path: str | Path) -> pd.DataFrame:
    try:
        return pd.read_csv(path, dtype=str, keep_default_na=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {error}") from error

"""Tables with one entry for each name: zones by bus, or a number by bus."""

from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd

from pypsa_zonal.errors import InputError
from pypsa_zonal.io.tables.conventions import Reading
from pypsa_zonal.io.tables.decoding import read_bytes, require_size
from pypsa_zonal.io.tables.headers import read_table
from pypsa_zonal.io.tables.sheets import Source
from pypsa_zonal.io.tables.table import Table
from pypsa_zonal.market.names import Names

TITLES = ("zones", "zone", "biddingzones", "areas")
BUS = ("node", "busname", "busid", "buses", "substation")
_FIELDS = {
    "bus": (*BUS, "name", ""),
    "zone": ("biddingzone", "zonename", "zones", "area", "pricearea", "biddingarea", "bzn"),
}
_POLYGONS = (".geojson", ".json", ".gpkg", ".shp")


def is_polygons(source: Any) -> bool:
    """Tell whether a source is a file of shapes."""
    return isinstance(source, str | Path) and Path(source).suffix.lower() in _POLYGONS


def polygons(path: Any) -> gpd.GeoDataFrame:
    """Read a file of shapes."""
    read_bytes(file := Path(path).expanduser())
    if file.suffix.lower() == ".shp":  # its names and its index are in files of their own
        parts = [part for part in file.parent.iterdir() if part.stem == file.stem]
        parts = [part for part in parts if part.suffix.lower() in (".shp", ".shx", ".dbf")]
        require_size(sum(part.stat().st_size for part in parts), f"{file}, with its parts")
    try:
        return gpd.read_file(file)
    except (RuntimeError, ValueError) as error:
        raise InputError(f"{path}: The file holds no polygons: {error}") from error


def zone_table(source: Source, reading: Reading, buses: Names | None) -> tuple[pd.Series, Table]:
    """Return the zone of each bus, without the rows that are at fault."""
    table = read_table(source, reading, TITLES, _FIELDS, {})
    zones = table.new_names("zone", required=buses is None)
    spellings: dict[str, int] = {}
    for at, zone in enumerate(zones):
        if zone != (first := zones[spellings.setdefault(zone.casefold(), at)]):
            table.fault(at, "zone", f"{zone!r} is also written {first!r}. Choose one spelling.")
    return _by_name(table, "bus", buses, zones).rename("zone"), table


def value_table(
    source: Source, reading: Reading, key: str, value: str, known: Names | None
) -> pd.Series:
    """Return the number in the column `value` for each name in the column `key`."""
    fields = {key: _FIELDS.get(key, ()), value: (f"{value}s",)}
    table = read_table(source, reading, [value, f"{value}s"], fields, {})
    table.expect_numbers([value])
    return _by_name(table, key, known, table.numbers(value).tolist()).astype(float).rename(value)


def _by_name(table: Table, key: str, known: Names | None, values: list[Any]) -> pd.Series:
    names = table.new_names(key) if known is None else table.names(key, known)
    first: dict[str, int] = {}
    for at, name in enumerate(names):
        if name and values[earlier := first.setdefault(name, at)] != values[at] and earlier != at:
            table.fault(
                at,
                key,
                f"{name!r} has {values[at]!r} here and {values[earlier]!r} in row "
                f"{table.rows.numbers[earlier]}. Keep one.",
            )
    index = pd.Index(list(first), name=key)
    return pd.Series([values[at] for at in first.values()], index, dtype=object)

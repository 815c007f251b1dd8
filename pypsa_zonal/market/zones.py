"""Bidding zones: the bus column ``zone``."""

import warnings
from collections.abc import Mapping
from typing import Any

import geopandas as gpd
import pandas as pd
import shapely
from pypsa import Network

from pypsa_zonal.errors import InputError, MarketWarning, listing, require_known
from pypsa_zonal.market import store
from pypsa_zonal.market.buses import electric_buses, grid_buses
from pypsa_zonal.market.reading import once

WHOLE_SYSTEM = "system"
NO_ZONE = "no zone"
# Coastlines are coarse and substation coordinates schematic.
SNAP_DISTANCE_KM = 30
_READ_AS_MISSING = {"NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "None"}


def set_zones(n: Network, zones: Mapping | pd.Series | str | gpd.GeoDataFrame) -> None:
    """Put every electric bus in a bidding zone, by writing ``n.buses["zone"]``.

    Parameters
    ----------
    n : pypsa.Network
    zones : mapping, Series, str or polygons
        A zone for each bus; or a list of buses for each zone; or the name of a bus column; or
        polygons, as a mapping from zone to shape, a GeoSeries indexed by zone, or a GeoDataFrame
        with a column ``zone`` or ``name``. A bus up to 30 km outside them joins the nearest,
        with a warning. Non-electric buses need no zone.
    """
    buses = n.c.buses.static
    if isinstance(zones, str):
        require_known([zones], buses.columns, "bus column", "set_zones")
        assigned = buses[zones]
    elif (shapes := _as_polygons(zones)) is not None:
        assigned = _locate(n, shapes)
    elif isinstance(zones, Mapping | pd.Series):
        assigned = group_of_bus(zones, "zones")
        require_known(assigned.index, buses.index, "bus", "The zone mapping")
    else:
        raise InputError(
            f"Zones cannot be a {type(zones).__name__}. "
            "Give a mapping from bus to zone, the name of a bus column, or polygons."
        )
    names = _as_text(assigned.reindex(buses.index))
    _require_complete(n, names)
    store.write(n, "zones", sorted(set(names) - {""}))
    buses["zone"] = names


@once
def has_zones(n: Network) -> bool:
    """Tell whether any bus has a zone."""
    return bool((_stated_zones(n) != "").any())


def require_zones(n: Network, owner: str) -> None:
    """Raise an `InputError` if `owner` is asked for on a network without zones."""
    if not has_zones(n):
        raise InputError(
            f"{owner} needs zones, but the bus {listing(electric_buses(n))} has none. "
            "Call set_zones, or give --zones on the command line."
        )


@once
def bus_zones(n: Network) -> pd.Series:
    """Return the zone of each electric bus. A network without zones is one zone, ``system``."""
    names = _stated_zones(n)
    if (names == "").all():
        names[:] = WHOLE_SYSTEM
    _require_complete(n, names)
    return names[electric_buses(n)].rename("zone")


@once
def account_zones(n: Network) -> pd.Series:
    """Return the zone in whose accounts each bus is, non-electric buses included.

    Such a bus is in its own zone, or else in the one zone of the grid that it hangs on.
    """
    zones, electric = _stated_zones(n), bus_zones(n)
    zones[electric.index] = electric
    known = electric.to_dict()
    reached = [{known[bus] for bus in buses} for buses in grid_buses(n)[zones == ""]]
    zones[zones == ""] = [options.pop() if len(options) == 1 else NO_ZONE for options in reached]
    return zones.rename("zone")


def _stated_zones(n: Network) -> pd.Series:
    buses = n.c.buses.static
    if "zone" not in buses:
        return pd.Series("", buses.index, dtype=object)
    names = _as_text(buses["zone"])
    # A CSV folder brings back the zone "001" as 1 and the zone "NA" as missing.
    lost = set(store.read(n, "zones", [])) - set(names)
    if pd.api.types.is_numeric_dtype(buses["zone"]):
        numbers = _as_text(pd.to_numeric(pd.Series(list(lost), list(lost)), errors="coerce"))
        spelled = {number: name for name, number in numbers.items() if number}
        names = names.map(lambda name: spelled.get(name, name))
    if len(missing := lost & _READ_AS_MISSING) == 1:
        names[(names == "") & names.index.isin(electric_buses(n))] = missing.pop()
    return names


def _as_text(values: pd.Series) -> pd.Series:
    def text(value: Any) -> str:
        if isinstance(value, str):
            return value.strip()
        if pd.isna(value):
            return ""
        return str(int(value) if isinstance(value, float) and value.is_integer() else value)

    return pd.Series([text(value) for value in values], values.index, dtype=object)


def _require_complete(n: Network, names: pd.Series) -> None:
    electric = names[electric_buses(n)]
    if (electric == "").any():
        raise InputError(
            f"The electric bus {listing(electric.index[electric == ''])} has no zone. "
            "Give every electric bus one with set_zones."
        )


def group_of_bus(zones: Mapping | pd.Series, kind: str) -> pd.Series:
    """Return the group of each bus, from a group for each bus or from buses for each group."""
    pairs = []
    for key, value in zones.items():
        if pd.api.types.is_list_like(value):
            pairs += [(str(bus), key) for bus in value]
        else:
            pairs.append((str(key), value))
    table = pd.DataFrame(pairs, columns=["bus", "zone"], dtype=object).drop_duplicates()
    if (twice := table["bus"].duplicated()).any():
        raise InputError(f"The bus {listing(table['bus'][twice])} is in two {kind}. Choose one.")
    return table.set_index("bus")["zone"]


def _as_polygons(zones: Any) -> gpd.GeoSeries | None:
    if isinstance(zones, gpd.GeoDataFrame):
        for column in ("zone", "name", "zoneName"):
            if column in zones:
                return zones.set_index(column).geometry
        if isinstance(zones.index, pd.RangeIndex):
            raise InputError("The polygons have no names. Add a column 'zone'.")
        return zones.geometry
    if isinstance(zones, gpd.GeoSeries):
        return zones
    values = list(zones.values()) if isinstance(zones, Mapping) else []
    if values and all(isinstance(value, shapely.Geometry) for value in values):
        return gpd.GeoSeries(values, index=list(zones))
    return None


def _locate(n: Network, shapes: gpd.GeoSeries) -> pd.Series:
    buses = n.c.buses.static.loc[electric_buses(n)]
    shapes = shapes.to_crs(n.crs) if shapes.crs else shapes.set_crs(n.crs)
    points = gpd.GeoSeries.from_xy(buses["x"], buses["y"], crs=n.crs)
    found, shape = shapes.sindex.query(points, predicate="within")
    inside = pd.DataFrame(
        {"bus": buses.index[found], "zone": shapes.index[shape]}
    ).drop_duplicates()
    if (twice := inside["bus"].duplicated()).any():
        raise InputError(
            f"The bus {listing(inside['bus'][twice])} lies in two zones. Remove the overlap."
        )
    located = inside.set_index("bus")["zone"]
    outside = points.drop(located.index)
    if outside.empty:
        return located
    metric = outside.estimate_utm_crs()
    (found, shape), metres = shapes.to_crs(metric).sindex.nearest(
        outside.to_crs(metric), return_all=False, return_distance=True
    )
    near = metres <= SNAP_DISTANCE_KM * 1000
    snapped = pd.Series(shapes.index[shape[near]], outside.index[found[near]])
    if len(far := outside.index.difference(snapped.index)):
        raise InputError(
            f"The bus {listing(far)} lies over {SNAP_DISTANCE_KM} km outside every zone. "
            "Check its x and y, or extend the polygons."
        )
    warnings.warn(
        f"The bus {listing(snapped.index)} lies in no polygon and joins the nearest zone.",
        MarketWarning,
        stacklevel=3,
    )
    return pd.concat([located, snapped])

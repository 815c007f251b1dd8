"""Bidding zones: the bus column ``zone``."""

from collections.abc import Iterable, Mapping
from typing import Any

import geopandas as gpd
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError, listing, require_known
from pypsa_zonal.market import store
from pypsa_zonal.market.buses import electric_buses, grid_buses
from pypsa_zonal.market.names import one_spelling, respelled, tidy
from pypsa_zonal.market.polygons import as_polygons, locate
from pypsa_zonal.market.reading import once

WHOLE_SYSTEM = "system"
NO_ZONE = "no zone"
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
        [zones] = respelled([zones], buses.columns)
        require_known([zones], buses.columns, "bus column", "set_zones")
        assigned = buses[zones]
    elif (shapes := as_polygons(zones)) is not None:
        places = buses.loc[electric_buses(n)]
        assigned = locate(gpd.GeoSeries.from_xy(places["x"], places["y"], crs=n.crs), shapes)
    elif isinstance(zones, Mapping | pd.Series):
        assigned = group_of_bus(zones, "zones", buses.index)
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
            f"{owner} needs zones, but no bus has one. "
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
            return value.strip() if tidy(value) else ""
        if pd.isna(value):
            return ""
        return str(int(value) if isinstance(value, float) and value.is_integer() else value)

    return pd.Series(one_spelling(map(text, values)), values.index, dtype=object)


def _require_complete(n: Network, names: pd.Series) -> None:
    electric = names[electric_buses(n)]
    if (electric == "").any():
        raise InputError(
            f"The electric bus {listing(electric.index[electric == ''])} has no zone. "
            "Give every electric bus one with set_zones."
        )


def group_of_bus(zones: Mapping | pd.Series, kind: str, buses: Iterable[str] = ()) -> pd.Series:
    """Return the group of each bus, from a group for each bus or from buses for each group."""
    pairs = []
    for key, value in zones.items():
        if pd.api.types.is_list_like(value):
            pairs += [(str(bus), key) for bus in value]
        else:
            pairs.append((str(key), value))
    table = pd.DataFrame(pairs, columns=["bus", "zone"], dtype=object)
    table["bus"] = respelled(table["bus"], buses)
    if all(isinstance(group, str) for group in table["zone"]):
        table["zone"] = one_spelling(table["zone"])
    table = table.drop_duplicates()
    if (twice := table["bus"].duplicated()).any():
        raise InputError(f"The bus {listing(table['bus'][twice])} is in two {kind}. Choose one.")
    return table.set_index("bus")["zone"]

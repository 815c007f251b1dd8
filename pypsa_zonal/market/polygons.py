"""The zone whose polygon holds a bus, or lies nearest to it on the globe."""

import warnings
from collections.abc import Mapping
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import Geod, Transformer

from pypsa_zonal.errors import InputError, MarketWarning, listing
from pypsa_zonal.market.names import one_spelling

# Coastlines are coarse and substation coordinates schematic.
SNAP_DISTANCE_KM = 30
_EARTH, _DEGREES = Geod(ellps="WGS84"), 4326
_BEARINGS = np.arange(0.0, 360.0, 10.0)


def as_polygons(zones: Any) -> gpd.GeoSeries | None:
    """Return shapes by zone, or None if `zones` holds no shapes."""
    if isinstance(zones, gpd.GeoDataFrame):
        columns = {str(column).casefold(): column for column in reversed(zones.columns)}
        for column in ("zone", "name", "zonename"):
            if column in columns:
                return zones.set_index(column if column in zones else columns[column]).geometry
        if isinstance(zones.index, pd.RangeIndex):
            raise InputError("The polygons have no names. Add a column 'zone'.")
        return zones.geometry
    if isinstance(zones, gpd.GeoSeries):
        return zones
    values = list(zones.values()) if isinstance(zones, Mapping) else []
    if values and all(isinstance(value, shapely.Geometry) for value in values):
        return gpd.GeoSeries(values, index=list(zones))
    return None


def locate(points: gpd.GeoSeries, shapes: gpd.GeoSeries) -> pd.Series:
    """Return the zone of each point, by its bus."""
    shapes = shapes if shapes.crs else shapes.set_crs(points.crs)
    if shapes.index.inferred_type == "string":
        shapes = shapes.set_axis(one_spelling(shapes.index))
    if shapes.crs.is_geographic:
        shapes = _round_the_globe(shapes.to_crs(_DEGREES))
    # An edge is straight in the polygons' own coordinates, so the points go there.
    found, shape = shapes.sindex.query(points.to_crs(shapes.crs), predicate="within")
    inside = pd.DataFrame({"bus": points.index[found], "zone": shapes.index[shape]})
    inside = inside.drop_duplicates()
    if (twice := inside["bus"].duplicated()).any():
        raise InputError(
            f"The bus {listing(inside['bus'][twice])} lies in two zones. Remove the overlap."
        )
    located = inside.set_index("bus")["zone"]
    outside = points.drop(located.index).to_crs(_DEGREES)
    if outside.empty:
        return located
    edges, plane = shapes.boundary, Transformer.from_crs(_DEGREES, shapes.crs, always_xy=True)
    snapped = {
        bus: zone
        for bus, lon, lat in zip(outside.index, outside.x, outside.y, strict=True)
        if (zone := _nearest(lon, lat, edges, plane)) is not None
    }
    if far := [bus for bus in outside.index if bus not in snapped]:
        raise InputError(
            f"The bus {listing(far)} lies over {SNAP_DISTANCE_KM} km outside every zone. "
            "Check its x and y, or extend the polygons."
        )
    warnings.warn(
        f"The bus {listing(snapped)} lies in no polygon and joins the nearest zone.",
        MarketWarning,
        stacklevel=3,
    )
    return pd.Series(located.to_dict() | snapped, dtype=object)


def _round_the_globe(shapes: gpd.GeoSeries) -> gpd.GeoSeries:
    """Repeat shapes a turn to the west and east, so that the 180th meridian is no edge."""

    def unbroken(part: shapely.Geometry) -> shapely.Geometry:
        jumps = np.abs(np.diff(shapely.get_coordinates(part)[:, 0]))
        if not ((jumps > 300) & (jumps < 360)).any():
            return part
        return shapely.transform(part, lambda xy: np.column_stack([xy[:, 0] % 360, xy[:, 1]]))

    parts = shapes.explode(index_parts=False)
    parts = gpd.GeoSeries([unbroken(part) for part in parts], parts.index, crs=shapes.crs)
    west, east = parts.bounds["minx"].to_numpy(), parts.bounds["maxx"].to_numpy()
    return pd.concat([parts, parts[east > 90].translate(-360), parts[west < 10].translate(360)])


def _nearest(lon: float, lat: float, edges: gpd.GeoSeries, plane: Transformer) -> Any:
    """Return the nearest zone within reach, measured on a map that is centred on the point."""
    if not (np.isfinite(lon) and abs(lat) <= 90):
        return None
    box = _surroundings(lon, lat, plane, edges.crs.is_geographic)
    if not np.isfinite(box).all():
        return None

    def centred(xy: np.ndarray) -> np.ndarray:
        there = plane.transform(xy[:, 0], xy[:, 1], direction="INVERSE")
        bearing, _, metres = _EARTH.inv(np.full(len(xy), lon), np.full(len(xy), lat), *there)
        angle = np.radians(bearing)
        return np.column_stack([metres * np.sin(angle), metres * np.cos(angle)])

    near = np.sort(edges.sindex.query(shapely.box(*box)))
    pieces = shapely.clip_by_rect(edges.iloc[near].to_numpy(), *box)
    pieces = shapely.segmentize(pieces, (box[2] - box[0]) / 400)
    metres = shapely.distance(shapely.transform(pieces, centred), shapely.Point(0, 0))
    if not (metres <= SNAP_DISTANCE_KM * 1000).any():
        return None
    return edges.index[near[np.nanargmin(metres)]]


def _surroundings(lon: float, lat: float, plane: Transformer, in_degrees: bool) -> list[float]:
    """Return the bounds, in the polygons' coordinates, of all that is within reach of a point."""
    reach = 1100.0 * SNAP_DISTANCE_KM  # metres, with a margin for the corners of the ring
    ones = np.ones(len(_BEARINGS))
    x, y, _ = _EARTH.fwd(lon * ones, lat * ones, _BEARINGS, reach * ones)
    if not in_degrees:
        x, y = plane.transform(x, y)
    elif _EARTH.inv(lon, lat, lon, np.copysign(90, lat))[2] < reach:
        x, y = np.array([lon - 181, lon + 181]), np.append(y, np.copysign(91, lat))
    else:
        x = lon + (x - lon + 180) % 360 - 180
    return [x.min(), y.min(), x.max(), y.max()]

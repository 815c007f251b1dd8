"""Zones as polygons."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pypsa import Network

from pypsa_zonal.errors import InputError, listing


def zone_shapes(
    n: Network, zones: pd.Series, outline: shapely.Geometry | None = None
) -> gpd.GeoDataFrame:
    """Return each ``zone`` with its ``buses`` and the land that is nearest to them, in WGS 84.

    Where buses of several zones share a place, the first of them has it.
    """
    buses = n.c.buses.static.loc[zones.index]
    if len(unplaced := buses.index[buses[["x", "y"]].isna().any(axis=1)]):
        raise InputError(f"The bus {listing(unplaced)} has no coordinates. Set x and y.")
    places = buses.drop_duplicates(["x", "y"])
    if len(places) < 2:
        raise InputError("All buses are in one place, so the zones have no shapes. Set x and y.")
    points = gpd.GeoSeries.from_xy(places["x"], places["y"], crs=n.crs).to_crs(4326)
    # A degree of longitude shrinks towards the poles, and nearness is meant in kilometres.
    scale = np.array([np.cos(np.radians(points.y.mean())), 1.0])
    sites = shapely.multipoints(points.get_coordinates().to_numpy() * scale)
    if outline is None:
        reach = np.ptp(shapely.get_coordinates(sites), axis=0).max() / np.sqrt(len(places))
        land = shapely.concave_hull(sites, 0.3).buffer(reach / 2, quad_segs=3)
    else:
        land = shapely.transform(outline, lambda xy: xy * scale)
    cells = shapely.get_parts(shapely.voronoi_polygons(sites, extend_to=land, ordered=True))
    rows = []
    for zone, members in zones.groupby(zones):
        own = shapely.union_all(cells[(zones[places.index] == zone).to_numpy()]) & land
        shape = shapely.orient_polygons(shapely.transform(own, lambda xy: xy / scale))
        rows.append((zone, list(members.index), None if shape.is_empty else shape))
    return gpd.GeoDataFrame(rows, columns=["zone", "buses", "geometry"], crs=4326)

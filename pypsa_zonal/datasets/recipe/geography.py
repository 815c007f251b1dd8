"""Distances between places, and the zones they lie in. A place is a row with ``x`` and ``y``."""

from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from pypsa_zonal.datasets.recipe.assumptions import Recipe

EARTH_RADIUS = 6371.0  # km


def _in_space(places: pd.DataFrame) -> np.ndarray:
    lon, lat = np.radians(places[["x", "y"]].to_numpy(dtype=float)).T
    unit = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    return EARTH_RADIUS * np.column_stack(unit)


def nearest(
    places: pd.DataFrame, among: pd.DataFrame, count: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Return the distances in km and the labels of the `count` nearest of `among` to each place."""
    ranks = list(range(1, min(count, len(among)) + 1))
    distance, position = KDTree(_in_space(among)).query(_in_space(places), k=ranks)
    return distance, among.index.to_numpy()[position]


def distances(places: pd.DataFrame, others: pd.DataFrame) -> np.ndarray:
    """Return the km from each of `places` to each of `others`."""
    return cdist(_in_space(places), _in_space(others))


class ZoneMap:
    """The polygons of a recipe's zones."""

    def __init__(self, recipe: Recipe, folder: Path) -> None:
        self._country = recipe.zones["country"]
        self._shapes = {
            zone: shapely.from_geojson((folder / "zones" / f"{polygon}.geojson").read_bytes())
            for zone, polygon in recipe.zones["polygon"].items()
        }

    def covering(self, places: pd.DataFrame) -> pd.Series:
        """Return the zone whose polygon holds each place, or NaN."""
        zones = pd.Series(np.nan, places.index, dtype=object)
        for zone, shape in self._shapes.items():
            zones[shapely.contains_xy(shape, places["x"], places["y"])] = zone
        return zones

    def zone_of(self, places: pd.DataFrame) -> pd.Series:
        """Return the zone of each place: the nearest one of its ``country``.

        A place at sea, or drawn just across a border, so stays in its own country.
        """
        zones = self.covering(places)
        astray = places[zones.map(self._country) != places["country"]]
        for country, group in astray.groupby("country"):
            own = self._country.index[self._country == country]
            for place, x, y in group[["x", "y"]].itertuples():
                # A degree of longitude shrinks towards the poles.
                scale = np.array([np.cos(np.radians(y)), 1.0])
                shapes = shapely.transform([self._shapes[zone] for zone in own], scale.__mul__)
                zones[place] = own[shapely.distance(shapely.Point(scale * [x, y]), shapes).argmin()]
        return zones

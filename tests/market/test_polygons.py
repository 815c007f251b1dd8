import geopandas as gpd
import pytest
from pyproj import Geod
from shapely import Polygon, box

import pypsa_zonal as pz
from pypsa_zonal.market.polygons import locate

WORLD = gpd.GeoSeries(
    {
        "Norway": box(5, 60, 8, 62),
        "Peru": Polygon([(-82, -1), (-70, -18), (-69, 0)]),
        "Fiji": box(177, -19, 180, -16),
        "Chukotka": Polygon([(175, 65), (-172, 65), (-172, 68), (175, 68)]),
        "Hawaii": box(200, 18, 205, 23),
        "Pole": box(100, 80, 120, 89.9),
        "Canada": box(-125, 49, -90, 55),
    },
    crs=4326,
)


def zones(places, shapes=WORLD):
    return locate(gpd.GeoSeries.from_xy(*zip(*places, strict=True), crs=4326), shapes).to_dict()


@pytest.mark.parametrize(
    ("edge", "bearing", "zone"),
    [
        ((5, 60.5), 270, "Norway"),
        ((180, -17), 90, "Fiji"),
        ((-172, 66), 90, "Chukotka"),
        ((-160, 20), 270, "Hawaii"),
        ((110, 89.9), 0, "Pole"),
        ((-107, 49), 180, "Canada"),
    ],
)
def test_thirty_kilometres_are_the_same_anywhere(edge, bearing, zone):
    near, far = (Geod(ellps="WGS84").fwd(*edge, bearing, km * 1000)[:2] for km in (29.8, 30.2))
    with pytest.warns(pz.MarketWarning, match="joins the nearest"):
        assert zones([near, (-69.9, 0.1)]) == {0: zone, 1: "Peru"}
    with pytest.raises(pz.InputError, match="'0' lies over 30 km"):
        zones([far])


def test_a_polygon_over_the_180th_meridian_does_not_circle_the_globe():
    assert zones([(179, 66), (-179, 66)]) == {0: "Chukotka", 1: "Chukotka"}
    with pytest.raises(pz.InputError, match="over 30 km"):
        zones([(15, 66)])


@pytest.mark.parametrize("crs", [4326, 3035])
def test_the_nearest_is_so_in_kilometres_and_not_in_degrees(crs):
    shapes = gpd.GeoSeries({"south": box(19, 69, 21, 69.85), "east": box(20.3, 69.9, 22, 71)})
    with pytest.warns(pz.MarketWarning):
        assert zones([(20, 70)], shapes.set_crs(4326).to_crs(crs)) == {0: "east"}

import numpy as np
import pandas as pd
import pytest

import pypsa_zonal as pz
from pypsa_zonal.datasets.synthetic import with_synthetic_profiles
from pypsa_zonal.inputs.borders import interface_limits
from pypsa_zonal.inputs.roles import weather_driven
from pypsa_zonal.market.components import capacity
from pypsa_zonal.market.ntc import stated_interfaces


@pytest.fixture(scope="module")
def cee():
    return pz.load("cee")


@pytest.fixture(scope="module")
def year(cee):
    return with_synthetic_profiles(cee)


def fleet(n, kind):
    names = weather_driven(n, kind)
    return capacity(n, "Generator", "p_max_pu", names).sum(axis=1) / n.generators.p_nom[names].sum()


def test_a_year_is_labelled_and_looks_like_central_europe(cee, year):
    assert len(year.snapshots) == 8760 and len(cee.snapshots) == 1
    assert "synthetic" in year.name and "Synthetic" in year.meta["profiles"]
    wind, solar, load = fleet(year, "wind"), fleet(year, "solar"), year.loads_t.p_set.sum(axis=1)
    assert 0.18 < wind.mean() < 0.30 and wind.autocorr() > 0.9 and wind.max() > 0.8
    assert 0.09 < solar.mean() < 0.13 and solar.at_time("23:00").max() == 0
    assert solar["2012-06"].mean() > 4 * solar["2012-12"].mean()
    assert load["2012-01"].mean() > 1.1 * load["2012-07"].mean()
    assert load[cee.snapshots[0]] == pytest.approx(cee.loads["p_set"].sum(), rel=0.06)


def test_elastic_demand_follows_the_load(year):
    most = -capacity(year, "Generator", "p_min_pu", year.loads.index + " (elastic)")
    np.testing.assert_allclose(most, 1.25 * year.loads_t.p_set[year.loads.index])


def test_the_seed_alone_decides_and_a_day_is_the_start_of_the_year(cee, year):
    day, other = (with_synthetic_profiles(cee, 24, seed) for seed in (0, 1))
    for kind in ("wind", "solar"):
        np.testing.assert_allclose(fleet(day, kind), fleet(year, kind)[:24])
        assert not np.allclose(fleet(day, kind), fleet(other, kind))
    np.testing.assert_allclose(day.loads_t.p_set, year.loads_t.p_set[:24])


def test_other_data_is_interpolated_over_the_seasons(windy):
    windy.set_snapshots(pd.to_datetime(["2030-01-01", "2030-01-03"]))
    windy.generators_t.marginal_cost["dear"] = [40.0, 60.0]
    pz.add_ntc(windy, "N", "S", pd.Series([100, 200], windy.snapshots))
    noon = with_synthetic_profiles(windy, 1, start="2031-01-01 12:00")
    assert noon.generators_t.marginal_cost["dear"].item() == pytest.approx(45)
    assert interface_limits(noon, stated_interfaces(noon))["N->S"].item() == pytest.approx(125)


def test_a_network_without_places_or_dates_is_refused(windy):
    with pytest.raises(pz.InputError, match="Give a date"):
        with_synthetic_profiles(windy, start="soon")
    with pytest.raises(pz.InputError, match="dated snapshots"):
        with_synthetic_profiles(pz.load("six-bus"))
    windy.buses[["x", "y"]] = 0.0
    with pytest.raises(pz.InputError, match="longitude and latitude"):
        with_synthetic_profiles(windy)

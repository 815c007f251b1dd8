import numpy as np
import pandas as pd
import pytest

import pypsa_zonal as pz
from pypsa_zonal.inputs.borders import interface_limits
from pypsa_zonal.market.components import capacity, hourly
from pypsa_zonal.market.ntc import stated_interfaces
from pypsa_zonal.studies.sweeping.axes import read_axes, scenario_network
from support.networks import two_zones


def changed(n, **axes):
    return scenario_network(n, read_axes(axes), 0)


def bids(n):
    curves = [capacity(n, "Generator", "p_min_pu"), hourly(n, "Generator", "marginal_cost")]
    return np.array([*curves, hourly(n, "Generator", "marginal_cost_quadratic")])


@pytest.mark.parametrize(
    ("axes", "mw"),
    [
        ({"wind": 0.1}, [20, 20]),
        ({"wind_profile": 3}, [150, 200]),
        ({"wind_capacity": 3}, [150, 300]),
        ({"wind_capacity": 2, "wind": 0.1}, [40, 40]),
    ],
)
def test_wind_is_a_level_or_a_factor_and_what_must_run_follows(windy, axes, mw):
    windy.generators_t.p_min_pu["mill"] = windy.generators_t.p_max_pu["mill"] / 2
    n = changed(windy, **axes)
    assert capacity(n, "Generator", "p_max_pu")["mill"].tolist() == pytest.approx(mw)
    assert (2 * capacity(n, "Generator", "p_min_pu")["mill"]).tolist() == pytest.approx(mw)
    assert windy.generators_t.p_max_pu["mill"].tolist() == [0.25, 0.5]


def test_elastic_demand_follows_the_load_axis_and_a_users_function(windy):
    def grow(n, factor):
        n.loads["p_set"] *= factor

    expected = windy.copy()
    grow(expected, 1.3)
    pz.make_elastic(expected, -0.1, 40.0)
    pz.make_elastic(windy, -0.25, 40.0)
    assert bids(changed(windy, load=1.3, elasticity=-0.1)) == pytest.approx(bids(expected))
    pz.make_elastic(windy, -0.1, 40.0)
    assert bids(changed(windy, growth=(grow, [1.3]))) == pytest.approx(bids(expected))
    assert changed(windy, elasticity=0).loads["active"].all()


def test_the_load_axis_leaves_exports_and_heat_alone(windy):
    windy.add("Generator", "abroad", bus="n", carrier="export", p_nom=9, p_min_pu=-1, p_max_pu=0)
    windy.add("Generator", "smelter", bus="n", p_nom=7, p_min_pu=-1, p_max_pu=0, marginal_cost=90)
    windy.add("Bus", "heat", carrier="heat")
    windy.add("Load", "heating", bus="heat", p_set=5)
    n = changed(windy, load=2)
    assert n.generators["p_nom"][["abroad", "smelter"]].tolist() == [9, 14]
    assert n.loads["p_set"].tolist() == [600, 5]


def test_ntcs_scale_whether_hourly_unlimited_or_left_to_the_ratings():
    def limits(n):
        return interface_limits(n, stated_interfaces(n)).to_numpy().tolist()

    n = two_zones(hours=2)
    with pytest.warns(pz.MarketWarning, match="No NTC covers"):
        assert limits(changed(n, ntc=0.5)) == [[50, 50], [50, 50]]
    pz.add_ntc(n, "N", "S", pd.Series([10, 30], n.snapshots), np.inf)
    assert limits(changed(n, ntc=0.5)) == [[5, np.inf], [15, np.inf]]
    assert limits(changed(n, ntc=0)) == [[0, 0], [0, 0]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"wind": [21]}, "share from 0 to 1"),
        ({"wind": []}, "is empty"),
        ({"wind": [0.2, 0.2]}, "twice"),
        ({"wind": [np.nan]}, "finite number"),
        ({"load": [-1]}, "zero or more"),
        ({"wnd": [0.2]}, "Did you mean 'wind'"),
        ({"solar": [0.2]}, "no solar to vary"),
        ({"elasticity": [0.2]}, "negative number"),
        ({"elasticity": [-0.2]}, "reference prices"),
        ({"cost": {"low": None}}, "cannot be called 'cost'"),
        ({"hourly": ["prices"]}, "Did you mean 'price'"),
        ({"redispatch": "zonal"}, "unknown scope"),
        ({"redispatch": {"shed": 1}}, "unknown term"),
        ({"workers": 0}, "1 or more"),
        ({"workers": 2, "client": object()}, "not both"),
        ({"designs": [pz.Hybrid(["X"])]}, "'X'"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(windy, tmp_path, arguments, message):
    with pytest.raises(pz.InputError, match=message):
        pz.sweep(windy, **{"designs": [pz.Nodal()]} | arguments, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()

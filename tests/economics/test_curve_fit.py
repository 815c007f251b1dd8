import numpy as np
import pypsa
import pytest
from scipy import stats

import pypsa_zonal as pz
from pypsa_zonal.economics import fit_net_export_curves
from support import random_network, two_zones


def steps():
    """Net exports of −100 to 0 MW at a price of 10, and of 0 to 100 MW at 30."""
    n = pypsa.Network()
    n.add("Bus", "a")
    n.add("Generator", ["low", "high"], bus="a", p_nom=100.0, marginal_cost=[10.0, 30.0])
    n.add("Load", "town", bus="a", p_set=100)
    return n


def figures(n, **ranges):
    return list(fit_net_export_curves(n, **ranges).iloc[0].drop("curve"))


def test_two_steps_by_hand():
    assert figures(steps()) == pytest.approx([20, 0.15, -100, 100, 5, 10])
    assert figures(steps(), prices=(0, 20)) == pytest.approx([10, 0, -100, 0, 0, 0])
    assert figures(steps(), mw={"system": (-50, 50)}) == pytest.approx([20, 0.3, -50, 50, 5, 10])


def test_idle_units_lost_load_split_bids_and_kilowatts_change_nothing():
    n = steps()
    n.generators.loc["low", "p_nom"] = 30
    n.add("Generator", "rest", bus="a", p_nom=70e3, sign=1e-3, marginal_cost=0.01)
    n.add("Generator", "idle", bus="a", p_nom=1e9, marginal_cost=1e9)
    n.add("Generator", "shedding", bus="a", carrier="load", p_nom=1e9, marginal_cost=1000)
    n.add("Generator", "buyer", bus="a", p_nom=np.inf, sign=-1, marginal_cost=1e9)
    assert figures(n) == pytest.approx(figures(steps()))


@pytest.mark.parametrize("features", [[], ["sloped", "elastic"]])
def test_against_a_regression_on_prices_found_by_bisection(features):
    n = random_network(3, hours=2, features=features)
    n.generators.loc["base b1", "p_min_pu"] = 0.3
    hour = n.snapshots[1]
    fit = fit_net_export_curves(n, prices=(5, 120)).loc[hour, "A"]
    units = n.generators[n.generators["bus"].map(n.buses["zone"]) == "A"]

    def at(attribute, component="Generator"):
        return n.get_switchable_as_dense(component, attribute).loc[hour]

    cost, bend = (at(key)[units.index] for key in ("marginal_cost", "marginal_cost_quadratic"))
    bounds = [
        (at(key) * units["p_nom"])[units.index].to_numpy() for key in ("p_min_pu", "p_max_pu")
    ]
    load = at("p_set", "Load")[n.loads["bus"].map(n.buses["zone"]) == "A"] @ n.loads["active"][:3]

    def export(price):
        wanted = (price[:, None] * units["sign"].to_numpy() - cost.to_numpy()) / (
            2 * bend.to_numpy() + 1e-14
        )
        return wanted.clip(*bounds) @ units["sign"].to_numpy() - load

    assert [fit["min_mw"], fit["max_mw"]] == pytest.approx(export(np.array([5.0, 120.0])))
    mw = np.linspace(fit["min_mw"], fit["max_mw"], 40_001)[1::2]
    low, high = np.full(len(mw), 5.0), np.full(len(mw), 120.0)
    for _ in range(30):
        short = export(middle := (low + high) / 2) < mw
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    line = stats.linregress(mw, low)
    error = low - line.intercept - line.slope * mw
    expected = [line.intercept, line.slope, error.std(), np.abs(error).max()]
    assert list(fit[["intercept", "slope", "rms_error", "max_error"]]) == pytest.approx(
        expected, rel=1e-3
    )


def test_fitted_curves_of_linear_bids_clear_at_the_prices_of_the_thesis(near):
    n = pz.load("five-node")
    pz.set_zones(n, {bus: bus for bus in n.buses.index})
    fit = fit_net_export_curves(n, prices=(10, 20)).droplevel("snapshot")
    assert list(1 / fit["slope"]) == pytest.approx([20 + 1 / c for c in (0.1, 0.5, 0.2, 0.3, 0.6)])
    assert fit["max_error"].max() < 1e-9
    n.remove("Generator", n.generators.index)
    for bus, curve in fit["curve"].items():
        pz.add_net_export_curve(n, bus, bus, curve)
    prices = pz.clear(n, pz.Nodal()).prices.iloc[0]
    assert list(prices) == near([14.892, 17.695, 16.494, 16.894, 16.494])


def test_an_area_without_bids_has_no_curve():
    n = two_zones()
    n.remove("Generator", "dear")
    for ranges in ({}, {"mw": (1e3, 2e3)}, {"prices": (20, 30)}):
        fit = fit_net_export_curves(n, **ranges)
        assert list(fit["slope"].isna()) == [bool(ranges), True]
        assert fit["curve"].iloc[1] == []


def test_bad_input_is_named():
    n = steps()
    for ranges, message in [
        ({"mw": (5, 1)}, "lowest, highest"),
        ({"prices": 5}, "lowest, highest"),
        ({"mw": {"nowhere": (0, 1)}}, "unknown area"),
    ]:
        with pytest.raises(pz.InputError, match=message):
            fit_net_export_curves(n, **ranges)
    n.generators.loc["high", "p_nom"] = np.inf
    with pytest.raises(pz.InputError, match="range of net exports"):
        fit_net_export_curves(n)
    assert figures(n, mw=(-100, 100)) == pytest.approx(figures(steps()))
    n.add("StorageUnit", "pump", bus="a", p_nom=10)
    with pytest.raises(pz.InputError, match="storage unit 'pump'"):
        fit_net_export_curves(n)

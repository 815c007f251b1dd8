"""The template of one hour, the batches and the rolling windows against the one full model."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import pypsa_zonal as pz
from pypsa_zonal.clearing import modelling, pipeline
from pypsa_zonal.market.components import set_hourly
from support import random_network, two_zones

HOURS = 5
FOLLOWED = [
    ("Generator", "p_max_pu", "base b3", 0.2, 1),
    ("Generator", "p_min_pu", "peak b4", 0.05, 0.2),
    ("Generator", "marginal_cost", "base b5", 0, 90),
    ("Generator", "marginal_cost_quadratic", "base b0", 0, 0.2),
    ("Link", "p_max_pu", "cable", 0.1, 0.7),
    ("Link", "p_min_pu", "inner", -1, 0),
    ("Link", "marginal_cost", "cable", 0, 20),
    ("Link", "marginal_cost_quadratic", "turbine", 0, 0.1),
    ("Line", "s_max_pu", "l0", 0.3, 1),
    ("Transformer", "s_max_pu", "shifter", 0.3, 1),
    ("Load", "p_set", "island", -20, 500),
]
NOT_FOLLOWED = [
    ("Link", "efficiency", "cable", 0.7, 1),
    ("Link", "efficiency2", "chp", 0.1, 0.4),
    ("Generator", "p_set", "peak b2", 5, 30),
    ("Link", "p_set", "inner", -20, 20),
]


def full_model(n, snapshots):
    """As extra functionality, this forces one model of all hours."""


def varied(changes):
    """The first and the last hour are alike, so a model of those two shows no change."""
    rng = np.random.default_rng(0)
    n = random_network(7, HOURS, features=("hvdc", "island", "shifter", "gas", "cut"))

    def draw(low, high):
        values = rng.uniform(low, high, HOURS)
        values[[0, -1]] = low if low >= 0 else high
        return pd.Series(values, n.snapshots)

    for component, attribute, name, low, high in changes:
        set_hourly(n, component, attribute, draw(low, high).to_frame(name))
    if "phase_shift" in n.transformers_t:
        set_hourly(n, "Transformer", "phase_shift", draw(-0.2, 0.2).to_frame("shifter"))
    pz.add_ntc(n, "A", "B", draw(10, 90), draw(10, 90))
    pz.add_cut(n, "hourly", draw(30, 80), {"l3": -1.0}, load={"b4": 0.1})
    return n


@pytest.fixture
def modelled_hours(monkeypatch):
    """The number of hours in each model that is built."""
    sizes, build = [], pipeline.modelled

    def counted(n, snapshots, *builders):
        sizes.append(len(snapshots))
        return build(n, snapshots, *builders)

    monkeypatch.setattr(pipeline, "modelled", counted)
    monkeypatch.setattr("pypsa_zonal.clearing.batching._MOST_HOURS", 3)
    monkeypatch.setattr(pipeline, "_MODEL_BATCH", 3)
    return sizes


def assert_same(fast, full):
    assert_allclose(fast.welfare, full.welfare, rtol=1e-8, atol=1e-3)
    assert_allclose(fast.prices, full.prices, atol=1e-5)
    assert_allclose(fast.dispatch, full.dispatch, atol=1e-4)


@pytest.mark.parametrize("design", [pz.Nodal(), pz.Hybrid(["A", "B"])], ids=repr)
def test_template_follows_every_varying_input(design, modelled_hours):
    n = varied(FOLLOWED)
    fast = pz.clear(n, design)
    assert modelled_hours == [2]
    assert_same(fast, pz.clear(n, design, extra_functionality=full_model))
    assert modelled_hours == [2, HOURS]


@pytest.mark.slow
def test_template_serves_redispatch(modelled_hours):
    r = pz.clear(varied(FOLLOWED), pz.NTCZonal())
    fast, full = (
        pz.redispatch(r, "system", 4000, extra_functionality=extra) for extra in (None, full_model)
    )
    assert modelled_hours == [2, 2, HOURS]
    assert_allclose(fast.cost, full.cost, atol=1e-3)


@pytest.mark.parametrize("change", NOT_FOLLOWED, ids=lambda change: "-".join(change[:2]))
@pytest.mark.slow
def test_other_varying_inputs_take_full_models(change, modelled_hours):
    n = varied([change])
    fast = pz.clear(n, pz.Nodal())
    assert modelled_hours == [3, 2]
    assert_same(fast, pz.clear(n, pz.Nodal(), extra_functionality=full_model))


@pytest.mark.parametrize("budget", ["energy", "emissions"])
def test_a_budget_takes_one_model_and_refuses_windows(budget, modelled_hours):
    n = two_zones(4)
    if budget == "energy":
        n.generators.loc["cheap", "e_sum_max"] = 250.0
    else:
        n.add("Carrier", "coal", co2_emissions=1.0)
        n.generators.loc["cheap", "carrier"] = "coal"
        n.add("GlobalConstraint", "CO2", sense="<=", constant=250.0)
    assert pz.clear(n, pz.Nodal()).dispatch["cheap"].sum() == pytest.approx(250)
    assert modelled_hours == [4]
    with pytest.raises(pz.InputError, match="spans all snapshots"):
        pz.clear(n, pz.Nodal(), window=2)


def test_a_subclass_with_its_own_constraints_takes_full_models():
    class Capped(pz.Nodal):
        def define(self, n, snapshots):
            super().define(n, snapshots)
            cap = pd.Series(np.where(snapshots.hour == 1, 20.0, 80.0), snapshots)
            n.model.add_constraints(n.model["Generator-p"].sel(name="cheap", drop=True) <= cap)

    assert pz.clear(two_zones(3), Capped()).dispatch["cheap"].to_list() == pytest.approx(
        [80, 20, 80]
    )


def test_short_windows_carry_storage_and_ramps():
    n = random_network(8, 6, features=("storage", "ramps"))
    r = pz.clear(n, pz.NTCZonal(), window=2, overlap=1)
    for schedule in (r, pz.redispatch(r, "system")):
        pump, hours = schedule.network.storage_units_t, r.weights
        level = pump.state_of_charge["pump"]
        inflow = hours * (0.9 * pump.p_store["pump"] - pump.p_dispatch["pump"] / 0.9)
        assert_allclose(level[1:], (level.shift() * 0.99**hours + inflow)[1:], atol=1e-6)
        base = schedule.dispatch.filter(like="base")
        assert (base.diff().abs() / n.generators.p_nom[base.columns]).max(
            axis=None
        ) == pytest.approx(0.15)


def test_a_failed_window_is_an_error():
    n = two_zones(4)
    n.generators_t.p_min_pu["dear"] = [0.8, 0.8, 0, 0]
    n.generators.loc["dear", "ramp_limit_down"] = 0.1
    set_hourly(n, "Load", "p_set", pd.DataFrame({"town": [500.0, 500, 0, 0]}, n.snapshots))
    with pytest.raises(pz.InfeasibleError, match=r"01:00.*ramp limit of Generator 'dear'"):
        pz.clear(n, pz.Nodal(), window=2)


@pytest.mark.slow
def test_a_window_without_inflow():
    n = two_zones(4)
    inflow = pd.Series([200.0, 200, 0, 0], n.snapshots)
    n.add("StorageUnit", "lake", bus="s", p_nom=50, max_hours=1, inflow=inflow)
    lake = pz.clear(n, pz.Nodal(), window=2).network.storage_units_t
    assert lake.spill["lake"].sum() + lake.p["lake"].sum() == approx(400)
    assert lake.spill["lake"].to_list()[2:] == [0, 0]


@pytest.mark.slow
def test_windows_invent_no_down_time():
    n = two_zones(2)
    n.loads_t.p_set["town"] = [50.0, 300]
    attributes = ["committable", "p_min_pu", "up_time_before", "min_down_time"]
    n.generators.loc["dear", attributes] = True, 0.2, 0, 3
    assert pz.clear(n, pz.Nodal(), window=1).dispatch["dear"].to_list() == approx([0, 200])


def test_a_model_serves_again_only_for_the_same_data(monkeypatch):
    built, build = [], modelling.build_base
    monkeypatch.setattr(modelling, "_RECENT", {})
    monkeypatch.setattr(modelling, "build_base", lambda n: built.append(1) or build(n))
    n = pz.load("three-node")
    pz.clear(n, pz.Unconstrained())
    before = pz.clear(n, pz.Nodal()).prices.iloc[0]
    assert len(built) == 1
    n.generators["marginal_cost"] += 1
    assert pz.clear(n, pz.Nodal()).prices.iloc[0].tolist() == pytest.approx((before + 1).tolist())
    assert len(built) == 2

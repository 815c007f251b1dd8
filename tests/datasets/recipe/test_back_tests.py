"""The reckoning in the back-tests of examples/, on made-up tables."""

import importlib
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa
import pytest

import pypsa_zonal as pz
from pypsa_zonal.inputs.borders import interface_limits
from pypsa_zonal.market.ntc import stated_interfaces


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[3] / "examples")
    return importlib.import_module


def test_local_times_become_utc_without_the_doubled_hour(example):
    local = pd.DataFrame({"DE": [1, 2, 3]}, pd.date_range("2022-10-30 01:00", periods=3, freq="h"))
    found = example("backtest_core").in_utc(local)["DE"]
    assert dict(zip(found.index.hour, found, strict=True)) == {23: 1, 2: 3}


def test_a_type_has_proven_its_highest_output_and_what_was_out_then(example):
    output = pd.DataFrame({("DE", "natural_gas"): [50, 60], ("DE", "oil"): [9, 1]})
    outages = pd.DataFrame({("DE", "natural_gas"): [30, 10], ("DE", "oil"): [5, 0]})
    capacity = pd.DataFrame({"DE": {"natural_gas": 100, "oil": 10}})
    found = example("backtest_core").proven_shares(capacity, output, outages)
    assert found == {"DE CCGT": 0.7, "DE OCGT": 0.7, "DE oil": 1.0}


def test_a_zone_may_trade_as_much_as_in_any_hour_of_its_week(example):
    n = pypsa.Network(snapshots=pd.date_range("2023-01-07", periods=3, freq="D"))
    n.add("Bus", ["DE", "PL"], zone=["DE", "PL"])
    pz.add_ntc(n, "DE", "PL", 1)
    positions = pd.DataFrame({"DE": 0, "PL": [300, -100, 200]}, n.snapshots)
    example("backtest_core").core_limits(n, positions)
    limits = interface_limits(n, stated_interfaces(n)).to_dict("list")
    assert limits == {"PL->DE": [300, 300, 200], "DE->PL": [100, 100, 0]}


def test_the_figures_tell_the_level_of_a_day_from_its_shape(example):
    hours = pd.date_range("2023-01-01", periods=4, freq="12h")
    real, model = pd.Series([-5, 15, 490, 510.0], hours), pd.Series([-1, -3, 401, 399.0], hours)
    found = example("backtest_core").figures(model, real)
    assert found["correlation"] > 0.99 and found["correlation within days"] == pytest.approx(-1)
    assert found.filter(regex="^hours .").to_list() == [1, 2, 1, 2, 1, 1]


def test_the_nordic_exchanges_close_the_balance(example):
    study, rng = example("backtest_nordic"), np.random.default_rng(0)

    def table(columns):
        return pd.DataFrame({name: rng.uniform(0, 900) for name in columns}, study.HOURS)

    output = table([(zone, "hydro") for zone in [*study.NORWAY, *study.SWEDEN, "DK1", "DK2"]])
    load = table([*study.SWEDEN, "NO", "DK"])
    borders = ["SE1 SE2", "SE3 SE4", "SE3 NO1", "SE4 DK2", "SE1 FI", "SE4 PL", "SE4 LT"]
    flows = table([" > ".join(own.split()[::way]) for own in borders for way in (1, -1)])
    trade = study.exchanges(output, load, flows)
    np.testing.assert_allclose(trade.sum(axis=1), output.sum(axis=1) - load.sum(axis=1))
    np.testing.assert_allclose(trade["FI"], flows["SE1 > FI"] - flows["FI > SE1"])


def test_an_even_release_of_an_even_inflow_keeps_the_level(example):
    study = example("backtest_nordic")
    output = pd.DataFrame({"NO1": np.linspace(0, 200, len(study.HOURS))}, study.HOURS)
    real = (1e6 + (100 - output).cumsum()).shift(freq="h").iloc[167::168]
    np.testing.assert_allclose(study.even_release(real, output), 1e6)

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import pypsa_zonal as pz
from pypsa_zonal.economics import price_statistics, walton_tabors
from support import random_network, two_zones


def test_weighted_prices_with_storage_and_plants_that_are_links():
    n = random_network(2, features=["storage", "gas"])
    result = pz.clear(n, pz.Nodal())
    solved, table = result.network, price_statistics(result)
    parts = [
        (solved.generators_t.p.drop(columns="well"), n.generators["bus"]),
        (solved.storage_units_t.p, n.storage_units["bus"]),
        (solved.stores_t.p, n.stores["bus"]),
        (-solved.links_t.p1[["chp", "turbine"]], n.links["bus1"]),
    ]
    assert all(mw.max(axis=None) > 1 for mw, _ in parts)
    mwh, income = dict.fromkeys("ABC", 0.0), dict.fromkeys("ABC", 0.0)
    for frame, buses in parts:
        for name, mw in frame.clip(lower=0).items():
            zone = n.buses.at[buses[name], "zone"]
            mwh[zone] += result.weights @ mw
            income[zone] += result.weights @ (mw * result.prices[buses[name]])
    assert table["generation"].to_dict() == pytest.approx(mwh)
    assert table["generation_weighted"].to_dict() == pytest.approx(
        {zone: income[zone] / mwh[zone] for zone in mwh}
    )
    own = result.prices[["b3", "b4", "b5"]].to_numpy()
    assert list(table.loc["B", ["min", "max"]]) == [own.min(), own.max()]


def test_lost_load_is_no_generation_and_a_negative_load_is():
    n = two_zones()
    n.remove("Generator", "dear")
    n.add("Generator", "shedding", bus="s", carrier="load", p_nom=1e3, marginal_cost=3000)
    n.add("Load", "mill", bus="n", p_set=-30)
    table = price_statistics(pz.clear(n, pz.Nodal()))
    assert list(table.loc["N"]) == pytest.approx([10, 10, 10, 10, 0, 100])
    assert list(table.loc["S"]) == pytest.approx([3000, 3000, 3000, np.nan, 300, 0], nan_ok=True)


def test_generation_behind_a_distribution_link_counts_once_at_the_grid_s_price():
    n = two_zones()
    n.add("Bus", "street", carrier="low voltage")
    n.add("Link", "distribution", bus0="street", bus1="s", p_nom=20)
    n.add("Generator", "roofs", bus="street", p_nom=50, marginal_cost=1)
    row = price_statistics(pz.clear(n, pz.Nodal())).loc["S"]
    assert list(row[["min", "generation_weighted", "generation"]]) == pytest.approx([50, 50, 200])


def test_statistics_against_scipy():
    result = pz.clear(n := random_network(1, buses=40), pz.Nodal())
    found, outliers = walton_tabors(result), {}
    samples = {zone: result.prices[buses] for zone, buses in n.buses.groupby("zone").groups.items()}
    assert len(found.pairs) == 9
    for (hour, zone, other), row in found.pairs.iterrows():
        test = stats.ttest_ind(samples[zone].loc[hour], samples[other].loc[hour])
        assert [row["t"], row["p_value"]] == pytest.approx([test.statistic, test.pvalue])
    for (hour, zone), row in found.zones.iterrows():
        sample = samples[zone].loc[hour]
        assert list(row) == pytest.approx([len(sample), sample.mean(), sample.std()])
        scores = zip(sample.index, stats.zscore(sample.to_numpy(), ddof=1), strict=True)
        outliers |= {(hour, bus): score for bus, score in scores if abs(score) > 2}
    assert outliers
    assert found.outliers["deviations"].to_dict() == pytest.approx(outliers)


def test_the_best_two_zones_of_the_thesis_differ_most_clearly(thesis):
    result = pz.clear(pz.load("five-node"), pz.Nodal())
    before, p_values = result.inputs.buses.copy(), {}
    for first in ["1", "13", "14", "15", "134", "135", "145", "1345"]:
        zones = {bus: "a" if bus in first else "b" for bus in "12345"}
        p_values[first] = walton_tabors(result, zones).pairs["p_value"].item()
    assert min(p_values, key=p_values.get) == "1"
    printed = stats.ttest_ind([14.892], [17.695, 16.494, 16.894, 16.494])
    assert p_values["1"] == pytest.approx(printed.pvalue, abs=1e-4)
    assert result.inputs.buses.equals(before)


def test_one_price_noise_and_single_buses():
    result = pz.clear(random_network(1, hours=1, buses=24), pz.Unconstrained())
    prices = result.prices + np.eye(1, 24) * 1e-7
    prices.iloc[:, 16:] += 5
    found = walton_tabors(replace(result, prices=prices))
    assert found.outliers.empty
    assert list(found.pairs["p_value"]) == [1, 0, 0]
    assert walton_tabors(pz.clear(two_zones(), pz.Nodal())).pairs["p_value"].isna().all()
    whole = walton_tabors(result, dict.fromkeys(prices, "all"))
    assert whole.pairs.empty
    assert "Outliers: none" in repr(whole)


def test_bad_input_is_named(triangle):
    with pytest.raises(pz.InputError, match="not a Network"):
        price_statistics(triangle.inputs)
    with pytest.raises(pz.InputError, match="more than 0"):
        walton_tabors(triangle, deviations=0)
    with pytest.raises(pz.InputError, match="'3'"):
        walton_tabors(triangle, {"1": "a", "2": "b"})

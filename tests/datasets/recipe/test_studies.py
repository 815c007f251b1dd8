"""The studies in examples/: their tables, and the findings that the docs report."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import pypsa_zonal as pz

pytestmark = pytest.mark.slow


def example(name):
    script = Path(__file__).parents[3] / "examples" / f"{name}.py"
    return SimpleNamespace(**runpy.run_path(str(script)))


def numbered(tables):
    return {int(title.split()[1][:-1]): t for title, t in tables.items() if "Table" in title}


def test_hybrid_paper():
    study, n = example("hybrid_paper"), pz.load("cee")
    del study.WIND["21 % wind"]  # one wind level shows as much, in half the time
    tables = numbered(study.tables(n))
    assert list(tables) == [3, 4, 5, 6, 8, 9, 10, 11, 12]
    for unit_price_or_redispatch_cost in (tables[4], tables[8]):
        poland = unit_price_or_redispatch_cost.loc["PL", "50 % wind"]
        assert poland["hybrid"] < poland["zonal"]
    # The paper's Table 5 obeys the same identity: 0.47 / (1.09 / √113) = 4.58.
    mean, buses, deviation, t, _ = tables[5].to_numpy()
    assert t == pytest.approx(mean / deviation * np.sqrt(buses))
    assert tables[9].sum().to_numpy() == pytest.approx(tables[10].loc["border"].sum().to_numpy())
    # Trade and physics differ by border, but not in what a country exports.
    exports = tables[6].groupby("from").sum() - tables[6].groupby("to").sum().to_numpy()
    for design in ("zonal", "hybrid"):
        assert exports[design].std(axis=1).max() < 1e-3


def test_bergen_reaches_the_cap_in_cases_1_and_4_until_its_cuts_are_relaxed(sources):
    study = example("nordic_paper")
    n = study.detailed_grid(sources)
    found = study.bergen(n)
    held, relaxed = found["cuts held"], found["cuts relaxed"]
    assert list(held.index[np.isclose(held["top price"], 2000)]) == [1, 4]
    assert list(held.index[held["shed MW"] > 1e-3]) == [1, 4]
    assert relaxed["top price"].max() < 1000 and relaxed["shed MW"].max() < 1e-3
    assert (relaxed.loc[[1, 4], ["Bergen 1 MW", "Bergen 2 MW"]] > 670).all(axis=None)


def test_a_case_of_the_nordic_paper():
    study = example("nordic_paper")
    results = study.clear_case(pz.load("nordic"), 4, relax=True)
    prices, surplus = study.prices(results), study.surplus_differences(results)
    assert prices["nodal"].between(prices["min"] - 1e-6, prices["max"] + 1e-6).all()
    assert surplus.loc["total", "optimal"] <= surplus.loc["total", "nodal"] + 1e-3 < 0
    counts = surplus.loc[["ties over", "lines over", "cuts over"]]
    assert counts["nodal"].to_list() == counts["optimal"].to_list() == [0, 0, 2]
    row = study.overview(results["nodal"], results["simplified"])
    rent = (row["load price"] - row["generation price"]) * results["nodal"].consumption.sum().sum()
    assert rent == pytest.approx(results["nodal"].welfare["grid"].item(), rel=1e-4)


def test_the_back_test_has_the_prices_of_the_full_grid(evening):
    study, n = example("backtest_2016"), evening.network
    prices = study.german_prices(study.by_zone(n))
    assert prices.std() > 1
    np.testing.assert_allclose(prices, pz.clear(n, pz.NTCZonal()).zonal_prices["DE"], atol=1e-4)


def test_the_back_tests_figures():
    study, real = example("backtest_2016"), pd.Series([10.0, 30.0, 20.0])
    assert study.scores(2 * real - 25, real).to_list() == pytest.approx([3, 1, 1, -5, 25 / 3])
    curve = study.duration_curve(real.to_frame(), np.array([0, 50, 100]))
    assert curve[0].to_list() == [30, 20, 10]

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import pypsa_zonal as pz
from pypsa_zonal.cli.app import build_app
from pypsa_zonal.grid.physics import Grid

pytest.importorskip("casadi")

TRADERS = ["1", "2", "4", "7", "5", "6", "9", "10"]


def printed(case, column):
    """A column of the paper's table in EUR/MWh."""
    return 10 * pd.Series(case[column], [str(bus) for bus in range(1, 11)])


def test_case_a_gives_the_papers_net_prices(paper_case):
    n, case = paper_case("A")
    found = pz.assess(n, factors=printed(case, "factors"))
    table = found.table.droplevel("snapshot")
    assert_allclose(table["dc_price"], printed(case, "dc_prices"), atol=1e-3)
    # The paper's rows 8 to 10 repeat its rows 1 to 3.
    sound = ["1", "2", "4", "5", "6", "7"]
    assert_allclose(table["net_price"][sound], printed(case, "net_prices")[sound], atol=1e-3)
    assert_allclose(table["gap"], table["net_price"] - found.ac.prices.iloc[0])
    by_participant = found.dc.details["net_prices"]["Generator"].iloc[0]
    assert_allclose(by_participant, table["net_price"][n.generators.bus])
    assert found.surplus.loc["total", "DC"] == pytest.approx(case["dc_surplus"], abs=3)
    assert found.agent_surplus.loc[("Generator", "supply 7"), "DC"] == pytest.approx(709, abs=0.5)


@pytest.mark.parametrize("name", "BCD")
def test_congested_cases_give_the_papers_dc_prices(paper_case, name):
    """The paper omits its DC limit on line 7-8, so it comes from the trades at its net prices."""
    n, case = paper_case(name)
    bids, net = n.generators.set_index("bus"), printed(case, "net_prices")
    traded = (net - bids.marginal_cost) / (2 * bids.marginal_cost_quadratic)
    n.calculate_dependent_values()
    flow = Grid(n).ptdf.loc["Line", "7-8"] @ traded.fillna(0)
    assert 89 < flow < 94

    n.lines.loc["7-8", "s_nom"] = flow
    factors = printed(case, "factors")
    design = pz.OptimalZonal if case["zones"] else pz.Nodal
    r = pz.clear(n, design(losses=pz.LossAdjustment(factors, withdrawal=factors)))
    assert_allclose(r.prices.iloc[0][TRADERS], printed(case, "dc_prices")[TRADERS], atol=0.15)


def test_symmetric_loss_parts_bring_the_dc_market_closest(paper_case):
    n, _ = paper_case("A")
    paper, symmetric = (pz.assess(n, symmetric=option) for option in (False, True))
    parts = paper.ac.details["price_parts"]["loss"].iloc[0]
    assert_allclose(paper.table["loss_charge"], parts)
    # Only the level differs, because a lossless market generates less.
    assert symmetric.table["gap"].std() < 1e-3 < 0.1 < paper.table["gap"].std()


def test_random_factors_are_seeded_and_bounded(paper_case):
    n, _ = paper_case("B")
    one = pz.assess(n, factors="random", samples=2, seed=3)
    drawn = np.random.default_rng(3).uniform(-0.1, 0.1)
    assert one.table["loss_charge"].iloc[0] == pytest.approx(drawn * one.ac.prices.iloc[0, 0])
    assert (one.spread["std"] > 0).all()
    assert one.samples["max_gap"].tolist() == one.gaps.abs().max(axis=1).tolist()
    share = (one.table["loss_charge"] / one.table["ac_price"]).droplevel("snapshot").abs()
    assert 0.05 < share.max() <= 0.1 and (share[["3", "7", "8"]] == 0).all()


def test_shares_of_the_system_price_apply_to_every_participant(radial):
    n = radial([100, 450], r=2.0)
    n.add("Generator", "local", bus="town", p_nom=400, marginal_cost=10.5)
    n.add("StorageUnit", "battery", bus="town", p_nom=10, max_hours=1)
    factors = pz.LossAdjustment({"plant": 0.1, "town": 0.0}, "share", {"plant": 0, "town": 0.02})
    r = pz.clear(n, pz.Unconstrained(losses=factors))
    # The system price is 10, so the plant bids 11 and runs only when the local one is full.
    assert_allclose(r.prices["town"], [10.5, 11])
    assert_allclose(r.dispatch, [[0, 110], [40, 400]], atol=1e-6)
    net = r.details["net_prices"]
    assert_allclose(net["Generator", "plant"], [9.5, 10])
    assert_allclose(net["Load", "town"], [10.7, 11.2])
    assert_allclose(net["StorageUnit", "battery"], [10.7, 11])
    assert_allclose(r.welfare["grid"], [0.2 * 110, 0.2 * 450 + 40])
    assert_allclose(r.cost, [110 * 10.5, 400 * 10.5 + 40 * 10])


def test_faults_are_named(radial):
    n = radial([100])
    for options, message in [
        ({"ac": pz.Nodal()}, "Give ACNodal"),
        ({"dc": pz.ACNodal()}, "already prices losses"),
        ({"factors": "randon"}, "Did you mean 'random'"),
        ({"samples": 0}, "number of samples"),
        ({"factors": {"plant": 1.0}}, "'town' lacks a loss factor"),
        ({"factors": np.zeros(2)}, "are a ndarray"),
    ]:
        with pytest.raises(pz.InputError, match=message):
            pz.assess(n, **options)


def test_the_command_prints_and_writes_the_tables(tmp_path):
    path = tmp_path / "factors.csv"
    path.write_text("bus,factor\n" + "".join(f"{bus},{bus / 10}\n" for bus in range(1, 11)))
    arguments = ["assess", "ten-bus", "--zonal", "--out", str(tmp_path), "--factors"]
    done = CliRunner().invoke(build_app(), [*arguments, str(path)])
    assert done.exit_code == 0 and "27.780" in done.output and "local" in done.output
    assert_allclose(pd.read_csv(tmp_path / "table.csv")["loss_charge"], np.arange(1, 11) / 10)
    failed = CliRunner().invoke(build_app(), [*arguments, "missing.csv"])
    assert failed.exit_code == 2 and "missing.csv" in failed.output

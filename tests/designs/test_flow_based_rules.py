"""Long-term allocations, allocation constraints, the 70 % rule and congestion income."""

from itertools import combinations, product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial import ConvexHull
from typer.testing import CliRunner

import pypsa_zonal as pz
from pypsa_zonal.clearing.settings import Settings
from pypsa_zonal.cli.app import build_app
from pypsa_zonal.inputs.preparation import prepare
from support import two_zones
from support.domains import HOURS, Recalled, zonal_market


def triangle(costs, loads, hours=HOURS[:1]):
    n = zonal_market(dict(zip("ABC", costs, strict=True)), loads, hours)
    n.add("Line", ["AB", "BC", "AC"], bus0=list("ABA"), bus1=list("BCC"), x=1.0, s_nom=1000.0)
    return n


def corners(ptdf, ram, lta):
    """The positions of A and B at the corners of the domain, and at those of the allocations."""
    pairs = map(list, combinations(range(len(ram)), 2))
    meeting = [np.linalg.solve(ptdf[pair], ram[pair]) for pair in pairs]
    moves = [[(z == a) - (z == b) for z in "AB"] for a, b in lta.index]
    boxed = np.array(list(product((0, 1), repeat=len(lta)))) * lta.to_numpy() @ moves
    return np.array([p for p in meeting if (ptdf @ p <= ram + 1e-9).all()]), boxed


def test_allocations_give_the_convex_hull():
    rng, hours = np.random.default_rng(4), pd.date_range("2030", periods=12, freq="h")
    angles = np.linspace(0, 2 * np.pi, 8)[:-1]
    ptdf = np.c_[np.cos(angles), np.sin(angles)] * 0.3
    ram = pd.DataFrame(rng.uniform(40, 160, (12, 7)), hours).rename(columns=str)
    borders = pd.MultiIndex.from_tuples([("A", "B"), ("B", "A"), ("A", "C"), ("C", "B")])
    lta = pd.DataFrame(rng.uniform(0, 700, (12, 4)), hours, borders)
    # The first and last hours agree, so that a template of those two would pass for all.
    ram.iloc[-1], lta.iloc[-1] = ram.iloc[0], lta.iloc[0]
    n = triangle([0.0] * 3, 2000.0, hours)
    n.generators_t.marginal_cost = costs = pd.DataFrame(
        rng.uniform(9, 90, (12, 3)), hours, [*"ABC"]
    )
    table = pd.DataFrame(ptdf, ram.columns, ["A", "B"]).assign(C=0.0)
    r = pz.clear(n, pz.FlowBased(ptdf=table, ram=ram, lta=lta))

    alpha, mu = r.details["alpha"]["alpha"], r.shadow_prices
    for hour in hours:
        own, boxed = corners(ptdf, ram.loc[hour].to_numpy(), lta.loc[hour])
        extra = (costs.loc[hour, ["A", "B"]] - costs.loc[hour, "C"]).to_numpy()
        best = (np.vstack([own, boxed]) @ extra).min()
        assert r.cost[hour] - 2000 * costs.loc[hour].sum() == pytest.approx(best)
        assert alpha[hour] == pytest.approx(float((own @ extra).min() == best), abs=1e-9)
    assert 0 < alpha.mean() < 1
    assert_allclose(
        r.prices[["A", "B"]].sub(r.prices["C"], axis=0), -mu["Domain"] @ ptdf, atol=1e-6
    )
    rent = alpha * (mu["Domain"] * ram).sum(axis=1) + (1 - alpha) * (mu["LTA"] * lta.values).sum(
        axis=1
    )
    assert_allclose(r.rent.sum(axis=1), rent)

    # With three zones the picture is the whole hull, in coordinates of the same area.
    drawn = pz.plots.domain(r, "A->C", "B->C", hours[-1]).axes[0].patches
    areas = [ConvexHull(patch.get_xy()).volume for patch in drawn]
    assert areas == pytest.approx(
        [ConvexHull(np.vstack([own, boxed])).volume, ConvexHull(own).volume]
    )
    plt.close("all")


def test_allocations_on_a_cable_and_a_limit_on_a_position():
    n = two_zones(hours=3)
    n.lines["active"] = False
    n.add("Link", "cable", bus0="n", bus1="s", p_nom=500.0, efficiency=0.98)
    ptdf = pd.DataFrame({"N": 0, "S": 0, "cable at s": 1, "ram": 49}, ["landing"])
    limits = pd.DataFrame(
        {"id": 1, "dateTimeUtc": n.snapshots, "limitDown_S": [None, 98, 20], "limitUp_PL": None}
    )
    r = pz.clear(n, pz.FlowBased(ptdf=ptdf, lta={("N", "S"): 200}, allocation_constraints=limits))
    assert_allclose(r.net_positions["S"], [-196, -98, -20])
    assert_allclose(r.details["alpha"]["alpha"], [0, 2 / 3, 1], atol=1e-9)
    assert_allclose(
        r.shadow_prices["Allocation", "S import"], np.array([0, 1, 1]) * (50 - 10 / 0.98)
    )


@pytest.fixture(scope="module")
def transit():
    """A line of 1,000 MW in A, with 400 MW for its own load and 150 for E outside the region."""
    n = zonal_market({"A": 10.0, "B": 50.0, "E": 90.0}, [0.0, 900.0, 150.0], HOURS[:1])
    n.add("Bus", "town", v_nom=380.0)
    n.add("Load", "town", bus="town", p_set=400.0)
    ends = {"bus0": ["A", "town", "town"], "bus1": ["town", "B", "E"]}
    n.add("Line", ["main", "b", "e"], **ends, x=1.0, s_nom=[1000.0, 5000.0, 5000.0])
    pz.set_zones(n, {"A": "A", "town": "A", "B": "B", "E": "E"})
    pz.add_ntc(n, "A", "E", 150)
    pz.add_ntc(n, "A", "B", 300)
    return n, pz.clear(n, pz.NTCZonal())


@pytest.mark.parametrize(
    ("parameters", "ram"),
    [
        ({"outside": "forecast"}, 350),
        ({"outside": "forecast", "min_trade": 0.7}, 550),
        ({"outside": "forecast", "min_trade": 0.7, "min_ram": 0.6}, 600),
        ({}, 350 + 150),
        ({"min_trade": 0.7, "min_ram": 0.6}, 600 + 150),
    ],
)
def test_the_70_per_cent_rule(transit, parameters, ram):
    base = transit[1]
    domain = pz.FlowBased(region=["A", "B"], **parameters).domain(base.inputs, Settings(), base)
    assert domain.ram["Line main, forward"].item() == pytest.approx(ram)


@pytest.mark.parametrize("outside", ["market", "forecast"])
def test_the_market_gets_the_margin_that_is_reported(transit, outside):
    rule = {"min_trade": 0.7, "outside": outside, "base_case": Recalled(transit[1])}
    r = pz.clear(transit[0], pz.FlowBased(region=["A", "B"], **rule))
    assert r.net_positions.iloc[0].to_list() == pytest.approx([700, -550, -150])
    margin = pz.trade_margins(r).loc[HOURS[0], "Line main, forward"]
    assert margin.to_list() == pytest.approx([1000, 550, 150, 700, 0.7, True])


def test_margins_under_ntcs(transit):
    margins = pz.trade_margins(transit[1], pz.FlowBased(region=["A", "B"])).loc[HOURS[0]]
    assert margins.loc["Line main, forward"].to_list() == pytest.approx(
        [1000, 300, 150, 450, 0.45, False]
    )
    assert margins.loc["Line main, backward", "margin"] == pytest.approx(150)
    with pytest.raises(pz.InputError, match="share from 0 to 1"):
        pz.trade_margins(transit[1], target=70)


def test_the_command_fills_a_joint_ntc_where_it_loads_most(tmp_path):
    n = triangle([20.0, 50.0, 40.0], 100.0)
    for border, mw in {("A", "B"): 300, ("A", "C"): 300, ("B", "C"): 90}.items():
        pz.add_ntc(n, *border, mw)
    pz.add_ntc(n, "A", ["B", "C"], 450)
    n.export_to_netcdf(tmp_path / "n.nc")
    arguments = ["margins", tmp_path / "n.nc", "-d", "ntc", "--out", tmp_path / "out"]
    outcome = CliRunner().invoke(build_app(), list(map(str, arguments)))
    assert "6 of 6 elements fall short of 70 %" in outcome.output
    table = pd.read_csv(tmp_path / "out" / "trade_margins.csv", index_col="element")
    assert table.loc["Line AB, forward", "margin"] == pytest.approx(300 * 2 / 3 + (150 + 90) / 3)


def test_income_by_physical_flows():
    ptdf = pd.DataFrame({"A": [1, 0], "B": [0, -1], "C": 0, "ram": [300, 0]})
    r = pz.clear(triangle([20.0, 50.0, 40.0], 500.0), pz.FlowBased(ptdf=ptdf, income="physical"))
    assert r.net_positions.iloc[0].to_list() == pytest.approx([300, 0, -300])
    rent = r.border_rent.iloc[0]
    assert rent[rent != 0].to_dict() == pytest.approx(
        {("A", "B"): 2250, ("B", "C"): 750, ("A", "C"): 3000}
    )
    assert r.accounts["congestion_rent"].to_list() == pytest.approx([2625, 1500, 1875])
    assert r.ledger.who_pays["operator"].to_list() == pytest.approx([2625, 1500, 1875])


def test_allocations_elsewhere_in_europe_are_left_out_with_a_warning(prepared):
    design = pz.FlowBased(allocation_constraints={"PL export": 5, ("N", "export"): 7})
    with pytest.warns(pz.MarketWarning, match="'PL export', whose zone the network lacks"):
        assert design.position_limits(prepared).iloc[0].to_dict() == {("N", "export"): 7}


def test_hourly_allocations_compare_by_value():
    one, other = (pz.FlowBased(lta={"A->B": pd.Series([1.0, 2.0], HOURS[:2])}) for _ in "12")
    assert one == other != pz.FlowBased(lta={"A->B": 1.0})


@pytest.fixture(scope="module")
def prepared():
    return prepare(two_zones())


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"min_trade": 70}, "share from 0 to 1"),
        ({"income": "physic"}, "Did you mean 'physical'"),
        ({"outside": "fixed"}, "unknown choice 'fixed'"),
        ({"lta": "lta.csv"}, "read_allocations"),
        ({"lta": {"N->X": 5}}, "zone 'X' is unknown"),
        ({"lta": {"N->N": 5}}, "two in all"),
        ({"lta": {"N->S": -5}}, "zero or more"),
        ({"lta": {"N->S": np.inf}}, "no finite one"),
        ({"lta": {"N->S": "lots"}}, "has a text"),
        ({"lta": {"N->S": 5, "n -> s": 6}}, "another name too"),
        ({"lta": {"border_AT_CZ": 5}}, "no such zones"),
        ({"allocation_constraints": {"N": 5}}, "Write 'PL import'"),
        ({"allocation_constraints": {"X export": 5}}, "zone 'X' is unknown"),
        ({"ptdf": pd.DataFrame({"N": [1], "ram": 1}), "min_trade": 0.7}, "Leave out min_trade"),
    ],
)
def test_refusals(prepared, parameters, message):
    with pytest.raises(pz.InputError, match=message):
        pz.FlowBased(**parameters).check(prepared)

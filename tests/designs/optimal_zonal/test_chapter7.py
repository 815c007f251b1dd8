import tomllib
from pathlib import Path

import pytest

import pypsa_zonal as pz
from support.uniform_prices import market_in_any_zones

CASES = tomllib.loads(Path(__file__).with_name("chapter7.toml").read_text(encoding="utf-8"))


def near(expected):
    return pytest.approx(expected, abs=CASES["tolerance"])


def check(result, case):
    assert result.welfare["total"].item() == near(case["welfare"])
    assert result.welfare["grid"].item() == near(case["rent"])
    if "prices" in case:
        assert result.zonal_prices.iloc[0].to_list() == near(case["prices"])
    if "flows" in case:
        assert result.flows["Line"].iloc[0].to_list() == near(case["flows"])
    for bid, mw in case.get("dispatch", {}).items():
        assert result.dispatch[bid].item() == near(mw)


@pytest.fixture(scope="module")
def five_node():
    return market_in_any_zones(pz.load("five-node"))


@pytest.mark.parametrize("case", CASES["allocation"], ids=lambda case: case["zones"])
def test_allocation(five_node, case):
    check(five_node(case["zones"]), case)


def test_unconstrained_flows():
    check(pz.clear(pz.load("five-node"), pz.Unconstrained()), CASES["unconstrained"])


def test_a_second_limit_leaves_c4_without_prices_until_it_is_split():
    n = pz.load("five-node")
    n.lines.loc["2-5", "s_nom"] = 15
    clear = market_in_any_zones(n)
    with pytest.raises(pz.InfeasibleError, match=r"snapshot 'now'.* the line '(1-2|2-5)' by \d"):
        clear("ABBBA")
    assert clear("ABBBC").welfare["total"].item() > 3537.568  # C1


@pytest.mark.parametrize("case", CASES["best"], ids=lambda case: str(case["limit"]))
def test_the_best_three_zones_switch(case):
    n = pz.load("five-node")
    n.lines.loc["4-5", "s_nom"] = case["limit"]
    best = pz.find_zones(n, k=3)
    assert best.exact
    assert best.zones.to_list() == [f"Z{'ABC'.index(zone) + 1}" for zone in case["zones"]]
    check(best.result, case)
    assert best.table.loc["nodal", "welfare"] == near(case["nodal"])
    assert best.gap == pytest.approx(1 - case["welfare"] / case["nodal"], abs=1e-6)

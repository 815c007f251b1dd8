import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pypsa_zonal as pz
from pypsa_zonal.market.components import capacity, hourly

pytest.importorskip("casadi")


def assert_nobody_would_move(r):
    """Every generator does what it would choose at the price of its bus."""
    n, units = r.inputs, r.inputs.generators
    bid = hourly(n, "Generator", "marginal_cost")
    bid += 2 * hourly(n, "Generator", "marginal_cost_quadratic") * r.dispatch
    profit = r.prices[units.bus].to_numpy() * units.sign.to_numpy() - bid
    at_top, at_bottom = (
        (r.dispatch - capacity(n, "Generator", bound)).abs() < 1e-4
        for bound in ("p_max_pu", "p_min_pu")
    )
    assert (((profit < 1e-5) | at_top) & ((profit > -1e-5) | at_bottom)).all(axis=None)


@pytest.mark.parametrize("name", "ABCD")
def test_the_cases_of_the_paper(paper_case, name):
    n, case = paper_case(name)
    r = pz.clear(n, pz.ACZonal() if case["zones"] else pz.ACNodal())
    assert_allclose(r.prices.iloc[0] / 10, case["ac_prices"], atol=case["tolerance"], rtol=0)
    assert r.welfare["total"].iloc[0] == pytest.approx(case["recomputed_surplus"], abs=0.5)
    assert_nobody_would_move(r)
    parts = r.details["price_parts"].iloc[0].groupby("bus").sum()
    assert_allclose(parts[r.prices.columns], r.prices.iloc[0], atol=1e-6)
    ac = pz.check_ac(r, engine="pypsa")
    assert_allclose(ac.voltages, r.details["voltages"], atol=1e-6)

    # Equation 14: the price is the mean of the multipliers, weighted by 1 / slope.
    weights = 1 / n.generators.set_index("bus").marginal_cost_quadratic
    for buses in case["zones"]:
        multipliers = r.details["multipliers"].iloc[0][buses]
        assert multipliers.std() > 0.1
        mean = np.average(multipliers, weights=weights[buses])
        assert_allclose(r.prices.iloc[0][buses], mean, atol=1e-5)


def test_a_thorough_search_finds_the_better_optimum_of_case_c(paper_case):
    n, case = paper_case("C")
    r = pz.clear(n, pz.ACZonal(thorough=True))
    assert r.welfare["total"].iloc[0] > case["recomputed_surplus"] + 0.5
    assert r.dispatch["supply 1"].iloc[0] == pytest.approx(150)
    assert_nobody_would_move(r)


def test_steps_and_units_at_their_limits(paper_case):
    n, _ = paper_case("D")
    pz.add_bid(n, "steps", "2", "supply", [(20, 5), (20, 26), (200, 26), (200, 90), (210, 90)])
    n.add("Generator", "pump", bus="9", sign=-1, p_nom=15, marginal_cost=-80)
    n.generators.loc["supply 1", "p_nom"] = 60
    r = pz.clear(n, pz.ACZonal())
    assert_nobody_would_move(r)
    assert_allclose(r.prices[["1", "2", "4", "7"]], 26)
    assert_allclose(r.dispatch[["supply 1", "steps #1", "steps #3", "pump"]].iloc[0],
                    [60, 20, 0, 15], atol=1e-5)  # fmt: skip
    assert r.welfare["total"].iloc[0] < pz.clear(n, pz.ACNodal()).welfare["total"].iloc[0]


def test_a_zone_without_a_marginal_bid_takes_its_multipliers(radial):
    n = radial([100], r=2.0)
    n.add("Bus", "suburb", v_nom=100)
    n.add("Line", "spur", bus0="town", bus1="suburb", r=2.0, x=10, s_nom=300)
    n.add("Load", "suburb", bus="suburb", p_set=50.0)
    pz.set_zones(n, {"plant": "A", "town": "B", "suburb": "B"})
    nodal = pz.clear(n, pz.ACNodal()).prices.iloc[0]
    mean = nodal[["town", "suburb"]] @ pd.Series({"town": 2 / 3, "suburb": 1 / 3})
    assert_allclose(pz.clear(n, pz.ACZonal()).prices.iloc[0], [10, mean, mean], atol=1e-5)


def test_prices_that_do_not_exist_are_an_error(radial):
    n = radial([400])
    n.add("Generator", "local", bus="town", p_nom=200, marginal_cost=50)
    with pytest.raises(pz.InfeasibleError, match="No uniform zonal prices were found for 0"):
        pz.clear(n, pz.ACZonal())


@pytest.mark.slow
def test_the_search_crosses_gaps_in_the_bids_of_the_nordic_grid():
    n = pz.load("nordic")
    zonal, nodal = (pz.clear(n, design, n.snapshots[2]) for design in (pz.ACZonal(), pz.ACNodal()))
    assert_nobody_would_move(zonal)
    assert (zonal.prices.iloc[0].groupby(n.buses.zone).nunique() == 1).all()
    lost = (nodal.welfare - zonal.welfare)["total"].iloc[0]
    assert 0 < lost < 0.02 * nodal.cost.iloc[0]

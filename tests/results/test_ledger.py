"""The bottom line: identities on random networks, and cases worked by hand."""

import warnings
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import pypsa_zonal as pz
from pypsa_zonal import compat
from support import one_zone, random_network, two_zones

DESIGNS = [pz.Unconstrained(), pz.NTCZonal(), pz.Hybrid(["A"]), pz.Nodal()]
FEATURES = {11: ("hvdc",), 12: ("storage", "hvdc"), 13: ("elastic", "island")}
every_seed = pytest.mark.parametrize("seed", FEATURES)


@cache
def scarce(seed):
    """A random network without its peak plants in half of the buses, so that load is lost."""
    n = random_network(seed, hours=3, buses=6, features=FEATURES[seed])
    n.generators.loc[n.generators.index.str.startswith("peak"), "p_nom"] *= [0, 0.1, 0, 0, 0.2, 0]
    n.generators.loc[n.generators.index.str.startswith("base"), "p_nom"] *= 0.2
    return n


@cache
def compared(seed, scope):
    return pz.Comparison.run(scarce(seed), DESIGNS, scope=scope, curtail_cost=0)


@every_seed
def test_no_design_beats_nodal_and_the_parties_add_up(seed):
    c = compared(seed, "countertrade")
    welfare = c.table["final_welfare"]
    assert (welfare <= welfare["Nodal"] + 0.01).all()
    assert c.table.at["Nodal", "rank"] == 1
    assert_allclose(c.who_pays["total"].groupby("design").sum()[welfare.index], welfare, rtol=1e-9)


@pytest.mark.parametrize("seed", [11, 12])
def test_the_same_final_dispatch_has_the_same_bottom_line(seed):
    c = compared(seed, "system")
    assert c.table["lost_load"].min() > 0
    for rd in c.redispatches.values():
        assert_allclose(rd.dispatch, c.results["Nodal"].dispatch, atol=1e-4)
    assert (c.table["behind_best"] == 0).all()
    assert np.ptp(c.table["lost_load"]) < 1e-4
    assert any("system-wide redispatch" in note for note in c.notes)


@every_seed
def test_loosening_a_limit_never_harms(seed):
    c, wider = compared(seed, "countertrade"), compat.copy_network(scarce(seed))
    wider.lines["s_nom"] *= np.random.default_rng(seed).uniform(1, 1.5, len(wider.lines))
    assert (
        pz.clear(wider, pz.Nodal()).ledger.totals()["final_welfare"]
        >= c.table.at["Nodal", "final_welfare"] - 0.01
    )
    r = c.results["NTCZonal"]
    tighter = 0.9 * scarce(seed).lines.s_nom + 0 * r.flows["Line"]
    limits = tighter.set_axis(r.flows[["Line"]].columns, axis=1)
    tight, loose = (
        pz.redispatch(r, "system", None, 0, limits=own).ledger.totals() for own in (limits, None)
    )
    assert loose["final_welfare"] >= tight["final_welfare"] - 0.01


@every_seed
def test_compare_and_sweep_agree(seed):
    ds = pz.sweep(
        scarce(seed), DESIGNS[1::2], redispatch={"curtail_cost": 0}, load=[1.0], workers=1
    )
    table = compared(seed, "countertrade").table.loc[ds["design"].to_numpy()]
    for name in ("final_welfare", "lost_load", "unused_renewables", "behind_best"):
        assert_allclose(ds[name].squeeze(), table[name], rtol=1e-9, atol=0.02, err_msg=name)


def test_load_lost_in_either_stage_costs_the_same():
    n = one_zone()
    n.generators.loc["dear", "p_nom"] = 150.0
    c = pz.Comparison.run(n, [pz.NTCZonal(), pz.Nodal()])
    assert c.results["NTCZonal"].unserved.sum().sum() == 0
    assert_allclose(c.table["final_welfare"], 250 * 4000 - 100 * 10 - 150 * 50)
    assert_allclose(c.table["lost_load"], 50)
    assert_allclose(c.table["rank"], 1)


def test_who_pays_by_hand():
    paid = pz.Comparison.run(one_zone(), [pz.NTCZonal(), pz.Nodal()]).who_pays.droplevel("zone")
    assert paid.loc["NTCZonal"].to_list()[:3] == approx([300 * 3990, 0, -200 * 40])
    assert paid.loc["Nodal"].to_list()[:3] == approx([300 * 3950, 0, 100 * 40])


def test_a_design_without_a_feasible_outcome_has_no_rank():
    table = pz.compare(two_zones(), [pz.Unconstrained(), pz.Nodal()], scope="zone")
    assert table["rank"].to_list() == approx([np.nan, 1], nan_ok=True)
    assert "no feasible outcome" in table.attrs["notes"][0]


def test_designs_are_held_to_the_same_outages():
    n = one_zone()
    n.add("Line", "twin", bus0="n", bus1="s", x=10.0, s_nom=100.0)
    with pytest.warns(pz.MarketWarning, match="For equal terms"):
        table = pz.compare(n, [pz.NTCZonal(), pz.Nodal(security=True)])
    assert_allclose(table["final_welfare"], 300 * 4000 - 100 * 10 - 200 * 50)


def test_a_loss_tariff_is_not_ranked_against_none():
    tariff = pz.Nodal(losses=pz.LossAdjustment({"n": 0.05, "s": -0.05}))
    with pytest.warns(pz.MarketWarning, match="loss tariff"):
        table = pz.compare(two_zones(), {"a": pz.NTCZonal(), "b": pz.Nodal(), "tariff": tariff})
    assert table["rank"].isna().to_list() == [False, False, True]


def windy_pocket():
    """Wind and the town share a line, so each MW shed lets one more MW of wind out."""
    n = one_zone()
    n.add("Bus", "e", v_nom=380.0, zone="Z")
    n.add("Line", ["ne", "es"], bus0=["n", "e"], bus1=["e", "s"], x=[1.0, 9.0], s_nom=900.0)
    n.remove("Generator", "cheap")
    n.add("Generator", "wind", bus="n", p_nom=400.0, carrier="wind")
    n.add("Generator", "near", bus="e", p_nom=400.0, marginal_cost=20.0)
    n.generators.loc["dear", "p_nom"] = 85.0
    return n


def test_redispatch_sheds_no_load_to_spare_wind_unless_told_to():
    r = pz.clear(windy_pocket(), pz.NTCZonal())
    served, paper = pz.redispatch(r), pz.redispatch(r, shed_cost=500, curtail_cost=500)
    assert served.ledger.totals()["lost_load"] == approx(0, abs=1e-5)
    assert served.dispatch.iloc[0].to_dict() == approx(
        {"dear": 85, "wind": 65, "near": 150}, abs=1e-4
    )
    assert paper.ledger.totals()["lost_load"] == approx(15)
    assert paper.ledger.totals()["unused_renewables"] == approx(200)


def test_a_gap_that_the_penalty_makes_is_named():
    n = windy_pocket()
    n.generators.loc["dear", ["p_nom", "marginal_cost"]] = 500.0, 300.0
    with warnings.catch_warnings():
        warnings.simplefilter("error", pz.MarketWarning)
        table = pz.compare(n, [pz.NTCZonal(), pz.Nodal()])
    assert table.at["NTCZonal", "behind_best"] > 0
    assert "curtail_cost makes the whole gap" in " ".join(table.attrs["notes"])


def test_a_network_names_its_currency():
    n = two_zones()
    pz.set_currency(n, "NOK")
    figure = pz.plots.ranking(pz.Comparison.run(n, [pz.Nodal(), pz.NTCZonal()]))
    assert any(
        "NOK" in text.get_text() for text in figure.findobj(lambda a: hasattr(a, "get_text"))
    )

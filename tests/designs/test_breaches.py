"""Limits after outages that may be broken at a penalty."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog
from typer.testing import CliRunner

import pypsa_zonal as pz
from pypsa_zonal.cli.app import build_app
from pypsa_zonal.results.ranking import rank
from pypsa_zonal.studies.design_text import parse_design
from support import plain_optimum, random_network, two_zones

pytestmark = pytest.mark.filterwarnings("ignore::pypsa_zonal.errors.BreachWarning")
SOFT = pz.Security(penalty=1000)


def twin_lines(must_run=0.0, hours=1):
    """Each line carries half of the export, and all of it once the other is lost."""
    n = two_zones(hours=hours)
    n.add("Line", "second", bus0="n", bus1="s", x=10.0, s_nom=80.0)
    n.generators.loc["cheap", "p_min_pu"] = must_run / n.generators.at["cheap", "p_nom"]
    return n


def ptdf_without(n, lost):
    lines = n.lines.drop(index=lost)
    ends = pd.DataFrame(0.0, lines.index, n.buses.index)
    for name, line in lines.iterrows():
        ends.loc[name, [line.bus0, line.bus1]] = 1, -1
    by_angle = ends.div(lines.x, axis=0)
    return by_angle @ np.linalg.pinv(ends.T @ by_angle)


def optimum_by_load_flows(n, hour, penalty):
    """Solve one hour with a load flow of its own for each outage; return what linprog does."""
    at = pd.get_dummies(n.generators.bus).T.reindex(n.buses.index).to_numpy(float)
    load = n.loads_t.p_set.loc[hour].to_numpy()
    most = n.generators.p_nom * n.get_switchable_as_dense("Generator", "p_max_pu").loc[hour]
    states = [ptdf_without(n, lost) for lost in [[], *([name] for name in n.lines.index)]]
    ptdf = pd.concat(states)
    rating, ptdf = n.lines.s_nom[ptdf.index].to_numpy(), ptdf.to_numpy()
    breach = np.eye(len(ptdf))[:, len(n.lines) :]
    return linprog(
        np.r_[n.generators.marginal_cost, np.full(breach.shape[1], penalty)],
        np.block([[ptdf @ at, -breach], [-ptdf @ at, -breach]]),
        np.r_[rating + ptdf @ load, rating - ptdf @ load],
        [np.r_[np.ones(len(most)), np.zeros(breach.shape[1])]],
        [load.sum()],
        [(0, mw) for mw in most] + [(0, None)] * breach.shape[1],
    )


# Under a named solver no limits are guessed, so the rounds have to find them all.
@pytest.mark.parametrize(("seed", "penalty", "solver"), [(1, 5.0, "auto"), (4, 20.0, "highs")])
def test_nodal_equals_a_program_with_a_load_flow_for_each_outage(seed, penalty, solver):
    n = random_network(seed)
    r = pz.clear(n, pz.Nodal(pz.Security(penalty=penalty)), solver=solver)
    best = [optimum_by_load_flows(n, hour, penalty) for hour in n.snapshots]
    count = len(n.generators)
    assert_allclose(r.dispatch, [found.x[:count] for found in best], atol=1e-5)
    broken = r.breaches.groupby("snapshot")["overload"].sum().reindex(n.snapshots, fill_value=0)
    assert broken.sum() > 10
    assert_allclose(r.cost + penalty * broken, [found.fun for found in best], rtol=1e-8)
    for row in r.breaches.itertuples():
        after = ptdf_without(n, [row.outage]) @ r.injections.loc[row.snapshot].to_numpy()
        assert row.flow == pytest.approx(after[row.name])
        assert abs(row.limit) == n.lines.s_nom[row.name]


@pytest.mark.parametrize("design", [pz.Nodal, pz.FlowBased])
def test_hard_limits_name_the_penalty(design):
    with pytest.raises(pz.InfeasibleError, match=r"second after Line tie.*Security\(penalty="):
        pz.clear(twin_lines(must_run=90), design(security=True))


def test_an_infeasible_intact_grid_does_not_blame_outages():
    with pytest.raises(pz.InfeasibleError) as caught:
        pz.clear(twin_lines(must_run=200), pz.Nodal(security=True))
    assert "penalty" not in str(caught.value)


def test_a_hopeless_outage_is_reported_and_costs_nothing(tmp_path):
    n = twin_lines(must_run=90)
    with pytest.warns(pz.BreachWarning, match="1 limit.*Line second after Line tie, by 10.0 MW"):
        r = pz.clear(n, pz.Nodal(SOFT))
    (row,) = r.breaches.itertuples()
    assert (row.name, row.outage) == ("second", "tie")
    assert (row.flow, row.limit, row.overload) == pytest.approx((90, 80, 10))
    assert r.shadow_prices["Contingency"].max(axis=None) == pytest.approx(1000)
    cost = r.dispatch.iloc[0] @ n.generators.marginal_cost
    assert r.ledger.final_welfare.item() == pytest.approx(4000 * 300 - cost)

    rd = pz.redispatch(r, "countertrade")
    assert rd.moves.abs().max(axis=None) == 0
    pz.save(rd, tmp_path / "rd.nc")
    opened = pz.open_result(tmp_path / "rd.nc")
    assert opened.market.design == pz.Nodal(SOFT)
    for table in (opened.breaches, opened.market.breaches):
        assert table["overload"].to_list() == pytest.approx([10])


def test_the_penalty_works_in_pypsas_own_solve():
    solved = plain_optimum(twin_lines(must_run=90), extra_functionality=pz.Nodal(SOFT).define)
    assert solved.generators_t.p["cheap"].item() == pytest.approx(90)


def test_a_limit_that_costs_just_its_penalty_is_kept():
    n = twin_lines()
    gain = np.ptp(n.generators.marginal_cost)
    assert pz.clear(n, pz.Nodal(pz.Security(penalty=gain))).breaches.empty
    assert len(pz.clear(n, pz.Nodal(pz.Security(penalty=gain - 1))).breaches) == 1


def test_flow_based_reports_its_base_case_and_its_domain():
    design = pz.FlowBased(security=SOFT, reliability_margin=0.0, min_ram=None)
    with pytest.warns(pz.BreachWarning) as caught:
        r = pz.clear(twin_lines(must_run=90, hours=3), design)
    assert [str(w.message).startswith("The base case") for w in caught] == [True, False]
    for table in (r.details["base_breaches"], r.details["domain_breaches"], r.breaches):
        assert table["snapshot"].to_list() == list(r.snapshots)
        assert set(table["name"] + " after " + table["outage"]) == {"second after tie"}
        assert_allclose(table[["flow", "limit", "overload"]], [[90, 80, 10]] * 3)


def test_a_hard_domain_names_the_penalty():
    with pytest.raises(pz.InfeasibleError, match=r"margin of.*Security\(penalty="):
        pz.clear(twin_lines(must_run=90), pz.FlowBased(security=True, base_case="unconstrained"))


@pytest.mark.parametrize(("scope", "export"), [("zone", 160), ("countertrade", 90), ("system", 90)])
def test_a_redispatch_countertrades_before_it_breaks_a_limit(scope, export):
    market = pz.clear(twin_lines(must_run=90), pz.Nodal())
    with pytest.warns(pz.BreachWarning, match="The redispatch of Nodal"):
        rd = pz.redispatch(market, scope, security=SOFT)
    assert rd.dispatch["cheap"].item() == pytest.approx(export, abs=1e-5)
    assert rd.breaches["overload"].max() == pytest.approx(export - 80, abs=1e-5)


def test_a_high_penalty_gives_the_redispatch_of_hard_limits():
    market = pz.clear(random_network(4), pz.NTCZonal())
    hard, soft = (
        pz.redispatch(market, "countertrade", security=pz.Security(penalty=penalty))
        for penalty in (None, 1e6)
    )
    assert soft.breaches.empty
    assert_allclose(soft.dispatch, hard.dispatch, atol=1e-4)


def test_a_design_that_is_ahead_by_its_breaches_has_no_rank():
    totals = pd.DataFrame(
        {"final_welfare": [100, 90, 50], "breach": [3, 1, 2], "cost": 1}, ["bold", "safe", "poor"]
    )
    terms = dict.fromkeys(totals.index, "alike")
    dear, cheap = (
        rank(totals.assign(breach_penalty=price * totals["breach"]), terms, rolled=False)
        for price in (10, 1)
    )
    assert dear["rank"].fillna(0).to_list() == [0, 1, 2]
    assert "safe only by breaking limits after outages, by 2 MWh" in dear.at["bold", "reason"]
    assert cheap["rank"].to_list() == [1, 2, 3]


def test_compare_and_sweep_tell_of_breaches():
    n = twin_lines(must_run=90)
    pz.add_ntc(n, "N", "S", 150)
    designs = {"nodal": pz.Nodal(SOFT), "ntc": pz.NTCZonal()}
    with pytest.warns(pz.MarketWarning, match="10 MWh under nodal and 120 MWh under ntc"):
        table = pz.compare(n, designs, scope="zone")
    assert table["breach"].to_list() == pytest.approx([10, 120])
    assert table["rank"].fillna(0).to_list() == [1, 0]
    with pytest.warns(pz.MarketWarning, match="4 of 4 runs break limits"):
        ds = pz.sweep(n, designs, load=[0.9, 1.0], redispatch="zone", workers=1)
    assert_allclose(ds["breach"], [[10, 10], [120, 120]])
    assert_allclose(ds["rank"], [[1, 1], [np.nan, np.nan]])


def test_a_study_file_and_the_command_line_take_the_penalty(tmp_path):
    twin_lines(must_run=90).export_to_netcdf(tmp_path / "grid.nc")
    study = tmp_path / "study.toml"
    study.write_text(
        'version = 1\nnetwork = "grid.nc"\ndesigns = ["nodal"]\n[redispatch]\nbreach_penalty = 1000'
    )
    assert pz.open_study(study).options["security"] == SOFT
    outcome = CliRunner().invoke(build_app(), ["clear", str(study), "--out", str(tmp_path / "o")])
    assert outcome.exit_code == 0, outcome.output
    assert "Limits broken, MWh" in outcome.output
    table = pd.read_csv(tmp_path / "o" / "breaches.csv", encoding="utf-8-sig")
    assert table["overload"].to_list() == pytest.approx([10], abs=1e-5)


def test_the_criterion_as_text():
    assert parse_design("nodal:penalty=1000") == pz.Nodal(SOFT)
    assert parse_design("nodal:penalty=1000").name == "Nodal(N-1, penalty=1000)"
    assert parse_design("flow-based:security=a+b,rating=1.2,penalty=5") == pz.FlowBased(
        security=pz.Security(["a", "b"], 1.2, penalty=5)
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("nodal:penalty=0", "positive price"),
        ("nodal:penalty=high", "finite number"),
        ("nodal:all_circuits=some", "True or False"),
        ("nodal:security=false,penalty=5", "but no security"),
        ("ntc:penalty=5", "unknown parameter"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(pz.InputError, match=message):
        parse_design(text)


def test_cuts_take_no_penalty():
    with pytest.raises(pz.InputError, match="cut cannot be broken"):
        pz.add_security_cuts(twin_lines(), SOFT)

"""Phase shifters, against a program in angles, PyPSA's own, and OpenRAO's cases."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa
import pytest
from numpy.testing import assert_allclose

import pypsa_zonal as pz
from pypsa_zonal import compat
from support import plain_optimum
from support.remedies import Hour, replayed, spent, with_shifters

HAS_RANGES = "phase_shift_min" in pypsa.Network().transformers
UNEVEN = "-2:-1.3 -1:-0.4 0:0.5 1:0.9 3:2.8"


@pytest.fixture(scope="module")
def nodal():
    return pz.clear(with_shifters(2, 3, ("hvdc",)), pz.Nodal())


def test_nodal_reaches_the_optimum_with_angles_that_carry_its_flows(nodal):
    n = with_shifters(2, 3, ("hvdc",))
    assert_allclose(spent(nodal), [Hour(n, at).least_cost() for at in range(3)])
    assert spent(nodal).iloc[0] < Hour(n).least_cost(ranges={}) - 1
    assert_allclose([*replayed(nodal, 0).values()], nodal.flows.iloc[0].drop("Link"), atol=1e-6)
    assert n.transformers.phase_shift.tolist() == [0.5, 0.0]


def test_what_follows_a_result_uses_its_angles(nodal, tmp_path):
    explained = pz.economics.explain_prices(nodal)
    assert_allclose(explained.prices, nodal.prices, atol=1e-6)
    steered = pz.economics.split_flows(nodal)["steered", "phase shifts"]
    assert steered.abs().max() > 1
    ac = pz.check_ac(nodal, reactive_limits=False)
    assert ac.dc_error.abs().max(axis=None) < 3
    assert_allclose(ac.flows + ac.dc_error, nodal.flows[ac.flows.columns], atol=1e-6)
    pz.save(nodal, tmp_path / "r.nc")
    pd.testing.assert_frame_equal(pz.open_result(tmp_path / "r.nc").actions, nodal.actions)
    with compat.quiet():
        nodal.network.export_to_netcdf(tmp_path / "n.nc")
    stored = pz.load(tmp_path / "n.nc").transformers_t["phase_shift"]
    assert_allclose(stored, nodal.phase_shifts[stored.columns])
    assert not pz.redispatch(nodal).volume.any(axis=None)


def test_a_zonal_market_leaves_them_to_its_redispatch():
    n = with_shifters(8)
    n.transformers["phase_shift_cost"] = 40.0
    market = pz.clear(n, pz.NTCZonal())
    assert market.actions.empty
    assert (market.phase_shifts == [0.5, 0.0]).all(axis=None)
    done = pz.redispatch(market, "zone", 4000.0, curtail_cost=0.0)
    exports = market.net_positions.iloc[0].drop("A").to_dict()
    assert_allclose(spent(done).iloc[0], Hour(n).least_cost(per_degree=40.0, exports=exports))
    turns = done.actions.query("kind == 'phase shift'")
    assert_allclose(turns["cost"], 40 * turns["change"].abs())
    assert turns["cost"].sum() > 1
    assert_allclose(done.actions.groupby("snapshot")["cost"].sum(), done.cost.sum(axis=1))
    assert_allclose(done.ledger.by_party.sum(axis=1), done.ledger.welfare)


@pytest.fixture
def pair():
    """A line and a shifter share 100 MW alike, and a degree moves 10 MW. Both plants cost 10."""
    n = pypsa.Network()
    n.add("Bus", ["a", "b"], v_nom=100.0, zone="Z")
    n.add("Line", "line", bus0="a", bus1="b", x=np.radians(500), s_nom=40.0)
    n.add(
        "Transformer", "shifter", bus0="a", bus1="b", x=np.radians(10), s_nom=200.0,
        phase_shift_min=-5.0, phase_shift_max=5.0, phase_shift_step=0.75,
    )  # fmt: skip
    n.add("Generator", ["far", "near"], bus=["a", "b"], p_nom=200.0, marginal_cost=[10.0, 10.0])
    n.add("Load", "town", bus="b", p_set=200.0)
    return n


@pytest.mark.parametrize(("taps", "angle"), [(False, -1.0), (True, -1.5)])
def test_free_action_comes_first_and_goes_no_further_than_needed(pair, taps, angle):
    market = pz.clear(pair, pz.NTCZonal())
    assert market.flows["Line", "line"].item() == pytest.approx(50)
    done = pz.redispatch(market, remedies=pz.Remedies(taps=taps))
    assert done.actions[["name", "after"]].to_numpy().tolist() == [
        ["shifter", pytest.approx(angle)]
    ]


def test_costs_are_booked_as_they_were_weighed(pair):
    pair.generators.loc["near", "marginal_cost"] = 30.0
    pair.transformers[["phase_shift_taps", "tap_cost"]] = "-2:-5 -1:-0.1 0:0 1:0.1 2:5", 300.0
    r = pz.clear(pair, pz.Nodal())
    # Five degrees are two taps, and serve 100 MW more from afar.
    assert r.cost.item() == pytest.approx(180 * 10 + 20 * 30 + 600)
    assert pz.congestion_cost(r)["exact"].sum().sum() == pytest.approx(r.cost.item() - 2000)


def test_savings_start_from_a_market_that_leaves_them_alone(pair):
    pair.generators.loc["near", "marginal_cost"] = 30.0
    table = pz.action_savings(pair, pz.FlowBased(shifters=True))
    assert table.at["phase shifters", "saves"] == pytest.approx(2000)


def test_an_angle_limit_counts_the_turn(pair):
    pair.generators.loc["near", "marginal_cost"] = 30.0
    pair.transformers["v_ang_max"], pair.lines["s_nom"] = 1.5, 200.0
    r = pz.clear(pair, pz.Nodal())
    # The line carries 20 MW for each degree across it, and the shifter 20 more for each it turns.
    assert_allclose(r.flows.iloc[0], [30, 130])
    assert r.violations.empty
    assert_allclose(pz.economics.explain_prices(r).prices, r.prices)


@pytest.mark.parametrize("features", [(), ("sloped",)])
def test_whole_taps_are_the_best_of_all_choices(features):
    n = with_shifters(5, 1, features)
    n.transformers["s_nom"] *= 3
    n.transformers["x"] *= 6
    n.transformers["phase_shift_taps"], n.transformers["phase_shift_step"] = [UNEVEN, ""], 1.5
    r = pz.clear(n, pz.Nodal(remedies=pz.Remedies(taps=True)))
    angles = {"one": [-1.3, -0.4, 0.5, 0.9, 2.8], "two": [-3, -1.5, 0, 1.5, 3]}
    assert len(r.actions) and (r.actions["tap"] % 1 == 0).all()
    if not features:
        assert_allclose(spent(r), Hour(n).best_taps(angles))
        return
    n.set_snapshots(range(25))
    n.snapshot_weightings[:] = 1.0
    n.loads_t.p_set[:], n.generators_t.p_max_pu[:] = (
        frame.iloc[0].to_numpy()
        for frame in (r.inputs.loads_t.p_set, r.inputs.generators_t.p_max_pu)
    )
    choices = pd.MultiIndex.from_product(angles.values()).to_frame(index=False)
    n.transformers_t["phase_shift"] = choices.set_axis(list(angles), axis=1).set_axis(n.snapshots)
    assert_allclose(spent(r), spent(pz.clear(n, pz.Nodal(remedies=False))).min(), rtol=1e-7)


@pytest.mark.skipif(not HAS_RANGES, reason="PyPSA optimises phase shifts from 1.3 on")
def test_pypsa_finds_the_same_cost_and_prices():
    n = with_shifters(4, 4, ("storage",))
    ours, theirs = pz.clear(n, pz.Nodal()), plain_optimum(n)
    assert_allclose(ours.total(ours.cost), theirs.objective)
    assert_allclose(ours.prices, theirs.buses_t.marginal_price, atol=1e-6)


def test_the_builder_works_in_a_users_own_solve():
    n = with_shifters(2, 1)
    solved = plain_optimum(n, extra_functionality=pz.Nodal().define)
    assert_allclose(solved.objective / n.snapshot_weightings.objective.item(), Hour(n).least_cost())
    if HAS_RANGES:
        turn = solved.model["Transformer-turn"].solution
        assert_allclose(solved.transformers_t.phase_shift_opt, turn + np.array([0.5, 0]), atol=1e-9)


def test_a_flow_based_base_case_may_move_them():
    n = with_shifters(2, 3, ("hvdc",))
    plain, moving = (pz.clear(n, pz.FlowBased(shifters=own)) for own in (False, True))
    assert plain.actions.empty
    assert_allclose(moving.phase_shifts, pz.clear(n, pz.Nodal()).phase_shifts)
    assert len(moving.actions) and not plain.details["f0"].equals(moving.details["f0"])
    assert_allclose([*replayed(moving, 0).values()], moving.flows.iloc[0].drop("Link"), atol=1e-6)
    done = pz.redispatch(moving, "system", curtail_cost=0.0)
    assert_allclose(spent(done).iloc[0], Hour(n).least_cost())
    assert_allclose([*replayed(done, 0).values()], done.flows.iloc[0].drop("Link"), atol=1e-6)
    assert set(done.actions.query("kind == 'phase shift'")["before"]) <= {0.0, 0.5}


@pytest.mark.parametrize(
    ("columns", "remedies", "message"),
    [
        ({"phase_shift_min": 6.0}, {}, "'shifter' has phase_shift_min above"),
        ({"phase_shift_max": np.inf}, {}, "endless range"),
        ({"phase_shift_taps": "1 2 3"}, {}, "Write each tap once"),
        ({"tap_cost": "dear"}, {}, "'dear' in tap_cost"),
        ({"activation_cost": -1.0}, {}, "negative or infinite activation_cost"),
        (
            {"phase_shift": 0.7},
            {"taps": True},
            "0.7°, where it has no tap. The nearest is at 0.75°",
        ),
        ({"phase_shift_step": 0.0}, {"taps": True}, "No phase shifter that may move has taps"),
        ({}, {"shifters": ["shiftr"]}, "Did you mean 'shifter'"),
        ({}, {"switching": ["lin"]}, "Did you mean 'line'"),
        ({}, {"most_open": 1.5}, "Give a whole number"),
    ],
)
def test_refusals(pair, columns, remedies, message):
    for column, value in columns.items():
        pair.transformers[column] = value
    with pytest.raises(pz.InputError, match=message):
        pz.clear(pair, pz.Nodal(remedies=pz.Remedies(**remedies)))


def openrao_case(shared, grid, actions):
    """Return a grid with its flows as they are, and the limits and costs of its actions' file."""
    pytest.importorskip("pypowsybl")
    n = pz.load(shared / "remedial-actions" / f"{grid}.uct")
    crac = json.loads((shared / "remedial-actions" / f"crac-{actions}.json").read_text())
    for action in crac.get("pstRangeActions", ()):
        costs = action["activationCost"], action["variationCosts"]["up"]
        n.transformers.loc[action["networkElementId"], ["activation_cost", "tap_cost"]] = costs
    watched = crac["flowCnecs"][0]["networkElementId"]
    limits = [limit["thresholds"][0]["max"] for limit in crac["flowCnecs"]]
    n.lines.loc[watched, "s_nom"] = limits[0]
    taking = n.generators.query("p_set < 0")
    n.add("Load", taking.index, bus=taking.bus, p_set=-taking.p_set)
    # The file has no bids, so what runs in it is cheap.
    n.generators["marginal_cost"] = np.where(n.generators.p_set > 0, 0.0, 100.0)
    n.generators[["p_set", "p_min_pu"]] = np.nan, 0.0
    return n, watched, limits


@pytest.mark.parametrize(
    ("grid", "actions", "tap", "cost", "margin"),
    [
        ("2Nodes2ParallelLinesPST", "92-2-1", -5, 55, 45.46),
        ("2Nodes3ParallelLines2PSTs_v2", "92-2-2", -9, 140, 31.15),
    ],
)
def test_openraos_taps(shared, grid, actions, tap, cost, margin):
    n, watched, (limit,) = openrao_case(shared, grid, actions)
    market = pz.clear(n, pz.Unconstrained())
    done = pz.redispatch(market, "system", remedies=pz.Remedies(taps=True))
    assert done.actions[["name", "tap"]].to_numpy().tolist() == [[n.transformers.index[-1], tap]]
    assert done.cost.sum().sum() == pytest.approx(cost)
    assert limit - abs(done.flows["Line", watched].item()) == pytest.approx(margin, abs=0.005)


def test_openraos_curative_tap(shared):
    """OpenRAO chooses the preventive tap first, and its case has a lower limit after the outage."""
    n, watched, (_, later) = openrao_case(shared, "2Nodes3ParallelLinesPST_v2", "92-2-3")
    taps, lost = pz.Remedies(taps=True), n.lines.index.drop(watched).item()
    first = pz.redispatch(pz.clear(n, pz.Unconstrained()), "system", remedies=taps)
    tighter = compat.copy_network(first.inputs)
    tighter.lines.loc[watched, "s_nom"] = later
    criterion = pz.Security([lost], rating=10, curative=True)
    both = replace(first, inputs=tighter, info=first.info | {"security": criterion})
    assert both.actions[["outage", "tap"]].to_numpy().tolist() == [["", -3], [lost, -9]]
    assert both.actions["cost"].sum() == pytest.approx(107.5)
    assert later - replayed(both, 0, lost, cured=True)[watched] == pytest.approx(11.73, abs=0.005)


def test_openraos_redispatch(shared):
    """OpenRAO goes on to the widest margin, 300 MW. The least cost stops at the limit."""
    n, watched, (limit,) = openrao_case(shared, "2Nodes", "93-1-1")
    market = pz.clear(n, pz.Unconstrained())
    margins = [
        limit - abs(r.flows["Line", watched].item()) for r in (market, pz.redispatch(market))
    ]
    assert_allclose(margins, [-700, 0], atol=1e-6)

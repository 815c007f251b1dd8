from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import pypsa_zonal as pz
from pypsa_zonal.economics import Right, award_rights, check_rights, revenue_adequacy
from pypsa_zonal.economics.rights_program import RightsProgram
from pypsa_zonal.inputs.preparation import prepare
from support import random_network, two_zones


def twin_lines():
    n = two_zones()
    n.add("Line", "twin", bus0="n", bus1="s", x=10.0, s_nom=100.0)
    return n


def some_rights(n, seed, mw=1.0, options=2):
    rng = np.random.default_rng(seed)
    pairs = [rng.choice(n.buses.index[:9], 2, replace=False).tolist() for _ in range(4)]
    return [Right(*pair, mw, option=at < options) for at, pair in enumerate(pairs)]


def line_flows(n, rights, without):
    """Solve for the angles in the grid that is left, with no outage factors."""
    lines, buses = n.lines, n.buses.index
    ends = np.eye(len(buses))[buses.get_indexer(lines["bus0"])]
    ends -= np.eye(len(buses))[buses.get_indexer(lines["bus1"])]
    weighted = ends * ((lines.index != without) / lines["x"].to_numpy())[:, None]
    fed = sum(r.mw * (1.0 * (buses == r.source) - (buses == r.sink)) for r in rights)
    return weighted @ np.linalg.pinv(ends.T @ weighted) @ fed


@pytest.mark.parametrize(
    ("security", "mw"),
    [(False, 200), (True, 100), (["twin"], 100), ([], 200), (pz.Security(rating=1.3), 130)],
)
def test_two_lines_carry_what_one_can(security, mw):
    n = twin_lines()
    (award,) = award_rights(n, [], Right("n", "s", 1), security=security)
    assert award.mw == pytest.approx(mw)
    table = revenue_adequacy(pz.clear(n, pz.Nodal(security=security)), award)
    assert table["balance"].item() == pytest.approx(0, abs=1e-6)


def test_the_ratings_of_each_hour_apply():
    n = two_zones(hours=2)
    n.lines[["num_parallel", "s_nom"]] = 2, 200
    n.lines_t.s_max_pu["tie"] = [1.0, 0.7]
    assert award_rights(n, [], Right("s", "n", 1), security=True)[0].mw == pytest.approx(70)
    (row,) = check_rights(n, Right("s", "n", 80), security=True).overloads.itertuples()
    assert row.snapshot == n.snapshots[1]
    assert row.name == "Line tie after one of its circuits, backward"


@pytest.mark.parametrize("seed", range(3))
def test_overloads_against_removing_each_line_under_each_use_of_the_options(seed):
    n = random_network(seed, hours=1)
    rights = some_rights(n, seed, mw=120.0)
    uses = [
        [right for right, used in zip(rights, (*chosen, 1, 1), strict=True) if used]
        for chosen in product([0, 1], repeat=2)
    ]
    flows = np.array([line_flows(n, used, line) for used in uses for line in n.lines.index])
    worst = {"forward": flows.max(axis=0), "backward": -flows.min(axis=0)}
    excess = pd.DataFrame(worst, n.lines.index).sub(n.lines["s_nom"], axis=0).stack()
    assert (excess > 0).sum() > 1
    found = check_rights(n, rights, security=True).overloads.query("kind == 'Contingency'")
    by_line = {(r.name.split()[1], r.name.split()[-1]): r.overload for r in found.itertuples()}
    assert by_line == pytest.approx(excess[excess > 0].to_dict())


@pytest.mark.parametrize("seed", range(3))
def test_an_award_with_a_link_against_a_program_of_all_outages(seed):
    n = random_network(seed, hours=1)
    n.add("Link", "cable", bus0="b0", bus1="b5", p_nom=40, p_min_pu=-1)
    wanted, cable, outages = Right("b1", "b4", 1), Right("b5", "b0", 1), [*n.lines.index, "cable"]
    rows = np.vstack(
        [
            np.c_[line_flows(n, [wanted], lost), line_flows(n, [cable], lost) * (lost != "cable")]
            for lost in [None, *outages]
        ]
    )
    limits = np.tile(n.lines["s_nom"], 2 * len(outages) + 2)
    best = linprog([-1, 0], np.r_[rows, -rows], limits, bounds=[(0, None), (-40, 40)])
    assert award_rights(n, [], wanted, security=outages)[0].mw == pytest.approx(best.x[0])


@pytest.mark.parametrize("seed", range(4))
def test_secure_rights_are_paid_for_by_the_secure_rent(seed):
    n = random_network(seed, hours=2, features=["shifter", "hvdc", "island"])
    n.links[["efficiency", "marginal_cost"]] = 1.0, 0.0
    result = pz.clear(n, pz.Nodal(security=True))
    # Rights that copy the market's own trades come closest to its rent.
    fed = result.injections.iloc[0]
    copied = [Right(b, "b3", mw) if mw > 0 else Right("b3", b, -mw) for b, mw in fed.items()]
    for wanted in (copied, [*some_rights(n, seed), Right("i0", "b7", 0.5, True)]):
        awarded = award_rights(n, [], wanted, security=True)
        assert revenue_adequacy(result, awarded)["adequate"].all()
        assert check_rights(n, awarded, security=True)
        assert not check_rights(n, [replace(r, mw=1.001 * r.mw) for r in awarded], security=True)
    assert revenue_adequacy(result, copied)["balance"].iloc[0] == pytest.approx(0, abs=1e-4)


def test_few_pairs_of_branch_and_outage_get_a_row():
    n = random_network(0, hours=1, buses=120)
    program = RightsProgram(prepare(n), [], some_rights(n, 0), pz.Security())
    assert program.multiple(0, 0.0, 1e6) > 1
    assert 0 < len(program.enforced) < len(n.lines)


def test_the_counter_flow_of_an_investor_is_secure():
    (award,) = award_rights(twin_lines(), Right("n", "s", 180), Right("n", "s", 1), security=True)
    assert (award.source, award.sink, award.mw) == ("s", "n", pytest.approx(80))


def test_a_reversed_award_counts_in_a_cut_as_generation_at_its_own_source():
    n = two_zones()
    pz.add_cut(n, "cut", 60, {"tie": 1.0}, {"s": 0.5})
    held = Right("n", "s", 80)
    (award,) = award_rights(n, held, Right("n", "s", 1))
    assert (award.source, award.mw) == ("s", pytest.approx(40))  # 80 − mw + 0.5·mw = 60
    assert check_rights(n, [held, award])


@pytest.mark.parametrize(
    ("security", "message"), [(["nope"], "unknown branch"), (["tie"], "splits"), (3, "Give True")]
)
def test_a_bad_criterion_is_named(security, message):
    with pytest.raises(pz.InputError, match=message):
        check_rights(two_zones(), Right("n", "s", 1), security=security)

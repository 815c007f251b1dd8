from itertools import combinations

import numpy as np
import pypsa
import pytest

import pypsa_zonal as pz
from pypsa_zonal import economics
from pypsa_zonal.economics import Right
from support import random_network


def test_obligations_options_and_link_based_rights(triangle, thesis, near):
    case = thesis["three_nodes"]
    one, two, three = case["prices"]
    rights = {"a": Right("1", "3", 1), "b": Right("2", "3", 1), "c": Right("2", "3", 1, True)}
    payoffs = economics.right_payoffs(triangle, rights).iloc[0]
    assert payoffs.to_dict() == near({"a": three - one, "b": three - two, "c": 0})
    rents = economics.link_based_rents(triangle).iloc[0]
    assert rents.sum() == near(case["rent"])
    assert rents["Line", "2-3"] == pytest.approx(
        case["adverse_rent"], abs=case["rounded_tolerance"]
    )


def test_link_based_rents_add_up_to_the_rent_with_lossy_links(meshed, zonal):
    for result in (meshed, zonal):
        assert np.allclose(economics.link_based_rents(result).sum(axis=1), result.rent.sum(axis=1))


def test_an_obligation_makes_room_and_an_option_does_not(triangle):
    firm = [Right("1", "3", 100), Right("2", "3", 40)]
    optional = [firm[0], Right("2", "3", 40, option=True)]
    assert economics.check_rights(triangle.inputs, firm)
    assert economics.revenue_adequacy(triangle, firm)["adequate"].all()
    failed = economics.check_rights(triangle.inputs, optional)
    assert not failed.feasible
    assert failed.overloads[["name", "flow"]].to_numpy().tolist() == [
        ["1-2", pytest.approx(100 / 3)]
    ]
    assert not economics.revenue_adequacy(triangle, optional)["adequate"].any()


def test_worst_use_of_options_against_pypsa_s_power_flow():
    n = random_network(1, hours=8)
    rights = [Right("b0", "b4", 150), Right("b1", "b7", 170, True)]
    rights += [Right("b6", "b2", 190, True), Right("b8", "b3", 160, True)]
    overloads = economics.check_rights(n, rights, n.snapshots[0]).overloads
    n.loads_t.p_set.iloc[:] = 0.0
    uses = [[rights[0], *used] for size in range(4) for used in combinations(rights[1:], size)]
    for hour, used in zip(n.snapshots, uses, strict=True):
        for right in used:
            n.loads_t.p_set.loc[hour, f"load {right.source}"] -= right.mw
            n.loads_t.p_set.loc[hour, f"load {right.sink}"] += right.mw
    n.generators["p_set"] = 0.0
    n.lpf()
    excess = n.lines_t.p0.abs().max() - n.lines["s_nom"]
    assert (excess > 0).sum() > 1
    found = overloads.groupby("name")["overload"].max()
    assert found.to_dict() == pytest.approx(excess[excess > 0].to_dict())


def test_feasible_rights_are_paid_for_by_the_nodal_rent():
    n = random_network(5, features=["shifter", "hvdc", "island"])
    n.links[["efficiency", "marginal_cost"]] = 1.0, 0.0
    result, rng = pz.clear(n, pz.Nodal()), np.random.default_rng(0)
    for _ in range(2):
        pairs = [rng.choice(n.buses.index[:9], 2, replace=False) for _ in range(4)]
        wanted = [Right(*pair, 1.0, option=at % 2 == 0) for at, pair in enumerate(pairs)]
        awarded = economics.award_rights(n, [], [*wanted, Right("i1", "b7", 0.5, True)])
        assert economics.revenue_adequacy(result, awarded)["adequate"].all()
    assert economics.check_rights(n, awarded)
    assert not economics.check_rights(
        n, [Right(r.source, r.sink, 1.001 * r.mw, r.option) for r in awarded]
    )


def test_builder_of_the_harmful_line_of_figure_8_2_must_take_the_counter_flow():
    n = pypsa.Network()
    n.add("Bus", ["1", "2", "3", "far"])
    n.add(
        "Line", ["13", "23", "12"], bus0=list("121"), bus1=list("332"), x=1, s_nom=[1e3, 1e3, 100]
    )
    held = Right("2", "3", 900)
    (award,) = economics.award_rights(n, held, Right("2", "1", 1))
    assert (award.source, award.sink, award.mw) == ("1", "2", pytest.approx(300))
    with pytest.raises(pz.InfeasibleError, match="No multiple"):
        economics.award_rights(n, held, Right("2", "1", 1, option=True))
    with pytest.raises(pz.InputError, match="joins '1' to 'far'"):
        economics.check_rights(n, Right("1", "far", 1))
    n.lines["s_nom"] = np.inf
    with pytest.raises(pz.InputError, match="No limit bounds"):
        economics.award_rights(n, held, Right("2", "1", 1))


def test_bad_rights_are_named(triangle):
    with pytest.raises(pz.InputError, match="Swap its ends"):
        Right("1", "2", -1)
    with pytest.raises(pz.InputError, match="unknown electric bus '9'"):
        economics.right_payoffs(triangle, Right("1", "9", 1))

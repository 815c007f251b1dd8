import numpy as np
import pytest

import pypsa_zonal as pz
from pypsa_zonal import compat, economics
from pypsa_zonal.economics import NewLine, Upgrade
from support import two_zones

X = 14.44  # the reactance of the bundled cases' lines


def change(pair):
    return np.subtract(pair[1], pair[0]).tolist()


def test_line_2_4_under_nodal_prices(thesis, near):
    case, n = thesis["line_2_4"], pz.load("four-node")
    found = economics.appraise(n, {"2-4": NewLine("2", "4", X)})
    row = found.summary.loc["2-4"]
    assert [row["welfare"], row["grid"]] == near([change(v) for v in case["nodal"].values()])
    assert row["harmful"]
    assert list(found.buses["2-4"]) == near(change(case["regions"]))
    assert list(found.agents["2-4"]["Generator"].filter(like="supply")) == near(
        change(case["producers"])
    )
    assert found.zones["2-4"].sum() + row["grid"] == pytest.approx(row["welfare"])
    assert "2-4" not in n.lines.index

    assert economics.line_sensitivities(found.before, [("2", "4")]).at[("New", "2-4"), "harmful"]
    table = economics.line_sensitivities(found.after["2-4"]).loc["Line"]
    assert list(table.loc[["2-4", "1-4"], "harmful"]) == [True, False]
    assert 15 * table.at["1-2", "by_limit"] == near(case["nodal"]["grid"][1])


def test_line_2_4_under_zonal_prices_with_and_without_new_zones(thesis, near):
    case, n, rezoned = thesis["line_2_4"], pz.load("four-node"), pz.load("four-node-extended")
    pz.set_zones(rezoned, {"1": "A", "2": "B", "3": "B", "4": "A"})
    found = economics.appraise(n, {"1": NewLine("2", "4", X), "14": rezoned}, pz.OptimalZonal())
    for zones in ("1", "14"):
        for figure in ("welfare", "grid"):
            expected = case[zones][figure][1] - case["1"][figure][0]
            assert found.summary.at[zones, figure] == near(expected)
    assert list(found.buses["1"]) == near(change(case["zonal_regions"]))


def test_joining_two_markets(thesis, near):
    n = pz.load("two-markets")
    found = economics.appraise(n, {"join": [NewLine("2", "4", X), NewLine("3", "5", X)]})
    assert found.summary.at["join", "welfare"] == near(change(thesis["integration"]["welfare"]))
    assert found.summary.at["join", "harmful"]


@pytest.mark.slow
def test_a_market_without_a_grid_feels_an_upgrade_in_its_redispatch():
    candidates = {"double": Upgrade("tie", 2, 2)}
    found = economics.appraise(two_zones(), candidates, pz.Unconstrained(), scope="system")
    row = found.summary.loc["double", ["welfare", "overload", "redispatch_cost"]]
    assert list(row) == pytest.approx([0, -100, -100 * (50 - 10)])


@pytest.mark.slow
def test_derivatives_against_finite_differences(meshed):
    """All branches move at once, each by a random amount."""
    n = compat.copy_network(meshed.inputs)
    n.lines.loc["l5", "v_ang_max"] = 0.5 * np.degrees(
        meshed.flows["Line", "l5"].abs().max() * n.lines.at["l5", "x_pu_eff"]
    )
    step, rng = 1e-5, np.random.default_rng(0)
    branches = [label for label in meshed.flows if label[0] != "Link"]
    growth = dict(zip(branches, rng.uniform(0.5, 1.5, len(branches)), strict=True))
    ratings = {b: n.components[b[0]].static.at[b[1], "s_nom"] for b in branches}
    candidates = {
        "admittance": [Upgrade(b, admittance=1 + step * g) for b, g in growth.items()],
        "limit": [Upgrade(b, limit=1 + step * g / ratings[b]) for b, g in growth.items()],
        "new": NewLine("b0", "b5", x=380**2 / 0.1),
    }
    found = economics.appraise(n, candidates)
    assert found.before.shadow_prices["Cut"].filter(like="angle").max(axis=None) > 1
    table = economics.line_sensitivities(found.before, new=[("b0", "b5")])
    own, weights = table.loc[branches], np.array(list(growth.values()))
    expected = {
        "admittance": step * weights @ (own["admittance"] * own["by_admittance"]),
        "limit": step * weights @ own["by_limit"],
        "new": 0.1 * table.at[("New", "b0-b5"), "by_admittance"],
    }
    assert found.summary["welfare"].to_dict() == pytest.approx(expected, rel=1e-3)
    assert np.allclose(100 * own["per_percent"], own["admittance"] * own["by_admittance"])


def test_refusals(meshed):
    with pytest.raises(pz.InputError, match="two synchronous areas"):
        economics.line_sensitivities(meshed, new=[("b0", "i0")])
    for candidate, message in [
        (Upgrade("l99"), "unknown branch 'l99'"),
        (Upgrade("cable", admittance=2), "no admittance"),
        (NewLine("b0", "b1", x=0), "positive"),
    ]:
        with pytest.raises(pz.InputError, match=message):
            economics.appraise(meshed.inputs, {"bad": candidate})

"""Curative N-1 and the loss of units, against a program with every state, and load flows."""

import pytest
from numpy.testing import assert_allclose

import pypsa_zonal as pz
from support.remedies import Hour, replayed, spent, with_shifters

FAST = {"peak b1": 30.0, "base b5": 40.0, "peak b7": 500.0}
ISLAND = ("island", "hvdc")


def assert_withstands(outcome, outages, rating):
    """Run PyPSA's load flow after each outage, and again after the actions listed for it."""
    limits = {name: own[3] for name, own in Hour(outcome.inputs).branches.items()}
    for lost in outages:
        for cured, share in {False: rating, True: 1.0}.items():
            flows = replayed(outcome, 0, lost, cured)
            assert all(abs(mw) <= share * limits[name] + 1e-4 for name, mw in flows.items())


@pytest.fixture(scope="module")
def secure():
    n = with_shifters(6, 1, ISLAND)
    criterion = pz.Security(rating=1.3, fast_units=FAST | {"dear": 50}, generators=320, links=True)
    return n, pz.clear(n, pz.Nodal(criterion))


def test_the_optimum_under_all_outages_takes_few_of_them(secure):
    n, r = secure
    hour = Hour(n)
    outages = [*hour.line_outages(), *n.links.index, *n.generators.query("p_nom >= 320").index]
    terms = {"outages": outages, "rating": 1.3, "curative": True}
    assert_allclose(spent(r), hour.least_cost(**terms, fast=FAST | {"dear": 50}))
    assert spent(r).item() < hour.least_cost(**terms) - 1
    assert r.info["outages"] == len(outages)
    assert 0 < r.details["contingencies"].query("curative")["outage"].nunique() < len(outages) / 3
    assert pz.check_security(r, r.security).empty
    assert len(pz.check_security(r, pz.Security(generators=320, links=True)))
    assert_allclose(pz.economics.explain_prices(r).prices, r.prices, atol=1e-6)


def test_load_flows_confirm_the_listed_actions(secure):
    actions = secure[1].actions.query("outage != ''")
    assert set(actions["kind"]) == {"phase shift", "HVDC", "unit"}
    assert_withstands(secure[1], actions.groupby("outage_component")["outage"].first(), 1.3)


def test_the_check_finds_the_flows_after_the_loss_of_a_unit_or_a_cable():
    r = pz.clear(with_shifters(6, 1, ISLAND), pz.Nodal())
    found = pz.check_security(r, pz.Security([], generators=True, links=True))
    kinds = found.groupby("outage_component")["outage"].first()
    assert kinds.index.tolist() == ["Generator", "Link"]
    for lost, own in found[found["outage"].isin([*kinds, "cable"])].groupby("outage"):
        flows = replayed(r, 0, lost)
        assert_allclose(own["flow"], [flows[name] for name in own["name"]])


def test_a_redispatch_follows_each_branchs_own_temporary_limit():
    n = with_shifters(6, 2)
    for table in (n.lines, n.transformers):
        table["temporary_rating"] = 1.25
    done = pz.redispatch(
        pz.clear(n, pz.NTCZonal()), "system", 4000, 0, security=pz.Security(curative=True)
    )
    hours = [Hour(n, at) for at in range(2)]
    best = [h.least_cost(outages=h.line_outages(), rating=1.25, curative=True) for h in hours]
    assert_allclose(spent(done), best)


def test_what_no_action_cures_is_a_breach():
    n = with_shifters(6, 1)
    soft = pz.Security(rating=1.25, curative=True, penalty=3.0)
    with pytest.warns(pz.BreachWarning):
        r = pz.clear(n, pz.Nodal(soft))
    assert r.breaches["curative"].any()
    hour = Hour(n)
    best = hour.least_cost(outages=hour.line_outages(), rating=1.25, curative=True, penalty=3.0)
    assert_allclose(spent(r) + 3 * r.breaches["overload"].sum(), best)


def test_the_savings_add_up_to_the_whole_toolbox():
    n, criterion = with_shifters(8, 1), pz.Security(["l0", "l9", "one"], 1.25, curative=True)
    terms = {"scope": "system", "shed_cost": 4000.0, "curtail_cost": 0.0}
    table = pz.action_savings(n, pz.NTCZonal(), security=criterion, **terms)
    hour, weight = Hour(n), n.snapshot_weightings["objective"].item()
    none, preventive, curative = (
        weight * hour.least_cost(outages=criterion.outages, **own)
        for own in ({"ranges": {}}, {}, {"rating": 1.25, "curative": True})
    )
    assert table.index.tolist() == ["none", "phase shifters", "curative action"]
    assert_allclose(table["saves"].iloc[1:], [none - preventive, preventive - curative])
    assert_allclose(table["saves_alone"].iloc[1:], [none - preventive, 0], atol=1e-5)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"curative": True}, "needs a temporary limit"),
        ({"rating": 1.2, "fast_units": ["peak b"]}, "fast units names the unknown unit"),
        ({"fast_units": {"peak b1": -1}}, "Give zero or more"),
        ({"generators": "all"}, "Give a finite number"),
        ({"outages": ["base b1"], "pickup": {"nobody": 1}}, "unknown generator 'nobody'"),
        ({"outages": ["cable"], "pickup": {"base b1": 1}}, "no plant to make up for it"),
    ],
)
def test_refusals(terms, message):
    with pytest.raises(pz.InputError, match=message):
        pz.clear(with_shifters(6, 1, ISLAND), pz.Nodal(pz.Security(**terms)))


def test_a_fast_unit_may_be_named_with_its_component():
    unit = ("StorageUnit", "pump")
    assert pz.Security(fast_units=[unit]) == pz.Security(fast_units={unit: float("inf")})
    assert pz.Security(fast_units={unit: 5}).fast_units == ((unit, 5.0),)

"""One part's results in another part's hands."""

import pytest
from pytest import approx

import pypsa_zonal as pz
from support import random_network, two_zones


@pytest.fixture(scope="module")
def secure():
    return pz.clear(pz.load("six-bus"), pz.Nodal(security=True))


def test_accounts_close_under_a_loss_tariff():
    n = two_zones()
    n.lines["s_nom"] = 900.0
    tariff = pz.LossAdjustment({"n": 2, "s": 0}, withdrawal={"n": 0, "s": 3})
    accounts = pz.clear(n, pz.Nodal(losses=tariff)).accounts
    assert accounts.loc["S", "unit_price"] == approx(10 + 2 + 3)
    totals = accounts[["demand_cost", "generator_income", "loss_charges"]].sum()
    assert totals.to_list() == approx([4500, 3000, 1500])


def test_a_lossless_redispatch_does_not_save_the_losses_of_an_ac_market():
    pytest.importorskip("casadi")
    n = two_zones()
    n.add("Line", "twin", bus0="n", bus1="s", x=10.0, r=1.0, s_nom=100.0)
    r = pz.clear(n, pz.ACNodal())
    assert pz.redispatch(r).cost.sum().sum() == 0
    with pytest.raises(pz.InputError, match="has bought its losses"):
        pz.redispatch(r, "system", security=True)
    with pytest.raises(pz.InputError, match="DC design"):
        pz.congestion_cost(r)


def test_counter_purchases_keep_the_markets_security(secure):
    bought = pz.economics.counter_purchase(secure)
    assert bought.dispatch.to_numpy() == approx(secure.dispatch.to_numpy(), abs=1e-4)


def test_contingencies_explain_secure_prices(secure):
    explained = pz.economics.explain_prices(secure)
    for bus, price in secure.prices.iloc[0].items():
        assert explained.at(bus).sum(axis=1).item() == approx(price)
    assert "Contingency" in explained.limit_prices
    with pytest.raises(pz.InputError, match="N-1"):
        pz.economics.line_sensitivities(secure)


def test_designs_secured_alike_are_ranked(tmp_path):
    designs = [pz.Nodal(), pz.Nodal(security=True)]
    n = two_zones()
    n.add("Line", "twin", bus0="n", bus1="s", x=10.0, s_nom=100.0)
    pz.write_report(
        pz.Comparison.run(n, designs, scope="system", security=True), tmp_path / "r.html"
    )
    assert "share the highest welfare" in (tmp_path / "r.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (pz.OptimalZonal(), "'pump'"),
        (pz.FlowBased(region="XX"), "'XX'"),
        (pz.Nodal(security="XX"), "'XX'"),
        (pz.ACNodal("XX"), "'XX'"),
    ],
)
def test_compare_refuses_a_design_before_it_solves_any(design, message):
    class Unreached(pz.Nodal):
        def clear(self, inputs, settings):
            pytest.fail("a design was solved")

    with pytest.raises(pz.InputError, match=message):
        pz.compare(random_network(1, features=("storage",)), [Unreached(), design])

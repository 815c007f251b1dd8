"""A redispatch at local prices, and the inc-dec game."""

from dataclasses import dataclass
from types import SimpleNamespace

import pandas as pd
import pypsa
import pytest
from numpy.testing import assert_allclose

import pypsa_zonal as pz
from pypsa_zonal.io.saving.classes import SavedDesign
from pypsa_zonal.redispatching.market.equilibrium import nearest, verdict
from pypsa_zonal.studies.design_text import parse_design
from support import one_zone, random_network
from support.networks import built_once

ZONAL = pz.NTCZonal()
DESIGNS = {
    "nodal": pz.Nodal(),
    "at cost": ZONAL,
    "market": pz.RedispatchMarket(ZONAL),
    "foreseen": pz.RedispatchMarket(ZONAL, foreseen=True),
}


@built_once
def two_nodes(shift=1e-5):
    """Hirth and Schlecht's example in GW and k€. `shift` takes the prices off their steps."""
    n = pypsa.Network()
    n.add("Bus", ["north", "south"], v_nom=380.0, zone="Z")
    n.add("Line", "line", bus0="north", bus1="south", x=1.0, s_nom=30 - shift)
    n.add("Load", "load", bus="south", p_set=50 - 2 * shift)
    fleets = {
        "wind": [1] * 20,
        "coal": range(21, 41),
        "diesel": range(66, 71),
        "gas": range(41, 66),
    }
    for carrier, costs in fleets.items():
        names, bus = (
            [f"{carrier} {at}" for at in range(len(costs))],
            "south" if carrier == "gas" else "north",
        )
        n.add("Generator", names, bus=bus, p_nom=1.0, marginal_cost=list(costs), carrier=carrier)
    return n


def rents(done):
    gains = getattr(done, "gains", 0 * done.market.agent_surplus)
    by_unit = (done.market.agent_surplus + gains)["Generator"].iloc[0]
    return by_unit.groupby(done.inputs.generators.bus).sum().tolist()


@pytest.fixture(scope="module")
def table():
    return pz.Comparison.run(two_nodes(), DESIGNS, curtail_cost=0.0)


@pytest.mark.parametrize(
    ("label", "prices", "volume", "operator", "consumers", "producers"),
    [
        ("nodal", [30, 60], 0, -900, 2100, [625, 190]),
        ("at cost", [50, 50], 10, 200, 2700, [1370, 45]),
        ("market", [50, 50], 10, 300, 2800, [1425, 90]),
        ("foreseen", [60, 60], 15, 450, 3450, [1975, 190]),
    ],
)
def test_the_two_node_table(table, label, prices, volume, operator, consumers, producers):
    done = table.redispatches[label]
    pays = done.ledger.who_pays.loc["Z"]
    bill = 4000 * done.consumption.sum().sum() - pays["consumers"] - pays["operator"]
    found = [
        *done.market.prices.iloc[0],
        *done.volume.iloc[0],
        -pays["operator"],
        bill,
        *rents(done),
    ]
    assert_allclose(found, [*prices, volume, volume, operator, consumers, *producers], atol=0.01)
    assert done.production_cost.sum().sum() == pytest.approx(1285, abs=0.01)
    assert pays["producers"] == pytest.approx(sum(producers), abs=0.01)
    assert done.accounts.at["Z", "unit_price"] == pytest.approx(consumers / 50, abs=0.001)


def test_the_windfall_and_who_pays_it(table, tmp_path):
    pz.save(table, tmp_path / "c.nc")
    figures = pz.open_result(tmp_path / "c.nc").table.filter(like="windfall")
    assert_allclose(
        figures.loc[["market", "foreseen"]], [[0, 100, -100], [-500, 750, -250]], atol=0.01
    )
    assert (table.table["rank"] == 1).all()
    game = table.results["foreseen"]
    assert game.details["equilibrium"]["status"].tolist() == ["unique"]
    assert game.details["bids"]["Generator"].iloc[0][["diesel 4", "gas 0"]].tolist() == [30, 60]


def test_a_price_on_a_step_leaves_many_equilibria():
    r = pz.clear(two_nodes(0.0), DESIGNS["foreseen"])
    assert r.details["equilibrium"].iloc[0].tolist() == ["not unique", 0, pytest.approx(1)]
    assert "not unique in 1 of 1" in repr(r)


def test_only_those_who_foresee_play():
    """Diesel sells 5 GW to buy them back at 30, which pushes the spot price down to 45."""
    done = pz.redispatch(pz.clear(two_nodes(), parse_design("ntc:foreseen=diesel")))
    assert_allclose(done.market.prices.iloc[0], 45)
    assert_allclose(done.volume.iloc[0], 15, atol=1e-3)
    assert_allclose(done.moves.filter(like="diesel"), -1)


def test_a_sweep_has_the_payments():
    designs = {label: DESIGNS[label] for label in ("at cost", "foreseen")}
    ds = pz.sweep(two_nodes(), designs, redispatch=True, workers=1, progress=False)
    assert_allclose(ds["redispatch_payments"], [200, 450], atol=0.01)
    assert_allclose(ds["windfall_producers"].sum("zone"), [0, 750], atol=0.01)
    assert not ds["hours_without_equilibrium"].any()


@pytest.mark.parametrize("features", [("elastic", "sloped", "hvdc"), ("storage", "gas", "cut")])
def test_on_a_meshed_grid_no_plant_gains_by_selling_otherwise(features):
    n = random_network(6, 3, features=features)
    done = pz.redispatch(pz.clear(n, DESIGNS["foreseen"]))
    nodal, market = pz.clear(n, pz.Nodal()), done.market
    assert_allclose(done.prices, nodal.prices, atol=1e-3)
    assert_allclose(done.total(done.ledger.welfare), nodal.total(nodal.ledger.welfare))
    assert_allclose(done.ledger.by_party.sum(axis=1), done.ledger.welfare)
    assert_allclose(done.operator_cost, done.ledger.redispatch_payments.sum(axis=1), atol=1e-5)
    plants = n.generators.index[n.generators.index.str.match("base|peak|wind")]
    premium = (market.prices - done.prices)[n.generators.bus[plants]].to_numpy()
    most = n.get_switchable_as_dense("Generator", "p_max_pu")[plants] * n.generators.p_nom[plants]
    earned = premium * market.dispatch[plants]
    assert_allclose(earned, premium.clip(min=0) * most, atol=0.1)
    assert abs(premium).max() > 1


def test_prices_within_net_positions_leave_no_unit_at_a_loss():
    n = random_network(6, 3)
    n.lines["s_nom"] /= 2
    market = pz.clear(n, pz.Unconstrained())
    done = pz.redispatch(market, "countertrade", settlement="marginal")
    assert done.countertrade.any(axis=None)
    local = done.prices[n.generators.bus].to_numpy()
    assert ((local - n.generators.marginal_cost.to_numpy()) * done.moves > -1e-6).all(axis=None)


def test_zones_that_keep_their_positions_meet_at_one_price():
    """All trade goes to whichever zone is foreseen to be cheaper, so the two must be equal."""
    n = pypsa.Network()
    n.add("Bus", ["a", "a2", "b"], v_nom=380.0, zone=["A", "A", "B"])
    n.add("Line", ["inner", "tie"], bus0=["a2", "a"], bus1=["a", "b"], x=1.0, s_nom=[10.0, 500.0])
    n.add("Generator", "remote", bus="a2", p_nom=60.0, marginal_cost=25.0)
    rising = {"marginal_cost": 20.0, "marginal_cost_quadratic": 0.1}
    n.add("Generator", ["a", "b"], bus=["a", "b"], p_nom=500.0, **rising)
    n.add("Load", ["a", "b"], bus=["a", "b"], p_set=100.0)
    pz.add_ntc(n, "A", "B", 80)
    done = pz.redispatch(pz.clear(n, pz.RedispatchMarket(ZONAL, True, scope="zone")))
    assert done.market.details["equilibrium"]["status"].item() == "unique"
    assert_allclose(done.prices.iloc[0], [39, 25, 39], atol=1e-3)
    assert_allclose(done.moves.iloc[0], [-50, 50, 0], atol=1e-2)


def test_the_search_settles_what_it_can_and_owns_up_to_the_rest():
    """In the first hour the price answers smoothly, and in the second it jumps across."""

    def play(foreseen):
        first, second = foreseen["price", "bus"]
        came = pd.DataFrame({("price", "bus"): [90 - 2 * first, 20.0 if second > 30 else 40.0]})
        return SimpleNamespace(price_leeway=0 * came["price"]), came

    found = nearest(play, pd.DataFrame({("price", "bus"): [10.0, 10.0]}))
    assert verdict(found)["status"].tolist() == ["unique", "none"]
    assert found.foreseen.iloc[0].item() == pytest.approx(30, abs=0.01)
    assert found.miss.iloc[1] == pytest.approx(10, abs=0.5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pz.RedispatchMarket(pz.NTCZonal), "not a market design"),
        (lambda: pz.RedispatchMarket(DESIGNS["market"]), "No redispatch market can follow"),
        (lambda: pz.RedispatchMarket(ZONAL, scope="all"), "unknown scope"),
        (
            lambda: pz.clear(two_nodes(), pz.RedispatchMarket(ZONAL, ["cole"])),
            "Did you mean 'coal'",
        ),
        (lambda: parse_design("ntc:foreseen=true,settlement=cost"), "no redispatch market"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(pz.InputError, match=message):
        make()


@pytest.fixture
def corner():
    """A line of 40 MW from cheap power to 200 MW of load, in one zone."""
    n = one_zone()
    n.lines["s_nom"], n.loads["p_set"] = 40.0, 200.0
    return n


def test_the_windfall_is_the_change_from_a_redispatch_at_cost_when_load_is_shed(corner):
    corner.generators.loc["dear", "p_nom"] = 100.0
    market = pz.clear(corner, ZONAL)
    at_cost, paid = (pz.redispatch(market, settlement=own) for own in ("cost", "marginal"))
    assert paid.shed.sum().item() == pytest.approx(60)
    assert_allclose(paid.ledger.windfall, paid.ledger.who_pays - at_cost.ledger.who_pays, atol=1e-6)


def test_the_uplift_of_others_is_no_windfall(corner):
    corner.lines["s_nom"], corner.generators.loc["cheap", "p_nom"] = 500.0, 150.0
    corner.generators.loc["dear", ["committable", "stand_by_cost"]] = True, 1000.0
    done = pz.redispatch(pz.clear(corner, pz.RedispatchMarket(ZONAL, ["cheap"])))
    assert done.ledger.uplift["uplift"].item() == pytest.approx(1000)
    assert_allclose(done.ledger.windfall, 0, atol=1e-6)


def test_a_block_that_must_move_sets_no_price_of_penalty(corner):
    order = {"bus": "n", "side": "sell", "mw": 60.0, "price": 5.0, "block": "b"}
    pz.add_orders(corner, pd.DataFrame([order | {"time": corner.snapshots[0]}]))
    done = pz.redispatch(pz.clear(corner, ZONAL), settlement="marginal")
    assert_allclose(done.prices.iloc[0], [5, 50])


def test_a_nodal_market_is_not_secure_because_its_redispatch_is_to_be():
    n = random_network(6, 1)
    market = pz.clear(n, pz.RedispatchMarket(pz.Nodal(), security=["l1"]))
    assert len(pz.check_security(market, ["l1"]))
    assert pz.check_security(pz.redispatch(market, "system", settlement="cost"), ["l1"]).empty


def test_a_user_s_design_may_have_parameters_named_like_a_redispatch_market_s():
    @dataclass(frozen=True)
    class Own(pz.NTCZonal):
        settlement: str = "pay-as-bid"
        spot: float = 1.0

    n = random_network(1)
    table = pz.compare(n, {"own": Own(), "plain": pz.NTCZonal()})
    assert table.at["own", "final_welfare"] == pytest.approx(table.at["plain", "final_welfare"])


def test_a_saved_market_without_its_class_keeps_its_spot_design():
    saved = SavedDesign("mine", "gone.Mine", {"spot": pz.NTCZonal(), "foreseen": False})
    assert saved.has_redispatch_market
    assert saved.spot_market == pz.NTCZonal()

"""Identities that hold on any network, checked on seeded random ones."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pypsa_zonal as pz
from pypsa_zonal import compat
from pypsa_zonal.inputs.borders import interface_limits
from pypsa_zonal.market.ntc import stated_interfaces
from support import plain_optimum, random_network

FEATURES = {
    1: (),
    2: ("sloped", "elastic", "cut"),
    3: ("hvdc", "island", "shifter", "inactive", "sloped"),
    4: ("storage", "ramps", "gas", "inactive"),
    5: ("commitment", "hvdc", "cut"),
}
DESIGNS = [
    pz.Unconstrained(),
    pz.NTCZonal(),
    pz.Hybrid(["A"]),
    pz.Hybrid(["B", "C"], "net"),
    pz.Nodal(),
]
every_seed = pytest.mark.parametrize("seed", FEATURES)
every_design = pytest.mark.parametrize("design", DESIGNS, ids=lambda design: design.name)


@cache
def network(seed):
    return random_network(seed, features=FEATURES[seed])


@cache
def cleared(seed, design):
    return pz.clear(network(seed), design)


def assert_physical(schedule):
    """PyPSA's own power flow, on the schedule's set-points, finds its flows and needs no slack."""
    solved = schedule.network
    n = compat.copy_network(solved)
    for component in ("Generator", "StorageUnit", "Store", "Load", "Link"):
        n.components[component].dynamic["p_set"] = solved.components[component].dynamic["p"].copy()
    # lpf would derive a link's far end from its efficiency, so the ends go in as loads.
    for port in ["0", "1", *solved.c.links.additional_ports] if len(n.links) else []:
        used = solved.links.index[solved.links[f"bus{port}"] != ""]
        draw = solved.links_t[f"p{port}"][used].add_suffix(port)
        n.add("Load", draw.columns, bus=solved.links.loc[used, f"bus{port}"].to_numpy(), p_set=draw)
    n.remove("Link", n.links.index)
    for component in ("Line", "Generator", "Load"):
        n.remove(component, n.components[component].static.query("not active").index)
    if "heat" in n.buses.index:
        assert_allclose(solved.buses_t.p["heat"], 0, atol=1e-5)
    with compat.quiet():
        n.lpf()
    assert_allclose(n.lines_t.p0, schedule.flows["Line"][n.lines_t.p0.columns], atol=1e-4)
    assert_allclose(n.generators_t.p, schedule.dispatch[n.generators_t.p.columns], atol=1e-4)
    angles = solved.buses_t.v_ang
    assert_allclose(
        angles["b3"] - angles["b0"], n.buses_t.v_ang["b3"] - n.buses_t.v_ang["b0"], atol=1e-8
    )


@every_seed
@every_design
def test_physical_flows_balance_every_bus(seed, design):
    assert_physical(cleared(seed, design))


@every_seed
@every_design
def test_surpluses_add_up_to_the_value_of_demand_less_cost(seed, design):
    r = cleared(seed, design)
    n = r.network
    bids = n.generators.query("carrier == 'demand'")
    bought = -r.dispatch[bids.index]
    slope = n.get_switchable_as_dense("Generator", "marginal_cost_quadratic")[bids.index]
    value = (bids.marginal_cost * bought - slope * bought**2).sum(axis=1) + 4000 * n.loads_t.p.sum(
        axis=1
    )
    assert_allclose(r.welfare["total"], value - r.cost, rtol=1e-9)
    assert_allclose(r.surplus["total"].sum(), r.weights @ (value - r.cost), rtol=1e-9)
    assert_allclose(r.rent["border"].sum(axis=1), r.border_rent.sum(axis=1), atol=1e-6)


@pytest.mark.parametrize("seed", [1, 4])
@every_design
def test_rent_is_shadow_prices_times_limits(seed, design):
    r, n = cleared(seed, design), network(seed)
    limits = {("Line", name): limit for name, limit in n.lines.s_nom.items()}
    limits |= {
        ("NTC", name): mw.iloc[0] for name, mw in interface_limits(n, stated_interfaces(n)).items()
    }
    worth = r.shadow_prices @ np.array([limits[key] for key in r.shadow_prices.columns])
    assert_allclose(r.welfare["grid"], worth, atol=1e-5)
    assert (worth.sum() > 1) == (design != pz.Unconstrained())


def test_a_cut_earns_its_shadow_price_on_its_flows():
    r, n = cleared(2, pz.Nodal()), network(2)
    on_flows = r.flows["Line", "l0"] + 0.35 * r.flows["Line", "l1"]
    worth = r.shadow_prices["Line"] @ n.lines.s_nom + r.shadow_prices["Cut", "cut"] * on_flows
    assert r.shadow_prices["Cut", "cut"].max() > 1
    assert_allclose(r.welfare["grid"], worth, atol=1e-5)


@every_seed
def test_nodal_keeps_every_limit_and_needs_no_redispatch(seed):
    r = cleared(seed, pz.Nodal())
    assert r.violations.empty
    assert r.loading.max(axis=None) == pytest.approx(1)
    assert pz.redispatch(r).moves.abs().max(axis=None) == 0
    # Extra functionality forces a solve. A penalty below the dearest bid must not shed load.
    scope = "zone" if seed % 2 else "system"
    rd = pz.redispatch(r, scope, shed_cost=30, extra_functionality=lambda n, snapshots: None)
    assert rd.moves.abs().max(axis=None) < 1e-5
    assert_allclose(rd.flows, r.flows, atol=1e-5)


@every_seed
def test_zonal_prices_are_uniform_and_trade_keeps_the_ntcs(seed):
    r, n = cleared(seed, pz.NTCZonal()), network(seed)
    for zone, buses in n.buses.groupby("zone").groups.items():
        if zone:
            assert_allclose(r.prices[buses].sub(r.zonal_prices[zone], axis=0), 0, atol=1e-6)
    limits = interface_limits(n, stated_interfaces(n))
    for (one, other), traded in r.exchanges.items():
        assert (traded <= limits[f"{one}->{other}"] + 1e-6).all()
        assert (np.minimum(traded, r.exchanges[other, one]) < 1e-6).all()
        towards_cheaper = r.zonal_prices[other] < r.zonal_prices[one] - 1e-6
        assert (traded[towards_cheaper] < 1e-6).all()


@pytest.mark.parametrize("seed", [2, 3])
@pytest.mark.slow
def test_hybrid_spans_nodal_and_zonal(seed):
    n = network(seed)
    for hybrid, equal in [
        (pz.Hybrid(list(set(n.buses.zone))), pz.Nodal()),
        (pz.Hybrid([], "net"), pz.NTCZonal()),
    ]:
        r, expected = pz.clear(n, hybrid), cleared(seed, equal)
        assert_allclose(r.prices, expected.prices, atol=1e-6)
        assert_allclose(r.flows, expected.flows, atol=1e-5)


@pytest.mark.parametrize("seed", [1, 3, 4, 5])
@pytest.mark.slow
def test_system_wide_redispatch_reaches_the_nodal_cost(seed):
    r, nodal = cleared(seed, pz.Unconstrained()), cleared(seed, pz.Nodal())
    rd = pz.redispatch(r, "system", shed_cost=4000, curtail_cost=0)
    assert rd.total(rd.cost).sum() > 1
    assert r.total(r.cost) + rd.total(rd.cost).sum() == pytest.approx(
        nodal.total(nodal.cost), rel=1e-6
    )


@every_seed
@pytest.mark.slow
def test_redispatch_by_zone_fits_the_grid_and_keeps_net_positions(seed):
    r = cleared(seed, pz.NTCZonal())
    rd = pz.redispatch(r)
    assert not r.violations.empty
    assert rd.violations.empty
    assert_physical(rd)

    def exports(schedule):
        by_border = schedule.physical_exchanges.T
        return by_border.groupby("from").sum() - by_border.groupby("to").sum()

    assert_allclose(exports(rd), exports(r), atol=1e-5)


@pytest.mark.parametrize(
    "features", [("storage", "ramps", "gas", "hvdc", "island"), ("commitment",), ("sloped",)]
)
def test_nodal_equals_plain_pypsa(features):
    n = random_network(6, features=features)
    r, plain = pz.clear(n, pz.Nodal()), plain_optimum(n)
    assert r.total(r.cost) == pytest.approx(plain.objective, rel=1e-7)
    assert r.network.objective == pytest.approx(plain.objective, rel=1e-7)
    if "commitment" not in features:
        assert_allclose(r.prices, plain.buses_t.marginal_price[r.prices.columns], atol=1e-3)
        ours, theirs = r.network.statistics.energy_balance(), plain.statistics.energy_balance()
        assert_allclose(ours, theirs.loc[ours.index], atol=0.05)

"""Every solver that the manual names. Ipopt is in the tests of the AC designs."""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa
import pytest

import pypsa_zonal as pz
from pypsa_zonal.solve import external
from support import random_network, two_zones


@pytest.fixture(params=["highs", "scip"])
def name(request):
    pytest.importorskip({"highs": "highspy", "scip": "pyscipopt"}[request.param])
    return request.param


@pytest.mark.parametrize("features", [[], ["sloped"], ["commitment"], ["commitment", "sloped"]])
def test_a_named_solver_gives_the_same_market_and_prints_nothing(name, features, capfd):
    n = random_network(1, 2, features=features)
    ours, named = (pz.clear(n, pz.Nodal(), solver=solver) for solver in ("auto", name))
    pd.testing.assert_frame_equal(named.prices, ours.prices, atol=1e-4)
    assert named.total(named.cost) == pytest.approx(ours.total(ours.cost), rel=1e-6)
    assert capfd.readouterr().out == ""


def test_prices_are_those_with_the_integers_fixed(name):
    n, bus = pypsa.Network(), "a"
    n.add("Bus", bus)
    n.add("Load", "town", bus=bus, p_set=60.0)
    n.add("Generator", "block", bus=bus, p_nom=200, p_min_pu=0.5, committable=True)
    n.add("Generator", "peaker", bus=bus, p_nom=200, marginal_cost=70.0)
    # The free block cannot run as low as the load, though in the relaxation it would set the price.
    assert pz.clear(n, pz.Nodal(), solver=name).prices[bus].item() == pytest.approx(70)


def test_a_named_solver_takes_the_time_limit(name):
    n = random_network(1, 2, features=["commitment"])
    with pytest.raises(pz.SolverError, match="time limit"):
        pz.clear(n, pz.Nodal(), solver=pz.Solver(name, time_limit=1e-9))


def test_a_solver_without_valid_duals_still_gives_prices(monkeypatch):
    solve, right = external.solve_external, pz.clear(two_zones(), pz.Nodal()).prices

    def without_duals(program, solver):
        point = solve(program, solver)
        return replace(point, duals=point.duals * np.nan)

    monkeypatch.setattr(external, "solve_external", without_duals)
    pd.testing.assert_frame_equal(pz.clear(two_zones(), pz.Nodal(), solver="highs").prices, right)


def test_scip_is_checked_even_where_it_has_no_integers_to_choose(monkeypatch):
    pytest.importorskip("pyscipopt")
    with pytest.raises(pz.InputError, match="refuses the option limits/tme=5"):
        pz.clear(two_zones(), pz.Nodal(), solver=pz.Solver("scip", options={"limits/tme": 5}))
    monkeypatch.setitem(sys.modules, "pyscipopt", None)
    with pytest.raises(pz.InputError, match=r"pypsa-zonal\[mip\]"):
        pz.clear(two_zones(), pz.Nodal(), solver="scip")

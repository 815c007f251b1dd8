"""The solver's shortcuts against the plain solve of the same program."""

import pytest
from numpy.testing import assert_allclose
from pytest import approx

import pypsa_zonal as pz
from pypsa_zonal.solve import highs, hinges, sifting
from pypsa_zonal.solve.session import Session
from support import plain_optimum, random_network


@pytest.fixture
def steps_left(monkeypatch):
    """Sifts even small programs, and notes the simplex steps that the whole program then takes."""
    monkeypatch.setattr(sifting, "_LEAST_ROWS", 1)
    monkeypatch.setattr(sifting, "_LEAST_RATIO", 0)
    monkeypatch.setattr(sifting, "_FIRST_ITEMS", 2)
    steps, start = [], highs.WarmHighs.start_from

    def noted(self, *arguments):
        start(self, *arguments)
        self.highs.run()
        steps.append(self.highs.getInfo().simplex_iteration_count)

    monkeypatch.setattr(highs.WarmHighs, "start_from", noted)
    return steps


@pytest.mark.parametrize("features", [["storage"], ["storage", "ramps", "gas", "hvdc"]], ids=str)
def test_sifting_ends_at_the_optimum(features, steps_left):
    n = random_network(7, hours=8, features=features)
    r, plain = pz.clear(n, pz.Nodal()), plain_optimum(n)
    assert steps_left == [0]
    assert r.total(r.asset_costs).sum() == approx(plain.objective, rel=1e-9)
    assert_allclose(r.prices, plain.buses_t.marginal_price, atol=1e-5)


@pytest.mark.parametrize("scope", ["system", "countertrade"])
def test_a_redispatch_is_the_same_without_shortcuts(scope, steps_left, monkeypatch):
    r = pz.clear(random_network(8, hours=6, features=["storage", "hvdc"]), pz.NTCZonal())
    fast = pz.redispatch(r, scope, 4000)
    assert len(steps_left) > 1
    monkeypatch.setattr(sifting, "_LEAST_ROWS", 10**9)
    monkeypatch.setattr(hinges.Hinges, "apply_to", lambda self, program: False)
    plain = pz.redispatch(r, scope, 4000)
    assert_allclose(fast.dispatch, plain.dispatch, atol=1e-5)


@pytest.mark.usefixtures("steps_left")
def test_a_conflict_is_still_explained():
    n = random_network(7, hours=4, features=["storage"])
    n.storage_units_t.state_of_charge_set["pump"] = [0, 240, 0, 240]
    with pytest.raises(pz.InfeasibleError, match="StorageUnit 'pump'"):
        pz.clear(n, pz.Nodal())


def test_a_failed_try_without_countertrade_ends_nothing(monkeypatch):
    market = pz.clear(random_network(6, 1), pz.NTCZonal())
    expected, optimum, tries = pz.redispatch(market, "countertrade"), Session._optimum, []

    def failing_once(self, program):
        tries.append(program)
        if len(tries) == 1:
            raise pz.SolverError("HiGHS stopped: not set.")
        return optimum(self, program)

    monkeypatch.setattr(Session, "_optimum", failing_once)
    assert_allclose(pz.redispatch(market, "countertrade").dispatch, expected.dispatch, atol=1e-6)

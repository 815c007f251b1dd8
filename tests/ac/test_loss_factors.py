import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pypsa_zonal.ac.load_flow.check import check_ac
from pypsa_zonal.ac.losses.factors import loss_factors
from pypsa_zonal.compat import copy_network
from pypsa_zonal.errors import InputError, SolverError

WEST = ["a", "b", "c", "d", "e", "f", "g"]


@pytest.fixture(scope="module")
def grid(dispatched):
    n = copy_network(dispatched)
    n.generators["q_min"] = pd.Series({"c": -200.0})
    return n


@pytest.fixture(scope="module")
def nu(grid):
    return loss_factors(grid)


@pytest.fixture(scope="module")
def rho(grid):
    return loss_factors(grid, "pre-1998")


def marginal_losses(grid, trades, step=0.01):
    """Central differences of the first hour's losses for each row of extra injections."""
    changes = pd.concat([trades, -trades], ignore_index=True) * step
    n = copy_network(grid, grid.snapshots[:1])
    first = {
        (c.name, key): frame.iloc[0]
        for c in n.components
        for key, frame in c.dynamic.items()
        if not frame.empty
    }
    n.set_snapshots(changes.index)
    for (component, key), row in first.items():
        n.c[component].dynamic[key] = pd.DataFrame([row] * len(changes), n.snapshots)
    n.add("Load", changes.columns, suffix=" trade", bus=changes.columns)
    n.loads_t.p = n.loads_t.p.join(-changes.add_suffix(" trade"))
    losses = check_ac(n, engine="pypsa", reactive_limits=True).losses.to_numpy()
    return (losses[: len(trades)] - losses[len(trades) :]) / (2 * step)


def test_symmetric_factors_price_any_small_trade_at_its_losses(grid, nu):
    trades = pd.DataFrame(np.random.default_rng(1).normal(size=(6, 7)), columns=WEST)
    trades = trades.sub(trades.mean(axis=1), axis=0)
    assert_allclose(trades @ nu.injection.iloc[0][WEST], marginal_losses(grid, trades), atol=1e-6)
    assert_allclose(nu.withdrawal, -nu.injection)
    assert nu.injection.abs().max(axis=None) > 0.005


def test_old_factors_follow_their_definition(grid, rho):
    net = rho.net_injection.iloc[0][WEST]
    sources, sinks = (side / side.sum() for side in (net.clip(lower=0), net.clip(upper=0)))
    one_more = pd.DataFrame(np.eye(7), columns=WEST)
    expected = marginal_losses(grid, pd.concat([one_more - sinks, sources - one_more]))
    found = np.r_[rho.injection.iloc[0][WEST], rho.withdrawal.iloc[0][WEST]]
    assert_allclose(found, expected, atol=1e-6)


def test_old_factors_charge_a_proportional_increase_twice(nu, rho):
    assert_allclose(nu.injection, (rho.injection - rho.withdrawal) / 2, atol=1e-12)
    assert_allclose(rho.revenue(1)["charged"], 2 * nu.revenue(1)["charged"], rtol=1e-9)


@pytest.mark.parametrize("hub", ["e", {"a": 3, "g": 1}])
def test_differences_do_not_depend_on_the_hub(grid, nu, hub):
    factors = loss_factors(grid, hub=hub).injection
    weights = pd.Series({hub: 1} if isinstance(hub, str) else hub)
    assert_allclose(factors[weights.index] @ weights, 0, atol=1e-12)
    assert_allclose((factors - nu.injection)[WEST].std(axis=1), 0, atol=1e-12)
    assert_allclose(factors[["x", "y"]], nu.injection[["x", "y"]])


def test_a_resistive_line_follows_the_closed_form(radial):
    n = radial([100], r=5.0)
    n.buses["carrier"] = "DC"
    # Delivering P takes (1 − √(1 − 4rP)) / 2r at the sending end.
    delivery = 1 / np.sqrt(1 - 4 * 0.05)
    from_plant = loss_factors(n, hub="plant").withdrawal.loc[0, "town"]
    from_town = loss_factors(n, hub="town", swing="town").injection.loc[0, "plant"]
    assert (from_plant, from_town) == pytest.approx((delivery - 1, 1 - 1 / delivery))


def test_shifted_and_scaled_factors_recover_the_losses_only(grid, nu):
    marginal = nu.revenue(30.0)
    assert_allclose(
        marginal["cost"], 30 * check_ac(grid, engine="pypsa", reactive_limits=True).losses
    )
    assert (marginal["surplus"] > 0).all()
    for factors in (nu.scaled(), nu.shifted()):
        assert_allclose(factors.revenue(30.0)["revenue"], marginal["cost"])
    assert_allclose((nu.shifted().injection - nu.injection)[WEST].std(axis=1), 0, atol=1e-12)
    assert_allclose((nu.scaled().injection / nu.injection)[WEST].std(axis=1), 0, atol=1e-12)


def test_the_cap_and_the_periods(radial):
    n = radial([50, 100, 200, 250], r=4.0)
    times = pd.to_datetime(["2030-01-07 05:00", "2030-01-07 06:00", "2030-01-08 21:00",
                            "2030-01-12 12:00"])  # fmt: skip
    n.set_snapshots(times)
    n.loads_t.p = n.loads_t.p_set = pd.DataFrame({"town": [50.0, 100, 200, 250]}, n.snapshots)
    n.generators_t.p = n.loads_t.p.set_axis(["plant"], axis=1)
    n.snapshot_weightings["objective"] = [3.0, 1, 1, 1]
    factors = loss_factors(n, hub="plant")
    town = factors.withdrawal["town"].to_numpy()
    assert town[1] < 0.1 < town[2]
    assert_allclose(factors.capped().withdrawal["town"], [*town[:2], 0.1, 0.1])
    assert_allclose(factors.capped().injection["town"].min(), -0.1)
    night, day = (3 * town[0] + town[3]) / 4, town[1:3].mean()
    for periods in ("day-night", pd.Series(list("nddn"), times), lambda t: t.hour in (6, 21)):
        assert_allclose(factors.averaged(periods).withdrawal["town"], [night, day, day, night])
    assert_allclose(factors.averaged().withdrawal["town"], (4 * night + 2 * day) / 6)
    # One set for all hours is by bus only, so that it serves for other hours.
    assert factors.averaged().adjustment().withdrawal.index.tolist() == ["plant", "town"]
    assert_allclose(factors.adjustment().factors, factors.injection)
    with pytest.raises(InputError, match="is in no period"):
        factors.averaged(pd.Series({times[0]: "n"}))


def test_faults_are_named(grid, radial):
    for options, message in [
        ({"hub": "q"}, "unknown bus 'q'"),
        ({"hub": {"a": -1}}, "must not be negative"),
        ({"swing": ["a", "b"]}, "share a synchronous area"),
        ({"method": "pre-1998", "hub": "a"}, "Leave out hub"),
    ]:
        with pytest.raises(InputError, match=message):
            loss_factors(grid, **options)
    with pytest.raises(SolverError, match="No loss factors exist for 1"):
        loss_factors(radial([100, 900]))

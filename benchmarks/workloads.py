"""The networks of the speed table, and each piece of work in pypsa-zonal and in plain PyPSA.

A piece of work takes a loaded network and returns its objective and its prices.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from pypsa import Network

import pypsa_zonal as pz

Outcome = tuple[float | pd.Series, pd.DataFrame]
PLAIN = {
    "io_api": "direct",
    "include_objective_constant": False,
    "solver_options": {"output_flag": False},
}
NTC = 10_000.0
WIND_LEVELS = np.linspace(0.05, 0.6, 50)


def germany(data: Path, hours: int, storage: bool = False) -> Network:
    """SciGRID-DE with lines at 80 %, its day repeated with seeded changes in wind and load."""
    n, rng = pz.load(data / "scigrid-de" / "scigrid-de.nc"), np.random.default_rng(0)
    n.lines["s_max_pu"] = 0.8
    # In calm hours the lines cannot serve this bus, and plain PyPSA sheds no load.
    n.add("Generator", "reserve", bus="399", p_nom=500.0, marginal_cost=1000.0)
    if not storage:
        n.remove("StorageUnit", n.storage_units.index)
    hour_of_day, day = np.arange(hours) % 24, np.arange(hours) // 24
    load, available = n.loads_t.p_set.iloc[hour_of_day], n.generators_t.p_max_pu.iloc[hour_of_day]
    n.set_snapshots(pd.date_range(n.snapshots[0], periods=hours, freq="h"))
    windy = n.generators.carrier[available.columns].str.contains("Wind").to_numpy()
    wind, demand = rng.uniform([0.5, 0.8], [1.5, 0.95], (day[-1] + 1, 2))[day].T
    available = (available * np.where(windy, wind[:, None], 1)).clip(upper=1)
    n.generators_t.p_max_pu = available.set_axis(n.snapshots)
    n.loads_t.p_set = (load * demand[:, None]).set_axis(n.snapshots)
    pz.set_zones(n, (n.buses.y > 51).map({True: "north", False: "south"}))
    pz.add_ntc(n, "north", "south", NTC)
    return n


def pglib(data: Path, case: str, hours: int) -> Network:
    """A PGLib case with its load scaled by a seeded factor in each hour."""
    n = pz.load(data / "pglib" / f"pglib_opf_{case}.m")
    n.set_snapshots(pd.date_range("2030-01-01", periods=hours, freq="h"))
    factor = np.random.default_rng(0).uniform(0.8, 0.95, hours)
    n.loads_t.p_set = pd.DataFrame(np.outer(factor, n.loads.p_set), n.snapshots, n.loads.index)
    # PyPSA 1.2 optimises without phase shifts and angle limits, so neither side gets them.
    n.transformers["phase_shift"] = 0.0
    for branches in (n.lines, n.transformers):
        branches[["v_ang_min", "v_ang_max"]] = -np.inf, np.inf
    return n


def nodal(n: Network, window: int | None = None) -> Outcome:
    r = pz.clear(n, pz.Nodal(), window=window, workers=1)
    assert r.dispatch.size and r.flows.size
    return r.total(r.asset_costs).sum(), r.prices


def plain_nodal(n: Network) -> Outcome:
    _optimize(n)
    return n.objective, n.buses_t.marginal_price


def nodal_by_hour(n: Network) -> Outcome:
    r = pz.clear(n, pz.Nodal())
    return r.asset_costs.sum(axis=1), r.prices


def plain_hour_by_hour(n: Network) -> Outcome:
    """HiGHS gives up on some quadratic hours. Those are NaN, and their time still counts."""
    objective = pd.Series(np.nan, n.snapshots)
    limited = PLAIN | {"solver_options": {"output_flag": False, "time_limit": 20}}
    for snapshot in n.snapshots:
        if n.optimize([snapshot], **limited) == ("ok", "optimal"):
            objective[snapshot] = n.objective
    return objective, n.buses_t.marginal_price.loc[objective.dropna().index]


def plain_rolling(n: Network) -> Outcome:
    n.optimize.optimize_with_rolling_horizon(horizon=24, **PLAIN)
    stored = (n.storage_units_t.p_dispatch * n.storage_units.marginal_cost).sum().sum()
    return _generation_cost(n) + stored, n.buses_t.marginal_price


def ntc_and_redispatch(n: Network, window: int | None = None) -> Outcome:
    r = pz.clear(n, pz.NTCZonal(), window=window, workers=1)
    rd = pz.redispatch(r, "system", shed_cost=4000, curtail_cost=0, workers=1)
    return r.total(r.cost) + rd.total(rd.cost).sum(), r.zonal_prices


def ntc_in_windows(n: Network) -> Outcome:
    """Its cost and prices are not those of the nodal run that it is timed against."""
    ntc_and_redispatch(n, window=24)
    return np.nan, pd.DataFrame(index=n.snapshots)


def plain_two_networks(n: Network) -> Outcome:
    """Clear a network of one bus for each zone, then fix its dispatch in the full network."""
    market = _merged(n, n.buses.zone)
    _optimize(market)
    p, available = market.generators_t.p, n.get_switchable_as_dense("Generator", "p_max_pu")
    units, share = n.generators.copy(), p / n.generators.p_nom
    n.generators_t.p_min_pu, n.generators_t.p_max_pu = share, share.copy()
    alike = {"bus": units.bus, "p_nom": units.p_nom, "marginal_cost": units.marginal_cost}
    n.add("Generator", units.index, " up", p_max_pu=(available - share).clip(lower=0), **alike)
    n.add("Generator", units.index, " down", p_min_pu=-share, p_max_pu=0, **alike)
    _optimize(n)
    return n.objective, market.buses_t.marginal_price


def wind_sweep(n: Network) -> Outcome:
    designs = [pz.Unconstrained(), pz.NTCZonal(), pz.Nodal()]
    ds = pz.sweep(n, designs, wind=list(WIND_LEVELS), workers=1, progress=False)
    return float(ds["cost"].sum()), pd.DataFrame()


def plain_wind_loop(n: Network) -> Outcome:
    wind, objective = n.generators.index[n.generators.carrier.str.contains("Wind")], 0.0
    for level in WIND_LEVELS:
        n.generators_t.p_max_pu[wind] = level
        for fresh in (
            _merged(n, pd.Series("all", n.buses.index)),
            _merged(n, n.buses.zone),
            n.copy(),
        ):
            _optimize(fresh)
            objective += fresh.objective
    return objective, pd.DataFrame()


def _merged(n: Network, zones: pd.Series) -> Network:
    market = n.copy()
    for component in ("Line", "Transformer", "Bus"):
        market.remove(component, market.components[component].static.index)
    market.add("Bus", zones.unique())
    for assets in (market.generators, market.loads):
        assets["bus"] = assets.bus.map(zones)
    if zones.nunique() > 1:
        market.add("Link", "NTC", bus0="north", bus1="south", p_nom=NTC, p_min_pu=-1)
    return market


def _optimize(n: Network, snapshots: list | None = None) -> None:
    if (status := n.optimize(snapshots, **PLAIN)) != ("ok", "optimal"):
        raise RuntimeError(f"Plain PyPSA ended with {status}")


def _generation_cost(n: Network) -> float:
    return (n.generators_t.p * n.generators.marginal_cost).sum().sum()

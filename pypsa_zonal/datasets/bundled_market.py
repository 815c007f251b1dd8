"""Build the market of a bundled grid: loads, bids, cuts and the price cap."""

from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_zonal.datasets.bundled_grid import read_table
from pypsa_zonal.market.components import set_hourly
from pypsa_zonal.market.cuts import add_cut
from pypsa_zonal.market.elastic import make_elastic
from pypsa_zonal.market.store import set_price_cap

# One generator: its name and attributes, each a constant or an array by snapshot.
_Unit = dict[str, Any]
_MVAR_PER_MW = 0.1
_TRADE_MARGIN = 1.0


def add_market(n: pypsa.Network, folder: Path, settings: dict[str, Any]) -> None:
    """Add loads, plants, trade with neighbours and cuts to the wires in `n`."""
    stations = read_table(folder, "buses").set_index("name")
    zones = pd.DataFrame(settings["zones"]).T.infer_objects()
    _add_loads(n, stations, zones, settings)
    units = _wind_and_solar(stations, zones, settings)
    for plant in read_table(folder, "plants").itertuples():
        if plant.carrier == "hydro":
            country = zones.loc[stations.loc[plant.bus, "zone"], "country"]
            units += _hydro(plant.bus, plant.mw, country, settings)
        else:
            available = settings["availability"][plant.carrier]
            units.append(_unit(plant.bus, plant.carrier, plant.mw, available, plant.cost))
    for neighbour in settings.get("neighbours", []):
        units += _trade(neighbour)
    _add_units(n, units)

    if "price_cap" in settings:
        set_price_cap(n, settings["price_cap"])
    if "elasticity" in settings:
        make_elastic(n, settings["elasticity"], zones["reference_price"])
    for name, cut in settings.get("cuts", {}).items():
        add_cut(n, name, **cut)


def _shares(stations: pd.DataFrame, column: str) -> pd.Series:
    """Each substation's share of its zone's total, where it has any."""
    weights = stations.loc[stations[column] > 0, column]
    return weights / weights.groupby(stations["zone"]).transform("sum")


def _add_loads(
    n: pypsa.Network, stations: pd.DataFrame, zones: pd.DataFrame, settings: dict[str, Any]
) -> None:
    shares = _shares(stations, "load")
    of_bus = zones.loc[stations["zone"][shares.index]].set_axis(shares.index)
    if "load" in zones:
        mw = of_bus["load"] * shares
    else:
        national = pd.DataFrame(settings["load"], n.snapshots)[of_bus["country"]]
        mw = national.set_axis(shares.index, axis=1) * of_bus["load_share"] * shares
    n.add("Load", shares.index, bus=shares.index, p_set=mw, q_set=_MVAR_PER_MW * mw)


def _unit(bus: str, carrier: str, mw: float, available: Any, cost: Any) -> _Unit:
    return {
        "name": f"{bus} {carrier}",
        "bus": bus,
        "carrier": carrier,
        "p_nom": mw,
        "p_min_pu": 0.0,
        "p_max_pu": available,
        "marginal_cost": cost,
        "marginal_cost_quadratic": 0.0,
    }


def _wind_and_solar(
    stations: pd.DataFrame, zones: pd.DataFrame, settings: dict[str, Any]
) -> list[_Unit]:
    cost = settings.get("hydro", {}).get("run_of_river_cost", 0.0)
    units = []
    for carrier in zones.columns.intersection(["wind", "solar"]):
        capacity = (_shares(stations, carrier) * stations["zone"].map(zones[carrier])).dropna()
        available = settings["availability"][carrier]
        units += [_unit(bus, carrier, mw, available, cost) for bus, mw in capacity.items()]
    return units


def _hydro(bus: str, mw: float, country: str, settings: dict[str, Any]) -> list[_Unit]:
    """A flat segment for water that cannot be stored, then slopes around the water value."""
    hydro = settings["hydro"]
    flowing = np.array(hydro["run_of_river"])
    stored = np.array(settings["availability"]["hydro"]) - flowing
    water_value = np.array(hydro["water_value"][country], dtype=float)
    units = [_unit(bus, "run-of-river", mw * flowing.max(), flowing / flowing.max(), 0.0)]
    units[0]["marginal_cost"] = hydro["run_of_river_cost"]
    for number, (start, end) in enumerate(pairwise(hydro["curve"]), start=1):
        share, rise = np.subtract(end, start)
        p_nom = mw * (1 - flowing.max()) * share
        offered = mw * stored * share
        segment = _unit(bus, "hydro", p_nom, offered / p_nom, start[1] * water_value)
        segment["name"] += f" #{number}"
        segment["marginal_cost_quadratic"] = rise * water_value / offered / 2
        units.append(segment)
    return units


def _trade(neighbour: dict[str, Any]) -> list[_Unit]:
    bus, price = neighbour["bus"], np.array(neighbour["price"], dtype=float)
    sale = _unit(bus, "import", neighbour["import"], 1.0, price + _TRADE_MARGIN)
    purchase = _unit(bus, "export", neighbour["export"], 0.0, price - _TRADE_MARGIN)
    sides = [sale, purchase | {"p_min_pu": -1.0}]
    return [s | {"name": f"{neighbour['name']} {s['carrier']}"} for s in sides if s["p_nom"] > 0]


def _add_units(n: pypsa.Network, units: list[_Unit]) -> None:
    table = pd.DataFrame(units).set_index("name")
    series = {}
    for attribute in ("p_max_pu", "marginal_cost", "marginal_cost_quadratic"):
        varying = table[attribute][table[attribute].map(np.ndim) > 0]
        series[attribute] = pd.DataFrame(varying.to_dict(), n.snapshots)
        table[attribute] = table[attribute].map(np.mean)
    n.add("Carrier", table["carrier"].unique())
    n.add("Generator", table.index, **table)
    for attribute, frame in series.items():
        set_hourly(n, "Generator", attribute, frame)

"""Generators, batteries, compensators, loads and shunts, and the exchanges at boundary points."""

import numpy as np
import pandas as pd

from pypsa_zonal.io.networks.operators.buses import Buses
from pypsa_zonal.io.networks.operators.source import Source, labels

# What UCTE-DEF and PSS/E have for a limit that is not given.
_NOT_GIVEN = 9999.0
_UNLIMITED = 1e6
# The thresholds by which PowSyBl's load flow chooses the units that take up an imbalance.
_IDLE_MW, _IMPLAUSIBLE_MW, _USUAL_DROOP = 1e-4, 10_000.0, 4.0
_PLAUSIBLE_VOLTAGE = (0.8, 1.2)


def boundary_points(source: Source, buses: Buses) -> pd.Series:
    """Add a bus at the outer end of each boundary line that is not half of a tie line."""
    lines = source["boundary_lines"]
    keys, paired = lines["pairing_key"].astype(object).str.strip(), lines["paired"].astype(bool)
    # Of three lines to one point, pypowsybl ties any two, and others on the next reading.
    third = ~paired & lines["connected"].astype(bool) & keys.isin(keys[paired]) & (keys != "")
    meeting = keys.isin(keys[third])
    source.leave_out("It meets several lines at its boundary point", labels(lines)[meeting])
    names = keys.mask(keys == "", labels(lines) + " end")
    own = (~paired & ~meeting) | (meeting & ~keys.duplicated())
    points = buses.add_beside(names[own], buses.at(lines[own])[0], boundary=True)
    shared = keys[meeting & ~own].map(dict(zip(keys[own], points, strict=True)))
    return pd.concat([points, shared.astype(object)])


def read_units(source: Source, buses: Buses, points: pd.Series) -> list[pd.DataFrame]:
    """Return the tables of all that becomes a generator, HVDC converters apart."""
    plants, batteries = source["generators"], source["batteries"]
    kinds = plants["energy_source"].astype(object).str.lower().replace("other", "")
    # PowSyBl takes a plant for stopped if it is idle but cannot run idle.
    stopped = (plants["target_p"].abs() < _IDLE_MW) & (plants["min_p"] > _IDLE_MW)
    regulating = plants["voltage_regulator_on"] & (~stopped | plants["condenser"])
    control = source.extension("voltageRegulation", batteries.index)
    batteries = batteries.assign(target_v=control["target_v"])
    source.leave_out("A battery is a generator, with no limit on its energy", labels(batteries))
    return [
        _producing(source, buses, plants, regulating).assign(carrier=kinds),
        _producing(source, buses, batteries, control["voltage_regulator_on"].eq(True)).assign(
            carrier="battery"
        ),
        _compensators(source, buses),
        _boundary_regulators(source, buses, points),
    ]


def reactive_units(
    source: Source, buses: Buses, table: pd.DataFrame, regulating: pd.Series
) -> pd.DataFrame:
    """Return units without active power that hold a voltage, or else feed in ``target_q``."""
    bus, connected = buses.at(table)
    aim = buses.named(table.get("regulated_bus_id", table["bus_id"])).astype(object).fillna(bus)
    voltage = table["target_v"] / aim.map(buses.table["v_nom"])
    regulating = regulating.astype(bool) & connected & voltage.between(*_PLAUSIBLE_VOLTAGE)
    remote = regulating & (aim != bus)
    source.leave_out("It holds the voltage at its own bus, not another", labels(table)[remote])
    solved = bus.map(buses.table["v_case"])
    q = table["target_q"].fillna(0.0)
    low, high = (
        table[f"{end}_q_at_target_p"].where(lambda q: q.abs() < _UNLIMITED, sign * np.inf)
        for end, sign in (("min", -1), ("max", 1))
    )
    return pd.DataFrame(
        {
            "name": labels(table),
            "bus": bus,
            "active": connected,
            "control": np.where(regulating, "PV", "PQ"),
            "voltage": voltage.mask(remote & solved.between(*_PLAUSIBLE_VOLTAGE), solved),
            "q_set": q,
            "q_min": low.where(regulating, q),
            "q_max": high.where(regulating, q),
            **dict.fromkeys(["p_case", "p_min", "p_max", "slack_weight"], 0.0),
        },
        table.index,
    )


def _producing(
    source: Source, buses: Buses, table: pd.DataFrame, regulating: pd.Series
) -> pd.DataFrame:
    control = source.extension("activePowerControl", table.index)
    p = table["target_p"]
    low = control["min_target_p"].fillna(table["min_p"])
    high = control["max_target_p"].fillna(table["max_p"])
    droop = control["droop"].fillna(_USUAL_DROOP)
    balances = control["participate"].ne(False) & (droop != 0) & (p.abs() >= _IDLE_MW)
    balances &= p.between(low, high) & (high - low >= _IDLE_MW)
    balances &= table["max_p"] <= _IMPLAUSIBLE_MW
    low = low.mask((low <= -_NOT_GIVEN) & (p >= 0), 0.0)
    return reactive_units(source, buses, table, regulating).assign(
        p_case=p,
        p_min=np.minimum(low.where(low > -_UNLIMITED, -np.inf), p),
        p_max=np.maximum(high.where(high < _UNLIMITED, np.inf), p),
        slack_weight=(table["max_p"].where(balances) * _USUAL_DROOP / droop).fillna(0.0),
    )


def _compensators(source: Source, buses: Buses) -> pd.DataFrame:
    table = source["static_var_compensators"]
    squared_kv = table["voltage_level_id"].map(source["voltage_levels"]["nominal_v"]) ** 2
    on, by_voltage = table["regulating"].astype(bool), table["regulation_mode"] == "VOLTAGE"
    table = table.assign(
        min_q_at_target_p=table["b_min"].clip(-_UNLIMITED) * squared_kv,
        max_q_at_target_p=table["b_max"].clip(upper=_UNLIMITED) * squared_kv,
        target_q=-table["target_q"].where(on & ~by_voltage),
    )
    return reactive_units(source, buses, table, on & by_voltage).assign(carrier="compensator")


def _boundary_regulators(source: Source, buses: Buses, points: pd.Series) -> pd.DataFrame:
    sources = source["boundary_lines_generation"].reindex(points.index)
    sources = sources[sources["voltage_regulator_on"].eq(True)]
    table = source["boundary_lines"].loc[sources.index]
    table = table.assign(
        target_v=sources["target_v"],
        target_q=0.0,
        min_q_at_target_p=np.nan,
        max_q_at_target_p=np.nan,
    )
    units = reactive_units(source, buses, table, sources["voltage_regulator_on"])
    return units.assign(bus=points[table.index], carrier="boundary")


def read_loads(source: Source, buses: Buses, points: pd.Series) -> list[pd.DataFrame]:
    """Return the tables of loads. What leaves at a boundary point is one, and what enters too."""
    loads, lines = source["loads"], source["boundary_lines"].loc[points.index]
    bus, connected = buses.at(loads)
    own = {"name": labels(loads), "bus": bus, "p_set": loads["p0"], "q_set": loads["q0"]}
    fed = source["boundary_lines_generation"].reindex(points.index)
    fed_q = fed["target_q"].where(fed["voltage_regulator_on"].eq(False))
    abroad = {
        "name": points,
        "bus": points,
        "p_set": lines["p0"] - fed["target_p"].fillna(0.0),
        "q_set": lines["q0"] - fed_q.fillna(0.0),
        "active": buses.at(lines)[1],
    }
    # A state estimator leaves what it cannot place at the bus itself.
    rest = source["buses"][["fictitious_p0", "fictitious_q0"]].fillna(0.0)
    rest = rest[rest.any(axis=1)].set_axis(["p_set", "q_set"], axis=1)
    at = buses.named(rest.index.to_series()).astype(object)
    return [
        pd.DataFrame(own).assign(active=connected, carrier=""),
        pd.DataFrame(abroad).assign(carrier="boundary"),
        rest.assign(name=at + " residual", bus=at, active=True, carrier=""),
    ]


def read_shunts(source: Source, buses: Buses) -> pd.DataFrame:
    """Return the shunt compensators, with their present sections."""
    shunts = source["shunt_compensators"]
    bus, connected = buses.at(shunts)
    return shunts[["g", "b"]].assign(name=labels(shunts), bus=bus, active=connected)

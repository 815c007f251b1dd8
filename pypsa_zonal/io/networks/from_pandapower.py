"""Read a pandapower network, with its switches, taps and costs, as a PyPSA network."""

import copy
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_zonal.compat.extras import require
from pypsa_zonal.errors import InputError, MarketWarning, listing
from pypsa_zonal.io.networks.cost_curves import Cost, Piecewise, Polynomial, add_units
from pypsa_zonal.io.networks.pandapower_grid import Grid, column, element_names, read_grid
from pypsa_zonal.io.networks.pandapower_json import read_text, without_code
from pypsa_zonal.io.networks.per_unit import (
    CASE_PRICE_CAP,
    add_branches,
    add_shunts,
    add_table,
    numbered,
)
from pypsa_zonal.market.store import set_price_cap

_UNSUPPORTED = ("svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc", "load_dc")
# The sign of an element's power as an injection, and whether it is controllable by default.
_KINDS = {
    "ext_grid": (1, True),
    "gen": (1, True),
    "sgen": (1, False),
    "load": (-1, False),
    "storage": (-1, False),
}
_CARRIERS = {"wp": "wind", "wt": "wind", "pv": "solar", "wye": "", "delta": ""}


def read_pandapower_json(path: Path) -> pypsa.Network:
    """Read a file written by ``pandapower.to_json``."""
    text = read_text(path)
    if "pandapower" not in text and '"bus"' not in text:
        raise InputError(f"'{path}' is not a pandapower network, the only JSON that is read.")
    pandapower = require("pandapower", f"Reading '{path}'")
    return from_pandapower(pandapower.from_json_string(without_code(text, path), convert=True))


def from_pandapower(net: Any) -> pypsa.Network:
    """Convert a pandapower net, which is left untouched."""
    _check(net)
    grid = read_grid(copy.deepcopy(net))
    links, losses, converters = _dc_lines(net, grid)
    parts = [*(_elements(net, grid, kind) for kind in _KINDS), _ward_sources(net, grid), converters]
    units = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    is_load = units.pop("is_load").astype(bool)
    loads, units = units[is_load], units[~is_load].set_axis(numbered(units["name"][~is_load]))
    units["control"] = units["control"].where(units["active"], "PQ")
    set_points = units[units["control"] != "PQ"].groupby("bus")["voltage"].first()

    n = pypsa.Network(name=str(net.name or "pandapower network"))
    set_price_cap(n, CASE_PRICE_CAP)
    voltages = set_points.reindex(grid.buses.index, fill_value=1.0)
    add_table(n, "Bus", grid.buses.assign(v_mag_pu_set=voltages))
    add_branches(n, grid.branches, net.sn_mva)
    add_shunts(n, grid.power["gs"], grid.power["bs"])
    add_table(n, "Link", links)
    add_table(n, "Load", _loads(loads, grid, losses))
    add_units(n, units.drop(columns=["name", "voltage"]), _costs(net, units))
    return n


def _in_service(net: Any, table: str) -> pd.DataFrame:
    elements = net.get(table, pd.DataFrame())
    return elements[column(elements, "in_service", True).astype(bool)]


def _check(net: Any) -> None:
    if _in_service(net, "bus").empty:
        raise InputError("The pandapower network has no bus in service.")
    if found := [table for table in _UNSUPPORTED if len(_in_service(net, table))]:
        raise InputError(
            f"The pandapower network has elements in {listing(found)}, which PyPSA cannot model. "
            "Take them out of service, or replace them with a shunt, an impedance or a dcline."
        )
    for kind in (*_KINDS, "line", "trafo", "trafo3w", "impedance", "dcline", "shunt", "switch"):
        for name, buses in net[kind].filter(regex=r"^(\w+_)?bus$").items():
            if (loose := ~buses.isin(net.bus.index)).any():
                raise InputError(
                    f"The {kind} {listing(buses.index[loose])} has the unknown {name} "
                    f"{listing(buses[loose].unique())}. Add the bus or remove the element."
                )
    pwl_reactive = (net.pwl_cost["power_type"] == "q").any()
    notes = {
        "has no costs, so all generation is free": net.poly_cost.empty and net.pwl_cost.empty,
        "has controllers, which are not run": len(_in_service(net, "controller")),
        "has voltage-dependent loads, which are read as constant power": (
            _in_service(net, "load").filter(like="const_").any(axis=None)
        ),
        "has costs of reactive power, which are not read": (
            pwl_reactive or net.poly_cost.filter(like="cq").any(axis=None)
        ),
        "has costs on a dcline, which are not read": (
            "dcline" in {*net.poly_cost["et"], *net.pwl_cost["et"]}
        ),
    }
    for note, applies in notes.items():
        if applies:
            warnings.warn(f"The pandapower network {note}.", MarketWarning, stacklevel=2)


def _is_live(net: Any, table: pd.DataFrame, *ends: str) -> pd.Series:
    buses = [table[end].map(net.bus["in_service"]) for end in ends]
    return pd.concat([table["in_service"], *buses], axis=1).astype(bool).all(axis=1)


def _elements(net: Any, grid: Grid, kind: str) -> pd.DataFrame:
    """Return the elements of one table with their power as an injection."""
    table, (sign, by_default) = net[kind], _KINDS[kind]

    def values(name: str, default: float) -> pd.Series:
        return column(table, name, default).astype(float)

    def limits(quantity: str, low: float, high: float) -> tuple[pd.Series, ...]:
        bounds = sign * values(f"min_{quantity}", low), sign * values(f"max_{quantity}", high)
        return bounds[::sign]

    p, q = (sign * values(name, 0) * values("scaling", 1) for name in ("p_mw", "q_mvar"))
    # For an external grid, `controllable` is about its voltage.
    free = column(table, "controllable", by_default).astype(bool) | (kind == "ext_grid")
    p_min, p_max = limits("p_mw", -np.inf if kind in ("ext_grid", "storage") else 0, np.inf)
    q_min, q_max = limits("q_mvar", *((-np.inf, np.inf) if kind == "ext_grid" else [np.nan] * 2))
    regulates = kind in ("ext_grid", "gen")
    is_slack = column(table, "slack", kind == "ext_grid").astype(bool)
    types = column(table, "type", "").astype(str)
    return pd.DataFrame(
        {
            "name": element_names(table, kind),
            "source": [f"{kind} {index}" for index in table.index],
            "bus": table["bus"].map(grid.bus_of),
            "carrier": types.str.lower().map(_CARRIERS).fillna(types),
            "active": _is_live(net, table, "bus"),
            "is_load": ~free & (sign < 0),
            "control": np.where(is_slack, "Slack", "PV" if regulates else "PQ"),
            "voltage": values("vm_pu", 1),
            "p_min": p_min.where(free, p),
            "p_max": p_max.where(free, p),
            "p_case": p,
            "q_set": q,
            "q_min": q_min.where(free | regulates, q),
            "q_max": q_max.where(free | regulates, q),
        }
    )


def _regulators(columns: dict[str, Any], index: pd.Index) -> pd.DataFrame:
    """Return units that hold a voltage and have no active power."""
    idle = dict.fromkeys(["p_min", "p_max", "p_case", "q_set"], 0.0)
    return pd.DataFrame(columns | idle | {"control": "PV", "is_load": False}, index)


def _ward_sources(net: Any, grid: Grid) -> pd.DataFrame:
    sources = {
        "name": element_names(net.xward, "xward"),
        "source": [f"xward {index}" for index in net.xward.index],
        "bus": grid.xward_buses,
        "carrier": "",
        "active": _is_live(net, net.xward, "bus"),
        "voltage": net.xward["vm_pu"],
        "q_min": -np.inf,
        "q_max": np.inf,
    }
    return _regulators(sources, net.xward.index)


def _dc_lines(net: Any, grid: Grid) -> tuple[pd.DataFrame, ...]:
    """Return links, loads for their constant losses, and units for their reactive power."""
    table = net.dcline
    shared = {
        "source": [f"dcline {index}" for index in table.index],
        "active": _is_live(net, table, "from_bus", "to_bus"),
    }
    names = element_names(table, "dcline")
    buses = {end: table[f"{end}_bus"].map(grid.bus_of) for end in ("from", "to")}
    # pandapower runs a DC line only in the direction of its set-point.
    forward = table["p_mw"] >= 0
    links = pd.DataFrame(
        shared
        | {
            "bus0": buses["from"].where(forward, buses["to"]),
            "bus1": buses["to"].where(forward, buses["from"]),
            "carrier": "DC",
            "p_nom": table["max_p_mw"].fillna(table["p_mw"].abs()),
            "efficiency": 1 - table["loss_percent"] / 100,
            "p_case": table["p_mw"].abs(),
        }
    )
    loss = {"name": names + " loss", "bus": links["bus1"], "p_set": table["loss_mw"], "q_set": 0.0}
    converters = [
        {
            "name": f"{end} end of " + names,
            "bus": buses[end],
            "carrier": "converter",
            "voltage": table[f"vm_{end}_pu"],
            "q_min": table[f"min_q_{end}_mvar"],
            "q_max": table[f"max_q_{end}_mvar"],
        }
        for end in buses
    ]
    return (
        links.set_axis(names),
        pd.DataFrame(shared | loss)[table["loss_mw"] != 0],
        pd.concat([_regulators(shared | converter, table.index) for converter in converters]),
    )


def _loads(fixed: pd.DataFrame, grid: Grid, losses: pd.DataFrame) -> pd.DataFrame:
    own = fixed[["name", "source", "bus", "active"]].assign(
        p_set=-fixed["p_case"], q_set=-fixed["q_set"]
    )
    power = grid.power[grid.power[["pd", "qd"]].any(axis=1)]
    other = {"name": "other at " + power.index, "source": "", "bus": power.index, "active": True}
    parts = [own, losses, pd.DataFrame(other | {"p_set": power["pd"], "q_set": power["qd"]})]
    loads = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    return loads.set_axis(numbered(loads.pop("name")))


def _costs(net: Any, units: pd.DataFrame) -> dict[str, Cost]:
    """Return costs by injection; pandapower states those of loads by consumption."""
    name_of = dict(zip(units["source"], units.index, strict=True))
    costs: dict[str, Cost] = {}
    for row in (*net.poly_cost.itertuples(), *net.pwl_cost.query("power_type == 'p'").itertuples()):
        name = name_of.get(f"{row.et} {int(row.element)}")
        if name is None or row.et not in _KINDS:  # a fixed load has no choice for a cost to guide
            continue
        if name in costs:
            raise InputError(f"The {row.et} {row.element} has two costs. Remove one.")
        sign = _KINDS[row.et][0]
        if hasattr(row, "points"):
            costs[name] = _piecewise(np.array(row.points, float), sign, name)
        else:
            # pandapower's documentation and its solver disagree on this sign for loads.
            curvature = row.cp2_eur_per_mw2 if sign > 0 else abs(row.cp2_eur_per_mw2)
            costs[name] = Polynomial(row.cp0_eur, sign * row.cp1_eur_per_mw, curvature)
    return costs


def _piecewise(areas: np.ndarray, sign: int, name: str) -> Piecewise:
    starts, ends, slopes = areas.T
    if (starts[1:] != ends[:-1]).any():
        raise InputError(f"The cost of {name!r} has a gap. Let each piece start where one ends.")
    mw = np.append(starts[0], ends)
    cost = np.append(starts[0] * slopes[0], (ends - starts) * slopes).cumsum()
    return Piecewise((sign * mw)[::sign], cost[::sign])

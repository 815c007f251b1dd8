"""Read a MATPOWER case, with its costs, as a PyPSA network."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

from pypsa_zonal.errors import InputError, MarketWarning
from pypsa_zonal.io.networks.cost_curves import Cost, Piecewise, Polynomial, add_units
from pypsa_zonal.io.networks.matpower_case import Case, read_case
from pypsa_zonal.io.networks.per_unit import (
    CASE_PRICE_CAP,
    add_branches,
    add_shunts,
    add_table,
    numbered,
)
from pypsa_zonal.market.store import set_price_cap

_CONTROLS = {1: "PQ", 2: "PV", 3: "Slack", 4: "PQ"}
_ISOLATED = 4
_PIECEWISE, _POLYNOMIAL = 1, 2


def read_matpower(path: Path) -> pypsa.Network:
    """Read a ``.m`` case file of format 1 or 2."""
    case = read_case(path)
    bus = case.bus.set_axis(_names(case.bus["bus"]).to_numpy())
    live = bus["type"] != _ISOLATED
    units, costs = _units(case, bus, path)
    links, losses, converters = _dc_lines(case.dcline, live)
    units = pd.concat([units, converters]) if len(converters) else units

    n = pypsa.Network(name=path.stem)
    set_price_cap(n, CASE_PRICE_CAP)
    add_table(n, "Bus", _buses(bus, units))
    loads = pd.DataFrame({"bus": bus.index, "p_set": bus["pd"], "q_set": bus["qd"], "active": live})
    add_table(n, "Load", loads[(bus["pd"] != 0) | (bus["qd"] != 0)])
    add_table(n, "Load", losses)
    add_shunts(n, bus["gs"] * live, bus["bs"] * live)
    add_branches(n, _branches(case.branch, live), case.base_mva)
    add_table(n, "Link", links)
    add_units(n, units.drop(columns="voltage"), costs)
    return n


def _names(numbers: pd.Series) -> pd.Series:
    return numbers.astype("int64").astype(str)


def _buses(bus: pd.DataFrame, units: pd.DataFrame) -> pd.DataFrame:
    regulating = units[units["control"] != "PQ"]
    set_points = regulating.groupby("bus")["voltage"].first()
    area, loss_zone = _names(bus["area"]), _names(bus["zone"])
    buses = pd.DataFrame(
        {
            "carrier": "AC",
            "v_nom": bus["kv"].where(bus["kv"] > 0, 1.0),
            "v_mag_pu_min": bus["vmin"],
            "v_mag_pu_max": bus["vmax"],
            "v_mag_pu_set": set_points.reindex(bus.index).fillna(bus["vm"]),
            "zone": area if area.nunique() > 1 else loss_zone,
            "area": area,
            "loss_zone": loss_zone,
        }
    )
    return buses.join(bus.filter(["label"]))


def _ends(table: pd.DataFrame, live: pd.Series) -> pd.DataFrame:
    """Return the buses of two-ended rows and whether they are in service, named ``from-to``."""
    bus0, bus1 = _names(table["from"]).to_numpy(), _names(table["to"]).to_numpy()
    active = (table["status"] > 0).to_numpy() & live[bus0].to_numpy() & live[bus1].to_numpy()
    ends = pd.DataFrame({"bus0": bus0, "bus1": bus1, "active": active})
    return ends.set_axis(numbered(ends["bus0"] + "-" + ends["bus1"]))


def _branches(branch: pd.DataFrame, live: pd.Series) -> pd.DataFrame:
    ends = _ends(branch, live)
    branch = branch.set_axis(ends.index)
    low, high = branch["angmin"], branch["angmax"]
    has_angle_limit = ((low != 0) | (high != 0)) & ((low > -360) | (high < 360))
    return ends.assign(
        **branch[["r", "x", "b"]],
        g=0.0,
        s_nom=branch["rate_a"].replace(0.0, np.inf),
        is_transformer=branch["ratio"] != 0,
        tap_ratio=branch["ratio"].replace(0.0, 1.0),
        phase_shift=branch["angle"],
        # An open lower side stays a number, since v_ang_max alone would hold both ways.
        v_ang_min=low.clip(lower=-360).where(has_angle_limit, -np.inf),
        v_ang_max=high.where(has_angle_limit & (high < 360), np.inf),
    )


def _units(case: Case, bus: pd.DataFrame, path: Path) -> tuple[pd.DataFrame, dict[str, Cost]]:
    gen = case.gen.set_axis([f"G{row + 1}" for row in range(len(case.gen))])
    bus_types = _names(gen["bus"]).map(bus["type"])
    active = (gen["status"] > 0) & (bus_types != _ISOLATED)
    control = bus_types.map(_CONTROLS).where(active, "PQ")
    second_slack = (control == "Slack") & gen.assign(c=control).duplicated(["bus", "c"])
    rows = _cost_rows(case, path)
    units = pd.DataFrame(
        {
            "bus": _names(gen["bus"]),
            "carrier": gen.get("label", ""),
            "active": active,
            "control": control.mask(second_slack, "PV"),
            "voltage": gen["vg"],
            "p_min": gen["pmin"],
            "p_max": gen["pmax"],
            "p_case": gen["pg"],
            "q_set": gen["qg"],
            "q_min": gen["qmin"],
            "q_max": gen["qmax"],
        }
    )
    costs = {
        name: _cost(row, f"'{path}', line {line}: the cost of {name}")
        for name, (line, row) in zip(gen.index, rows, strict=False)
    }
    if rows:
        units[["start_up_cost", "shut_down_cost"]] = [row[1:3] for _, row in rows]
    return units, costs


def _cost_rows(case: Case, path: Path) -> list[tuple[int, np.ndarray]]:
    count, rows = len(case.gen), case.gencost
    if len(rows) not in (0, count, 2 * count):
        raise InputError(
            f"'{path}': gencost has {len(rows)} rows for {count} generators. Give one for each."
        )
    if count and not rows:
        warnings.warn(
            f"'{path}' has no gencost, so all generation is free. Set marginal_cost.",
            MarketWarning,
            stacklevel=2,
        )
    if any(row[4:].any() for _, row in rows[count:]):
        warnings.warn(
            f"'{path}' has costs of reactive power, which are not read.",
            MarketWarning,
            stacklevel=2,
        )
    return rows[:count]


def _cost(row: np.ndarray, owner: str) -> Cost:
    if len(row) < 4 or row[0] not in (_PIECEWISE, _POLYNOMIAL) or row[3] < 0 or row[3] % 1:
        raise InputError(f"{owner} must start with the model (1 or 2), two costs and a count.")
    needed = int(row[3]) * (2 if row[0] == _PIECEWISE else 1)
    values, padding = row[4 : 4 + needed], row[4 + needed :]
    if len(values) < needed or padding.any() or not np.isfinite(values).all():
        raise InputError(
            f"{owner} announces {needed} finite values, but has {row[4:].tolist()}. "
            "Correct its count, and write decimals with a point."
        )
    if row[0] == _PIECEWISE:
        return Piecewise(values[::2], values[1::2])
    if values[:-3].any():
        raise InputError(
            f"{owner} is of degree {needed - 1}. Make it quadratic or piecewise linear."
        )
    return Polynomial(*values[::-1][:3])


def _dc_lines(dcline: pd.DataFrame, live: pd.Series) -> tuple[pd.DataFrame, ...]:
    """Return links, loads for their constant losses, and units for their reactive power."""
    ends = _ends(dcline, live).add_prefix("DC ", axis=0)
    dcline = dcline.set_axis(ends.index)
    limits = dcline[["pmin", "pmax"]].clip(-1e5, 1e5)
    p_nom = limits.abs().max(axis=1)
    links = ends.assign(
        carrier="DC",
        p_nom=p_nom,
        p_min_pu=(limits["pmin"] / p_nom).fillna(0.0),
        p_max_pu=(limits["pmax"] / p_nom).fillna(1.0),
        efficiency=1 - dcline["loss1"],
        p_case=dcline["pf"],
    )
    losses = pd.DataFrame({"bus": ends["bus1"], "p_set": dcline["loss0"], "active": ends["active"]})
    converters = [
        pd.DataFrame(
            {
                "bus": ends[end],
                "carrier": "converter",
                "active": ends["active"],
                "control": np.where(ends["active"], "PV", "PQ"),
                "voltage": dcline[f"v{side}"],
                "q_min": dcline[f"qmin{side}"],
                "q_max": dcline[f"qmax{side}"],
                **dict.fromkeys(["p_min", "p_max", "p_case", "q_set"], 0.0),
            }
        ).add_suffix(f" at {end}", axis=0)
        for end, side in (("bus0", "f"), ("bus1", "t"))
    ]
    return links, losses[losses["p_set"] != 0].add_suffix(" loss", axis=0), pd.concat(converters)

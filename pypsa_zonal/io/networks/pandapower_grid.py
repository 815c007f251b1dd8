"""The buses and branches of a pandapower net, from the bus-branch model that it solves itself.

pandapower works out what tap changers, switches, three-winding transformers and wards come to.
Taking its per-unit tables, not redoing that work, keeps the flows equal to its own.
"""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pypsa_zonal.compat.pandapower import BusBranchModel, bus_branch_model
from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.io.networks.pandapower_taps import phase_ranges
from pypsa_zonal.io.networks.per_unit import numbered

_BUS_COLUMNS = {"type": 1, "pd": 2, "qd": 3, "gs": 4, "bs": 5, "v_nom": 9}
_BRANCH_COLUMNS = {
    **{"from": 0, "to": 1, "r": 2, "x": 3, "b": 4, "tap_ratio": 8, "phase_shift": 9, "status": 10},
    **{"r_asym": 21, "x_asym": 22, "g": 23, "g_asym": 24, "b_asym": 25},
}
_ISOLATED = 4
_WINDINGS = ("hv", "mv", "lv")
_BRANCH_ATTRIBUTES = ["r", "x", "g", "b", "tap_ratio", "phase_shift"]


@dataclass(frozen=True)
class Grid:
    """A net's electrical nodes and branches, named."""

    buses: pd.DataFrame
    branches: pd.DataFrame
    power: pd.DataFrame
    """By bus: ``pd`` and ``qd`` of wards and motors, and ``gs`` and ``bs`` of all shunts."""
    bus_of: pd.Series
    """The name for each of pandapower's bus numbers, its own inner ones included."""
    xward_buses: np.ndarray


def read_grid(net: Any) -> Grid:
    """Convert `net`, which is changed on the way: give a copy."""
    from pandapower import create_ext_grid

    # These become components of their own; what then remains on a bus is wards and motors.
    for table in ("load", "sgen", "storage", "gen", "ext_grid"):
        net[table]["in_service"] = False
    create_ext_grid(net, net.bus.index[net.bus["in_service"]][0])
    model = bus_branch_model(net)
    nodes = _named_columns(model.buses, _BUS_COLUMNS)
    branches = _named_columns(model.branches, _BRANCH_COLUMNS)
    branches = branches.join(_branch_sources(net, model)).set_index("name")
    if (uneven := branches[["r_asym", "x_asym"]].any(axis=1) & (branches["status"] > 0)).any():
        raise InputError(
            f"The impedance {listing(branches.index[uneven])} differs by direction, which PyPSA "
            "cannot model. Make it symmetric."
        )

    buses = _buses(net.bus, model.bus_rows, nodes, branches)
    names = buses["name"]
    live = nodes["type"] != _ISOLATED
    active = (branches["status"] > 0) & branches["from"].map(live) & branches["to"].map(live)
    # PyPSA's branches have equal halves, so the surplus at the far end becomes a shunt.
    surplus = branches[active].groupby("to")[["g_asym", "b_asym"]].sum() * net.sn_mva / 2
    nodes[["gs", "bs"]] += surplus.reindex(nodes.index, fill_value=0.0).to_numpy()
    table = branches[[*_BRANCH_ATTRIBUTES, "s_nom", "s_max_pu", "is_transformer", "source"]].assign(
        bus0=branches["from"].map(names), bus1=branches["to"].map(names), active=active
    )
    table["active"] &= table["bus0"] != table["bus1"]  # shorted by a closed switch

    def at_set_taps() -> pd.DataFrame:
        matrix = bus_branch_model(net).branches
        return _named_columns(matrix, _BRANCH_COLUMNS).set_axis(branches.index)

    table = table.join(phase_ranges(net, at_set_taps, branches))
    bus_of = pd.Series(model.bus_rows).map(names)
    return Grid(
        buses.set_index("name"),
        table.replace({"tap_ratio": {0.0: 1.0}}),
        nodes[["pd", "qd", "gs", "bs"]].mul(live, axis=0).loc[names.index].set_axis(names),
        bus_of,
        bus_of[model.xward_buses].to_numpy(),
    )


def element_names(table: pd.DataFrame, kind: str) -> pd.Series:
    """Return the elements' own names if these tell them apart, or else ``"<kind> <index>"``."""
    own = table["name"].astype(object).fillna("").astype(str).str.strip()
    if own.is_unique and (own != "").all():
        return own
    return pd.Series([f"{kind} {index}".strip() for index in table.index], table.index, object)


def column(table: pd.DataFrame, name: str, default: Any) -> pd.Series:
    """Return a column that pandapower may leave out or leave empty, with a default for gaps."""
    values = table[name] if name in table else pd.Series(np.nan, table.index)
    return values.astype(object).where(values.notna(), default)


def _named_columns(matrix: np.ndarray, columns: dict[str, int]) -> pd.DataFrame:
    table = pd.DataFrame(matrix[:, list(columns.values())].real, columns=list(columns))
    return table.astype(dict.fromkeys(table.columns.intersection(["from", "to"]), int))


def _branch_sources(net: Any, model: BusBranchModel) -> pd.DataFrame:
    """Name and rate each row of the branch matrix."""
    parts = []
    for kind, (first, end) in model.branch_rows.items():
        table = net.switch[model.impedance_switches] if kind == "switch" else net[kind]
        blocks = [
            pd.DataFrame(
                {
                    "name": element_names(table, kind) + suffix,
                    "source": [f"{kind} {index}" for index in table.index],
                    "s_nom": rating.astype(float).fillna(np.inf),
                    "s_max_pu": column(table, "max_loading_percent", 100).astype(float) / 100,
                    "is_transformer": kind.startswith("trafo"),
                }
            )
            for suffix, rating in _ratings(net, kind, table).items()
        ]
        parts.append(pd.concat(blocks).set_axis(range(first, end)))
    if not parts:
        return pd.DataFrame(columns=["name", "source", "s_nom", "s_max_pu", "is_transformer"])
    sources = pd.concat(parts)
    return sources.assign(name=numbered(sources["name"]))


def _ratings(net: Any, kind: str, table: pd.DataFrame) -> dict[str, pd.Series]:
    """Return MVA by element, for each of the branches that it stands for."""
    if kind == "trafo3w":
        return {f" {side}": table[f"sn_{side}_mva"] for side in _WINDINGS}
    if kind == "line":
        kv = table["from_bus"].map(net.bus["vn_kv"])
        return {"": np.sqrt(3) * kv * table["max_i_ka"] * table["df"] * table["parallel"]}
    if kind == "trafo":
        return {"": table["sn_mva"] * table["df"] * table["parallel"]}
    if kind == "impedance":
        return {"": table["sn_mva"]}
    return {"": pd.Series(np.inf, table.index)}


def _buses(
    bus: pd.DataFrame, lookup: np.ndarray, nodes: pd.DataFrame, branches: pd.DataFrame
) -> pd.DataFrame:
    """Describe the nodes in use: buses, fused where switches join them, and inner nodes."""
    bus = bus.sort_index()
    points = [_position(geo) for geo in column(bus, "geo", "")]
    own = pd.DataFrame(
        {
            "name": element_names(bus, ""),
            "zone": column(bus, "zone", "").map(_zone_name).replace("", None),
            "v_mag_pu_min": column(bus, "min_vm_pu", 0.0).astype(float),
            "v_mag_pu_max": column(bus, "max_vm_pu", np.inf).astype(float),
            "x": [x for x, _ in points],
            "y": [y for _, y in points],
            "source": [f"bus {index}" for index in bus.index],
        }
    )
    rules = dict.fromkeys(own, "first") | {"v_mag_pu_min": "max", "v_mag_pu_max": "min"}
    buses = own.groupby(lookup[bus.index], sort=False).agg(rules | {"source": ", ".join})
    buses["zone"] = buses["zone"].fillna("" if buses["zone"].notna().any() else "1")

    # An inner node is a star point, a ward's source or the open end of a branch.
    ends = pd.concat(
        [branches[["from", "to"]], branches[["to", "from"]].set_axis(["from", "to"], axis=1)]
    )
    inner = ends[~ends["to"].isin(buses.index)].reset_index()
    inner = inner.sort_values("from", key=lambda node: ~node.isin(buses.index), kind="stable")
    inner = inner.drop_duplicates("to")
    neighbours = buses.reindex(inner["from"]).set_axis(inner["to"].to_numpy())
    added = neighbours.fillna(buses.iloc[0][["zone", "x", "y"]].to_dict()).assign(
        name=(inner["name"] + " end").to_numpy(), source="", v_mag_pu_min=0.0, v_mag_pu_max=np.inf
    )
    buses = pd.concat([buses, added]) if len(added) else buses
    return buses.assign(name=numbered(buses["name"]), v_nom=nodes["v_nom"], carrier="AC")


def _position(geo: Any) -> tuple[float, float]:
    point = json.loads(geo) if isinstance(geo, str) and geo else geo
    x, y = point["coordinates"][:2] if point else (0.0, 0.0)
    return float(x), float(y)


def _zone_name(zone: Any) -> str:
    return f"{zone:.12g}" if isinstance(zone, float) else str(zone)

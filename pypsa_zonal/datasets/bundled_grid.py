"""Build the wires of a bundled grid from its tables of substations, lines and transformers."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from pypsa.geo import haversine_pts

_LINE_TYPES = {
    "light": "243-AL1/39-ST1A 110.0",
    "single": "490-AL1/64-ST1A 220.0",
    "twin": "Al/St 240/40 2-bundle 220.0",
    "triple": "Al/St 240/40 3-bundle 300.0",
    "quad": "Al/St 240/40 4-bundle 380.0",
}
_DETOUR = 1.15
_SHORTEST_KM = 10.0
_VOLTAGES = {"v_mag_pu_min": 0.9, "v_mag_pu_max": 1.1, "v_mag_pu_set": 1.02}
_TRANSFORMER = {"r": 0.003, "x": 0.12}


def read_table(folder: Path, name: str) -> pd.DataFrame:
    """Read one table of a bundled grid."""
    return pd.read_csv(folder / f"{name}.csv", encoding="utf-8")


def add_wires(n: pypsa.Network, folder: Path, settings: dict[str, Any]) -> None:
    """Add buses, transformers, lines and HVDC links to the empty network `n`.

    A substation's bus bears its name. A second voltage level there is the bus ``"<name> <kV>"``.
    """
    stations = read_table(folder, "buses").set_index("name")
    transformers = read_table(folder, "transformers")
    transformers.index = _bus_at(transformers["substation"], transformers["kv"], stations)
    levels = stations.loc[transformers["substation"]].set_axis(transformers.index)
    buses = pd.concat([stations, levels.assign(kv=transformers["kv"])])
    n.add("Carrier", "AC")
    n.add("Bus", buses.index, v_nom=buses["kv"], **buses[["x", "y", "zone"]], **_VOLTAGES)

    s_max_pu = settings.get("s_max_pu", 1.0)
    n.add(
        "Transformer",
        transformers.index,
        bus0=transformers["substation"],
        bus1=transformers.index,
        s_nom=transformers["mva"],
        s_max_pu=s_max_pu,
        **_TRANSFORMER,
    )
    lines = _lines(read_table(folder, "lines"), stations, n.line_types)
    n.add("Line", lines.index, carrier="AC", s_max_pu=s_max_pu, **lines)
    if "hvdc" in settings:
        links = pd.DataFrame(settings["hvdc"]).set_index("name").rename(columns={"mw": "p_nom"})
        n.add("Carrier", "DC")
        n.add("Link", links.index, carrier="DC", p_min_pu=-1.0, **links)


def _bus_at(station: pd.Series, kv: pd.Series, stations: pd.DataFrame) -> pd.Index:
    is_main_level = kv == station.map(stations["kv"])
    return pd.Index(station.where(is_main_level, station + " " + kv.astype(str)), name="name")


def _lines(table: pd.DataFrame, stations: pd.DataFrame, types: pd.DataFrame) -> pd.DataFrame:
    """Impedances are written out, as a ``type`` would overrule series compensation."""
    table.index = table["bus0"] + "-" + table["bus1"]
    kind = types.loc[table["conductor"].map(_LINE_TYPES)].set_axis(table.index)
    ends = [stations.loc[table[end], ["x", "y"]].to_numpy() for end in ("bus0", "bus1")]
    km = np.maximum(_DETOUR * haversine_pts(*ends), _SHORTEST_KM).round()
    circuits, uncompensated = table["circuits"], 1 - table.get("compensation", 0.0)
    return pd.DataFrame(
        {
            "bus0": _bus_at(table["bus0"], table["kv"], stations),
            "bus1": _bus_at(table["bus1"], table["kv"], stations),
            "length": km,
            "num_parallel": circuits,
            "r": kind["r_per_length"] * km / circuits,
            "x": kind["x_per_length"] * km / circuits * uncompensated,
            "b": 2e-9 * np.pi * kind["f_nom"] * kind["c_per_length"] * km * circuits,
            "s_nom": (np.sqrt(3) * table["kv"] * kind["i_nom"] * circuits).round(),
        },
        index=table.index,
    )

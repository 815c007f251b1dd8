"""The buses that remain when closed switches are fused, with their zones."""

import numpy as np
import pandas as pd

from pypsa_zonal.io.networks.operators.formats import UCTE
from pypsa_zonal.io.networks.operators.source import Source, labels
from pypsa_zonal.io.networks.per_unit import numbered

# The first letter of a node's code in UCTE-DEF, and its country.
_UCTE_CODES = """
    0:ME 1:LU 2:MA 3:BY 4:RU 5:GB 6:LT 7:MD 8:SE 9:NO A:AL B:BE C:CZ D:DE E:ES F:FR G:GR H:HR
    I:IT J:RS K:DK L:SI M:HU N:NL O:AT P:PT Q:SK R:RO S:CH T:TR U:UA V:BG W:BA Y:MK Z:PL _:XK
"""
_UCTE_COUNTRIES = dict(pair.split(":") for pair in _UCTE_CODES.split())
_ADDED_NODE = "YNODE_"  # by pypowsybl, where a transformer ends at an X-node
_NO_COUNTRY = "unknown"


class Buses:
    """The buses in use. Those that only a disconnected element needs are added on demand.

    Attributes
    ----------
    table : DataFrame
        By name, the attributes of PyPSA's buses, and the file's own voltage ``v_case``.
    """

    def __init__(self, source: Source) -> None:
        self._source, self._levels = source, _voltage_levels(source)
        fused, nodes = source["buses"], source["bus_breaker_view_buses"]
        # A node-breaker model has no named nodes, but its busbars have names.
        named = nodes["voltage_level_id"].map(self._levels["has_nodes"]).astype(bool)
        nodes, bars = nodes[named], source["busbar_sections"]
        places = pd.concat([t[["name", "bus_id", "voltage_level_id"]] for t in (nodes, bars)])
        places["label"] = labels(places)
        first = places.drop_duplicates("bus_id").set_index("bus_id")["label"]
        names = first.reindex(fused.index).fillna(labels(fused))
        self._of_id = pd.Series(numbered(names.astype(object)), fused.index)
        self._of_node = source["bus_breaker_view_buses"]["bus_id"].map(self._of_id).dropna()
        self._unused = places["label"][places["bus_id"] == ""]
        self._of_level = self._of_id.groupby(fused["voltage_level_id"]).first()

        members = places.index.to_series().groupby(places["bus_id"].to_numpy()).agg(", ".join)
        self.table = self._described(fused["voltage_level_id"], pd.Index(self._of_id))
        self.table["source"] = members.reindex(fused.index).fillna("").to_numpy()
        self.table["v_case"] = fused["v_mag"].to_numpy() / self.table["v_nom"]

    def named(self, ids: pd.Series) -> pd.Series:
        """Return the buses that have some of pypowsybl's ids, with NaN for none."""
        return ids.map(self._of_id)

    def at(self, table: pd.DataFrame, side: str = "") -> tuple[pd.Series, pd.Series]:
        """Return the bus at one side of each element, and whether it is connected to it."""
        buses = self.named(table[f"bus{side}_id"]).astype(object)
        connected = buses.notna()
        node, level = table[f"bus_breaker_bus{side}_id"], table[f"voltage_level{side}_id"]
        buses = buses.fillna(node.map(self._of_node).astype(object))
        dead = node.map(self._unused).astype(object)
        buses = buses.fillna(level.map(self._of_level).astype(object).where(dead.isna()))
        if (lacking := buses.isna()).any():
            dead = dead.fillna(level.map(self._levels["label"]))[lacking] + " (off)"
            new = dead[~dead.isin(self.table.index)].drop_duplicates()
            self._append(self._described(level[new.index], pd.Index(new)))
            buses[lacking] = dead
        return buses, connected

    def add_beside(self, names: pd.Series, neighbours: pd.Series, **own: object) -> pd.Series:
        """Add star points or boundary points, each in the place of a bus. Return their names."""
        unique = numbered(pd.Series([*self.table.index, *names], dtype=object))[len(self.table) :]
        free = {"v_mag_pu_min": 0.0, "v_mag_pu_max": np.inf, "v_case": np.nan, "source": ""}
        self._append(self.table.loc[neighbours].set_axis(unique).assign(**free | own))
        return pd.Series(unique, names.index, dtype=object)

    def zoned(self, branches: pd.DataFrame) -> pd.DataFrame:
        """Return the table with zones. A bus without one, as at a tee, takes a neighbour's."""
        zones = self.table["zone"].replace("", np.nan).astype(object)
        if zones.isna().all():
            return self.table.drop(columns="zone")
        near = np.r_[branches["bus0"], branches["bus1"]]
        far = pd.Series(np.r_[branches["bus1"], branches["bus0"]], near)
        while len(reached := far[zones[near].isna().to_numpy()].map(zones).dropna()):
            zones.update(reached.groupby(level=0).first())
        self._source.leave_out(
            f"No country is given, so the zone is {_NO_COUNTRY!r}", zones.index[zones.isna()]
        )
        return self.table.assign(zone=zones.fillna(_NO_COUNTRY))

    def _described(self, levels: pd.Series, names: pd.Index) -> pd.DataFrame:
        table = self._levels.drop(columns=["has_nodes", "label"]).loc[levels].set_axis(names)
        if self._source.format == UCTE:
            # pypowsybl puts both ends of a transformer in one country, even on a border.
            table["zone"] = [
                "" if name.startswith(_ADDED_NODE) else _UCTE_COUNTRIES.get(name[0], "")
                for name in names
            ]
        return table.assign(carrier="AC", boundary=False, source="", v_case=np.nan)

    def _append(self, buses: pd.DataFrame) -> None:
        if len(buses):
            self.table = pd.concat([self.table, buses]) if len(self.table) else buses


def _voltage_levels(source: Source) -> pd.DataFrame:
    levels, stations = source["voltage_levels"], source["substations"]
    station, kv = levels["substation_id"], levels["nominal_v"]
    position = source.extension("substationPosition", pd.Index(station)).set_axis(levels.index)
    zones = stations["country"].astype(object)
    if "CGMES.regionName" in stations:
        zones = zones.mask(zones == "", stations["CGMES.regionName"])
    zones = station.map(zones).fillna("").astype(object)
    return pd.DataFrame(
        {
            "v_nom": kv,
            "v_mag_pu_min": (levels["low_voltage_limit"] / kv).fillna(0.0),
            "v_mag_pu_max": (levels["high_voltage_limit"] / kv).fillna(np.inf),
            "x": position["longitude"].fillna(0.0),
            "y": position["latitude"].fillna(0.0),
            "zone": zones if (zones != "").any() else _areas(source, levels.index),
            "substation": station.map(labels(stations)).fillna(""),
            "has_nodes": levels["topology_kind"] == "BUS_BREAKER",
            "label": labels(levels),
        }
    )


def _areas(source: Source, levels: pd.Index) -> pd.Series:
    """Return the control area of each voltage level, which is all that PSS/E has for a country."""
    areas = source["areas"].query("area_type == 'ControlArea'")
    names = areas["name"].astype(object).str.strip()
    names = names if names.is_unique and (names != "").all() else labels(areas)
    members = source["areas_voltage_levels"]["voltage_level_id"]
    found = pd.Series(members.index.map(names), members.to_numpy(), dtype=object).dropna()
    return found[~found.index.duplicated()].reindex(levels, fill_value="")

"""The buses behind the nodes: their names, zones and places, and what may connect to them."""

from pathlib import Path

import pandas as pd

from pypsa_zonal.datasets.recipe.assumptions import Recipe
from pypsa_zonal.datasets.recipe.static_model import names
from pypsa_zonal.datasets.recipe.static_model.circuits import NODES, ohm_a_km, station_of
from pypsa_zonal.datasets.recipe.static_model.entries import shift_keys
from pypsa_zonal.datasets.recipe.static_model.places import locate
from pypsa_zonal.datasets.recipe.static_model.ratings import MONTHS
from pypsa_zonal.datasets.recipe.static_model.rules import RULES


def bus_table(
    lines: pd.DataFrame, transformers: pd.DataFrame, folder: Path, recipe: Recipe
) -> pd.DataFrame:
    """Return the ``name`` and the other columns of ``n.buses``, by node."""
    lines = lines.assign(station0=station_of(lines["bus0"]), station1=station_of(lines["bus1"]))
    stations = _stations(lines, recipe)
    # Some ties list the length of one operator's part only.
    km = (lines["x"] / ohm_a_km(lines)).clip(lower=lines["length"])
    stations = stations.join(locate(stations, lines[names.STATIONS].assign(km=km), folder, recipe))

    nodes = pd.Series(sorted(set(pd.concat([lines, transformers])[NODES].to_numpy().ravel())))
    parts = nodes.set_axis(nodes).str.split("|")
    buses = pd.DataFrame({"station": parts.str[0], "v_nom": parts.str[1].astype(float)})
    buses, is_busbar = buses.join(stations, on="station"), parts.str.len() == 2
    buses["busbar"] = is_busbar
    buses["substation"] &= buses.index.isin(_stronger_levels(buses, lines))
    buses["leads_to"] = buses["leads_to"].where(is_busbar, "")
    name = buses["name"] + " " + parts.str[1] + is_busbar.map({True: "", False: " PST"})
    shared = buses["country"].groupby(name).transform("nunique") > 1
    buses["name"] = numbered(name.mask(shared, name + " (" + buses["country"] + ")"))
    _mark_cables(buses, RULES["cables"])
    plain = buses[is_busbar & ~buses["name"].map(names.is_tee) & (buses["leads_to"] == "")]
    return buses.assign(shift_key=shift_keys(plain, folder, recipe)).fillna({"shift_key": 0.0})


def numbered(named: pd.Series) -> pd.Series:
    """Add ``#2`` and so on to names that are taken."""
    repeat = named.groupby(named).cumcount() + 1
    return named.mask(repeat > 1, named + " #" + repeat.astype(str).astype(object))


def _stations(lines: pd.DataFrame, recipe: Recipe) -> pd.DataFrame:
    """Return each station's name, country and zone.

    The far end of a tie that leaves Core is part of the zone that the tie comes from, the
    region's own first, and says where it ``leads_to``.
    """
    name = names.labels(lines)
    area = name.index.to_series().str.split(" ").str[0]
    beyond = ~area.isin(RULES["operators"])
    ends = lines.melt("country", names.STATIONS, value_name="station")
    ours = ends[ends["country"].isin(recipe.countries.index)]
    tied_to = pd.concat([ours, ends]).groupby("station")["country"].first()
    return pd.DataFrame(
        {
            "name": name,
            "country": area.str[:2],
            "zone": area.mask(beyond, tied_to).replace(RULES["zone_of_country"]),
            "substation": area.isin(recipe.countries.index) & ~name.map(names.is_tee),
            "leads_to": area.where(beyond, ""),
        }
    )


def _stronger_levels(buses: pd.DataFrame, lines: pd.DataFrame) -> pd.Series:
    """Return each station's busbar whose lines carry the most, those behind shifters included."""
    at_ends = lines.assign(mva=lines[MONTHS].max(axis=1)).melt("mva", NODES)
    rated = at_ends.groupby("value")["mva"].sum().reindex(buses.index)
    by_level = rated.groupby([buses["station"], buses["v_nom"]]).transform("sum")
    return by_level[buses["busbar"]].groupby(buses["station"]).idxmax()


def _mark_cables(buses: pd.DataFrame, cables: dict[str, dict[str, str]]) -> None:
    """Say at the substations where cables land what zone they lead to."""
    for country, landings in cables.items():
        for neighbour, name in landings.items():
            there = buses["substation"] & (buses["station"] == f"{country} {names.key(name)}")
            buses.loc[there, "leads_to"] = neighbour

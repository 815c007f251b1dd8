"""Buses, lines, transformers and HVDC links of a region, from the GridKit extract."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pypsa_zonal.datasets.recipe.assumptions import Recipe
from pypsa_zonal.datasets.recipe.geography import ZoneMap, nearest
from pypsa_zonal.errors import listing

ENDS = ["bus0", "bus1"]


@dataclass
class _Extract:
    """The source's tables, by its own ids."""

    buses: pd.DataFrame
    lines: pd.DataFrame
    transformers: pd.DataFrame

    def keep(self, buses: pd.Index) -> None:
        self.buses = self.buses.loc[buses]
        self.lines = self.lines[self.lines[ENDS].isin(list(buses)).all(axis=1)]
        inside = self.transformers[ENDS].isin(list(buses)).all(axis=1)
        self.transformers = self.transformers[inside]

    @property
    def branches(self) -> pd.DataFrame:
        return pd.concat([self.lines[ENDS], self.transformers[ENDS]])


def islands(buses: pd.Index, branches: pd.DataFrame) -> pd.Series:
    """Number the connected parts of a grid, by bus."""
    ends = tuple(buses.get_indexer(branches[end]) for end in ENDS)
    graph = coo_array((np.ones(len(branches)), ends), shape=(len(buses), len(buses)))
    return pd.Series(connected_components(graph, directed=False)[1], buses)


def line_capacity(n: pypsa.Network) -> pd.Series:
    """Return the summed rating of the lines at each bus."""
    at_ends = pd.concat([n.lines.set_index(end)["s_nom"] for end in ENDS])
    return at_ends.groupby(level=0).sum().reindex(n.buses.index, fill_value=0.0)


def substations(n: pypsa.Network) -> pd.DataFrame:
    """Return the stations that load and plants can join, with their ``low`` and ``high`` bus."""
    buses = n.buses[n.buses["substation"]].sort_values("v_nom", kind="stable")
    by_station = buses.assign(bus=buses.index).groupby("station")
    ends = by_station["bus"].agg(low="first", high="last")
    return by_station[["x", "y", "zone", "country"]].first().join(ends)


def add_grid(n: pypsa.Network, recipe: Recipe, folder: Path, zones: ZoneMap) -> None:
    """Add the region's transmission grid to an empty network."""
    extract = _read(folder)
    _select(extract, recipe, zones)
    _drop_fragments(extract, recipe)
    buses = extract.buses
    names = _names(buses, recipe, folder)
    n.add(
        "Bus",
        names.to_numpy(),
        v_nom=buses["voltage"].to_numpy(),
        x=buses["x"].to_numpy(),
        y=buses["y"].to_numpy(),
        zone=zones.zone_of(buses).to_numpy(),
        country=buses["country"].to_numpy(),
        station=buses["station_id"].to_numpy(),
        gridkit_id=buses.index.to_numpy(),
        # A joint is a fork in a line. Stations of wind farms are mostly platforms at sea.
        substation=~buses["symbol"].isin(["joint", "Wind farm"]).to_numpy(),
    )
    _add_lines(n, extract.lines, names, recipe)
    _add_transformers(n, extract.transformers, names, recipe)
    _add_links(n, recipe)


def _read(folder: Path) -> _Extract:
    def table(name: str) -> pd.DataFrame:
        ids = ["bus_id", "line_id", "transformer_id", "station_id", *ENDS]
        file = folder / "gridkit" / f"{name}.csv"
        rows = pd.read_csv(file, quotechar="'", dtype=dict.fromkeys(ids, str))
        return rows.set_index(rows.columns[0]).rename_axis(None)

    return _Extract(table("buses"), table("lines"), table("transformers"))


def _select(extract: _Extract, recipe: Recipe, zones: ZoneMap) -> None:
    """Keep what is in the region, in service and at transmission voltage."""
    buses = extract.buses
    tagged = buses["tags"].str.extract(r'"country"=>"(\w+)"', expand=False)
    located = zones.covering(buses[tagged.isna()]).map(recipe.zones["country"])
    buses["country"] = tagged.fillna(located)
    inside = buses["country"].isin(recipe.countries.index)
    ends_inside = extract.lines[ENDS].isin(list(buses.index[inside])).sum(axis=1)
    recipe.note(
        "dropped",
        f"{(ends_inside == 1).sum()} lines and every HVDC link to other countries: "
        "the region trades with its neighbours only as the exchanges say.",
    )
    levels = [int(kv) for kv in recipe.common["grid"]["line_types"]]
    usable = buses["voltage"].isin(levels) & (buses["dc"] == "f")
    recipe.note(
        "dropped",
        f"{(inside & ~usable).sum()} buses that are DC, or not at {min(levels)} to "
        f"{max(levels)} kV, with their lines.",
    )
    extract.keep(buses.index[inside & usable])
    planned = extract.lines["under_construction"]
    recipe.note("dropped", f"{planned.sum()} lines under construction in March 2022.")
    extract.lines = extract.lines[~planned]


def _drop_fragments(extract: _Extract, recipe: Recipe) -> None:
    part = islands(extract.buses.index, extract.branches)
    cut_off = part.map(part.value_counts()) < recipe.common["grid"]["smallest_island"]
    recipe.note(
        "dropped",
        f"{cut_off.sum()} buses left without a connection (ids {listing(part.index[cut_off])}); "
        "their load and plants go to the nearest substation.",
    )
    extract.keep(part.index[~cut_off])

    before = len(extract.buses)
    while True:
        buses, branches = extract.buses, extract.branches
        both_ways = pd.concat([branches, branches.set_axis(ENDS[::-1], axis=1)])
        neighbours = both_ways.groupby("bus0")["bus1"].nunique().reindex(buses.index)
        has_line = buses.index.isin(extract.lines[ENDS].to_numpy().ravel())
        dead = (neighbours == 1) & (buses["symbol"].isin(["joint", "Wind farm"]) | ~has_line)
        if not dead.any():
            break
        extract.keep(buses.index[~dead])
    recipe.note(
        "dropped",
        f"{before - len(buses)} dead ends: stubs of dropped lines, and wind farms' own stations.",
    )


def named_substations(folder: Path) -> pd.DataFrame:
    """Return the buses of the older extract that have a ``name``."""
    older = pd.read_csv(folder / "gridkit-names" / "buses.csv", quotechar="'")
    older["name"] = older["tags"].str.extract(r'"name_eng"=>"([^"]*)"', expand=False).str.strip()
    return older[older["name"].notna() & ~older["name"].isin(["", "unknown"])]


def _names(buses: pd.DataFrame, recipe: Recipe, folder: Path) -> pd.Series:
    """Name each bus after its station and voltage, such as ``Samnanger 300``."""
    older = named_substations(folder)
    distance, match = nearest(buses, older)
    is_near = distance[:, 0] <= recipe.common["grid"]["name_distance"]
    station = pd.Series(older.loc[match[:, 0], "name"].to_numpy(), buses.index)
    station = station.where(is_near & (buses["symbol"] != "joint"))
    station.update(pd.Series(recipe.region.get("names", {}), dtype=object))
    ids = buses.index.to_series()
    names = station.fillna(buses["country"] + "-" + ids)
    names += " " + buses["voltage"].astype(int).astype(str)
    return names.mask(names.duplicated(keep=False), names + " (" + ids + ")")


def _add_lines(n: pypsa.Network, lines: pd.DataFrame, names: pd.Series, recipe: Recipe) -> None:
    types = lines["voltage"].astype(int).astype(str).map(recipe.common["grid"]["line_types"])
    current = types.map(n.line_types["i_nom"])
    n.add(
        "Line",
        lines.index,
        bus0=lines["bus0"].map(names),
        bus1=lines["bus1"].map(names),
        type=types,
        length=lines["length"] / 1000,
        num_parallel=lines["circuits"].astype(float),
        s_nom=np.sqrt(3) * lines["voltage"] * current * lines["circuits"],
        s_max_pu=recipe.region["usable_rating"],
        carrier="AC",
    )
    recipe.note(
        "assumed",
        "The grid is that of March 2022 in every year. Every line is a standard overhead line of "
        f"its voltage, usable to {recipe.region['usable_rating']:.0%} of its thermal rating.",
    )


def _add_transformers(
    n: pypsa.Network, transformers: pd.DataFrame, names: pd.Series, recipe: Recipe
) -> None:
    ends = transformers[ENDS].apply(lambda end: end.map(names))
    rising = ends["bus0"].map(n.buses["v_nom"]) < ends["bus1"].map(n.buses["v_nom"])
    capacity = line_capacity(n).replace(0.0, np.nan)
    n.add(
        "Transformer",
        "T" + ends.index,
        bus0=ends["bus1"].where(rising, ends["bus0"]).to_numpy(),
        bus1=ends["bus0"].where(rising, ends["bus1"]).to_numpy(),
        s_nom=np.fmin(*(ends[end].map(capacity).to_numpy() for end in ENDS)),
        x=recipe.common["grid"]["transformer_x"],
        r=recipe.common["grid"]["transformer_r"],
    )
    recipe.note(
        "assumed",
        "A transformer is rated like the lines on its weaker side. None shifts the phase.",
    )


def _add_links(n: pypsa.Network, recipe: Recipe) -> None:
    stations = substations(n)
    stations = stations[stations["high"].map(n.buses["v_nom"]) == n.buses["v_nom"].max()]

    def bus_at(zone: str, x: float, y: float) -> str:
        own = stations[stations["zone"] == zone].set_index("high")
        return nearest(pd.DataFrame({"x": [x], "y": [y]}), own)[1].item()

    for name, link in recipe.region.get("links", {}).items():
        if link["since"] > recipe.year:
            recipe.note("dropped", f"The HVDC link {name}, which opened in {link['since']}.")
            continue
        bus0, bus1 = (bus_at(*end) for end in link["ends"])
        n.add("Link", name, bus0=bus0, bus1=bus1, p_nom=link["mw"], p_min_pu=-1.0, carrier="DC")

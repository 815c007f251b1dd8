"""The buses, lines, transformers and HVDC links of the Core region, from JAO's workbook."""

from pathlib import Path

import pandas as pd
import pypsa

from pypsa_zonal.datasets.recipe.assumptions import Recipe
from pypsa_zonal.datasets.recipe.geography import ZoneMap
from pypsa_zonal.datasets.recipe.static_model import names, operators
from pypsa_zonal.datasets.recipe.static_model.buses import bus_table, numbered
from pypsa_zonal.datasets.recipe.static_model.circuits import (
    NODES,
    circuits,
    station_of,
    with_lengths_from_places,
    without,
)
from pypsa_zonal.datasets.recipe.static_model.ratings import MONTHS, set_ratings
from pypsa_zonal.datasets.recipe.static_model.rules import RULES
from pypsa_zonal.datasets.recipe.static_model.transformers import SHIFTS, put_in_series, units
from pypsa_zonal.datasets.recipe.static_model.workbook import read_release
from pypsa_zonal.datasets.recipe.topology import islands
from pypsa_zonal.errors import InputError, listing


def add_static_grid(
    n: pypsa.Network, recipe: Recipe, workbook: Path, folder: Path, zones: ZoneMap
) -> None:
    """Add the grid of a release of the Core Static Grid Model to a network with only snapshots.

    Only the substations of the recipe's countries have ``substation`` set, and so get plants and
    load. A bus is in its operator's zone, so the polygons of `zones` play no part.
    """
    countries = set(recipe.countries.index)
    if strangers := sorted(countries - set(RULES["operators"])):
        raise InputError(
            f"The Core Static Grid Model has no grid of {listing(strangers)}. Use it with the "
            f"recipe 'cee', or build {recipe.name!r} without it."
        )
    line_rows, transformer_rows = read_release(Path(workbook).expanduser())
    _require(countries, line_rows.loc[~line_rows["tie"], "country"], f"{workbook}: There are no")
    if absent := operators.absent(line_rows.loc[~line_rows["tie"], "operator"]):
        recipe.note(
            "assumed",
            f"The release has no lines of {listing(absent, len(absent))}. Power flows around the "
            "gap, and any plants and load there join the nearest substations of others.",
        )
    lines = circuits(line_rows, recipe)
    transformers = units(transformer_rows, lines, recipe)
    transformers = _with_missing_transformers(lines, transformers, recipe)
    transformers, lines = put_in_series(transformers, lines, recipe)
    lines, transformers = _main_island(lines, transformers, recipe)
    _require(countries, lines.loc[~lines["tie"], "country"], f"{workbook}: No tie reaches the")

    buses = bus_table(lines, transformers, folder, recipe)
    lines = with_lengths_from_places(lines, buses, recipe)
    name = buses.pop("name")
    n.add("Bus", name.to_numpy(), **buses.set_axis(name.to_numpy()))
    lines = lines.assign(b=lines["b"] * 1e-6, carrier="AC")
    _add_branches(n, "Line", lines, ["b", "length", "carrier"], name, recipe)
    _add_branches(n, "Transformer", transformers, SHIFTS, name, recipe)
    _add_links(n)
    _note_assumptions(n, recipe)


def _require(countries: set[str], found: pd.Series, fault: str) -> None:
    if lacking := sorted(countries - set(found)):
        raise InputError(
            f"{fault} lines of {listing(lacking)}. Give the whole Core Static Grid Model: one "
            "workbook, or a zip or folder with those of all operators."
        )


def _parts(lines: pd.DataFrame, transformers: pd.DataFrame) -> pd.Series:
    branches = pd.concat([lines[NODES], transformers[NODES]])
    return islands(pd.Index(sorted(set(branches.to_numpy().ravel()))), branches)


def _with_missing_transformers(
    lines: pd.DataFrame, transformers: pd.DataFrame, recipe: Recipe
) -> pd.DataFrame:
    """Join the two levels of a station where one of them would otherwise be cut off."""
    typical, part = RULES["grid"]["typical_transformer"], _parts(lines, transformers)
    stations = station_of(part.index.to_series())
    in_main = (part == part.mode()[0]).groupby(stations)
    apart = in_main.any().index[in_main.any() & ~in_main.all()]
    if apart.empty:
        return transformers
    labels = names.labels(lines)[apart]
    added = pd.DataFrame(
        {"name": "TR " + labels, "bus0": apart + "|380", "bus1": apart + "|220", "x": typical["x"]}
    ).assign(r=0.0, eic="", operator="", **dict.fromkeys(MONTHS, float(typical["mva"])))
    recipe.note(
        "mended",
        f"A transformer of {typical['mva']} MVA joins a part of the grid that had none, at "
        f"{listing(labels, len(labels))}.",
    )
    return pd.concat([transformers, added.assign(**dict.fromkeys(SHIFTS, 0.0))], ignore_index=True)


def _main_island(
    lines: pd.DataFrame, transformers: pd.DataFrame, recipe: Recipe
) -> tuple[pd.DataFrame, pd.DataFrame]:
    part = _parts(lines, transformers)
    cut_off = part != part.mode()[0]
    why = "without a connection to the rest of the grid"
    return (
        without(lines, lines["bus0"].map(cut_off), f"lines {why}", recipe),
        without(transformers, transformers["bus0"].map(cut_off), f"transformers {why}", recipe),
    )


def _add_branches(
    n: pypsa.Network,
    component: str,
    branches: pd.DataFrame,
    columns: list[str],
    bus_names: pd.Series,
    recipe: Recipe,
) -> None:
    branches = branches.set_axis(numbered(branches["name"]).to_numpy())
    ends = branches[NODES].apply(lambda end: end.map(bus_names))
    n.add(component, branches.index, **ends, **branches[["r", "x", "eic", "operator", *columns]])
    countries = ends.apply(lambda end: end.map(n.buses["country"]))
    in_core = countries.isin(list(RULES["operators"])).all(axis=1)
    watched = in_core & countries.isin(list(recipe.countries.index)).any(axis=1)
    set_ratings(n, component, branches[MONTHS], watched, recipe.region["usable_rating"])


def _add_links(n: pypsa.Network) -> None:
    top = n.buses[n.buses["v_nom"] == 380].drop_duplicates("station")
    bus_of = dict(zip(top["station"].map(names.key_of), top.index, strict=True))
    for name, link in RULES["links"].items():
        ends = [[bus_of[k] for k in map(names.key, end) if k in bus_of] for end in link["ends"]]
        if all(ends):
            buses = {"bus0": ends[0][0], "bus1": ends[1][0]}
            n.add("Link", name, **buses, p_nom=link["mw"], p_min_pu=-1.0, carrier="DC")


def _note_assumptions(n: pypsa.Network, recipe: Recipe) -> None:
    others = sorted(set(n.buses["zone"]) - set(recipe.zones.index))
    movable = (n.transformers["phase_shift_max"] > n.transformers["phase_shift_min"]).sum()
    for text in (
        "The grid is that of the workbook in every year, with every circuit in service and every "
        f"busbar closed. Branches are usable to {recipe.region['usable_rating']:.0%} of their "
        "rating, which follows the month; a dynamic rating is at its highest in winter and its "
        "lowest in summer.",
        f"{movable} phase shifters stand at 0° and may move over the taps that their operators "
        "offer as remedial actions. Any others are fixed.",
        f"{', '.join(others) or 'No other zones'} have wires but no plants or load of their own. "
        "Their flows are therefore incomplete, and their branches limit nothing; nor do the ties "
        "that leave Core.",
    ):
        recipe.note("assumed", text)

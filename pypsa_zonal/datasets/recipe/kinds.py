"""What a user's key, such as ``DE gas`` or ``SE3 Fossil Hard coal``, stands for in a recipe."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pypsa_zonal.datasets.recipe.assumptions import Recipe
from pypsa_zonal.errors import InputError, listing, suggestion
from pypsa_zonal.io.tables.units import without_unit
from pypsa_zonal.market.areas import Areas, area_code
from pypsa_zonal.market.names import Names, tidy
from pypsa_zonal.market.publishers import plain

ByKind: TypeAlias = Mapping[Any, float] | pd.Series | pd.DataFrame
"""A number for each key; or a matrix of places and types, either way round."""
Cells: TypeAlias = frozenset[tuple[str, str]]
"""Pairs of a zone and a carrier."""


@dataclass(frozen=True)
class Kind:
    """The plants of some carriers in some zones. A `place` that is empty is the whole grid."""

    key: str
    place: str
    type: str
    cells: Cells


def kinds_of(keys: Iterable[str], what: str, recipe: Recipe) -> list[Kind]:
    """Read keys. Those for other places, or for types that no carrier stands for, are noted."""
    found = [_kind(key, what, recipe) for key in keys]
    if unused := [kind.key for kind in found if not kind.cells]:
        recipe.note("dropped", f"Other places or types in the {what} table: {listing(unused)}.")
    if not (kinds := [kind for kind in found if kind.cells]):
        raise InputError(
            f"Nothing in the {what} table is for this grid. Name a place and a type, as in "
            f"'{recipe.zones.index[0]} wind'."
        )
    names = pd.Index([f"{kind.place} {kind.type}" for kind in kinds])
    if names.has_duplicates:
        twice = [kind.key for kind, own in zip(kinds, names.duplicated(False), strict=True) if own]
        raise InputError(f"The {what} table has {listing(twice)} for the same plants. Keep one.")
    return kinds


def numbers_by_kind(given: ByKind, what: str, recipe: Recipe) -> dict[Kind, float]:
    """Return a user's numbers, none of them negative. An empty cell is no statement."""
    pairs = [(_text(key), value) for key, value in _pairs(given, what, recipe) if pd.notna(value)]
    for key, value in pairs:
        if not 0 <= pd.to_numeric(value, errors="coerce") < np.inf:
            raise InputError(f"The {what} table has {value!r} for {key!r}. Give zero or more.")
    kinds, values = kinds_of([key for key, _ in pairs], what, recipe), dict(pairs)
    return {kind: float(values[kind.key]) for kind in kinds}


def apportioned(amounts: Mapping[Kind, Any], what: str) -> dict[Cells, Any]:
    """Return MW for cells that no two share: a wider key keeps what narrower ones leave of it.

    Types with the same carriers, as biomass and geothermal, add up.
    """
    totals: dict[Cells, Any] = {}
    for kind, amount in amounts.items():
        totals[kind.cells] = totals.get(kind.cells, 0.0) + amount
    keys = {kind.cells: kind.key for kind in amounts}
    parts: dict[Cells, Any] = {}
    for cells in sorted(totals, key=len):
        inside = [part for part in parts if part & cells]
        rest = totals[cells] - sum(parts[part] for part in inside)
        if any(not part <= cells for part in inside):
            raise InputError(
                f"In the {what} table, {keys[cells]!r} overlaps another entry in part. Use the "
                "same types for a country and its zones."
            )
        if np.any(rest < -1e-6):
            raise InputError(
                f"In the {what} table, the parts of {keys[cells]!r} add up to more than it. "
                "Correct one of them."
            )
        if own := cells.difference(*inside):
            parts[own] = np.maximum(rest, 0.0)
    return parts


def in_cells(plants: pd.DataFrame, cells: Cells) -> np.ndarray:
    """Tell which plants have their ``zone`` and ``carrier`` among the cells."""
    return pd.MultiIndex.from_frame(plants[["zone", "carrier"]]).isin(cells)


def described(cells: Cells) -> str:
    """Name some cells for a note, as in ``SE1+SE2 wind``."""
    return " ".join("+".join(sorted(set(side))) for side in zip(*cells, strict=True))


def _types(recipe: Recipe) -> dict[str, list[str]]:
    own = {carrier: [carrier] for carrier in recipe.carriers.index} | recipe.common["types"]
    return {plain(name): carriers for name, carriers in own.items()}


def _kind(key: str, what: str, recipe: Recipe) -> Kind:
    types, country = _types(recipe), recipe.zones["country"]
    areas = Areas(Names("place", [*country.index, *recipe.countries.index]))
    splits = [(key[: mark.start()], key[mark.end() :]) for mark in re.finditer("[ |_]", key)]
    for text, name in [("", key), *splits]:
        if (carriers := types.get(plain(name))) is None:
            continue
        text = without_unit(text) if not area_code(text) else text
        places = areas.side(text) if text else ("",)
        if len(places) == 1:
            zones = [zone for zone in country.index if places[0] in ("", zone, country[zone])]
            return Kind(key, places[0], plain(name), frozenset(product(zones, carriers)))
        if area_code(text):
            return Kind(key, text, plain(name), frozenset())
    known = [*recipe.carriers.index, *recipe.common["types"]]
    remedy = suggestion(key, map(" ".join, product(areas.zones.all, known)))
    raise InputError(
        f"The {what} table has {key!r}, which is not a zone or country and a type of plant, as "
        f"'{country.index[0]} wind' is.{remedy}"
    )


def _pairs(given: ByKind, what: str, recipe: Recipe) -> list[tuple[Any, Any]]:
    if isinstance(given, Mapping | pd.Series):
        return list(given.items())
    if not isinstance(given, pd.DataFrame):
        raise InputError(
            f"The {what} table must be a mapping such as {{'{recipe.zones.index[0]} wind': …}}, "
            f"or a DataFrame of places and types, not {given!r}."
        )
    rows, columns = (axis.map(plain).isin(list(_types(recipe))).sum() for axis in given.axes)
    by_place = given if rows > columns else given.T
    return [
        ((place, name), value) for place, own in by_place.items() for name, value in own.items()
    ]


def _text(key: Any) -> str:
    return tidy(" ".join(map(str, key)) if isinstance(key, tuple) else str(key))

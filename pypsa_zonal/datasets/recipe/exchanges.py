"""Trade with zones outside the region, as hourly schedules that no market or redispatch moves."""

from typing import TypeAlias

import pandas as pd
import pypsa

from pypsa_zonal.datasets.recipe import series
from pypsa_zonal.datasets.recipe.assumptions import Recipe
from pypsa_zonal.datasets.recipe.entries import crossings, entry_shares
from pypsa_zonal.datasets.recipe.generators import set_values
from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.io.tables.units import without_unit
from pypsa_zonal.market.areas import Areas, area_code
from pypsa_zonal.market.names import Names
from pypsa_zonal.market.publishers import TABLE, publisher_of

Borders: TypeAlias = frozenset[tuple[str, str]]

EXCHANGE = "exchange"
#: Areas that trade over the same ties as another.
_SAME = {"DE-LU": "DE", "DE-AT-LU": "DE", "UK": "GB"}


def border_exports(table: pd.DataFrame | None, hours: pd.Index, recipe: Recipe) -> pd.DataFrame:
    """Return the net MW out of the region, with columns ``(zone, neighbour)``.

    A column for several borders gives them what the narrower columns leave, by their capacity.
    """
    if table is None:
        recipe.note("assumed", "The region does not trade with its neighbours.")
        return pd.DataFrame(index=hours)
    ties = crossings()[crossings().index.isin(recipe.zones.index, level="zone")]
    meant = _meanings(table.columns, ties.index.unique(), recipe)
    series.require_mw(table[list(meant)], "exchange")
    values = series.numbers(table[list(meant)], hours, "exchange")
    nets: dict[Borders, pd.Series] = {}
    for column, (borders, sign) in meant.items():
        nets[borders] = nets.get(borders, 0.0) + sign * values[column]
    size = ties["mw"].where(ties["since"] <= recipe.year, 0.0).groupby(level=[0, 1]).sum()
    exports: dict[tuple[str, str], pd.Series] = {}
    for borders in sorted(nets, key=len):
        rest = nets[borders] - sum(exports[border] for border in borders if border in exports)
        free = size[sorted(borders.difference(exports))]
        free = free[free > 0] if free.any() else free + 1.0
        if free.empty and rest.abs().max() > 1.0:
            columns = [column for column, (own, _) in meant.items() if own == borders]
            raise InputError(
                f"In the exchange table, {listing(columns)} is not the sum of its borders, which "
                "all have columns of their own. Leave it out."
            )
        if len(free) > 1:
            recipe.note("assumed", f"{_named(free.index)} share one exchange by their capacity.")
        exports |= {border: rest * mw / free.sum() for border, mw in free.items()}
    if len(idle := size.index[size > 0].difference(list(exports))):
        recipe.note("assumed", f"No trade on {_named(idle)}.")
    return pd.DataFrame(exports).sort_index(axis=1)


def add_exchanges(n: pypsa.Network, exports: pd.DataFrame) -> None:
    """Add a generator at each entry, with both its bounds at its part of the import."""
    if len(exports.columns):
        n.add("Carrier", EXCHANGE)
    for border, export in exports.items():
        if (most := export.abs().max()) == 0:
            continue
        zone, neighbour = border
        shares = entry_shares(n, zone, neighbour)
        names = f"{zone}–{neighbour} " + shares.index
        n.add(
            "Generator", names, bus=shares.index, carrier=EXCHANGE, p_nom=most * shares.to_numpy()
        )
        for bound in ("p_min_pu", "p_max_pu"):
            set_values(n, "Generator", bound, pd.DataFrame(dict.fromkeys(names, -export / most)))


def _meanings(
    columns: pd.Index, borders: pd.MultiIndex, recipe: Recipe
) -> dict[str, tuple[Borders, int]]:
    """Return the borders of each column out of the region, and 1 if it counts exports."""
    theirs, inside = publisher_of(columns), {*recipe.zones.index, *recipe.countries.index}
    areas = Areas(Names("area", TABLE["areas"]), theirs)

    def between(ours: str, other: str | None) -> Borders:
        # A zone's code starts with its country's.
        return frozenset(
            (zone, neighbour)
            for zone, neighbour in borders
            if ours in (zone, zone[:2]) and other in (None, neighbour, neighbour[:2])
        )

    meant: dict[str, tuple[Borders, int]] = {}
    taken: dict[tuple[Borders, int], str] = {}
    for column in columns:
        text = column if area_code(column) else (theirs.named(column) or [without_unit(column)])[0]
        sides = areas.direction(text, near=False) or (areas.side(text, near=False),)
        if any(len(side) != 1 for side in sides):
            if areas.leads_elsewhere([text]):
                continue
            raise InputError(
                f"The exchange table has the column {column!r}. Name a direction, such as "
                f"{'->'.join(borders[0])!r}, or a zone for its net export out of the region."
            )
        ends = [_SAME.get(side[0], side[0]) for side in sides]
        if len(ours := [end for end in ends if end in inside]) != 1:
            continue
        found = between(ours[0], next((end for end in ends if end not in inside), None))
        if not found:
            known = listing(sorted({other for _, other in between(ours[0], None)}), 12) or "none"
            raise InputError(
                f"The exchange {column!r} is over no border of the region. The neighbours of "
                f"{ours[0]!r} outside it are: {known}."
            )
        meant[column] = found, 1 if ends[0] in inside else -1
        # A net export stands for both directions.
        for way in [meant[column]] if len(ends) == 2 else [(found, 1), (found, -1)]:
            if (first := taken.setdefault(way, column)) != column:
                raise InputError(f"The exchanges {listing([first, column])} are alike. Keep one.")
    if not meant:
        raise InputError(
            f"No column of the exchange table leads out of the region. It has {listing(columns)}; "
            f"name one like {'->'.join(borders[0])!r}."
        )
    if len(unused := columns.difference(list(meant))):
        recipe.note("dropped", f"Exchanges inside the region, or elsewhere: {listing(unused)}.")
    return meant


def _named(borders: pd.Index) -> str:
    return ", ".join(map("–".join, borders))

"""The user's tables of load, availability and prices, checked and brought to zones and hours."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from pypsa_zonal.datasets.recipe.assumptions import Recipe
from pypsa_zonal.datasets.recipe.costs import yearly_prices
from pypsa_zonal.errors import InputError, listing, require_known, suggestion
from pypsa_zonal.io.tables.alignment import ends_of, hourly_means
from pypsa_zonal.io.tables.units import MONEY, OTHER_UNIT, without_unit
from pypsa_zonal.market.areas import Areas, area_code
from pypsa_zonal.market.names import Names, tidy
from pypsa_zonal.market.publishers import publisher_of
from pypsa_zonal.market.times import HOUR, as_times, seconds

ORDINARY_HOUR = "ordinary hour"
#: Dispa-SET's technology codes, in which public tables of availability often come.
_CODES = {"WTON": "wind", "WTOF": "offshore wind", "PHOT": "solar", "HROR": "run of river"}
WEATHER = tuple(_CODES.values())


def checked(table: pd.DataFrame | None, what: str) -> pd.DataFrame | None:
    """Return a table with text as column names and plain UTC for times that have a zone."""
    if table is None:
        return None
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise InputError(f"The {what} table must be a DataFrame with a row for each hour.")
    names = [" ".join(map(str, c)) if isinstance(c, tuple) else str(c) for c in table]
    table = table.set_axis(list(map(tidy, names)), axis=1)
    table = table.set_axis(as_times(table.index, f"The {what} table")[0])
    if getattr(table.index, "tz", None) is not None:
        table = table.tz_convert(None)
    for axis, kind in ((table.index, "hour"), (table.columns, "column")):
        if axis.has_duplicates:
            repeated = listing(axis[axis.duplicated()].unique())
            raise InputError(
                f"The {what} table has the {kind} {repeated} more than once. Keep one of each; "
                "times are best given in UTC."
            )
    return table


def hours_of(*tables: pd.DataFrame | None) -> pd.Index:
    """Return the snapshots: the rows of the first table given, or else one ordinary hour."""
    given = [table.index for table in tables if table is not None]
    hours = given[0] if given else pd.Index([ORDINARY_HOUR])
    return hours.sort_values() if isinstance(hours, pd.DatetimeIndex) else hours


def durations(times: pd.Index) -> np.ndarray:
    """Return the hours that each snapshot lasts: until the next one, and an hour at most."""
    if len(times) < 2 or not isinstance(times, pd.DatetimeIndex):
        return np.ones(len(times))
    steps = np.abs(np.diff(times) / pd.Timedelta(hours=1))
    # Before a gap, and at the end, a row is as long as the one before it.
    return (
        pd.Series(np.append(steps, np.inf))
        .where(lambda step: step <= 1)
        .ffill()
        .bfill()
        .fillna(1.0)
        .to_numpy()
    )


def zone_load(table: pd.DataFrame | None, hours: pd.Index, recipe: Recipe) -> pd.DataFrame:
    """Return the load by zone. Zones without a column share what is left of their country's."""
    if table is None:
        recipe.note("assumed", "The load is that of an ordinary hour, the mean of a year.")
        return pd.DataFrame(recipe.zone_load("ordinary").to_dict(), hours)
    table = _by_place(table, "load", recipe)
    used = table.columns.intersection([*recipe.zones.index, *recipe.countries.index])
    values = numbers(table[used], hours, "load")
    if (values < 0).any(axis=None):
        raise InputError(f"The load of {listing(used[(values < 0).any()])} is negative. Give MW.")
    load = {zone: values[zone] for zone in used.intersection(recipe.zones.index)}
    for country, zones in recipe.zones.groupby("country"):
        shares = zones["share"].drop(used, errors="ignore")
        if shares.empty:
            continue
        if country not in used:
            raise InputError(
                f"The load table has no column for {listing(shares.index)}. Add one in MW for "
                f"each zone, or one named {country!r}.{suggestion(country, table.columns)}"
            )
        rest = values[country] - values[used.intersection(zones.index)].sum(axis=1)
        if (rest < 0).any():
            raise InputError(
                f"At {rest.idxmin()} the zones of {country!r} have more load than the whole "
                "country. Correct the load table."
            )
        load |= {zone: rest * share / shares.sum() for zone, share in shares.items()}
    _note_unused(table.columns.difference(used), "load", recipe)
    return pd.DataFrame(load)[recipe.zones.index]


def zone_availability(
    table: pd.DataFrame | None, hours: pd.Index, recipe: Recipe
) -> dict[str, pd.DataFrame]:
    """Return, for each carrier that the table names, its availability by zone."""
    if table is None:
        return {}
    places = {"", *recipe.zones.index, *recipe.countries.index}
    keys = {column: _place_and_carrier(column, recipe) for column in table}
    used = [column for column, (place, _) in keys.items() if place in places]
    if not used:
        raise InputError(
            f"No column of the availability table is for this grid. It has {listing(table)}; "
            f"name a column like '{recipe.zones.index[0]} wind'."
        )
    _note_unused(table.columns.difference(used), "availability", recipe)
    values = numbers(table[used], hours, "availability")
    given: dict[str, dict[str, pd.Series]] = {}
    for column in used:
        place, carrier = keys[column]
        if place in given.setdefault(carrier, {}):
            raise InputError(f"The availability table gives {column!r} twice. Keep one column.")
        given[carrier][place] = _share(values[column], carrier, recipe)
    return {carrier: _by_zone(columns, carrier, recipe) for carrier, columns in given.items()}


def hourly_prices(
    given: pd.DataFrame | Mapping[str, float] | None, hours: pd.Index, recipe: Recipe
) -> pd.DataFrame:
    """Return the prices of fuels and carbon, and the water values given, for each hour."""
    prices = pd.DataFrame(yearly_prices(recipe.year).to_dict(), hours)
    if isinstance(given, Mapping):
        given = pd.DataFrame(dict(given), hours) if given else None
    table = checked(given, "price")
    if table is not None:
        places = [*recipe.zones.index, *recipe.countries.index]
        known = [*prices, "water", *(f"{place} water" for place in places)]
        require_known(table.columns, known, "column", "The price table")
        if isinstance(table.index, pd.DatetimeIndex) and isinstance(hours, pd.DatetimeIndex):
            table = _held(table.sort_index(), hours, recipe)
        table = numbers(table, hours, "price")
    own = {} if table is None else dict(table.items())
    if yearly := [f"{name} {prices[name].iloc[0]:.1f}" for name in prices if name not in own]:
        recipe.note(
            "assumed", f"Prices of {recipe.year}, EUR a MWh of fuel or tonne: {', '.join(yearly)}."
        )
    for zone, country in recipe.zones["country"].items():
        for column in ("water", f"{country} water", f"{zone} water"):
            if table is not None and column in table:
                own[f"{zone} water"] = table[column]
    if any(f"{zone} water" not in own for zone in recipe.zones.index):
        recipe.note("assumed", "Unless given, water is worth the coal power that it displaces.")
    return prices.assign(**own)


def require_mw(table: pd.DataFrame, what: str) -> None:
    """Refuse columns whose headings give another unit."""
    dated = isinstance(table.index, pd.DatetimeIndex) and len(table) > 1
    energy = dated and np.diff(np.sort(seconds(table.index))).min() != HOUR
    units = [MONEY, OTHER_UNIT, *([re.compile(r"MWh(?!/)")] if energy else [])]
    if other := [column for column in table if any(unit.search(column) for unit in units)]:
        raise InputError(f"The {what} table's {listing(other)} is not in MW. Convert it.")


def of_places(
    table: pd.DataFrame, what: str, recipe: Recipe, is_power: bool = True
) -> pd.DataFrame:
    """Return the columns for the recipe's zones and countries, under their codes."""
    table = _by_place(table, what, recipe, is_power)
    used = table.columns.intersection([*recipe.zones.index, *recipe.countries.index])
    if used.empty:
        raise InputError(
            f"No column of the {what} table is for this grid. It has {listing(table)}; name a "
            f"column like {recipe.zones.index[0]!r}."
        )
    _note_unused(table.columns.difference(used), what, recipe)
    return table[used]


def _by_place(
    table: pd.DataFrame, what: str, recipe: Recipe, is_power: bool = True
) -> pd.DataFrame:
    """Name the columns of an export by their zone or country."""
    theirs, places = publisher_of(table.columns), [*recipe.zones.index, *recipe.countries.index]
    areas = Areas(Names("place", places), theirs)
    names: dict[str, str] = {}
    for near in (False, True):
        taken = set(names.values())
        for column in table.columns.difference(list(names), sort=False):
            if what in theirs.series and not theirs.holds(what, column) and column not in places:
                continue
            texts = (
                [column] if area_code(column) else theirs.named(column) or [without_unit(column)]
            )
            if len(found := areas.side(texts[0], near)) == 1 and found[0] not in taken:
                names[column] = found[0]
                if near:
                    recipe.note("assumed", f"The {what} of {found[0]} is that of {column!r}.")
    if is_power:
        require_mw(table[list(names)], what)
    if twice := [column for column, name in names.items() if [*names.values()].count(name) > 1]:
        raise InputError(
            f"The {what} table's {listing(twice)} are for the same place. Keep one, or choose by a "
            "part of the heading, as in load.csv#Actual."
        )
    return table.rename(columns=names)


def _held(table: pd.DataFrame, hours: pd.DatetimeIndex, recipe: Recipe) -> pd.DataFrame:
    """Hold each price until the next, so that monthly and daily tables work."""
    if len(table) > 1 and seconds(hours).max() >= ends_of(table.index)[-1]:
        recipe.note("assumed", f"The last prices, of {table.index[-1]}, hold to the end.")
    if len(table) > 1 and np.diff(seconds(table.index)).min() < HOUR:
        return table
    return table.reindex(hours, method="ffill")


def numbers(table: pd.DataFrame, hours: pd.Index, what: str) -> pd.DataFrame:
    """Return a table's mean in each of the hours, none of which may lack a number."""
    values = table.apply(pd.to_numeric, errors="coerce").astype(float)
    dated = all(isinstance(index, pd.DatetimeIndex) for index in (table.index, hours))
    is_plain = not dated or table.index.sort_values().equals(hours.sort_values())
    values = values.reindex(hours) if is_plain else hourly_means(values, hours)
    rows, columns = np.nonzero(~np.isfinite(values.to_numpy()))
    if len(rows):
        raise InputError(
            f"The {what} table has no number for {values.columns[columns[0]]!r} at "
            f"{hours[rows[0]]} ({len(rows)} gaps in all). Fill the gaps, or leave those hours "
            "out of the load table."
        )
    return values


def _place_and_carrier(column: str, recipe: Recipe) -> tuple[str, str]:
    places = Areas(Names("place", [*recipe.zones.index, *recipe.countries.index]))
    match = re.fullmatch(r"([A-Z]{2}\d?)[ |_](.+)", column)
    place, carrier = match.groups() if match else ("", column)
    for mark in re.finditer("[ |_]", column):
        if len(found := places.side(column[: mark.start()], near=False)) == 1:
            place, carrier = found[0], column[mark.end() :]
    carrier = _CODES.get(carrier.upper(), carrier)
    carrier = Names("carrier", recipe.carriers.index).find(carrier) or carrier
    require_known([carrier], recipe.carriers.index, "carrier", f"The availability of {column!r}")
    return place, carrier


def _share(values: pd.Series, carrier: str, recipe: Recipe) -> pd.Series:
    """Check that values are shares of capacity. A river may bring more than its turbines take."""
    spills = carrier == "run of river" and values.median() <= 1
    if values.min() < 0 or (values.max() > 1 and not spills):
        raise InputError(
            f"The availability of {values.name!r} runs from {values.min():g} to "
            f"{values.max():g}. Give it as a share of the installed capacity, from 0 to 1."
        )
    if values.max() > 1:
        recipe.note("mended", f"{values.name} is cut to 1 in {(values > 1).sum()} hours of spill.")
    return values.clip(upper=1.0)


def _by_zone(columns: dict[str, pd.Series], carrier: str, recipe: Recipe) -> pd.DataFrame:
    """Take a zone's own column, its country's or the general one, in that order."""
    # Weather reaches across borders; a plant's outage does not.
    is_weather = carrier in WEATHER
    mean = pd.DataFrame(columns).mean(axis=1)
    by_zone, lacking = {}, []
    for zone, country in recipe.zones["country"].items():
        place = next((each for each in (zone, country, "") if each in columns), None)
        if place is not None:
            by_zone[zone] = columns[place]
        elif is_weather:
            lacking.append(zone)
            by_zone[zone] = mean
    if lacking:
        recipe.note(
            "assumed",
            f"The availability of {carrier} in {listing(lacking)} is the mean of those given.",
        )
    return pd.DataFrame(by_zone)


def _note_unused(columns: pd.Index, what: str, recipe: Recipe) -> None:
    if len(columns):
        recipe.note("dropped", f"Columns of the {what} table for other places: {listing(columns)}.")

"""The water of each zone: its inflow as given or derived, and its levels at both ends."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_zonal.datasets.recipe import series
from pypsa_zonal.datasets.recipe.assumptions import Recipe
from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.io.tables.units import OTHER_UNIT
from pypsa_zonal.market.times import HOUR, seconds

#: Published levels are weekly. Readings further apart have a gap between them.
LONGEST_STEP = 32 * 24 * HOUR


@dataclass(frozen=True)
class Water:
    """By zone or country: MW of `inflow` by hour, and MWh at the `start` and `end` if known."""

    inflow: pd.DataFrame
    start: pd.Series
    end: pd.Series


def stated_water(
    inflow: pd.DataFrame | None,
    levels: pd.DataFrame | None,
    output: pd.DataFrame | None,
    hours: pd.Index,
    recipe: Recipe,
) -> Water | None:
    """Return the water of the places that have an inflow, or else both levels and an output."""
    if inflow is None and levels is None and output is None:
        return None
    if "reservoirs" not in recipe.region:
        raise InputError(
            f"The recipe {recipe.name!r} has no reservoirs. Leave out inflow, levels and output."
        )
    if not isinstance(hours, pd.DatetimeIndex):
        raise InputError("Reservoirs need hours with dates. Give a table of load by time.")
    steps = series.durations(hours) * HOUR
    edges = np.append(seconds(hours), seconds(hours)[-1] + steps[-1])
    if (gaps := np.diff(edges) > steps + 1).any():
        raise InputError(
            f"Reservoirs need every hour, and those after {hours[gaps][0]} are missing. Fill the "
            "gap in the load table."
        )
    given, made = (
        _power(table, what, hours, recipe)
        for table, what in ((inflow, "inflow"), (output, "hydro output"))
    )
    read = _readings(levels, edges, recipe)
    stored = pd.DataFrame({place: np.interp(edges, own.index, own) for place, own in read.items()})
    if len(both := made.columns.intersection(given.columns)):
        raise InputError(f"{listing(both)} has an inflow and an output to derive one. Keep one.")
    if len(lacking := made.columns.difference(stored.columns)):
        raise InputError(f"To derive the inflow of {listing(lacking)}, give its reservoir levels.")
    if len(lacking := stored.columns.difference([*made, *given])):
        raise InputError(f"{listing(lacking)} has levels. Give its inflow or hydro output too.")
    derived = {place: _derived(read[place], own, edges, recipe) for place, own in made.items()}
    given, country = given.assign(**derived), recipe.zones["country"]
    if twice := [
        zone for zone in given if zone != country.get(zone) and country.get(zone) in given
    ]:
        raise InputError(f"The water of {listing(twice)} is also in its country's. Keep one.")
    ends = stored.reindex([0, len(hours)])
    return Water(given, ends.iloc[0], ends.iloc[1])


def _power(table: pd.DataFrame | None, what: str, hours: pd.Index, recipe: Recipe) -> pd.DataFrame:
    if table is None:
        return pd.DataFrame(index=hours)
    table = series.of_places(table, what, recipe)
    values = series.numbers(table, hours, what)
    if (negative := (values < 0).any()).any():
        raise InputError(f"The {what} of {listing(values.columns[negative])} is negative. Give MW.")
    return values


def _readings(
    levels: pd.DataFrame | None, edges: np.ndarray, recipe: Recipe
) -> dict[str, pd.Series]:
    """Return each place's MWh by second, from the last reading before the hours to the next."""
    if levels is None:
        return {}
    if not isinstance(levels.index, pd.DatetimeIndex):
        raise InputError("The level table needs the date of each reading in its first column.")
    if other := list(filter(OTHER_UNIT.search, levels.columns)):
        raise InputError(f"The level table's {listing(other)} is not in MWh. Convert it.")
    levels = series.of_places(levels.sort_index(), "level", recipe, is_power=False)
    readings = {}
    for place, column in levels.items():
        own = pd.to_numeric(column, errors="coerce").set_axis(seconds(levels.index)).dropna()
        first, last = own.index.searchsorted(edges[0], "right"), own.index.searchsorted(edges[-1])
        own = own.iloc[max(first - 1, 0) : last + 1]
        if not first or own.index[-1] < edges[-1] or np.diff(own.index).max() > LONGEST_STEP:
            begin, end = pd.to_datetime(edges[[0, -1]], unit="s")
            raise InputError(
                f"The levels of {place!r} do not cover {begin} to {end}. Give a reading at or "
                "beyond each end, and at least one a month."
            )
        if not (np.isfinite(own).all() and own.min() >= 0 and own.max() > 100):
            raise InputError(
                f"The levels of {place!r} run from {own.min():g} to {own.max():g}. Give MWh, and "
                "not a share of the reservoir."
            )
        readings[place] = own
    return readings


def _derived(
    readings: pd.Series, output: pd.Series, edges: np.ndarray, recipe: Recipe
) -> pd.Series:
    """Return ``(rise of the level + energy generated) / hours`` between each two readings.

    Spill is not seen. Where the balance is negative, the following inflow makes up for it.
    """
    marks = np.unique(np.clip(readings.index, edges[0], edges[-1]))
    generated = np.append(0.0, np.cumsum(output * np.diff(edges) / HOUR))
    came = np.interp(marks, readings.index, readings) + np.interp(marks, edges, generated)
    rising = np.minimum(np.maximum.accumulate(came), max(came[-1], came[0]))
    if (moved := np.abs(rising - came).max()) > 1e-3:
        recipe.note(
            "mended",
            f"The levels of {output.name} fall faster than its output explains. Up to "
            f"{moved / 1e3:.0f} GWh of its inflow is moved, so that none is negative.",
        )
    return pd.Series(np.diff(np.interp(edges, marks, rising)) * HOUR / np.diff(edges), output.index)

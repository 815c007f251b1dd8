"""The rows and columns of JAO's tables: which count, and what they are called."""

import re
import warnings
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError, MarketWarning, listing
from pypsa_zonal.market.names import folded, one_spelling
from pypsa_zonal.market.publishers import PUBLISHERS, plain
from pypsa_zonal.market.times import as_times, is_undated

JAO, PREFIX = PUBLISHERS["jao"], "ptdf_"
FALSE, TRUE = ("false", "0", "0.0", "no", "falsch"), ("true", "1", "1.0", "yes", "wahr")
_SIDES = ("from", "to")  # hub_from and hub_to say where an element lies


def playing(headings: Iterable[object], *parts: str) -> list[int]:
    """Return the positions of the columns that play some parts, in the order of their spellings."""
    own = list(map(plain, headings))
    spellings = [spelling for part in parts for spelling in JAO.columns[part]]
    return [own.index(spelling) for spelling in spellings if spelling in own]


def prefixed(headings: Iterable[object]) -> dict[object, str]:
    """Return the hub of each heading ``ptdf_…``; or of each ``hub_…`` beside JAO's others."""
    texts = {heading: str(heading).strip() for heading in headings}
    for prefix in ("ptdf", "hub")[: 1 + bool(playing(texts, "utc", "element"))]:
        found = {h: re.fullmatch(rf"{prefix}[_ ](.+)", t, re.IGNORECASE) for h, t in texts.items()}
        own = {h: hub[1] for h, hub in found.items() if hub and folded(hub[1]) not in _SIDES}
        if own:
            return own
    return {}


def coupled_hubs(table: pd.DataFrame) -> dict[object, str]:
    """Return `prefixed` without the hubs that are empty, or left out of the region's balance."""
    hubs = prefixed(table.columns)
    values = _ptdfs(table)
    kept = ~np.isnan(values).all(axis=0)
    names = np.char.lower(element_names(table).to_numpy(str))
    equalities = np.nan_to_num(values[np.char.startswith(names, "equality constraint")]) != 0
    if (equalities.sum(axis=1) > max(2, kept.sum() / 2)).any():
        kept &= equalities.any(axis=0)
    return {column: hub for (column, hub), own in zip(hubs.items(), kept, strict=True) if own}


def by_element(table: pd.DataFrame, times: pd.Index | None, owner: str) -> pd.DataFrame:
    """Return the rows that limit the market, by element or by their `times` and element."""
    flat, values = table.reset_index(allow_duplicates=True), _ptdfs(table)
    kept = ~_is_false(flat, "counts")
    if not kept.any():
        raise InputError(f"{owner} has no presolved row. Export those, or drop that column.")
    names, empty = element_names(table), np.isnan(values)
    # Limits on positions and the equalities are no elements of the grid, but count.
    is_sum = (np.isin(values, (-1, 0, 1)) | empty).all(axis=1) & ~empty.all(axis=1)
    idle = {
        "is only monitored": _is_false(flat, "critical") & ~is_sum,
        "has no PTDFs": empty.all(axis=1) & bool(values.size),
    }
    for cause, own in idle.items():
        if (kept & own).any():
            left = listing(names[kept & own].unique(), 3)
            warnings.warn(f"{owner}: The row {left} {cause}, and is left out.", MarketWarning, 2)
        kept &= ~own
    if not kept.any():
        raise InputError(f"{owner} has no row that limits the market. Export the final domain.")
    table, names, levels = table[kept], names[kept], [] if times is None else [times[kept]]
    table = _without_blanks(table, is_sum[kept], levels)
    # JAO gives several elements one name.
    while (count := names.groupby([*levels, names]).cumcount() + 1).max() > 1:
        names = names.where(count == 1, names + " #" + count.astype(str))
    names = pd.Index(names, name="element")
    return table.set_axis(pd.MultiIndex.from_arrays([*levels, names]) if levels else names)


def element_names(table: pd.DataFrame) -> pd.Series:
    """Return each row's name: its element, outage and direction, or else its label."""
    flat = table.reset_index(allow_duplicates=True)
    columns = (flat.iloc[:, at] for at in playing(flat.columns, "element"))
    parts = [column.astype(object).fillna("").map(str).str.strip() for column in columns]
    named = [" / ".join(dict.fromkeys(filter(None, own))) for own in zip(*parts, strict=True)]
    labels = map(str, table.index.get_level_values(-1))
    return pd.Series(one_spelling(named or labels), dtype=object)


def row_times(n: Network, table: pd.DataFrame, owner: str) -> pd.Index | None:
    """Return the time of each row, if a column or the first of two levels gives it."""
    flat = table.reset_index(allow_duplicates=True)
    if not (given := playing(flat.columns, "utc", "time")):
        return table.index.get_level_values(0) if table.index.nlevels == 2 else None
    times = _times(n, pd.Index(flat.iloc[:, given[0]]), owner)
    is_naive = isinstance(times, pd.DatetimeIndex) and times.tz is None
    return times.tz_localize("UTC") if is_naive and playing(flat.columns, "utc") else times


def for_lone_snapshot(n: Network, times: pd.Index) -> pd.Index:
    """Take the only time of a table for the snapshot of a network that has one, without a date."""
    if is_undated(n) and isinstance(times, pd.DatetimeIndex) and times.nunique() == 1:
        return n.snapshots.repeat(len(times))
    return times


def _ptdfs(table: pd.DataFrame) -> np.ndarray:
    """Return the PTDFs with NaN in gaps; a text is infinite, to be refused with the numbers."""
    cells = table.loc[:, list(prefixed(table.columns))]
    cells = cells.loc[:, ~cells.columns.duplicated()]
    numbers = cells.apply(pd.to_numeric, errors="coerce").to_numpy(float)
    return np.where(np.isnan(numbers) & cells.notna().to_numpy(bool), np.inf, numbers)


def _is_false(flat: pd.DataFrame, part: str) -> np.ndarray:
    found = np.zeros(len(flat), bool)
    for at in playing(flat.columns, part):
        found |= flat.iloc[:, at].astype(str).str.strip().str.casefold().isin(FALSE).to_numpy()
    return found


def _without_blanks(
    table: pd.DataFrame, is_sum: np.ndarray, levels: list[pd.Index]
) -> pd.DataFrame:
    """Fill in 0 where a hub is empty in a sum of positions, or in all rows of an hour."""
    table = table.copy()
    for column in prefixed(table.columns).keys() - set(table.columns[table.columns.duplicated()]):
        empty = table[column].isna().reset_index(drop=True)
        absent = empty.groupby(levels[0], dropna=False).transform("all") if levels else empty.all()
        if not empty.all():
            table[column] = table[column].mask((empty & (is_sum | absent)).to_numpy(), 0.0)
    return table


def _times(n: Network, labels: pd.Index, owner: str) -> pd.Index:
    """Read times. Of day and month, the first is that by which they meet the snapshots."""
    times, _ = as_times(labels, owner)
    if isinstance(times, pd.DatetimeIndex) or not isinstance(n.snapshots, pd.DatetimeIndex):
        return times
    readings: list[pd.DatetimeIndex] = []
    for day in ("%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%Y/%m/%d"):
        for clock in ("%H:%M", "%H:%M:%S", "%I:%M:%S %p"):
            with suppress(ValueError, TypeError):
                own = pd.to_datetime(labels, format=f"{day} {clock}")
                readings += [] if any(map(own.equals, readings)) else [own]
    if len(readings) > 1:
        readings = [own for own in readings if own.isin(n.snapshots.tz_localize(None)).any()]
    if len(readings) != 1:
        raise InputError(
            f"{owner} has times such as {labels[0]!r}, which are unclear or miss the snapshots. "
            "Convert them with pandas.to_datetime."
        )
    return readings[0]

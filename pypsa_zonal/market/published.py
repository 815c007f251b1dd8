"""A published flow-based domain, as a user or JAO writes it, in the network's names and times."""

import warnings
from collections.abc import Iterable
from contextlib import suppress

import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError, MarketWarning, listing
from pypsa_zonal.market.areas import Areas
from pypsa_zonal.market.names import Names, folded, one_spelling
from pypsa_zonal.market.publishers import PUBLISHERS, plain
from pypsa_zonal.market.times import as_snapshots, as_times, rows_for

OWNER = "The table of PTDFs"
_JAO, _PREFIX = PUBLISHERS["jao"], "ptdf_"


def ram_column(ptdf: pd.DataFrame) -> object | None:
    """Return the heading of the margins, however it is written."""
    return next((column for column in ptdf.columns if plain(column) == "ram"), None)


def hub_columns(ptdf: pd.DataFrame, hubs: Iterable[str]) -> dict[object, str | None]:
    """Return the hub of each column of PTDFs, or None if the network has no such hub."""
    areas = Areas(Names("hub", hubs), _JAO)
    texts = _prefixed(ptdf) or {c: str(c) for c in ptdf.columns if c != ram_column(ptdf)}
    exact = {column: areas.side(text, near=False) for column, text in texts.items()}
    found = {
        column: exact[column] or (near if (near := areas.side(text)) not in exact.values() else ())
        for column, text in texts.items()
    }
    return {column: side[0] if len(side) == 1 else None for column, side in found.items()}


def domain_table(n: Network, ptdf: pd.DataFrame, hubs: Iterable[str]) -> pd.DataFrame:
    """Return the columns ``ram`` and hubs, by element or by the snapshots of `n` and element."""
    columns, ram = hub_columns(ptdf, hubs), ram_column(ptdf)
    if prefixed := _prefixed(ptdf):
        ptdf = _by_element(n, ptdf)
        lacking = [column for column, hub in columns.items() if hub is None]
        if len(lacking) < len(columns):
            columns = {column: hub for column, hub in columns.items() if hub}
            if lacking := [prefixed[c] for c in lacking if ptdf[c].fillna(0).ne(0).any()]:
                warnings.warn(
                    f"{OWNER} has the hub {listing(lacking, 20)}, which the network lacks. Its "
                    "position is taken as 0. To use it, rename its column.",
                    MarketWarning,
                    stacklevel=2,
                )
    names = {column: hub or prefixed.get(column, str(column)) for column, hub in columns.items()}
    names |= {} if ram is None else {ram: "ram"}
    table = ptdf[list(names)].rename(columns=names)
    if table.columns.has_duplicates:
        twice = listing(table.columns[table.columns.duplicated()])
        raise InputError(f"{OWNER} has two columns for {twice}. Keep one.")
    elements = pd.Index(one_spelling(map(str, table.index.get_level_values(-1))), name="element")
    if table.index.nlevels != 2:
        return table.set_axis(elements)
    times = as_snapshots(n, table.index.get_level_values(0), OWNER)
    rows_for(n, pd.DataFrame(index=times.unique()), OWNER)
    return table.set_axis(pd.MultiIndex.from_arrays([times, elements]))[times.isin(n.snapshots)]


def _prefixed(ptdf: pd.DataFrame) -> dict[object, str]:
    own = [column for column in ptdf.columns if folded(str(column)).startswith(_PREFIX)]
    return {column: str(column).strip()[len(_PREFIX) :] for column in own}


def _by_element(n: Network, table: pd.DataFrame) -> pd.DataFrame:
    """Index JAO's rows by the columns that give their time and name, and drop the redundant."""
    flat = table.reset_index(allow_duplicates=True)

    def columns(*parts: str) -> list[pd.Series]:
        spellings = [spelling for part in parts for spelling in _JAO.columns[part]]
        headings = list(map(plain, flat.columns))
        return [flat.iloc[:, headings.index(own)] for own in spellings if own in headings]

    for flags in columns("counts"):
        kept = ~flags.astype(str).str.strip().str.casefold().isin(["false", "0", "0.0"]).to_numpy()
        flat, table = flat[kept], table[kept]
    if table.empty:
        raise InputError(f"{OWNER} has no presolved row. Export those, or drop that column.")
    parts = [part.astype(object).fillna("").map(str) for part in columns("element")]
    named = [" / ".join(dict.fromkeys(filter(None, own))) for own in zip(*parts, strict=True)]
    names = pd.Series(one_spelling(named or map(str, table.index.get_level_values(-1))))
    levels = [table.index.get_level_values(0)] if table.index.nlevels == 2 else []
    if given := columns("utc", "time"):
        times = _times(n, pd.Index(given[0]))
        is_utc = columns("utc") and isinstance(times, pd.DatetimeIndex) and times.tz is None
        levels = [times.tz_localize("UTC") if is_utc else times]
    # JAO gives several elements one name.
    count = names.groupby([*levels, names]).cumcount() + 1
    names = pd.Index(names.where(count == 1, names + " #" + count.astype(str)))
    return table.set_axis(pd.MultiIndex.from_arrays([*levels, names]) if levels else names)


def _times(n: Network, labels: pd.Index) -> pd.Index:
    """Read times. Of day and month, the first is that by which they meet the snapshots."""
    times, _ = as_times(labels, OWNER)
    if isinstance(times, pd.DatetimeIndex) or not isinstance(n.snapshots, pd.DatetimeIndex):
        return times
    readings: list[pd.DatetimeIndex] = []
    for day in ("%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y"):
        for clock in ("%H:%M", "%H:%M:%S", "%I:%M:%S %p"):
            with suppress(ValueError, TypeError):
                own = pd.to_datetime(labels, format=f"{day} {clock}")
                readings += [] if any(map(own.equals, readings)) else [own]
    if len(readings) > 1:
        readings = [own for own in readings if own.isin(n.snapshots.tz_localize(None)).any()]
    if len(readings) != 1:
        raise InputError(
            f"{OWNER} has times such as {labels[0]!r}, which are unclear or miss the snapshots. "
            "Convert them with pandas.to_datetime."
        )
    return readings[0]

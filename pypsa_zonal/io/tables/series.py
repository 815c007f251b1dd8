"""Tables of values by time: a column for each name, or a column that holds the names."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.io.tables.conventions import Reading
from pypsa_zonal.io.tables.headers import choose
from pypsa_zonal.io.tables.names import Names
from pypsa_zonal.io.tables.ntcs import FROM, TO
from pypsa_zonal.io.tables.numbers import is_number
from pypsa_zonal.io.tables.series_layout import find_series
from pypsa_zonal.io.tables.sheets import Source, plain, read_sheets
from pypsa_zonal.io.tables.table import Table
from pypsa_zonal.io.tables.times import Times

_NAMES = ("area", "zone", "biddingzone", "pricearea", "name", "bus")


@dataclass(frozen=True, eq=False)
class Track:
    """The values of one name, in order of time, with NaN in gaps."""

    table: Table
    column: int
    area: str
    """The name that the rows give, in a table that has a column of names."""
    times: pd.Index
    rows: np.ndarray
    values: np.ndarray
    local: bool
    """Whether the file gives its times on another clock than UTC."""
    numeric: bool
    """False for a column without any number, which matters only if it names something."""

    @property
    def heading(self) -> str:
        return self.table.headings[self.column]


def read_tracks(
    source: Source, reading: Reading, titles: Iterable[str] = (), labels: Names | None = None
) -> list[Track]:
    """Read a table of series. With `labels`, its rows may be named as undated snapshots are."""
    table = choose(
        read_sheets(source, reading, titles),
        lambda sheet: find_series(sheet, reading, labels),
        "a column of times under it, such as 2024-01-31 13:00, and numbers beside them",
    )
    table.require_rows()
    groups = _groups(table)
    columns = _value_columns(table)
    table.expect_numbers(column for column, numeric in columns.items() if numeric)
    values = np.full((len(columns), len(table)), np.nan)
    for own, column in zip(values, columns, strict=True):
        if columns[column]:
            own[:] = table.numbers(column, gaps=True, infinite=True)
    blank, times = np.isnan(values).all(axis=0), None if "label" in table.fields else Times(table)
    tracks = []
    for area, rows in groups.items():
        index = _labels(table, rows) if times is None else times.of(rows, blank[rows])
        order = np.flatnonzero(index.notna())
        order = order[np.argsort(index[order], kind="stable")]
        index, rows, local = index[order], rows[order], times is not None and times.local
        tracks += [
            Track(table, column, area, index, rows, own[rows], local, columns[column])
            for column, own in zip(columns, values, strict=True)
            if columns[column] or not area
        ]
    return tracks


def as_frame(tracks: list[Track]) -> pd.DataFrame:
    """Return tracks side by side, under their headings, their areas or both."""
    tracks = [track for track in tracks if track.numeric]
    headings, table = {track.heading for track in tracks}, tracks[0].table
    columns: dict[str, pd.Series] = {}
    for track in tracks:
        name = " ".join(filter(None, [track.area, track.heading * (len(headings) > 1)]))
        if (name := name or track.heading) in columns:
            table.fault(None, track.column, "The heading occurs twice. Keep one column.")
        columns[name] = pd.Series(track.values, track.times)
    return pd.DataFrame(columns).rename_axis("time")


def _groups(table: Table) -> dict[str, np.ndarray]:
    def column(spellings: Iterable[str]) -> int | None:
        for at, heading in enumerate(table.headings):
            free = at not in table.fields.values() and heading not in table.reading.names
            if free and plain(heading) in spellings:
                return at
        return None

    sides = [column(("from", *FROM)), column(("to", *TO))]
    keys = [at for at in (sides if None not in sides else [column(_NAMES)]) if at is not None]
    table.fields |= {f"name {at}": at for at in keys}
    groups: dict[str, list[int]] = {}
    for at, parts in enumerate(zip(*map(table.texts, keys), strict=True)):
        if all(parts):
            groups.setdefault("->".join(parts), []).append(at)
    return {area: np.array(rows) for area, rows in groups.items()} or {"": np.arange(len(table))}


def _value_columns(table: Table) -> dict[int, bool]:
    """Return the columns that may hold values, and for each whether it has a number anywhere."""
    headings = table.headings
    numeric = {
        at: any(map(is_number, table.cells(at)))
        for at in range(len(headings))
        if at not in table.fields.values()
    }
    # Numbers with no heading in the first column are the row numbers that pandas writes.
    for at in numeric:
        if at and numeric[at] and not headings[at] and any(headings[at:]):
            table.fault(None, at, "The column has numbers but no heading.")
    named = [at for at in numeric if headings[at]]
    columns: dict[int, bool] = {}
    for choice in map(str.strip, table.sheet.choice.split(",")):
        exact = [at for at in named if headings[at].casefold() == choice.casefold()]
        chosen = exact or [at for at in named if choice.casefold() in headings[at].casefold()]
        if not any(numeric[at] for at in chosen):
            having = f" and {choice!r} in its heading" * bool(choice)
            found = listing(headings[at] for at in named) or "no other column"
            raise InputError(
                f"{table.place(None)}: No column has numbers{having}. There is {found}."
            )
        columns |= {at: numeric[at] for at in chosen}
    return columns


def _labels(table: Table, rows: np.ndarray) -> pd.Index:
    labels = pd.Index(table.texts("label"), dtype=object)[rows]
    table.faults("label", rows[labels.duplicated()].tolist(), "The snapshot occurs twice.")
    return labels.where(~labels.duplicated() & (labels != ""))

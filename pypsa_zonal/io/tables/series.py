"""Tables of values by time: a column for each name, or a column that holds the names."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.io.tables.choosing import Choice, choices, columns_for, keep_rows
from pypsa_zonal.io.tables.conventions import Reading
from pypsa_zonal.io.tables.headers import choose, require_rows
from pypsa_zonal.io.tables.rows import MOST_CELLS, MOST_COLUMNS, require_within
from pypsa_zonal.io.tables.series_layout import find_series
from pypsa_zonal.io.tables.sheets import Source, read_sheets
from pypsa_zonal.io.tables.table import Table
from pypsa_zonal.io.tables.times import Times
from pypsa_zonal.market.names import Names, one_spelling
from pypsa_zonal.market.publishers import plain
from pypsa_zonal.market.times import HOUR

Group = tuple[tuple[str, ...], str]
"""What the rows of a long table name, and what else tells them apart."""


@dataclass(frozen=True, eq=False)
class Track:
    """The values of one name, in order of time, with NaN in gaps."""

    table: Table
    column: int
    choice: Choice
    areas: tuple[str, ...]
    """The name, or the two sides, that the rows give in a table that has columns for them."""
    variant: str
    """What else the rows say of themselves, such as a production type."""
    times: pd.Index
    rows: np.ndarray
    lengths: np.ndarray
    """Seconds."""
    values: np.ndarray
    local: bool
    """Whether the file gives its times on another clock than UTC."""
    numeric: bool
    """False for a column without any number, which matters only if it names something."""

    @property
    def heading(self) -> str:
        return self.table.headings[self.column]

    @property
    def area(self) -> str:
        return "->".join(self.areas)

    @property
    def is_energy(self) -> bool:
        """Whether the values are MWh in steps other than an hour."""
        said = re.search(r"[(\[]MWh[)\]]", self.heading) or self.table.above(r"\bin MWh(?!/)")
        return bool(said) and bool((self.lengths != HOUR).any())

    def converted(self) -> "Track":
        """Return the track in MW or in shares, if its publisher's unit is another."""
        theirs = self.table.publisher
        if theirs.energy and self.is_energy:
            return replace(self, values=self.values * HOUR / self.lengths)
        if size := self.table.above(theirs.capacity):
            return replace(self, values=self.values / (float(size[1]) or np.nan))
        return self


def read_tracks(
    source: Source, reading: Reading, titles: Iterable[str] = (), labels: Names | None = None
) -> list[Track]:
    """Read a table of series. With `labels`, its rows may be named as undated snapshots are."""
    table = choose(
        read_sheets(source, reading, titles),
        lambda sheet: find_series(sheet, reading, labels),
        "a column of times under it, such as 2024-01-31 13:00, and numbers beside them",
    )
    require_rows(table)
    keys, apart = _key_columns(table)
    columns = _value_columns(table, [*keys, *apart])
    groups = _groups(table, keys, apart)
    require_within(len(groups) * len(columns), MOST_COLUMNS, "series", table.sheet.where)
    table.expect_numbers(column for column, (_, numeric) in columns.items() if numeric)
    blank, values = np.ones(len(table), bool), {}
    for column, (_, numeric) in columns.items():
        if numeric:
            values[column] = table.numbers(column, gaps=True, infinite=True)
            blank &= np.isnan(values[column])
    times = None if "label" in table.fields else Times(table)
    placed = {
        group: _labels(table, rows, labels) if times is None else times.of(rows, blank[rows])
        for group, rows in groups.items()
    }
    tracks, local = [], times is not None and times.local
    for column, (choice, numeric) in columns.items():
        own = values.pop(column, np.broadcast_to(np.nan, len(table)))
        tracks += [
            Track(table, column, choice, *group, *when, own[when[1]], local, numeric)
            for group, when in placed.items()
            if numeric or not group[0]
        ]
    table.sheet.rows = table.rows = table.rows.numbered()
    return tracks


def as_frame(tracks: list[Track]) -> pd.DataFrame:
    """Return tracks side by side, under the user's names, their headings, their areas or both."""
    tracks = [track for track in tracks if track.numeric]
    headings, table = {track.heading for track in tracks}, tracks[0].table
    variants, index = {track.variant for track in tracks}, tracks[0].times
    for times in {id(track.times): track.times for track in tracks[1:]}.values():
        index = index if index.equals(times) else index.union(times)
        require_within(len(index) * len(tracks), MOST_CELLS, "cells by time", table.sheet.where)
    values, names = np.full((len(tracks), len(index)), np.nan), []
    for own, track in zip(values, tracks, strict=True):
        parts = track.area, track.variant * (len(variants) > 1), track.heading * (len(headings) > 1)
        name = " ".join(filter(None, parts)) or track.heading
        if track.choice.name:
            name, track = track.choice.name.replace("*", track.area or name), track.converted()
        names.append(name)
        own[slice(None) if track.times is index else index.get_indexer(track.times)] = track.values
    for at in np.flatnonzero(pd.Index(names).duplicated()):
        twice = f"The name {names[at]!r}" if tracks[at].choice.name else "The heading"
        table.fault(None, tracks[at].column, f"{twice} occurs twice. Keep one column.")
    return pd.DataFrame(values.T, index.rename("time"), names, copy=False)


def _key_columns(table: Table) -> tuple[list[int], list[int]]:
    """Return the columns that name what a row is for, and those that only tell rows apart."""

    def columns(part: str) -> list[int]:
        spellings = {part, *table.publisher.spellings(part)} - {"apart"}
        return [
            at
            for at, heading in enumerate(headings)
            if heading in spellings
            and at not in table.fields.values()
            and table.headings[at] not in table.reading.names
        ]

    headings = list(map(plain, table.headings))
    sides, borders = [*columns("from")[:1], *columns("to")[:1]], columns("border")
    keys = sides if len(sides) == 2 else columns("area")[:1]
    keys = keys or [at for at in borders if not table.has_numbers(at)][:1]
    apart = columns("apart") if keys else []
    table.fields |= {f"name {at}": at for at in (*keys, *apart)}
    return keys, apart


def _groups(table: Table, keys: list[int], apart: list[int]) -> dict[Group, np.ndarray]:
    if not keys:
        return {((), ""): np.arange(len(table))}
    joint, named = np.zeros(len(table), np.int64), []
    for column in (*keys, *apart):
        codes, texts = table.coded_texts(column, required=column in keys)
        same, names = pd.factorize(np.array(one_spelling(texts), object))
        joint = pd.factorize(joint * len(names) + same[codes])[0]
        named.append((codes, names[same]))
    require_within(joint.max() + 1, MOST_COLUMNS, "series", table.sheet.where)
    groups = {}
    for rows in np.split(np.argsort(joint, kind="stable"), np.cumsum(np.bincount(joint))[:-1]):
        parts = [names[codes[rows[0]]] for codes, names in named]
        if all(areas := tuple(parts[: len(keys)])):
            groups[areas, " ".join(parts[len(keys) :])] = rows
    return groups or {((), ""): np.arange(len(table))}


def _value_columns(table: Table, keys: list[int]) -> dict[int, tuple[Choice, bool]]:
    """Return the chosen columns, and for each whether it has a number. Leave out unchosen rows."""
    headings, taken = table.headings, set(table.fields.values())
    free = [at for at in range(len(headings)) if at not in taken]
    named = {at: headings[at] for at in free if headings[at]}
    items = choices(table)
    # In a long table, an item may be what rows say, such as their area.
    left = keep_rows(table, [item.part for item in items if item.part and not item.name], keys)
    items = [item for item in items if item.name or item.part in left] or [Choice()]
    numeric = {at: table.has_numbers(at) for at in free}
    # Numbers with no heading in the first column are the row numbers that pandas writes.
    for at in free:
        if at and numeric[at] and not headings[at] and any(headings[at:]):
            table.fault(None, at, "The column has numbers but no heading.")
    columns: dict[int, tuple[Choice, bool]] = {}
    for item in items:
        chosen = [at for at in columns_for(item, named) if numeric[at] or not item.name]
        if not any(numeric[at] for at in chosen):
            having = f" and {item.part!r} in its heading" * bool(item.part)
            found = listing(named.values()) or "no other column"
            raise InputError(
                f"{table.place(None)}: No column has numbers{having}. There is {found}."
            )
        for at in chosen:
            if at in columns and columns[at][0].name != item.name:
                table.fault(None, at, "The column is chosen twice, under two names. Give it one.")
            columns[at] = item, numeric[at]
    return columns


def _labels(
    table: Table, rows: np.ndarray, known: Names | None
) -> tuple[pd.Index, np.ndarray, np.ndarray]:
    codes, texts = table.coded_texts("label")
    names = [(known and known.find(text)) or text for text in texts]
    labels = pd.Index(names, dtype=object)[codes[rows]]
    table.faults("label", rows[labels.duplicated()], "The snapshot occurs twice.")
    kept = ~labels.duplicated() & (labels != "")
    return labels[kept], rows[kept], np.full(kept.sum(), HOUR)

"""A CSV or JSON file, a worksheet or a DataFrame as a sheet of numbered rows."""

import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from pypsa_zonal.errors import InputError, listing, suggestion
from pypsa_zonal.io.tables.conventions import Reading
from pypsa_zonal.io.tables.decoding import find_encoding, read_bytes, unzipped
from pypsa_zonal.io.tables.delimited import filled, split
from pypsa_zonal.io.tables.records import is_json, record_rows
from pypsa_zonal.io.tables.rows import Rows
from pypsa_zonal.io.tables.workbooks import MOST_SHEET_CELLS, opened, sheet_rows, tidy_cell
from pypsa_zonal.market.names import folded
from pypsa_zonal.market.publishers import plain

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


@dataclass
class Sheet:
    """The rows that hold anything, under the numbers that a spreadsheet shows."""

    where: str
    rows: Rows
    title: str = ""
    separator: str | None = None
    choice: str = ""
    """What the user wrote after ``#`` to choose among the columns."""
    comments: list[str] = field(default_factory=list)


def read_sheets(source: Source, reading: Reading, titles: Iterable[str] = ()) -> list[Sheet]:
    """Return the sheets that may hold a table: that named after ``#`` or in `titles`, or all."""
    if isinstance(source, pd.DataFrame):
        return [_from_frame(source)]
    path, choice = split_source(source)
    data, where = unzipped(read_bytes(path), str(path)), str(path)
    if data.startswith(b"PK\x03\x04"):
        return _from_workbook(data, where, choice, {plain(title) for title in titles})
    if data.startswith(_OLD_EXCEL):
        raise InputError(f"{path}: This is an old or locked workbook. Save it as .xlsx or CSV.")
    encoding = find_encoding(data, where, reading.format.encoding, reading.names)
    if is_json(path, data, encoding):
        rows = Rows.of(record_rows(data.decode(encoding), where), where, False)
        return [Sheet(where, rows, choice=choice)]
    rows, separator, comments = split(data, encoding, where)
    return [Sheet(where, rows, separator=separator, choice=choice, comments=comments)]


def sheet_titles(path: Path) -> list[str]:
    """Return the titles of a workbook's sheets."""
    with opened(read_bytes(path), str(path)) as book:
        return [sheet.title for sheet in book.worksheets]


def split_source(source: Any) -> tuple[Path, str]:
    """Return the path and what follows ``#``, which a file's own name may also hold."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"A table cannot be a {type(source).__name__}. Give a path or a DataFrame."
        )
    text = os.path.expanduser(source)  # noqa: PTH111 (a Path would tidy the part after #)
    ends = [len(text), *(found.start() for found in re.finditer("#", text))]
    end = next((end for end in ends if os.path.isfile(text[:end])), len(text))  # noqa: PTH113
    return Path(text[:end]), text[end + 1 :].strip()


def _from_frame(frame: pd.DataFrame) -> Sheet:
    frame = frame.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame
    if frame.index.name is not None or not pd.api.types.is_integer_dtype(frame.index):
        corner = [name or "" for name in frame.index.names]
        frame = frame.rename_axis(corner).reset_index(allow_duplicates=True)
    cells = frame.astype(object).where(frame.notna(), "").to_numpy()
    rows = (list(map(tidy_cell, row)) for row in chain([frame.columns], cells))
    where = "The DataFrame"
    return Sheet(where, Rows.of(filled(enumerate(rows, start=1)), where, False), separator=",")


def _from_workbook(data: bytes, where: str, choice: str, titles: set[str]) -> list[Sheet]:
    with opened(data, where) as book:
        sheets = book.worksheets
        title, _, rest = choice.partition("#")
        chosen = [sheet for sheet in sheets if folded(sheet.title) == folded(title)]
        if choice and not chosen and len(sheets) > 1:
            remedy = suggestion(title, book.sheetnames) or f" It has {listing(book.sheetnames)}."
            raise InputError(f"{where}: There is no sheet {title!r}.{remedy}")
        choice = rest if chosen else choice
        chosen = chosen or [sheet for sheet in sheets if plain(sheet.title) in titles] or sheets
        return list(_worksheets(chosen, where, choice))


def _worksheets(sheets: list[Any], file: str, choice: str) -> Iterator[Sheet]:
    room = MOST_SHEET_CELLS
    for sheet in sheets:
        where = f"{file}, sheet {sheet.title!r}"
        rows = Rows.of(filled(sheet_rows(sheet, where)), where, False, room)
        room -= len(rows) * int(rows.widths.max(initial=0))
        yield Sheet(where, rows, sheet.title, choice=choice)

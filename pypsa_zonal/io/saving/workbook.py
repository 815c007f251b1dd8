"""Tables as the sheets of an Excel workbook, in which text is never a formula."""

import io
import math
import re
import tempfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pypsa_zonal.errors import InputError

_MOST_ROWS, _MOST_COLUMNS, _LONGEST_TITLE = 1_048_576, 16_384, 31
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


def write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """Write a sheet for each table, with its labels frozen."""
    from openpyxl import Workbook

    for name, table in tables.items():
        _require_fit(name, table)
    # On a full disk, what openpyxl leaves open fails again later, with tracebacks.
    book, packed = Workbook(write_only=True), io.BytesIO()
    try:
        _add_sheets(book, tables)
        book.save(packed)
    except OSError as error:
        for sheet in book.worksheets:
            with suppress(Exception):
                sheet.close()
        cause = f"{error.strerror} in {tempfile.gettempdir()}, where its sheets are drafted"
        raise OSError(error.errno, cause) from error
    path.write_bytes(packed.getbuffer())


def _add_sheets(book: Any, tables: Mapping[str, pd.DataFrame]) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    bold = Font(bold=True)

    def cell(sheet: Any, value: Any, heading: bool) -> Any:
        plain = _plain(value)
        if not (heading or isinstance(plain, str)):
            return plain
        made = WriteOnlyCell(sheet, plain)
        if isinstance(plain, str):
            made.data_type = "s"
        if heading:
            made.font = bold
        return made

    for name, table in tables.items():
        sheet = book.create_sheet(_title(name, book.sheetnames))
        labels, headings = table.index.nlevels, table.columns.nlevels
        sheet.freeze_panes = f"{get_column_letter(labels + 1)}{headings + 1}"
        for position, heading in enumerate([*[""] * labels, *table.columns.get_level_values(-1)]):
            width = 20 if position < labels else min(max(len(str(heading)) + 3, 13), 40)
            sheet.column_dimensions[get_column_letter(position + 1)].width = width
        for number, row in enumerate(_rows(table)):
            sheet.append([cell(sheet, value, number < headings) for value in row])
        sheet.close()


def _require_fit(name: str, table: pd.DataFrame) -> None:
    rows, columns = len(table) + table.columns.nlevels, table.shape[1] + table.index.nlevels
    if rows > _MOST_ROWS or columns > _MOST_COLUMNS:
        raise InputError(
            f"The table {name!r} has {rows:,} rows and {columns:,} columns, but a sheet holds "
            f"{_MOST_ROWS:,} and {_MOST_COLUMNS:,}. Give a folder for CSV files instead."
        )


def _rows(table: pd.DataFrame) -> Iterator[list]:
    labels, last = table.index.nlevels, table.columns.nlevels - 1
    for level in range(last + 1):
        corner = table.index.names if level == last else [None] * labels
        yield [*corner, *table.columns.get_level_values(level)]
    for label, *cells in table.itertuples(name=None):
        yield [*(label if labels > 1 else [label]), *cells]


def _plain(value: Any) -> Any:
    if value is None or value is pd.NaT or value is pd.NA:
        return None
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if isinstance(value, datetime):
        return value.astimezone(UTC).replace(tzinfo=None) if value.tzinfo else value
    return value if isinstance(value, int | float) else _NOT_IN_XML.sub(" ", str(value))


def _title(name: str, taken: Collection[str]) -> str:
    title = whole = re.sub(r"[\\/:*?\[\]']", "_", name)[:_LONGEST_TITLE]
    for count in range(2, len(taken) + 2):
        if title.casefold() in map(str.casefold, taken):
            title = f"{whole[: _LONGEST_TITLE - 4]} {count}"
    return title

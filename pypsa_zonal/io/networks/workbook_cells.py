"""The cells of a network's workbook, read once and within the limits."""

from contextlib import closing
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from pypsa_zonal.io.networks import limits

Cells = list[list[Any]]
_MOST_ROWS = 1_048_576


def read_cells(path: Path) -> dict[str, Cells]:
    """Return each sheet as a full rectangle, with ``""`` for an empty cell."""
    from openpyxl import load_workbook

    limits.require_bytes(path.stat().st_size, limits.WORKBOOK_BYTES, f"'{path}'")
    with ZipFile(path) as archive:
        unpacked = sum(part.file_size for part in archive.infolist())
        limits.require_bytes(unpacked, limits.WORKBOOK_BYTES, f"'{path}', unpacked,")
        # Counting tags takes a hundredth of the time of parsing them.
        tags = sum(archive.read(part).count(b"<") for part in archive.infolist())
    limits.require_count(tags, limits.WORKBOOK_TAGS, "XML tags", f"'{path}'")
    sheets, used = {}, 0
    with closing(load_workbook(path, read_only=True, data_only=True, keep_links=False)) as book:
        for sheet in book.worksheets:
            cells = _cells(sheet, used, f"'{path}', up to the sheet {sheet.title!r},")
            sheets[sheet.title], used = cells, used + sum(map(len, cells))
    return sheets


def _cells(sheet: Any, used: int, where: str) -> Cells:
    sheet.reset_dimensions()  # the stated ones may be wrong
    rows: Cells = []
    height = width = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        limits.require_count(number, _MOST_ROWS, "rows", where)
        row = [] if values.count(None) == len(values) else [_plain(value) for value in values]
        while row and row[-1] == "":
            row.pop()
        rows.append(row)
        if row:
            # One stray cell far out makes a table of all that lies before it.
            height, width = number, max(width, len(row))
            size = used + height * width
            limits.require_count(size, limits.WORKBOOK_CELLS, "cells, empty ones included", where)
    for row in rows[:height]:
        row += [""] * (width - len(row))
    return rows[:height]


def _plain(value: Any) -> Any:
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return "" if value is None else value

"""Finding a table by its header, among sheets and under title rows."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from difflib import get_close_matches
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.io.tables.conventions import Reading
from pypsa_zonal.io.tables.faults import assume
from pypsa_zonal.io.tables.numbers import is_number
from pypsa_zonal.io.tables.rows import require_within
from pypsa_zonal.io.tables.sheets import Sheet, Source, read_sheets
from pypsa_zonal.io.tables.table import MOST_NAMED_ROWS, Table
from pypsa_zonal.market.publishers import plain

Fields = Mapping[str, Sequence[str]]
"""For each column, its other spellings as `plain` gives them, the likeliest first."""
Found = TypeVar("Found")

HEADER_WITHIN = 50  # rows
_REMARKS = {
    "",
    "note",
    "notes",
    "comment",
    "comments",
    "remark",
    "remarks",
    "source",
    "description",
}


def read_table(
    source: Source, reading: Reading, titles: Iterable[str], required: Fields, optional: Fields
) -> Table:
    """Return the table that has the required columns, from a file or one of its sheets."""
    table = choose(
        read_sheets(source, reading, titles),
        lambda sheet: find_table(sheet, reading, required, optional),
        f"the columns {listing(required)}",
    )
    require_rows(table, MOST_NAMED_ROWS)
    check_headings(table, optional)
    return table


def find_table(sheet: Sheet, reading: Reading, required: Fields, optional: Fields) -> Table | None:
    """Return the table under the first row that has the required headings."""
    for header, cells in enumerate(sheet.rows.head(HEADER_WITHIN)):
        if len(_match(cells, required)) == len(required):
            table = Table(sheet, header, reading)
            table.fields = _match(cells, {**required, **optional})
            return table
    return None


def choose(sheets: list[Sheet], find: Callable[[Sheet], Found | None], needs: str) -> Found:
    """Return what `find` finds on the one sheet where it finds anything."""
    found = {sheet.title: item for sheet in sheets if (item := find(sheet)) is not None}
    file = sheets[0].where.rpartition(", sheet ")[0] if len(sheets) > 1 else sheets[0].where
    if len(found) > 1:
        raise InputError(
            f"{file}: The sheets {listing(found)} could each be meant. "
            f"Write {file}#{next(iter(found))}."
        )
    if not found:
        number, widest = max(sheets[0].rows[:10], key=lambda row: len(row[1]), default=(1, []))
        seen = f" Row {number} has {listing(widest, 8) or 'nothing'}." * (len(sheets) == 1)
        raise InputError(f"{file}: No header has {needs}.{seen} Add or mend the header.")
    return next(iter(found.values()))


def require_rows(table: Table, most: int | None = None) -> None:
    """Raise if there are no rows or too many, and note those that run past the header."""
    if not table.rows:
        raise InputError(f"{table.place(None)}: There are no rows under the header.")
    require_within(len(table), most or len(table), "rows", table.sheet.where)
    named = max(at for at, heading in enumerate([*table.headings, ""]) if heading or not at) + 1
    width, widths, commas = len(table.headings), table.rows.widths, table.sheet.separator == ","
    # A decimal comma in a file with commas adds a cell, if only an empty one at the end.
    even = commas and widths.min() <= width
    wide = np.flatnonzero(widths > named)
    is_long = (
        any(is_number(cell) for cell in cells[named:] if cell != "")
        or (even and len(cells) > width and is_number(cells[width - 1]) and _splits(cells))
        for _, cells in table.rows[wide]
    )
    hint = " Put a number or a name that holds a comma in quotes." * commas
    long = wide[np.fromiter(is_long, bool)]
    table.faults(None, long, f"The row has more cells than the header.{hint}")


def check_headings(table: Table, optional: Fields) -> None:
    """Note doubled headings, and tell of the columns that are left out where one may be meant."""
    used = {plain(table.headings[at]) for at in table.fields.values()} - {""}
    absent = {
        spelling: field
        for field, spellings in optional.items()
        if field not in table.fields
        for spelling in (field, *spellings)
    }
    for at, heading in enumerate(table.headings):
        if at in table.fields.values():
            table.require_units(at)
        elif plain(heading) in used:
            table.fault(None, at, "The heading occurs twice. Keep one column.")
        elif close := get_close_matches(plain(heading), absent, 1, 0.8):
            table.fault(None, at, f"The heading is unknown. Did you mean {absent[close[0]]!r}?")
        elif absent and plain(heading) not in _REMARKS:
            known = listing(dict.fromkeys(absent.values()))
            assume(table.place(None, at), f"The column is left out. To use it, call it {known}.")


def _match(cells: list[Any], fields: Fields) -> dict[str, int]:
    headings = [plain(cell) for cell in cells]
    # An empty heading counts only first in its row, where pandas writes an index.
    headings = [heading or ("?" if at else "") for at, heading in enumerate(headings)]
    found: dict[str, int] = {}
    for field, others in fields.items():
        for spelling in (field, *others):
            if spelling in headings and headings.index(spelling) not in found.values():
                found[field] = headings.index(spelling)
                break
    return found


def _splits(cells: list[Any]) -> bool:
    return any(
        str(one).lstrip("-").isdecimal() and str(other).isdecimal()
        for one, other in pairwise(cells)
    )

"""A table on a sheet: its columns as names or numbers, and its faults with their places."""

import re
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from pypsa_zonal.errors import InputError
from pypsa_zonal.io.tables.conventions import Reading
from pypsa_zonal.io.tables.names import Names, as_text
from pypsa_zonal.io.tables.numbers import decimal_mark, is_number, parse_column
from pypsa_zonal.io.tables.sheets import NO_VALUE, Sheet, plain

_MOST_LISTED = 20  # faults of one kind in one column
_UNIT = re.compile(
    r"[(\[].*[)\]]|[kMGT]Wh?(/h)?|\S+ ?/ ?[kM]Wh?|p\.?u\.?|%|-|units?"
    r"|[€$£]|EUR|NOK|SEK|DKK|PLN|CZK",
    re.IGNORECASE,
)
_OTHER_UNIT = re.compile(r"(?<![a-z])[kGT]Wh?(?![a-z])|%|\bk(EUR|€)", re.IGNORECASE)
_SUMMARY = {"total", "totals", "sum", "grandtotal", "min", "max", "average", "mean"}
_ERROR = re.compile(r"#(N/A|REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!|SPILL!|FORMULA!)")


class Table:
    """The rows under a header. Rows and columns are given by position, from 0."""

    def __init__(self, sheet: Sheet, header: int, reading: Reading) -> None:
        self.sheet, self.reading = sheet, reading
        self.header_row, cells = sheet.rows[header]
        self.headings = [as_text(cell) for cell in cells]
        self.rows = sheet.rows[header + 1 :]
        self.fields: dict[str, int] = {}
        self._mark: str | None = None
        self._faulty: set[tuple[int, int | str | None]] = set()
        if self.rows and is_units(self.rows[0][1]):
            self.extend_headings()
        while self.rows and self._is_summary(self.rows[-1][1]):
            self.rows.pop()

    def __len__(self) -> int:
        return len(self.rows)

    def extend_headings(self) -> None:
        """Take the first row into the header: it holds units, or the rest of the headings."""
        for column, cell in enumerate(self.rows.pop(0)[1][: len(self.headings)]):
            more = f"({cell.strip('()[]')})" if _UNIT.fullmatch(str(cell)) else as_text(cell)
            self.headings[column] = f"{self.headings[column]} {more}".strip()

    def cells(self, column: int | str) -> list[Any]:
        """Return a column, by its position or its field. One that is absent is empty."""
        at = self.fields.get(column) if isinstance(column, str) else column
        if at is None:
            return [""] * len(self)
        return [cells[at] if at < len(cells) else "" for _, cells in self.rows]

    def texts(self, column: int | str, required: bool = True) -> list[str]:
        """Return a column of names; one that is at fault is empty."""
        texts = [as_text(cell) for cell in self.cells(column)]
        if required:
            self.faults(column, [at for at, text in enumerate(texts) if not text], "It is empty.")
        errors = [at for at, text in enumerate(texts) if _ERROR.fullmatch(text)]
        self.faults(column, errors, lambda at: _spreadsheet_error(texts[at]))
        return ["" if _ERROR.fullmatch(text) else text for text in texts]

    def names(self, column: int | str, known: Names, required: bool = True) -> list[str]:
        """Return a column of known names; one that is at fault is empty."""
        texts = self.texts(column, required)
        found = [known.find(text) or "" for text in texts]
        unknown = [at for at, text in enumerate(texts) if text and not found[at]]
        self.faults(column, unknown, lambda at: known.unknown(texts[at]))
        return found

    def groups(self, column: str) -> dict[str, list[int]]:
        """Return the rows of each name. An empty or merged cell continues the name above it."""
        groups: dict[str, list[int]] = {}
        name = ""
        for at, text in enumerate(self.texts(column, required=False)):
            if name := text or name:
                groups.setdefault(name, []).append(at)
            else:
                self.fault(at, column, "It is empty.")
        return groups

    def expect_numbers(self, columns: Iterable[int | str]) -> None:
        """Settle the decimal mark from all the columns that `numbers` will be asked for."""
        shown = decimal_mark(map(self.cells, columns), self.sheet.separator)
        self._mark = self.reading.format.decimal or shown

    def numbers(self, column: int | str, gaps: bool = False, infinite: bool = False) -> np.ndarray:
        """Return a column of numbers, with NaN for those that are missing or at fault."""
        cells = self.cells(column)
        values, causes = parse_column(cells, self._mark)
        for at in causes:
            if _ERROR.fullmatch(str(cells[at])):
                causes[at] = _spreadsheet_error(cells[at])
        if not gaps:
            for at in np.flatnonzero(np.isnan(values)).tolist():
                causes.setdefault(at, "A number is missing.")
        for at in np.flatnonzero(np.isneginf(values) if infinite else np.isinf(values)).tolist():
            causes[at], values[at] = f"{cells[at]!r} is not a finite number.", np.nan
        self.faults(column, sorted(causes), causes.__getitem__)
        return values

    def require_units(self, column: int | str) -> None:
        """Note a heading that gives a unit which would have to be converted."""
        at = self.fields.get(column) if isinstance(column, str) else column
        units = re.findall(r"[(\[].*?[)\]]", self.headings[at]) if at is not None else []
        if other := next(filter(_OTHER_UNIT.search, units), None):
            self.fault(
                None, column, f"The unit is {other}. Give MW, prices per MWh, and shares of 1."
            )

    def place(self, at: int | None, column: int | str | None = None) -> str:
        """Return the file, row and column of a cell; the row None is the header."""
        where = f"{self.sheet.where}, row {self.header_row if at is None else self.rows[at][0]}"
        position = self.fields.get(column) if isinstance(column, str) else column
        if position is None:
            return where
        heading = self.headings[position] if position < len(self.headings) else ""
        return f"{where}, column {repr(heading) if heading else position + 1}"

    def fault(self, at: int | None, column: int | str | None, cause: str) -> None:
        """Note a fault in a cell."""
        self.reading.faults.add(self.place(at, column), cause)

    def has_fault(self, rows: Iterable[int], column: int | str) -> bool:
        """Tell whether a fault has been noted in any of some cells."""
        return any((at, column) in self._faulty for at in rows)

    def faults(
        self, column: int | str | None, rows: Sequence[int], cause: str | Callable[[int], str]
    ) -> None:
        """Note a fault in each of some rows; past the first twenty they are counted."""
        self._faulty.update((at, column) for at in rows)
        for at in rows[:_MOST_LISTED]:
            self.fault(at, column, cause if isinstance(cause, str) else cause(at))
        if len(rest := rows[_MOST_LISTED:]):
            more = f"{len(rest):,} more of this kind, down to row {self.rows[rest[-1]][0]}."
            self.fault(rest[0], column, more)

    def require_rows(self) -> None:
        """Raise if there are no rows, and note those that run past the header."""
        if not self.rows:
            raise InputError(f"{self.place(None)}: There are no rows under the header.")
        named = max(at for at, heading in enumerate([*self.headings, ""]) if heading or not at) + 1
        width = len(self.headings)
        # A decimal comma in a file with commas adds a cell, if only an empty one at the end.
        even = self.sheet.separator == "," and any(len(cells) <= width for _, cells in self.rows)
        long = [
            at
            for at, (_, cells) in enumerate(self.rows)
            if any(map(is_number, cells[named:]))
            or (even and len(cells) > width and is_number(cells[width - 1]) and _splits(cells))
        ]
        hint = " Put a number or a name that holds a comma in quotes." * (
            self.sheet.separator == ","
        )
        self.faults(None, long, f"The row has more cells than the header.{hint}")

    def _is_summary(self, cells: list[Any]) -> bool:
        words = [c for c in cells if c != "" and not is_number(c) and not _ERROR.match(str(c))]
        return (
            len(words) == 1
            and plain(words[0]) in _SUMMARY
            and as_text(words[0]) not in self.reading.names
        )


def is_units(cells: Sequence[Any]) -> bool:
    """Tell whether a row holds nothing but units."""
    return all(_UNIT.fullmatch(str(cell)) for cell in cells if cell != "")


def _splits(cells: list[Any]) -> bool:
    return any(
        str(one).lstrip("-").isdecimal() and str(other).isdecimal()
        for one, other in pairwise(cells)
    )


def _spreadsheet_error(text: str) -> str:
    if text == NO_VALUE:
        return "The formula has no saved value. Open the workbook in a spreadsheet and save it."
    return f"The cell holds the spreadsheet error {text}."

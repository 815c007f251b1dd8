"""A table on a sheet: its columns as names or numbers, and its faults with their places."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from pypsa_zonal.io.tables.conventions import Reading
from pypsa_zonal.io.tables.names import as_text
from pypsa_zonal.io.tables.numbers import decimal_mark, is_number, number_fault, parse_column
from pypsa_zonal.io.tables.rows import require_within
from pypsa_zonal.io.tables.sheets import Sheet
from pypsa_zonal.io.tables.units import OTHER_UNIT, UNIT, is_units
from pypsa_zonal.io.tables.workbooks import NO_VALUE
from pypsa_zonal.market.names import Names, one_spelling, tidy
from pypsa_zonal.market.publishers import Publisher, plain, publisher_of

MOST_NAMED_ROWS = 1_000_000
_MOST_LISTED = 20  # faults of one kind in one column
_SUMMARY = {"total", "totals", "sum", "grandtotal", "min", "max", "average", "avg", "mean"}
_ERROR = re.compile(r"#(N/A|REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!|SPILL!|FORMULA!)")
Column = int | str
"""A position, or a field."""


class Table:
    """The rows under a header. Rows and columns are given by position, from 0."""

    def __init__(self, sheet: Sheet, header: int, reading: Reading) -> None:
        self.sheet, self.reading = sheet, reading
        *above, cells = sheet.rows.head(header + 1)
        self.header_row = int(sheet.rows.numbers[header])
        self.titles = [*sheet.comments, *(" ".join(map(str, row)).strip() for row in above)]
        self.headings = [as_text(cell) for cell in cells]
        self.rows = sheet.rows[header + 1 :]
        self.fields: dict[str, int] = {}
        self._mark: str | None = None
        self._faulty: dict[Column | None, np.ndarray] = {}
        if self.rows and is_units(self.rows.cells(0)):
            self.extend_headings()
        for _, last in reversed(list(self.rows[-len(_SUMMARY) :])):
            if not self._is_summary(last):
                break
            self.rows = self.rows[:-1]

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def publisher(self) -> Publisher:
        return publisher_of(self.headings, self.titles)

    def above(self, pattern: str) -> re.Match[str] | None:
        """Find a pattern in the lines above the header."""
        return re.search(pattern, "\n".join(self.titles)) if pattern else None

    def extend_headings(self) -> None:
        """Take the first row into the header: it holds units, or the rest of the headings."""
        cells, self.rows = self.rows.cells(0), self.rows[1:]
        if self.sheet.separator is None:  # a worksheet's row ends with its last filled cell
            self.headings += [""] * (len(cells) - len(self.headings))
        for column, cell in enumerate(cells[: len(self.headings)]):
            more = f"({cell.strip('()[]')})" if UNIT.fullmatch(str(cell)) else as_text(cell)
            if cell != "-":
                self.headings[column] = f"{self.headings[column]} {more}".strip()

    def keep(self, chosen: np.ndarray) -> None:
        """Leave out the rows that are not chosen."""
        if not chosen.all():
            self.rows = self.rows[chosen]
            self._faulty = {column: own[chosen] for column, own in self._faulty.items()}

    def pieces(self, column: Column, rows: slice = slice(None)) -> Iterator[list[Any]]:
        """Yield a column piece by piece. One that is absent is empty."""
        at, own = self._position(column), self.rows[rows]
        return iter([[""] * len(own)]) if at is None else own.column(at)

    def cells(self, column: Column, most: int | None = None) -> list[Any]:
        """Return a column, or its first cells."""
        return list(chain.from_iterable(self.pieces(column, slice(most))))

    def cell(self, at: int, column: Column) -> Any:
        """Return one cell."""
        return next(self.pieces(column, slice(at, at + 1)))[0]

    def has_numbers(self, column: Column) -> bool:
        """Tell whether a column has a number anywhere."""
        return any(any(map(is_number, set(cells))) for cells in self.pieces(column))

    def codes(self, column: Column) -> tuple[np.ndarray, list[Any]]:
        """Return a column as each row's position among the cells that differ, and those."""
        known: dict[Any, int] = {}
        codes = [np.empty(0, np.int32)]
        for cells in self.pieces(column):
            codes.append(np.array([known.setdefault(c, len(known)) for c in cells], np.int32))
            require_within(len(known), MOST_NAMED_ROWS, "names", self.place(None, column))
        return np.concatenate(codes), list(known)

    def coded_texts(self, column: Column, required: bool = True) -> tuple[np.ndarray, list[str]]:
        """Return `codes` as names; one that is at fault is empty."""
        codes, cells = self.codes(column)
        texts = [text if tidy(text) else "" for text in map(as_text, cells)]
        empty = np.array([required and not text for text in texts], bool)
        errors = np.array([bool(_ERROR.fullmatch(text)) for text in texts], bool)
        self.faults(column, np.flatnonzero(empty[codes]), "It is empty.")
        self.faults(column, np.flatnonzero(errors[codes]), lambda at: _error(texts[codes[at]]))
        return codes, ["" if error else text for text, error in zip(texts, errors, strict=True)]

    def texts(self, column: Column, required: bool = True) -> list[str]:
        """Return a column of names; one that is at fault is empty."""
        codes, texts = self.coded_texts(column, required)
        return [texts[code] for code in codes.tolist()]

    def names(self, column: Column, known: Names, required: bool = True) -> list[str]:
        """Return a column of known names; one that is at fault is empty."""
        texts = self.texts(column, required)
        found = [known.find(text) or "" for text in texts]
        unknown = [at for at, text in enumerate(texts) if text and not found[at]]
        self.faults(column, unknown, lambda at: known.unknown(texts[at]))
        return found

    def new_names(self, column: Column, required: bool = True) -> list[str]:
        """Return a column of names that the table brings, each in one tidy spelling."""
        return one_spelling(map(tidy, self.texts(column, required)))

    def groups(self, column: str) -> dict[str, list[int]]:
        """Return the rows of each name. An empty or merged cell continues the name above it."""
        groups: dict[str, list[int]] = {}
        name = ""
        for at, text in enumerate(self.new_names(column, required=False)):
            groups.setdefault(name := text or name, []).append(at)
        self.faults(column, groups.pop("", []), "It is empty.")
        return groups

    def expect_numbers(self, columns: Iterable[Column]) -> None:
        """Settle the decimal mark from all the columns that `numbers` will be asked for."""
        pieces = chain.from_iterable(map(self.pieces, columns))
        stated, usual = self.reading.format.decimal, self.publisher.decimal
        self._mark = stated or decimal_mark(pieces, self.sheet.separator, usual)

    def numbers(self, column: Column, gaps: bool = False, infinite: bool = False) -> np.ndarray:
        """Return a column of numbers, with NaN for those that are missing or at fault."""
        parsed = [parse_column(cells, self._mark) for cells in self.pieces(column)]
        values, unread = map(np.concatenate, zip(*parsed, strict=True))
        faulty = unread | (np.isneginf(values) if infinite else np.isinf(values))
        faulty |= np.isnan(values) & (not gaps)

        def cause(at: int) -> str:
            cell = self.cell(at, column)
            return _error(cell) if _ERROR.fullmatch(str(cell)) else number_fault(cell, self._mark)

        self.faults(column, np.flatnonzero(faulty), cause)
        values[faulty] = np.nan
        return values

    def require_units(self, column: Column) -> None:
        """Note a heading that gives a unit which would have to be converted."""
        at = self._position(column)
        units = re.findall(r"[(\[].*?[)\]]", self.headings[at]) if at is not None else []
        if other := next(filter(OTHER_UNIT.search, units), None):
            self.fault(
                None, column, f"The unit is {other}. Give MW, prices per MWh, and shares of 1."
            )

    def place(self, at: int | None, column: Column | None = None) -> str:
        """Return the file, row and column of a cell; the row None is the header."""
        row = self.header_row if at is None else self.rows.numbers[at]
        where, position = f"{self.sheet.where}, row {row}", self._position(column)
        if position is None:
            return where
        heading = self.headings[position] if position < len(self.headings) else ""
        return f"{where}, column {repr(heading) if heading else position + 1}"

    def fault(self, at: int | None, column: Column | None, cause: str) -> None:
        """Note a fault in a cell."""
        self.reading.faults.add(self.place(at, column), cause)

    def faulty(self, column: Column) -> np.ndarray:
        """Tell by row whether a fault has been noted in a column."""
        return self._faulty.get(column, np.broadcast_to(False, len(self)))

    def faults(
        self,
        column: Column | None,
        rows: Sequence[int] | np.ndarray,
        cause: str | Callable[[int], str],
    ) -> None:
        """Note a fault in each of some rows; past the first twenty they are counted."""
        if len(rows) and column not in self._faulty:
            self._faulty[column] = np.zeros(len(self), bool)
        if len(rows):
            self._faulty[column][rows] = True
        for at in rows[:_MOST_LISTED]:
            self.fault(at, column, cause if isinstance(cause, str) else cause(at))
        if len(rest := rows[_MOST_LISTED:]):
            more = f"{len(rest):,} more of this kind, down to row {self.rows.numbers[rest[-1]]}."
            self.fault(rest[0], column, more)

    def _position(self, column: Column | None) -> int | None:
        return self.fields.get(column) if isinstance(column, str) else column

    def _is_summary(self, cells: list[Any]) -> bool:
        words = [c for c in cells if c != "" and not is_number(c) and not _ERROR.match(str(c))]
        return (
            len(words) == 1
            and plain(words[0]) in _SUMMARY
            and as_text(words[0]) not in self.reading.names
        )


def _error(text: str) -> str:
    if text == NO_VALUE:
        return "The formula has no saved value. Open the workbook in a spreadsheet and save it."
    return f"The cell holds the spreadsheet error {text}."

"""A CSV file, a worksheet or a DataFrame as numbered rows of cells."""

import csv
import io
import os
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from pypsa_zonal.errors import InputError, listing, suggestion
from pypsa_zonal.io.tables.conventions import Reading
from pypsa_zonal.io.tables.decoding import decode, read_bytes, require_size

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Row = tuple[int, list[Any]]
NO_VALUE = "#FORMULA!"
"""Stands for a formula whose value the workbook does not hold."""

_SEPARATORS = "\t;,|"
_SAMPLE = 100
_NOTE = re.compile(r"#(?!\w+[/!?])|```|(sources?|notes?)\s*:", re.IGNORECASE)
# A cell of the type "str" with an empty value is a formula that gave empty text.
_UNCOMPUTED = re.compile(
    rb'<c r="([A-Z]+)(\d+)"(?![^>]*t="str")[^>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>'
)
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


@dataclass
class Sheet:
    """The rows that hold anything, under the numbers that a spreadsheet shows."""

    where: str
    rows: list[Row]
    title: str = ""
    separator: str | None = None
    choice: str = ""
    """What the user wrote after ``#`` to choose among the columns."""


def read_sheets(source: Source, reading: Reading, titles: Iterable[str] = ()) -> list[Sheet]:
    """Return the sheets that may hold a table: that named after ``#`` or in `titles`, or all."""
    if isinstance(source, pd.DataFrame):
        return [_from_frame(source)]
    path, choice = split_source(source)
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        return _from_workbook(data, str(path), choice, {plain(title) for title in titles})
    if data.startswith(_OLD_EXCEL):
        raise InputError(f"{path}: This is an old or locked workbook. Save it as .xlsx or CSV.")
    text = decode(data, str(path), reading.format.encoding, reading.names)
    if re.match(r"\s*<(!doctype|html|\?xml|table)", text, re.IGNORECASE):
        raise InputError(f"{path}: This is a web page or XML. Open it and save it as .xlsx or CSV.")
    rows, separator = _split(text, str(path))
    return [Sheet(str(path), rows, separator=separator, choice=choice)]


def sheet_titles(path: Path) -> list[str]:
    """Return the titles of a workbook's sheets."""
    with _workbook(read_bytes(path), str(path)) as book:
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


def plain(heading: Any) -> str:
    """Return a heading without its case, spaces, punctuation and unit."""
    return re.sub(r"\(.*?\)|\[.*?\]|[\W_]", "", str(heading).casefold())


def _split(text: str, where: str) -> tuple[list[Row], str]:
    lines = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").split("\n")
    sample = lines[:_SAMPLE]
    declared = re.fullmatch(r'"?sep=(.)"?\s*', sample[0], re.IGNORECASE)
    separator = declared[1] if declared else max(_SEPARATORS, key=lambda s: _splits(sample, s))
    rows = _records((f"{line}\n" for line in lines), separator, where)[bool(declared) :]
    # Excel wraps each line in quotes when it saves a file whose separator it did not know.
    if rows and all(len(cells) == 1 for _, cells in rows) and re.match(r'\s*".*[,;]', sample[0]):
        return _split("\n".join(cells[0] for _, cells in rows), where)
    return rows, separator


def _splits(lines: list[str], separator: str) -> int:
    """Count the lines that a separator splits, not by a decimal comma or inside quotes."""
    bare = [re.sub(r'"[^"]*"', "", line) for line in lines]
    if separator == ",":
        bare = [re.sub(r"\d,\d", "", line) if re.search("[;\t]", line) else line for line in bare]
    return sum(separator in (line.strip() if "," in line else line) for line in bare)


def _records(lines: Iterable[str], separator: str, where: str) -> list[Row]:
    records, number = [], 0
    try:
        parsed = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
        for number, cells in enumerate(parsed, start=1):
            records.append((number, list(map(str.strip, cells))))
    except csv.Error as error:
        raise InputError(
            f"{where}, row {number + 1}: A quotation mark is misplaced or not closed ({error})."
        ) from None
    return _filled(records)


def _filled(rows: Iterable[Row]) -> list[Row]:
    def is_note(cells: list[Any]) -> bool:
        first = str(cells[0])
        alone = first.startswith("# ") or cells.count("") == len(cells) - 1
        return alone and bool(_NOTE.match(first))

    return [(n, cells) for n, cells in rows if cells.count("") < len(cells) and not is_note(cells)]


def _from_frame(frame: pd.DataFrame) -> Sheet:
    if frame.index.name is not None or not pd.api.types.is_integer_dtype(frame.index):
        corner = [name or "" for name in frame.index.names]
        frame = frame.rename_axis(corner).reset_index(allow_duplicates=True)
    cells = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    rows = [[_tidy(cell) for cell in row] for row in [frame.columns, *cells]]
    return Sheet("The DataFrame", _filled(enumerate(rows, start=1)), separator=",")


@contextmanager
def _workbook(data: bytes, where: str) -> Iterator[Any]:
    from openpyxl import load_workbook

    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        require_size(unpacked, f"{where}, unpacked")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            with closing(load_workbook(io.BytesIO(data), read_only=True, data_only=True)) as book:
                yield book
    except InputError:
        raise
    except Exception as error:  # openpyxl raises anything on a damaged file
        raise InputError(
            f"{where}: The file is damaged or no Excel workbook ({error}). Save it as .xlsx."
        ) from error


def _from_workbook(data: bytes, where: str, choice: str, titles: set[str]) -> list[Sheet]:
    with _workbook(data, where) as book:
        sheets = book.worksheets
        title, _, rest = choice.partition("#")
        chosen = [s for s in sheets if s.title.strip().casefold() == title.strip().casefold()]
        if choice and not chosen and len(sheets) > 1:
            remedy = suggestion(title, book.sheetnames) or f" It has {listing(book.sheetnames)}."
            raise InputError(f"{where}: There is no sheet {title!r}.{remedy}")
        choice = rest if chosen else choice
        chosen = chosen or [s for s in sheets if plain(s.title) in titles] or sheets
        return [
            Sheet(f"{where}, sheet {sheet.title!r}", _rows(sheet), sheet.title, choice=choice)
            for sheet in chosen
        ]


def _rows(sheet: Any) -> list[Row]:
    from openpyxl.utils import column_index_from_string

    # The size that a sheet states is often wrong, in either direction.
    sheet.reset_dimensions()
    numbered = enumerate(sheet.iter_rows(), start=1)
    rows = {number: [_value(cell) for cell in row] for number, row in numbered if row}
    # openpyxl gives a formula that was never computed as an empty cell.
    with sheet._get_source() as source:
        xml = source.read()
    for letters, number in _UNCOMPUTED.findall(xml) if b"</f>" in xml else ():
        rows[int(number)][column_index_from_string(letters.decode()) - 1] = NO_VALUE
    return _filled(rows.items())


def _value(cell: Any) -> Any:
    value = cell.value
    if type(value) is int and re.fullmatch("00+", cell.number_format):
        return str(value).zfill(len(cell.number_format))
    return _tidy(value)


def _tidy(value: Any) -> Any:
    if value is None:
        return ""
    return str(value).strip() if isinstance(value, str | bool) else value

"""The rows of a release: one workbook, or a zip or folder with one or with each operator's own."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pypsa_zonal.datasets.recipe.static_model.rules import RULES
from pypsa_zonal.errors import InputError, listing, suggestion
from pypsa_zonal.io.tables.decoding import read_bytes, require_size
from pypsa_zonal.io.tables.numbers import decimal_mark, number_fault, parse_column
from pypsa_zonal.io.tables.rows import Rows
from pypsa_zonal.io.tables.workbooks import MOST_SHEET_CELLS, opened, sheet_rows
from pypsa_zonal.market.names import tidy
from pypsa_zonal.market.publishers import plain

PERIODS = [f"period {number}" for number in range(1, 7)]
_COMMON = {
    "eic": "EIC_Code",
    "operator": "TSO",
    "fixed": "Fixed",
    "r": "Resistance",
    "x": "Reactance",
    "comment": "Comment",
}
#: Our name for each column, and how its heading begins.
_LINE = {
    "name": "NE_name",
    "end0": "Full_name",
    "end1": "Full_name",
    "kv": "Voltage_level",
    **{period: period.capitalize() for period in PERIODS},
    "least": "DLRmin",
    "most": "DLRmax",
    "b": "Susceptance",
    "length": "Length",
    **_COMMON,
}
_TRANSFORMER = {
    "name": "Full Name",
    "least": "Min",
    "most": "Max",
    "kv0": "Primary",
    "kv1": "Secondary",
    "taps": "Taps",
    "theta": "Theta",
    "symmetry": "Symmetrical",
    "step": "Angle Regulation",
    **_COMMON,
}
_SHEETS = {"Lines": _LINE, "Tielines": _LINE, "Transformers": _TRANSFORMER}
_TEXT = {"name", "eic", "operator", "end0", "end1", "comment", "taps", "symmetry"}
#: Operators type either decimal mark in these, and never one for thousands.
_FRACTIONS = {"r", "x", "b", "length", "step"}
_OPTIONAL = {"comment", *PERIODS}
_REMEDY = "Give the Core Static Grid Model as JAO publishes it."


def read_release(path: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the lines, ties among them, and the transformers, each with its ``country``."""
    found: dict[str, list[pd.DataFrame]] = {title: [] for title in _SHEETS}
    titles = {plain(title): title for title in _SHEETS}
    for data, file in _workbooks(path):
        with opened(data, file) as book:
            sheets = [
                (titles[plain(sheet.title)], where, Rows.of(rows, where, False, MOST_SHEET_CELLS))
                for sheet in book.worksheets
                if plain(sheet.title) in titles
                for where in [f"{file}, sheet {sheet.title!r}"]
                for rows in [(row for row in sheet_rows(sheet, where) if row[1])]
            ]
        for title, where, rows in sheets:
            found[title].append(_table(rows, _SHEETS[title], where).assign(tie=title == "Tielines"))
    if missing := [title for title, tables in found.items() if not tables]:
        raise InputError(f"{path}: There is no sheet {listing(missing)}. {_REMEDY}")
    lines, transformers = [*found["Lines"], *found["Tielines"]], found["Transformers"]
    return pd.concat(lines, ignore_index=True), pd.concat(transformers, ignore_index=True)


def _workbooks(path: Path) -> Iterator[tuple[bytes, str]]:
    if path.is_dir():
        files = (file for file in sorted(path.rglob("*")) if _is_workbook(file.name))
        yield from ((read_bytes(file), str(file)) for file in files)
        return
    data = read_bytes(path)
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        is_release = "xl/workbook.xml" not in archive.namelist()
        members = [m for m in archive.infolist() if is_release and _is_workbook(m.filename)]
        require_size(sum(member.file_size for member in members), f"{path}, unpacked")
        books = [(archive.read(member), f"{path}, {member.filename}") for member in members]
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
        raise InputError(f"{path}: This is no whole .xlsx or .zip file. {_REMEDY}") from error
    yield from books or [(data, str(path))]


def _is_workbook(name: str) -> bool:
    """Tell a workbook from other files, and from what Excel and macOS leave beside it."""
    return name.lower().endswith(".xlsx") and not Path(name).name.startswith(("~$", "._"))


def _table(rows: Rows, layout: dict[str, str], where: str) -> pd.DataFrame:
    headings = [[plain(cell) for cell in cells] for cells in rows.head(10)]
    at = next((at for at, cells in enumerate(headings) if "tso" in cells), None)
    if at is None:
        raise InputError(f"{where}: No row at its top has the heading 'TSO'. {_REMEDY}")
    body, free = rows[at + 1 :], dict(enumerate(headings[at]))
    cells: dict[str, list[Any]] = {}
    for column, heading in layout.items():
        position = next((p for p, text in free.items() if text.startswith(plain(heading))), None)
        if position is not None:
            del free[position]
            pieces = body.column(position)
            cells[column] = [tidy(c) if isinstance(c, str) else c for p in pieces for c in p]
        elif column in _OPTIONAL:
            cells[column] = [""] * len(body)
        else:
            raise InputError(f"{where}: A column {heading!r} is missing. {_REMEDY}")
    table = pd.DataFrame(
        {column: list(map(str, cells[column])) for column in cells if column in _TEXT}, dtype=object
    )
    for column in (column for column in cells if column not in _TEXT):
        place = f"{where}, column {layout[column]!r}"
        table[column] = _numbers(cells[column], column in _FRACTIONS, body, place)
    table["country"] = _countries(table, body, where)
    return table[(table["name"] != "") | table["x"].notna()]


def _numbers(cells: list[Any], is_fraction: bool, rows: Rows, where: str) -> np.ndarray:
    def cleaned(text: str) -> str:
        # A unit with two modes has a number for each; a lone semicolon stands for none.
        text = re.sub(r"(?<=\d)/[\d.,]+$|^;$", "", text)
        return text.replace(",", ".") if is_fraction and "." not in text else text

    cells = [cleaned(cell) if isinstance(cell, str) else cell for cell in cells]
    mark = "." if is_fraction else decimal_mark([cells], None)
    values, faulty = parse_column(cells, mark)
    if (faulty := faulty | np.isinf(values)).any():
        at = int(faulty.argmax())
        fault = number_fault(cells[at], mark).partition(" Set the option")[0]  # there is none here
        raise InputError(f"{where}, row {rows.numbers[at]}: {fault} Type it as a number.")
    return values


def _countries(table: pd.DataFrame, rows: Rows, where: str) -> pd.Series:
    operators = RULES["operators"]
    known = {plain(name): country for country, names in operators.items() for name in names}
    countries = table["operator"].map(plain).map(known)
    if (unknown := countries.isna() & table["x"].notna()).any():
        name = table["operator"][unknown].iloc[0]
        raise InputError(
            f"{where}, row {rows.numbers[unknown.argmax()]}: {name!r} is no operator of the Core "
            f"region.{suggestion(name, known) or f' Give one such as {listing(known, 3)}.'}"
        )
    return countries

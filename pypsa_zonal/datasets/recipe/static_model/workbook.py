"""The rows of a release: one workbook, or a zip or folder with one or with each operator's own."""

import io
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pypsa_zonal.datasets.recipe.static_model.operators import COUNTRIES, identified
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
    found: dict[str, dict[str, pd.DataFrame]] = {title: {} for title in _SHEETS}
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
            if len(rows):
                found[title][where] = _table(rows, _SHEETS[title], where)
    if missing := [title for title, tables in found.items() if not tables]:
        raise InputError(f"{path}: There is no sheet {listing(missing)}. {_REMEDY}")
    inner, ties, transformers = (_each_once(tables) for tables in found.values())
    lines = pd.concat([inner.assign(tie=False), ties.assign(tie=True)], ignore_index=True)
    # Rules compare operators, so each has the first of its spellings throughout.
    spelled = pd.concat([lines["operator"], transformers["operator"]], ignore_index=True)
    first = spelled.groupby(identified(spelled)).first()
    for table in (lines, transformers):
        table["operator"] = identified(table["operator"]).map(first).fillna("").astype(object)
    return lines, transformers


def _each_once(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Join sheets of one kind, without the copies of an operator's rows that several hold."""
    taken: dict[str, dict[str, pd.DataFrame]] = {name: {} for name in COUNTRIES}
    kept = []
    for where, table in tables.items():
        copies: list[int] = []
        for operator, own in table.groupby(identified(table["operator"])):
            rows = own.drop(columns="operator").reset_index(drop=True)
            if any(rows.equals(earlier) for earlier in taken[operator].values()):
                copies += list(own.index)
                continue
            for other, earlier in taken[operator].items():
                if _overlap(rows, earlier):
                    raise InputError(
                        f"{where}: The rows of {operator} are also in {other}, but differ. Give "
                        "one release, with one workbook for each operator or one for all."
                    )
            taken[operator][where] = rows
        kept.append(table.drop(index=copies))
    return pd.concat(kept, ignore_index=True)


def _overlap(one: pd.DataFrame, other: pd.DataFrame) -> bool:
    """Tell two versions of the same rows from two parts, such as one for each voltage."""
    pairs = ([set(rows[column]) - {""} for rows in (one, other)] for column in ("name", "eic"))
    return any(2 * len(ours & theirs) > min(len(ours), len(theirs)) for ours, theirs in pairs)


def _workbooks(path: Path) -> list[tuple[bytes, str]]:
    if path.is_dir():
        files = [file for file in sorted(path.rglob("*")) if _is_workbook(file.name)]
        files = [file for file in files if file.is_file() and file.stat().st_size]
        require_size(sum(file.stat().st_size for file in files), str(path))
        books = [(read_bytes(file), str(file)) for file in files]
    else:
        books = _unpacked(read_bytes(path), path)
    # An operator's file may be empty. The quality report names those that list no lines.
    if not (books := [(data, file) for data, file in books if data]):
        raise InputError(f"{path}: It holds no .xlsx file. {_REMEDY}")
    return books


def _unpacked(data: bytes, path: Path) -> list[tuple[bytes, str]]:
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if "[Content_Types].xml" in archive.namelist():
            return [(data, str(path))]
        members = [member for member in archive.infolist() if _is_workbook(member.filename)]
        require_size(sum(member.file_size for member in members), f"{path}, unpacked")
        return [(archive.read(member), f"{path}, {member.filename}") for member in members]
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
        raise InputError(f"{path}: This is no whole .xlsx or .zip file. {_REMEDY}") from error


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
    countries = identified(table["operator"]).map(COUNTRIES)
    if (unknown := countries.isna() & table["x"].notna()).any():
        name = table["operator"][unknown].iloc[0]
        advice = suggestion(name, COUNTRIES) or f" Give one such as {listing(COUNTRIES, 3)}."
        raise InputError(
            f"{where}, row {rows.numbers[unknown.argmax()]}: {name!r} is no operator of the Core "
            f"region.{advice}"
        )
    return countries

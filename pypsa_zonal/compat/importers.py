"""PyPSA's importers of CSV folders and workbooks, made to keep names as they are written.

PyPSA lets pandas guess the type of each column of a CSV file or a worksheet, which turns the
zone ``NA`` into a blank and the bus ``001`` into ``1``. Its importers are extended here to take
names from a second reading, as text.
"""

import re
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa
from pandas.io.parsers import TextParser
from pypsa.network.io import _ImporterCSV, _ImporterExcel

from pypsa_zonal.errors import InputError

_NAME_COLUMN = re.compile(r"bus\d*|zone|carrier|type|country|location")


def import_csv_folder(path: Path) -> pypsa.Network:
    """Read a folder written by `pypsa.Network.export_to_csv_folder`."""
    return _read(_CsvImporter(path, encoding="utf-8-sig", quotechar='"'), path)


def import_workbook(sheets: dict[str, list[list[Any]]], path: Path) -> pypsa.Network:
    """Read the cells of a workbook written by `pypsa.Network.export_to_excel`."""
    return _read(_ExcelImporter(sheets), path)


def _read(importer: _ImporterCSV | _ImporterExcel, path: Path) -> pypsa.Network:
    n = pypsa.Network()
    with importer:
        n._import_from_importer(importer, basename=path.stem)
    return n


class _CsvImporter(_ImporterCSV):
    def get_static(self, list_name: str) -> pd.DataFrame | None:
        if not (self.path / f"{list_name}.csv").is_file():
            return None
        text = self._text(list_name)
        if re.search(r"[;\t]", text.columns[0]):
            raise InputError(
                f"'{self.path / list_name}.csv' is separated by semicolons or tabs. "
                "Save it with commas, and with decimal points."
            )
        return _with_names(super().get_static(list_name), text)

    def get_snapshots(self) -> pd.DataFrame | None:
        table = super().get_snapshots()
        return table if table is None else _with_step_numbers(table, self._text("snapshots"))

    def _text(self, stem: str) -> pd.DataFrame:
        file = self.path / f"{stem}.csv"
        return pd.read_csv(file, dtype=str, na_filter=False, encoding=self.encoding)


class _ExcelImporter(_ImporterExcel):
    def __init__(self, sheets: dict[str, list[list[Any]]]) -> None:
        # PyPSA's own constructor would read the file, whatever its size.
        self._cells = sheets
        self.index: dict[str, Any] = {}
        self.sheets = {name: _parsed(cells) for name, cells in sheets.items()}

    def _text(self, name: str) -> pd.DataFrame:
        return _parsed(self._cells[name], dtype=str, na_filter=False)

    def get_static(self, list_name: str) -> pd.DataFrame | None:
        table = super().get_static(list_name)
        return table if table is None else _with_names(table, self._text(list_name))

    def get_snapshots(self) -> pd.DataFrame | None:
        table = super().get_snapshots()
        return table if table is None else _with_step_numbers(table, self._text("snapshots"))


def _parsed(cells: list[list[Any]], **how: Any) -> pd.DataFrame:
    """Return the table that `pandas.read_excel` makes of these cells."""
    if not cells:
        return pd.DataFrame()
    return TextParser(cells, header=0, skip_blank_lines=False, **how).read()


def _with_names(table: pd.DataFrame, text: pd.DataFrame) -> pd.DataFrame:
    """Take the index and the columns that hold names from the reading as text."""
    text = text.iloc[len(text) - len(table) :]  # PyPSA may have dropped a repeated header
    table.index = pd.Index(text.iloc[:, 0].to_numpy(), name=table.index.name)
    for column in table.columns.intersection(text.columns):
        if _NAME_COLUMN.fullmatch(str(column)) or pd.api.types.is_string_dtype(table[column]):
            table[column] = text[column].to_numpy()
    return table


def _with_step_numbers(table: pd.DataFrame, text: pd.DataFrame) -> pd.DataFrame:
    """Keep snapshots 0, 1, 2 as numbers, which PyPSA 1.2 reads as nanoseconds after 1970."""
    for column in table.columns.intersection(["snapshot", "timestep"]):
        if text[column].str.fullmatch(r"-?\d+").all():
            table[column] = text[column].astype(int).to_numpy()
    return table

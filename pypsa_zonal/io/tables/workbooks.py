"""The rows of an Excel workbook's sheets."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from pypsa_zonal.errors import InputError
from pypsa_zonal.io.tables.decoding import require_size
from pypsa_zonal.io.tables.rows import Row, require_within

NO_VALUE = "#FORMULA!"
"""Stands for a formula whose value the workbook does not hold."""
MOST_SHEET_CELLS = 25_000_000

_EXCEL_ROWS = 1_048_576
_MOST_STYLES = 20_000_000  # bytes; openpyxl holds this part as a whole tree
# A cell of the type "str" with an empty value is a formula that gave empty text.
_UNCOMPUTED = re.compile(
    rb'<c r="([A-Z]+)(\d+)"(?![^>]*t="str")[^>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>'
)


@contextmanager
def opened(data: bytes, where: str) -> Iterator[Any]:
    """Open a workbook that is within the limits."""
    from openpyxl import load_workbook

    try:
        parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
        require_size(sum(part.file_size for part in parts), f"{where}, unpacked")
        styles = sum(part.file_size for part in parts if part.filename == "xl/styles.xml")
        require_within(styles, _MOST_STYLES, "bytes of styles", where)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            with closing(load_workbook(io.BytesIO(data), read_only=True, data_only=True)) as book:
                yield book
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl raises anything on a damaged file
        raise InputError(
            f"{where}: The file is damaged or no Excel workbook ({error}). Save it as .xlsx."
        ) from error


def sheet_rows(sheet: Any, where: str) -> Iterator[Row]:
    """Yield the rows of a worksheet, each up to its last cell that holds anything."""
    uncomputed = _uncomputed(sheet)
    # The size that a sheet states is often wrong, in either direction.
    sheet.reset_dimensions()
    for number, row in enumerate(sheet.iter_rows(), start=1):
        require_within(number, _EXCEL_ROWS, "rows", where)
        cells = [_value(cell) for cell in row]
        for column in uncomputed.get(number, ()):
            cells[column] = NO_VALUE
        while cells and cells[-1] == "":
            cells.pop()
        yield number, cells


def tidy_cell(value: Any) -> Any:
    """Return a cell without spaces around its text, and an empty one as empty text."""
    if value is None:
        return ""
    return str(value).strip() if isinstance(value, str | bool) else value


def _uncomputed(sheet: Any) -> dict[int, list[int]]:
    """Return by row the formulas that were never computed, which openpyxl gives as empty."""
    from openpyxl.utils import column_index_from_string

    with sheet._get_source() as source:
        xml = source.read()
    found: dict[int, list[int]] = {}
    for cell in _UNCOMPUTED.finditer(xml) if b"</f>" in xml else ():
        found.setdefault(int(cell[2]), []).append(column_index_from_string(cell[1].decode()) - 1)
    return found


def _value(cell: Any) -> Any:
    value = cell.value
    if type(value) is int and re.fullmatch("00+", cell.number_format):
        return str(value).zfill(len(cell.number_format))
    return tidy_cell(value)

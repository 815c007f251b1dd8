"""Tables as a workbook or a folder of CSV files, in which names stay text."""

import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from pypsa_zonal.errors import InputError
from pypsa_zonal.io.saving.export_folder import recorded_files, write_export
from pypsa_zonal.io.saving.replacing import replacing
from pypsa_zonal.io.saving.workbook import write_workbook

# A spreadsheet that opens a CSV file runs such a cell as a formula.
_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[=+@-])")
_OTHER_FORMATS = (".csv", ".xls", ".xlsm", ".ods", ".nc", ".json", ".html")


def write_tables(
    tables: Mapping[str, pd.DataFrame], target: str | Path, texts: Mapping[str, str] | None = None
) -> None:
    """Write tables as the sheets of an ``.xlsx`` file, or as CSV files in a folder.

    `texts` are further files by name. Beside a workbook they take its name, with their suffix.
    """
    path = check_target(target)
    others = {k: partial(_write_text, text) for k, text in (texts or {}).items()}
    if is_workbook(path):
        with replacing(path) as draft:
            write_workbook(tables, draft)
            for name, write in others.items():
                with replacing(path.with_suffix(Path(name).suffix)) as beside:
                    write(beside)
        return
    files = {
        re.sub(r'[\\/:*?"<>|]', "_", name) + ".csv": partial(write_csv, table)
        for name, table in tables.items()
    }
    write_export(path, {**files, **others})


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write one table for a spreadsheet."""
    # Without a byte-order mark, Excel shows Ørskog as Ã˜rskog.
    _defused(table).to_csv(path, encoding="utf-8-sig")


def check_target(target: str | Path) -> Path:
    """Return a path that `write_tables` takes, so that a wrong one is found before solving."""
    path = Path(target).expanduser()
    if is_workbook(path) and path.is_dir():
        raise InputError(f"{path} is a folder. Give the workbook another name.")
    is_file = path.suffix.lower() in _OTHER_FORMATS or path.exists()
    if is_file and not (is_workbook(path) or path.is_dir()):
        raise InputError(
            f"The tables cannot go to {path}. Give a folder for CSV files, or a name that ends "
            "in .xlsx."
        )
    recorded_files(path)
    return path


def is_workbook(path: Path) -> bool:
    """Tell whether `write_tables` writes one workbook to this path."""
    return path.suffix.lower() == ".xlsx"


def undefuse(text: str) -> str:
    """Take off the apostrophe with which `write_tables` keeps a name such as ``=1+1`` text."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def _write_text(text: str, path: Path) -> None:
    path.write_text(text, encoding="utf-8")


def _defused(table: pd.DataFrame) -> pd.DataFrame:
    safe = table.copy(deep=False)
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind == "O":
            safe.isetitem(position, table.iloc[:, position].astype(object).map(_defuse))
    return safe.set_axis(_labels(table.index)).set_axis(_labels(table.columns), axis=1)


def _labels(index: pd.Index) -> pd.Index:
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    levels = [level.map(_defuse) if level.dtype.kind == "O" else level for level in levels]
    safe = pd.MultiIndex.from_arrays(levels) if index.nlevels > 1 else levels[0]
    return safe.set_names([_defuse(name) for name in index.names])


def _defuse(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell

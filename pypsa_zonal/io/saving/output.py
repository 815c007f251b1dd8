"""Writing files: an existing one is replaced whole or not at all, and names stay text."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from uuid import uuid4

import pandas as pd

from pypsa_zonal.errors import InputError
from pypsa_zonal.io.saving.workbook import write_workbook

# A spreadsheet that opens a CSV file runs such a cell as a formula.
_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[=+@-])")
_OTHER_FORMATS = (".csv", ".xls", ".xlsm", ".ods", ".nc", ".json", ".html")


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path that becomes `path` if the block ends without an error."""
    target = Path(path)
    draft = target.with_name(f".{uuid4().hex[:8]}.{target.name}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            with draft.open("rb+") as written:
                os.fsync(written.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{target} cannot be written: {error.strerror or error}.") from error


def write_tables(tables: Mapping[str, pd.DataFrame], target: str | Path) -> None:
    """Write tables as the sheets of an ``.xlsx`` file, or as CSV files in a folder.

    No file replaces an older one until all are written.
    """
    target = check_target(target)
    if is_workbook(target):
        with replacing(target) as draft:
            write_workbook(tables, draft)
        return
    with ExitStack() as drafts:
        for name, table in tables.items():
            file = target / (re.sub(r'[\\/:*?"<>|]', "_", name) + ".csv")
            # Without a byte-order mark, Excel shows Ørskog as Ã˜rskog.
            _defused(table).to_csv(drafts.enter_context(replacing(file)), encoding="utf-8-sig")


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
    return path


def is_workbook(path: Path) -> bool:
    """Tell whether `write_tables` writes one workbook to this path."""
    return path.suffix.lower() == ".xlsx"


def undefuse(text: str) -> str:
    """Take off the apostrophe with which `write_tables` keeps a name such as ``=1+1`` text."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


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

"""The rows of a CSV file, whatever its separator."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any

from pypsa_zonal.errors import InputError
from pypsa_zonal.io.tables.rows import MOST_COLUMNS, MOST_ROWS, Row, Rows, require_within

_SEPARATORS = "\t;,|"
_SAMPLE, _SAMPLE_WIDTH = 100, 20_000  # lines, and letters of each
_NOTE = re.compile(r"#(?!\w+[/!?])|```|(sources?|notes?)\s*:", re.IGNORECASE)
_COMMENT = ("# ", '"# ')


def split(data: bytes, encoding: str, where: str) -> tuple[Rows, str, list[str]]:
    """Return the rows of a text, its separator, and the comments at its top."""
    require_within(max(data.count(b"\n"), data.count(b"\r")) - 1, MOST_ROWS, "rows", where)

    def lines() -> Iterator[str]:
        text = io.TextIOWrapper(io.BytesIO(data), encoding)
        yield text.readline().lstrip("\ufeff")
        yield from text

    if re.match(r"\s*<(!doctype|html|\?xml|table)", "".join(_sample(lines())), re.IGNORECASE):
        raise InputError(
            f"{where}: This is a web page or XML. Open it and save it as .xlsx or CSV."
        )
    return _split(lines, where)


def filled(rows: Iterable[Row]) -> Iterator[Row]:
    """Yield the rows that are neither empty nor a note."""
    for row in rows:
        first = row[1][0] if row[1] else ""
        note = isinstance(first, str) and _NOTE.match(first)
        if note and (first.startswith("# ") or row[1].count("") == len(row[1]) - 1):
            continue
        if first != "" or row[1].count("") < len(row[1]):
            yield row


def _sample(lines: Iterable[str]) -> list[str]:
    return [line[:_SAMPLE_WIDTH].rstrip("\n") for line in islice(lines, _SAMPLE)]


def _split(lines: Callable[[], Iterator[str]], where: str) -> tuple[Rows, str, list[str]]:
    sample = _sample(lines())
    comments = [line for line in sample if line.startswith(_COMMENT)]
    sample = [line for line in sample if not line.startswith(_COMMENT)] or [""]
    declared = re.fullmatch(r'"?sep=(.)"?\s*', sample[0], re.IGNORECASE)
    separator = declared[1] if declared else max(_SEPARATORS, key=lambda s: _splits(sample, s))
    records = islice(filled(_records(lines(), separator, where)), int(bool(declared)), None)
    rows = Rows.of(records, where, is_text=True)
    # Excel wraps each line in quotes when it saves a file whose separator it did not know.
    if len(rows) and rows.widths.max() == 1 and re.match(r'\s*".*[,;]', sample[0]):
        inner = _split(lambda: (f"{cell}\n" for part in rows.column(0) for cell in part), where)
        return inner[0], inner[1], comments + inner[2]
    return rows, separator, comments


def _splits(lines: list[str], separator: str) -> int:
    """Count the lines that a separator splits, not by a decimal comma or inside quotes."""
    bare = [re.sub(r'"[^"]*"', "", line) for line in lines]
    if separator == ",":
        bare = [re.sub(r"\d,\d", "", line) if re.search("[;\t]", line) else line for line in bare]
    return sum(separator in (line.strip() if "," in line else line) for line in bare)


def _records(lines: Iterable[str], separator: str, where: str) -> Iterator[Row]:
    number = pending = 0

    def checked() -> Iterator[str]:
        nonlocal pending
        for line in lines:
            # A comment may hold anything, stray quotation marks too.
            if not pending and line.startswith(_COMMENT):
                line = "\n"
            pending += line.count(separator) + 1
            if pending > MOST_COLUMNS:
                require_within(pending, MOST_COLUMNS, "columns", f"{where}, row {number + 1}")
            yield line

    parsed: Any = csv.reader(checked(), delimiter=separator, skipinitialspace=True, strict=True)
    try:
        for cells in parsed:
            number, pending = number + 1, 0
            yield number, list(map(str.strip, cells))
    except csv.Error as error:
        raise InputError(
            f"{where}, row {number + 1}: A quotation mark is misplaced or not closed ({error})."
        ) from None

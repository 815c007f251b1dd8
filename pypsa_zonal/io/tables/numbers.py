"""Numbers with either decimal mark, and with separators between thousands."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

MISSING = {"", "-", "–", "n/e", "n/a", "na", "nan", "null", "none"}
_INFINITE = {"inf", "+inf", "infinity", "∞", "unlimited"}
_TYPOGRAPHY = str.maketrans("−–\u00a0\u202f\u2009’", "--   '")
_VOTES = 200


def _grammar(mark: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}([{thousands} '])\d{{3}}(?:\1\d{{3}})*"
    # With an exponent, 5.000E3 has no thousands.
    number = rf"(?:(?:{grouped}(?![\d.,]*[eE])|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)"
    return re.compile(rf"[+-]?{number}(?:[eE][+-]?\d+)?", re.ASCII)


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_OPEN = re.compile(r"(?:-?[1-9]\d{0,2}\.\d{3}\n)++")
_SIMPLE = {mark: re.compile(rf"[0-9eE+\-\n{mark}]*") for mark in ".,"}


def is_number(cell: Any) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    return bool(_readings(cell)) if isinstance(cell, str) else isinstance(cell, Real)


def decimal_mark(
    pieces: Iterable[Sequence[Any]], separator: str | None, usual: str | None = None
) -> str | None:
    """Return the mark that the cells show, or else the `usual` one, or None if nothing tells."""
    votes: Counter[str] = Counter()
    doubts: set[str] = set()
    for cells in pieces:
        with suppress(TypeError):
            if _says_nothing("\n".join(cells) + "\n", doubts):
                continue
        for cell in cells:
            if isinstance(cell, str) and ("." in cell or "," in cell):
                if len(readings := _readings(cell)) == 2:
                    doubts.add("," if "," in cell else ".")
                votes.update(list(readings) if len(readings) == 1 else ())
                if votes.total() >= _VOTES:
                    return votes.most_common(1)[0][0]
    if votes:
        return votes.most_common(1)[0][0]
    # Those who write 1.234 for a thousand separate their cells with semicolons.
    return usual or ("." if separator == "," and "," not in doubts else None)


def parse_column(cells: Sequence[Any], mark: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the numbers, with NaN for gaps and faults, and which cells are at fault."""
    with suppress(TypeError, ValueError):
        text = "\n".join(cells)
        if _SIMPLE[mark or "."].fullmatch(text) and (mark or "." not in text):
            parts = text.replace(",", ".").split("\n") if "," in text else cells
            simple = np.array([part or "nan" for part in parts] if "" in parts else parts, float)
            if len(simple) == len(cells):
                return simple, np.zeros(len(cells), bool)
    known: dict[Any, float] = {}
    for cell in set(cells):
        with suppress(ValueError):
            known[cell] = _parse(cell, mark)
    values = np.array([known.get(cell, np.nan) for cell in cells], float)
    return values, np.array([cell not in known for cell in cells], bool)


def number_fault(cell: Any, mark: str | None) -> str:
    """Return why a cell gives no finite number."""
    try:
        missing = math.isnan(_parse(cell, mark))
    except ValueError as error:
        return str(error)
    return "A number is missing." if missing else f"{cell!r} is not a finite number."


def _says_nothing(text: str, doubts: set[str]) -> bool:
    """Tell at speed that lines have no mark, or only points that may part thousands."""
    if "," in text or ("." in text and not _OPEN.fullmatch(text)):
        return False
    doubts.update("." * ("." in text))
    return True


def _parse(cell: Any, mark: str | None) -> float:
    if isinstance(cell, Real):
        return float(cell)
    if not isinstance(cell, str):
        raise ValueError(f"{cell} is a date or a time. A spreadsheet may have made it of a number.")
    if cell.casefold() in MISSING:
        return math.nan
    if cell.casefold() in _INFINITE:
        return math.inf
    readings = _readings(cell)
    if not readings:
        raise ValueError(f"{cell!r} is not a number.")
    if mark is None and len(set(readings.values())) > 1:
        raise ValueError(
            f"{cell!r} may be {readings['.']:g} or {readings[',']:g}. "
            "Set the option decimal to '.' or ','."
        )
    if mark is not None and mark not in readings:
        raise ValueError(f"{cell!r} does not have the table's decimal mark, {mark!r}.")
    return readings[mark] if mark else next(iter(readings.values()))


def _readings(cell: str) -> dict[str, float]:
    text, readings = cell.translate(_TYPOGRAPHY), {}
    for mark, grammar in _GRAMMARS.items():
        if found := grammar.fullmatch(text):
            bare = text.replace(found[1], "") if found[1] else text
            readings[mark] = float(bare.replace(",", "."))
    return readings

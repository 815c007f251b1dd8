"""Numbers with either decimal mark, and with separators between thousands."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np

MISSING = {"", "-", "–", "n/e", "n/a", "na", "nan", "null", "none"}
_INFINITE = {"inf", "+inf", "infinity", "∞", "unlimited"}
_TYPOGRAPHY = str.maketrans("−–\u00a0\u202f\u2009’", "--   '")
_VOTES = 200


def _grammar(mark: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}([{thousands} '])\d{{3}}(?:\1\d{{3}})*"
    number = rf"(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)"
    return re.compile(rf"[+-]?{number}(?:[eE][+-]?\d+)?", re.ASCII)


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_SIMPLE = {mark: re.compile(rf"[0-9eE+\-\n{mark}]*") for mark in ".,"}


def is_number(cell: Any) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    return bool(_readings(cell)) if isinstance(cell, str) else isinstance(cell, Real)


def decimal_mark(columns: Iterable[Sequence[Any]], separator: str | None) -> str | None:
    """Return the mark that the cells show, or None if they do not tell."""
    marked = (
        cell
        for column in columns
        for cell in column
        if isinstance(cell, str) and ("." in cell or "," in cell)
    )
    doubts: set[str] = set()

    def vote(cell: str) -> str | None:
        if len(readings := _readings(cell)) == 2:
            doubts.add("," if "," in cell else ".")
        return next(iter(readings)) if len(readings) == 1 else None

    votes = Counter(islice(filter(None, map(vote, marked)), _VOTES))
    if votes:
        return votes.most_common(1)[0][0]
    # Those who write 1.234 for a thousand separate their cells with semicolons.
    return "." if separator == "," and "," not in doubts else None


def parse_column(cells: Sequence[Any], mark: str | None) -> tuple[np.ndarray, dict[int, str]]:
    """Return the numbers, with NaN for gaps and faults, and the cause of each fault by position."""
    with suppress(TypeError, ValueError):
        text = "\n".join(cells)
        if _SIMPLE[mark or "."].fullmatch(text) and (mark or "." not in text):
            simple = np.array(text.replace(",", ".").split("\n"), dtype=float)
            if len(simple) == len(cells):
                return simple, {}
    values, causes = np.full(len(cells), np.nan), {}
    for position, cell in enumerate(cells):
        try:
            values[position] = _parse(cell, mark)
        except ValueError as error:
            causes[position] = str(error)
    return values, causes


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

"""A column of times as it is written: the order of day and month, and the hours beside dates."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from pypsa_zonal.io.tables.lengths import DAY
from pypsa_zonal.io.tables.names import as_text
from pypsa_zonal.io.tables.stamps import Stamp, parse_end, parse_hours, parse_stamp
from pypsa_zonal.io.tables.table import Table
from pypsa_zonal.market.publishers import WORDS
from pypsa_zonal.market.times import HOUR

NONE = np.iinfo(np.int64).min
"""The seconds that numpy reads as no time."""
_ZERO, _SECOND = datetime(1970, 1, 1), timedelta(seconds=1)
_ISO = re.compile(
    r"(?:(?:19|20)\d\d-\d\d-\d\d[ T](?:[01]\d|2[0-3]):\d\d(?::[0-5]\d)?\n)++", re.ASCII
)


@dataclass
class Written:
    """By row, the seconds since 1970 on the clock on the wall, and the zone that is marked."""

    seconds: np.ndarray
    codes: np.ndarray
    zones: list[str]
    """By code; the first is none."""


def starts_and_ends(table: Table) -> tuple[Written, Written | None]:
    """Return when the rows start and, if they say so, when they end."""
    starts, swapped = _read(table, "time", parse_stamp)
    hours = _hours(table) if "hour" in table.fields else None
    if hours is not None:
        for seconds in (starts.seconds, swapped):
            unknown = (seconds == NONE) | (hours[0] == NONE)
            seconds[:] = np.where(unknown, NONE, seconds // DAY * DAY + hours[0])
    month_first = _is_month_first(table, starts.seconds, swapped)
    starts.seconds = swapped if month_first else starts.seconds
    unread = np.flatnonzero((starts.seconds == NONE) & (hours is None or hours[0] != NONE))
    table.faults("time", unread, lambda at: _cause(table.cell(at, "time")))

    if "end" in table.fields:
        ends, swapped = _read(table, "end", parse_end)
    elif hours is not None:
        ends = Written(swapped := hours[1], np.zeros_like(starts.codes), [""])
    elif any(map(_own_end, table.cells("time", 200))):
        ends, swapped = _read(table, "time", _own_end)
    else:
        return starts, None
    seconds = swapped if month_first else ends.seconds
    # An end without a date is the next such time of day; from midnight to midnight is a day.
    step = (seconds - starts.seconds) % DAY
    step = np.where((seconds % DAY == 0) & (starts.seconds % DAY == 0), DAY, step)
    ends.seconds = np.where((seconds >= 0) & (seconds <= DAY), starts.seconds + step, seconds)
    ends.seconds[starts.seconds == NONE] = NONE
    return starts, ends if (ends.seconds != NONE).any() else None


def _read(
    table: Table, field: str, parse: Callable[[Any], Stamp | None]
) -> tuple[Written, np.ndarray]:
    """Return a column with the day first, and its seconds with the month first."""
    zones, found, done = {"": 0}, np.zeros((2, len(table)), np.int64), 0
    codes = np.zeros(len(table), np.int16)

    def numbers(cell: Any) -> tuple[int, int, int]:
        with suppress(ValueError):
            if stamp := parse(cell):
                first = _seconds(stamp, False)
                other = _seconds(stamp, True) if stamp.either_way else first
                return first, other, zones.setdefault(stamp.zone, len(zones))
        return NONE, NONE, 0

    for cells in table.pieces(field):
        part = slice(done, done := done + len(cells))
        with suppress(TypeError, ValueError):
            if parse is not _own_end and _ISO.fullmatch("\n".join(cells) + "\n"):
                found[:, part] = np.array(cells, "datetime64[s]").astype(np.int64)
                continue
        # Times with a zone are equal, and hash alike, whichever of autumn's two hours they are.
        known = {cell: numbers(cell) for cell in set(cells) if isinstance(cell, str)}
        own = np.array([known.get(cell) or numbers(cell) for cell in cells]).T
        found[:, part], codes[part] = own[:2], own[2]
    return Written(found[0].copy(), codes, list(zones)), found[1].copy()


def _seconds(stamp: Stamp, swapped: bool) -> int:
    try:
        seconds = (stamp.time(swapped) - _ZERO) // _SECOND
    except (ValueError, OverflowError):
        return NONE
    return seconds if 1700 <= stamp.year <= 2250 else NONE


def _own_end(cell: Any) -> Stamp | None:
    with suppress(ValueError):
        return parse_end(end) if (end := parse_stamp(cell).end) else None
    return None


def _cause(cell: Any) -> str:
    try:
        year = parse_stamp(cell).year
    except ValueError as error:
        return str(error)
    if not 1700 <= year <= 2250:
        return f"The year of {as_text(cell)!r} is out of range. Give one from 1700 to 2250."
    return f"The date {as_text(cell)!r} does not exist."


def _hours(table: Table) -> np.ndarray:
    """Return the seconds after midnight at which each row starts, and those at which it ends."""
    codes, cells = table.codes("hour")
    counted = {int(text) for text in map(as_text, cells) if text.isdecimal()}
    spans, causes = np.full((2, len(cells)), NONE), {}
    if counted and (0 in counted) == (24 in counted):
        cause = "The hours may count from 0 or from 1. Write them as in 00:00 or 00 - 01."
        table.fault(None, "hour", cause)
        return spans[:, codes]
    for code, cell in enumerate(cells):
        try:
            start, end = parse_hours(cell, from_one=24 in counted)
            spans[:, code] = start, NONE if end is None else end
        except ValueError as error:
            causes[code] = str(error)
    table.faults("hour", np.flatnonzero(np.isin(codes, list(causes))), lambda at: causes[codes[at]])
    return spans[:, codes]


def _is_month_first(table: Table, by_day: np.ndarray, by_month: np.ndarray) -> bool:
    open_ = by_day != by_month
    if (order := table.reading.format.dates) or not open_.any():
        return order == "month-first"
    days, months = (open_ & (by_month == NONE)).sum(), (open_ & (by_day == NONE)).sum()
    if days or months:
        return bool(months > days)
    if table.publisher.dates or WORDS["day_first"].match(table.headings[table.fields["time"]]):
        return table.publisher.dates == "month-first"
    # Hours or shorter steps that run on from one day to the next show the order.
    unbroken = [
        swapped
        for swapped, own in ((False, by_day), (True, by_month))
        if (np.diff(np.unique(own[own != NONE])) <= 2 * HOUR).all()
    ]
    if len(unbroken) != 1:
        first = int(open_.argmax())
        table.fault(
            first,
            "time",
            f"{as_text(table.cell(first, 'time'))!r} may have the day or the month first. Set the "
            "option dates to day-first or month-first.",
        )
    return unbroken == [True]

"""The time column of a table: the order of day and month, time zones and daylight saving."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, time, timedelta
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from pypsa_zonal.io.tables.conventions import time_zone
from pypsa_zonal.io.tables.names import as_text
from pypsa_zonal.io.tables.stamps import ZONE, Stamp, parse_stamp
from pypsa_zonal.io.tables.table import Table

_NAMED_ZONE = re.compile(rf"(?<![A-Z])({ZONE})(?![A-Z])|(?i:(?<![a-z])(utc|cet)(?![a-z]))")
_EXCHANGE_HEADING = re.compile(r"MTU|Delivery|.*\((CET|EET|WET|UTC)", re.IGNORECASE)
_HOURS = re.compile(r"(\d\d?)(?:[:.](\d\d))?(?::00)?(\s*[-–]\s*\d\d?(?:[:.]\d\d)?)?")
_HOUR = timedelta(hours=1)


class Times:
    """The times of a table's rows, from its fields ``time`` and, if dates stand alone, ``hour``."""

    def __init__(self, table: Table) -> None:
        self._table = table
        cells = table.cells("time")
        stamps = self._each("time", cells, parse_stamp)
        if "hour" in table.fields:
            stamps = self._with_hours(stamps)
        swapped = self._month_first([stamp for stamp in stamps if stamp])

        def on_clock(at: int) -> datetime | None:
            try:
                return None if (stamp := stamps[at]) is None else stamp.time(swapped)
            except ValueError:
                raise ValueError(f"The date {as_text(cells[at])!r} does not exist.") from None

        written = self._each("time", range(len(table)), on_clock)
        self._written = pd.DatetimeIndex(np.array(written, dtype="datetime64[s]"))
        self._zones = np.array([stamp.zone if stamp else "" for stamp in stamps], dtype=object)
        self.zone = self._stated_zone()

    @property
    def local(self) -> bool:
        """Whether the times are on some other clock than UTC, and say so."""
        named = {self.zone or "", *self._zones} - {""}
        return any(time_zone(zone).utcoffset(None) != timedelta(0) for zone in named)

    def of(self, rows: np.ndarray, blank: np.ndarray) -> pd.DatetimeIndex:
        """Return the times of some rows, in UTC if their zone is known, with NaT for those to drop.

        A `blank` row, which has no values, may stand for the hour that the clocks skip.
        """
        written, zones = self._written[rows], self._zones[rows]
        if self.zone is None and not zones.any():
            return self._single(written, rows, "If these are local times, give their timezone.")
        # Of the two hours that autumn doubles, the one in summer time comes first.
        falling = len(known := written.dropna()) > 1 and known[0] > known[-1]
        summer = ~written.duplicated("last" if falling else "first")
        utc = np.full(len(rows), np.datetime64("NaT"), dtype="datetime64[s]")
        for zone in dict.fromkeys(zones):
            here = (zones == zone) & written.notna()
            if not (name := zone or self.zone):
                cause = "The time has no zone, but others have. Add it, or give the timezone."
                self._table.faults("time", rows[here].tolist(), cause)
                continue
            dst = np.full(len(rows), "S" in zone) if re.fullmatch(r".ES?T", zone) else summer
            clock = time_zone(name)
            placed = written[here].tz_localize(clock, ambiguous=dst[here], nonexistent="NaT")
            utc[here] = placed.tz_convert(None)
            self._table.faults(
                "time",
                rows[here][placed.isna() & ~blank[here]].tolist(),
                f"The clocks skip this time in {name}. If the times ignore summer "
                "time, name their zone as an offset, such as UTC+1.",
            )
        return self._single(pd.DatetimeIndex(utc), rows, "Keep one row.").tz_localize("UTC")

    def _single(self, times: pd.DatetimeIndex, rows: np.ndarray, remedy: str) -> pd.DatetimeIndex:
        again = times.duplicated() & times.notna()

        def cause(at: int) -> str:
            first = rows[np.argmax(times == times[np.searchsorted(rows, at)])]
            return f"{self._written[at]} is also in row {self._table.rows[first][0]}. {remedy}"

        self._table.faults("time", rows[again].tolist(), cause)
        return times.where(~again).as_unit("ns")

    def _each(self, field: str, items: Sequence[Any], parse: Any) -> list[Any]:
        parsed, causes = [], {}
        for at, item in enumerate(items):
            try:
                parsed.append(parse(item))
            except ValueError as error:
                parsed.append(None)
                causes[at] = str(error)
        self._table.faults(field, list(causes), causes.__getitem__)
        return parsed

    def _with_hours(self, stamps: list[Stamp | None]) -> list[Stamp | None]:
        cells = self._table.cells("hour")
        counted = {int(text) for text in map(as_text, cells) if text.isdecimal()}
        if counted and (0 in counted) == (24 in counted):
            cause = "The hours may count from 0 or from 1. Write them as in 00:00 or 00 - 01."
            self._table.fault(None, "hour", cause)
            return [None] * len(stamps)

        def start(cell: Any) -> timedelta:
            text = cell.strftime("%H:%M") if isinstance(cell, time | datetime) else as_text(cell)
            found = _HOURS.fullmatch(text)
            hour = int(found[1]) - (24 in counted) if found else -1
            if not found or not 0 <= hour < 24 or int(found[2] or 0) > 59:
                raise ValueError(f"{text!r} is not the start of an hour, such as 13:00 or 13 - 14.")
            return timedelta(hours=hour, minutes=int(found[2] or 0))

        return [
            None if stamp is None or clock is None else stamp._replace(clock=clock)
            for stamp, clock in zip(stamps, self._each("hour", cells, start), strict=True)
        ]

    def _month_first(self, stamps: list[Stamp]) -> bool:
        open_ = [stamp for stamp in stamps if stamp.either_way and stamp.day != stamp.month]
        if (order := self._table.reading.format.dates) or not open_:
            return order == "month-first"
        by_day, by_month = (sum(s.day > 12 for s in open_), sum(s.month > 12 for s in open_))
        if by_day or by_month:
            return by_month > by_day
        heading = self._table.headings[self._table.fields["time"]]
        if self._is_nord_pool() or _EXCHANGE_HEADING.match(heading):
            return False
        unbroken = [swapped for swapped in (False, True) if _is_unbroken(stamps, swapped)]
        if len(unbroken) != 1:
            first = stamps.index(open_[0])
            self._table.fault(
                first,
                "time",
                f"{as_text(self._table.cells('time')[first])!r} may have the day or the month "
                "first. Set the option dates to day-first or month-first.",
            )
        return unbroken == [True]

    def _is_nord_pool(self) -> bool:
        """Tell the layout of Nord Pool's older files: dates with no heading, then ``Hours``."""
        fields, headings = self._table.fields, self._table.headings
        return "hour" in fields and (headings[fields["time"]], headings[fields["hour"]]) == (
            "",
            "Hours",
        )

    def _stated_zone(self) -> str | None:
        table = self._table
        above = [cells for number, cells in table.sheet.rows[:50] if number < table.header_row]
        titles = [" ".join(map(str, cells)) for cells in above]
        texts = [table.headings[table.fields[f]] for f in ("time", "hour") if f in table.fields]
        texts += [
            title for title in titles if re.search(r"time ?zone|times? (are )?in", title, re.I)
        ]
        for text in texts:
            if found := _NAMED_ZONE.search(text):
                return found[0].upper()
        return table.reading.format.timezone or ("CET" if self._is_nord_pool() else None)


def _is_unbroken(stamps: list[Stamp], swapped: bool) -> bool:
    """Tell whether hours or shorter steps run on from one day to the next."""
    with suppress(ValueError):
        times = sorted({stamp.time(swapped) for stamp in stamps})
        return all(later - earlier <= 2 * _HOUR for earlier, later in pairwise(times))
    return False

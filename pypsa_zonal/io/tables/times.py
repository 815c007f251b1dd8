"""When each row of a table starts and how long it lasts, across time zones and daylight saving."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pypsa_zonal.io.tables.faults import assume
from pypsa_zonal.io.tables.lengths import DAY, stated_length, usual_lengths, with_last_moment
from pypsa_zonal.io.tables.stamps import ZONE
from pypsa_zonal.io.tables.table import Table
from pypsa_zonal.io.tables.written import NONE, Written, starts_and_ends
from pypsa_zonal.market.publishers import WORDS
from pypsa_zonal.market.times import HOUR, seconds, time_zone

_NAMED_ZONE = re.compile(
    rf"(?<![A-Z])(?:{ZONE})(?![A-Z])"
    r"|\b(?:Europe|Africa|America|Asia|Atlantic|Australia|Pacific)(?:/[A-Z][\w-]+)+"
    # In small letters, "wet" and "west" are words unless they stand in brackets.
    rf"|(?i:(?:(?<=[(\[])|(?=utc)|(?<![a-z])(?=cet|eet|gmt))(?:{ZONE})(?![a-z]))"
)
_ZONE_TITLE = re.compile(r"time ?zone|(?<!_)times? (are )?in|zeitzone", re.IGNORECASE)
_SEASON = re.compile(r"([CEW]E)S?T(/\1ST)?")


class Times:
    """The times of a table's rows, from its field ``time`` and those that complete it."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._starts, self._ends = starts_and_ends(table)
        self._region = _region(table.cell(0, "time"))
        self.zone = self._stated_zone() or self._marked_zone() or self._usual_zone()
        self._lengths = None
        if "length" in table.fields:
            codes, cells = table.codes("length")
            self._lengths = np.array(list(map(stated_length, cells)))[codes]
        named = {self.zone or "", *self._starts.zones} - {""}
        self.local = any(time_zone(zone).utcoffset(None) != pd.Timedelta(0) for zone in named)
        """Whether the times are on some other clock than UTC, and say so."""

    def of(self, rows: np.ndarray, blank: np.ndarray) -> tuple[pd.Index, np.ndarray, np.ndarray]:
        """Return the times of some rows in order, those rows, and the seconds that each lasts.

        Times are in UTC if their zone is known. A `blank` row, which has no values, may stand for
        the hour that the clocks skip.
        """
        zoned = self.zone is not None or bool(self._starts.codes[rows].any())
        starts = self._in_utc(rows, blank) if zoned else self._starts.seconds[rows]
        order = np.argsort(starts, kind="stable")[(starts == NONE).sum() :]
        starts, rows = starts[order], rows[order]
        again = np.append(False, np.diff(starts) == 0)[: len(starts)]
        self._note_doubled(rows, again, zoned)
        starts, rows = starts[~again], rows[~again]
        index = _index(starts).as_unit("ns")
        return index.tz_localize("UTC") if zoned else index, rows, self._lasting(rows, starts)

    def by_row(self) -> pd.DatetimeIndex:
        """Return the time of every row of a table that has many rows for each."""
        if self.zone is None and not self._starts.codes.any():
            return _index(self._starts.seconds).as_unit("ns")
        rows = np.arange(len(self._table))
        early, late = (self._in_utc(rows, rows < 0, np.full(len(rows), s)) for s in (True, False))
        cause = "The clocks pass this time twice. Give the times in UTC, or with their offset."
        self._table.faults("time", rows[early != late], cause)
        return _index(early).as_unit("ns").tz_localize("UTC")

    def stated_lengths(self, starts: pd.DatetimeIndex) -> np.ndarray:
        """Return the seconds from what `by_row` gave to each row's end; NaN where it has none."""
        lengths = np.full(len(starts), np.nan)
        if (ends := self._ends) is not None:
            own = np.flatnonzero((ends.seconds != NONE) & starts.notna())
            wall = with_last_moment(self._starts.seconds[own], ends.seconds[own])
            lengths[own] = self._until(own, wall, ends) - seconds(starts[own])
        return lengths

    def _in_utc(
        self, rows: np.ndarray, blank: np.ndarray, summer: np.ndarray | None = None
    ) -> np.ndarray:
        written, codes = self._starts.seconds[rows], self._starts.codes[rows]
        # Of the two hours that autumn doubles, the one in summer time comes first.
        falling = len(known := written[written != NONE]) > 1 and known[0] > known[-1]
        if summer is None:
            summer = ~pd.Index(written).duplicated("last" if falling else "first")
        utc = np.full(len(rows), NONE)
        for code in np.unique(codes):
            here, mark = (codes == code) & (written != NONE), self._starts.zones[code]
            if not (name := mark or self.zone):
                cause = "The time has no zone, but others have. Add it, or give the timezone."
                self._table.faults("time", rows[here], cause)
                continue
            utc[here] = _placed(written[here], name, mark, summer[here], "NaT")
            self._table.faults(
                "time",
                rows[here & (utc == NONE) & ~blank],
                f"The clocks skip this time in {name}. If the times ignore summer "
                "time, name their zone as an offset, such as UTC+1.",
            )
        return utc

    def _note_doubled(self, rows: np.ndarray, again: np.ndarray, zoned: bool) -> None:
        remedy = "Keep one row." if zoned else "If these are local times, give their timezone."

        def cause(at: int) -> str:
            before = int(np.argmax(rows == at))
            first = rows[before - np.argmin(again[before::-1])]
            time = pd.Timestamp(self._starts.seconds[at], unit="s")
            return f"{time} is also in row {self._table.rows.numbers[first]}. {remedy}"

        if again.any():
            self._table.faults("time", np.sort(rows[again]), cause)

    def _lasting(self, rows: np.ndarray, starts: np.ndarray) -> np.ndarray:
        wall, ends = self._starts.seconds[rows], self._ends
        is_date = "hour" not in self._table.fields and ":" not in str(self._table.cell(0, "time"))
        least = DAY if is_date and not (wall % DAY).any() else HOUR
        lengths, on_wall = usual_lengths(starts, wall, least)
        on_wall &= lengths > HOUR
        lengths[on_wall] = self._until(rows[on_wall], (wall + lengths)[on_wall]) - starts[on_wall]
        stated = np.zeros_like(lengths) if self._lengths is None else self._lengths[rows]
        if ends is not None:
            known = ends.seconds[rows] != NONE
            stated[known] = with_last_moment(wall[known], ends.seconds[rows][known]) - wall[known]
            # Exports write the end of a short row in their own ways when the clocks change.
            long = known & ((stated > HOUR) | ((stated <= 0) & (ends.codes[rows] > 0)))
            stated[long] = self._until(rows[long], (wall + stated)[long], ends) - starts[long]
        steps = np.diff(starts)
        if len(over := rows[:-1][stated[:-1] > steps]):
            cause = (
                f"The row lasts into the next, as {len(over)} do in all, and is cut short there."
            )
            assume(self._table.place(over[0], "time"), cause)
        lengths = np.where(stated > 0, stated, lengths)
        lengths[:-1] = np.minimum(lengths[:-1], steps)
        return lengths

    def _until(self, rows: np.ndarray, wall: np.ndarray, ends: Written | None = None) -> np.ndarray:
        """Return the moments at which some rows end, from the clock on the wall."""
        moments, own = wall.copy(), ends or Written(wall, np.zeros_like(self._starts.codes), [""])
        pairs = np.array([self._starts.codes[rows], own.codes[rows]])
        for start, end in np.unique(pairs, axis=1).T if len(rows) else ():
            here, mark = (pairs[0] == start) & (pairs[1] == end), own.zones[end]
            if name := mark or self._region or self._starts.zones[start] or self.zone:
                summer = np.ones(here.sum(), bool)
                moments[here] = _placed(wall[here], name, mark, summer, "shift_forward")
        return moments

    def _stated_zone(self) -> str | None:
        table = self._table
        texts = [table.headings[table.fields[f]] for f in ("time", "hour") if f in table.fields]
        # Above the header, a zone may be given for each column: "time in UTC, local_time in ...".
        own = re.compile(rf"(?<!\w){re.escape(texts[0])} in (.*)")
        texts += [found[1] for title in table.titles if texts[0] and (found := own.search(title))]
        texts += [title for title in table.titles if _ZONE_TITLE.search(title)]
        for text in texts:
            if found := _NAMED_ZONE.search(text):
                return found[0]
        return table.reading.format.timezone

    def _marked_zone(self) -> str | None:
        """Return the clock of a file that marks its times only where the seasons change."""
        marks = [*self._starts.zones[1:], *(self._ends.zones[1:] if self._ends else ())]
        clocks = {(found := _SEASON.fullmatch(mark)) and found[1] for mark in marks}
        return f"{clock}T" if len(clocks) == 1 and (clock := clocks.pop()) else None

    def _usual_zone(self) -> str | None:
        """Return the publisher's zone, if any, and warn of times that look local."""
        table, theirs = self._table, self._table.publisher
        heading = table.headings[table.fields["time"]]
        if len(self._starts.zones) > 1:
            return None
        usual = theirs.local and re.search(theirs.local, heading, re.IGNORECASE)
        # Intervals with the day first are an exchange's, whatever has become of their heading.
        traded = self._ends and re.match(r"\d\d[./]\d\d[./]\d+ \d", str(table.cell(0, "time")))
        looks_local = (
            traded or WORDS["local"].search(heading) or _skips_spring(self._starts.seconds)
        )
        if usual or (looks_local and not theirs.timezone):
            zone = theirs.timezone
            taken = f"{zone}, as {theirs.name} writes them" if zone else "those of the snapshots"
            assume(
                table.place(None, "time"),
                f"The times look local but name no time zone, and are taken as {taken}. Give the "
                "option timezone, such as CET or UTC.",
            )
            return zone
        return theirs.timezone


def _placed(wall: np.ndarray, zone: str, mark: str, summer: np.ndarray, skipped: str) -> np.ndarray:
    if re.fullmatch(r".ES?T", mark):
        summer = np.full(len(wall), "S" in mark)
    return seconds(_index(wall).tz_localize(time_zone(zone), summer, nonexistent=skipped))


def _index(moments: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(moments.astype("datetime64[s]"))


def _region(cell: Any) -> str | None:
    """Return the zone of a DataFrame's time; its offset does not tell of the next change."""
    zone = getattr(cell, "tzinfo", None)
    return getattr(zone, "key", None) or getattr(zone, "zone", None)


def _skips_spring(written: np.ndarray) -> bool:
    """Tell whether just the hour is missing that Europe's clocks skip."""
    times = np.unique(written[written != NONE])
    steps = np.diff(times)
    if not len(steps) or steps.min() > HOUR:
        return False
    after = _index(times[1:][steps == HOUR + steps.min()])
    sunday = (after.month == 3) & (after.day > 24) & (after.day_of_week == 6)
    return bool((sunday & after.hour.isin([2, 3, 4]) & (after.minute == 0)).any())

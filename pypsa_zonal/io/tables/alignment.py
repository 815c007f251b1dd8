"""From the times of a table to the snapshots of a network."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.io.tables.conventions import TableFormat, time_zone
from pypsa_zonal.io.tables.faults import assume
from pypsa_zonal.io.tables.series import Track

HOUR = 3600  # seconds
_EVEN = 1.15  # the longest month over the shortest, and a little more


class _Shares(NamedTuple):
    """How much of each snapshot each row makes up."""

    snapshots: np.ndarray
    rows: np.ndarray
    shares: np.ndarray


class Aligner:
    """Gives each snapshot the mean of a track over the time that the snapshot lasts."""

    def __init__(self, n: Network, format: TableFormat) -> None:
        self._n, self._format = n, format
        self._known: dict[int, tuple[pd.Index, _Shares | None]] = {}

    def values(self, track: Track) -> np.ndarray | None:
        """Return a value for each snapshot, or note why there is none."""
        if id(track.times) not in self._known:
            self._known[id(track.times)] = track.times, None
            with track.table.reading.faults.collecting(track.table.sheet.where):
                self._known[id(track.times)] = track.times, self._shares(track)
        if (found := self._known[id(track.times)][1]) is None:
            return None
        used, table = np.unique(found.rows), track.table
        if len(gaps := track.rows[used[np.isnan(track.values[used])]]):
            new = [at for at in gaps.tolist() if not table.has_fault([at], track.column)]
            table.faults(track.column, new, "A number is missing.")
            return None
        return np.bincount(found.snapshots, found.shares * track.values[found.rows])

    def _shares(self, track: Track) -> _Shares | None:
        snapshots = self._n.snapshots
        if not isinstance(track.times, pd.DatetimeIndex):
            rows = track.times.get_indexer(snapshots.map(str))
            found = _Shares(np.flatnonzero(rows >= 0), rows[rows >= 0], np.ones((rows >= 0).sum()))
        elif not isinstance(snapshots, pd.DatetimeIndex):
            raise InputError(
                f"The rows have dates, but the snapshots are {listing(snapshots)}. Name the rows "
                "so, or set the option retime to make the dates the snapshots."
            )
        elif track.times.empty:
            return None
        else:
            found = self._by_time(track)
        covered = np.bincount(found.snapshots, found.shares, len(snapshots)) > 1 - 1e-9
        if covered.all():
            return found
        if not any(track.table.has_fault(range(len(track.table)), f) for f in ("time", "hour")):
            raise InputError(_uncovered(track, snapshots[~covered], bool(covered.any())))
        return None

    def _by_time(self, track: Track) -> _Shares:
        snapshots, where = self._n.snapshots, track.table.sheet.where
        spans = _spans(snapshots, self._n.snapshot_weightings["objective"].to_numpy())
        if track.times.tz is not None and snapshots.tz is None:
            if track.local and self._format.network_timezone is None:
                assume(
                    where,
                    "Its local times are converted to UTC, as PyPSA's snapshots are by custom. "
                    "Give the option network_timezone to confirm or change that.",
                )
            clock, summer = (
                time_zone(self._format.network_timezone or "UTC"),
                np.ones(len(spans), bool),
            )
            snapshots = snapshots.tz_localize(clock, ambiguous=summer, nonexistent="shift_forward")
        starts, times = _seconds(snapshots), _seconds(track.times)
        if np.array_equal(starts, times):
            return _Shares(np.arange(len(times)), np.arange(len(times)), np.ones(len(times)))
        lengths = durations(track.times)
        if lengths.min() > max(HOUR, spans.max()) and not np.isin(starts, times).all():
            assume(
                where, f"Each value is held for {lengths[0] / HOUR:g} hours, until the next row."
            )
        return _overlaps(starts, starts + spans, times, times + lengths)


def durations(times: pd.DatetimeIndex) -> np.ndarray:
    """Return the seconds that each row lasts. Among uneven steps, a long one is a gap."""
    if len(steps := np.diff(_seconds(times))) == 0:
        return np.full(len(times), HOUR)
    after, before = np.append(steps, steps[-1]), np.insert(steps, 0, steps[0])
    if steps.max() <= _EVEN * steps.min():
        return after
    return np.minimum(np.minimum(before, after), HOUR)


def _spans(snapshots: pd.DatetimeIndex, weights: np.ndarray) -> np.ndarray:
    """A snapshot lasts until the next if its weight says so, and else an hour at most."""
    order = np.argsort(snapshots)
    steps, weighted = np.diff(_seconds(snapshots)[order]), np.round(weights[order] * HOUR)
    spans = np.empty(len(snapshots), dtype=np.int64)
    if len(steps) and np.array_equal(steps, weighted[:-1]):
        spans[order] = weighted.clip(min=1)
    else:
        spans[order] = np.append(steps, steps[-1:] if len(steps) else HOUR).clip(1, HOUR)
    return spans


def _overlaps(
    starts: np.ndarray, ends: np.ndarray, row_starts: np.ndarray, row_ends: np.ndarray
) -> _Shares:
    first = np.searchsorted(row_ends, starts, side="right")
    counts = np.searchsorted(row_starts, ends, side="left") - first
    snapshots = np.repeat(np.arange(len(starts)), counts)
    rows = np.arange(counts.sum()) + np.repeat(first - (np.cumsum(counts) - counts), counts)
    begin = np.maximum(starts[snapshots], row_starts[rows])
    end = np.minimum(ends[snapshots], row_ends[rows])
    return _Shares(snapshots, rows, (end - begin) / (ends - starts)[snapshots])


def _seconds(times: pd.DatetimeIndex) -> np.ndarray:
    return times.as_unit("s").asi8


def _uncovered(track: Track, missing: pd.Index, partly: bool) -> str:
    rows = f"rows of {track.area!r}" if track.area else "rows"
    text = f"No {rows} cover the snapshot {listing(missing, 3)}."
    if not isinstance(track.times, pd.DatetimeIndex):
        return text
    first, last = (f"{time:%Y-%m-%d %H:%M %Z}".strip() for time in track.times[[0, -1]])
    if not partly:
        remedy = "To make them the snapshots, set the option retime."
    elif track.times.tz is None:
        remedy = "Add the rows or, if these are local times, give their timezone."
    else:
        remedy = "Add the rows or, if the snapshots are local times, give the network_timezone."
    return f"{text} The times run from {first} to {last}. {remedy}"

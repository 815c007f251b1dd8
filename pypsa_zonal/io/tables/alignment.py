"""From the times of a table to the snapshots of a network."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.io.tables.faults import assume
from pypsa_zonal.io.tables.lengths import usual_lengths
from pypsa_zonal.io.tables.series import Track
from pypsa_zonal.market.times import HOUR, on_clock, seconds, snapshot_clock, snapshot_spans


class _Shares(NamedTuple):
    """How much of each snapshot each row makes up."""

    snapshots: np.ndarray
    rows: np.ndarray
    shares: np.ndarray
    is_plain: bool = False
    """Whether the rows are the snapshots, so that their values need no copy."""


class Aligner:
    """Gives each snapshot the mean of a track over the time that the snapshot lasts."""

    def __init__(self, n: Network) -> None:
        self._n = n
        self._known: dict[int, tuple[pd.Index, _Shares | None]] = {}

    def values(self, track: Track) -> np.ndarray | None:
        """Return a value for each snapshot, or note why there is none."""
        if id(track.times) not in self._known:
            self._known[id(track.times)] = track.times, None
            with track.table.reading.faults.collecting(track.table.sheet.where):
                self._known[id(track.times)] = track.times, self._shares(track)
        if (found := self._known[id(track.times)][1]) is None:
            return None
        table, values = track.table, track.values[found.rows]
        if (missing := np.isnan(values)).any():
            gaps = np.unique(track.rows[found.rows[missing]])
            table.faults(
                track.column, gaps[~table.faulty(track.column)[gaps]], "A number is missing."
            )
            return None
        if found.is_plain:
            return track.values
        return np.bincount(found.snapshots, found.shares * values)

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
        if not any(track.table.faulty(f).any() for f in ("time", "hour")):
            raise InputError(_uncovered(track, snapshots[~covered], bool(covered.any())))
        return None

    def _by_time(self, track: Track) -> _Shares:
        snapshots, where = self._n.snapshots, track.table.sheet.where
        if track.times.tz is not None and snapshots.tz is None:
            snapshots = on_clock(snapshots, snapshot_clock(self._n, track.local, where))
        starts, times = seconds(snapshots), seconds(track.times)
        if np.array_equal(starts, times):
            each = np.arange(len(times))
            return _Shares(each, each, np.broadcast_to(1.0, len(times)), is_plain=True)
        spans = snapshot_spans(self._n, snapshots)
        found = _overlaps(starts, starts + spans, times, times + track.lengths)
        longest = track.lengths[found.rows].max(initial=0)
        if longest > max(HOUR, spans.max()) and not np.isin(starts, times).all():
            assume(
                where,
                f"A value is held for as long as its row lasts, up to {longest / HOUR:g} hours.",
            )
        return found


def hourly_means(table: pd.DataFrame, hours: pd.DatetimeIndex) -> pd.DataFrame:
    """Return a table's mean in each hour or shorter step, with NaN where it has a gap."""
    table, starts = table.sort_index(), seconds(ordered := hours.sort_values())
    times = seconds(table.index)
    spans = np.minimum(usual_lengths(starts, starts)[0], HOUR)
    found = _overlaps(starts, starts + spans, times, ends_of(table.index))
    sums = [
        np.bincount(found.snapshots, found.shares * values[found.rows], len(starts))
        for values in table.to_numpy(float).T
    ]
    means = pd.DataFrame(np.reshape(sums, (-1, len(starts))).T, ordered, table.columns)
    return means[np.bincount(found.snapshots, found.shares, len(starts)) > 1 - 1e-9].reindex(hours)


def ends_of(times: pd.DatetimeIndex) -> np.ndarray:
    """Return the second at which each row of a sorted table ends."""
    starts = seconds(times)
    ends = starts + usual_lengths(starts, starts)[0]
    return np.append(np.minimum(ends[:-1], starts[1:]), ends[-1:])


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

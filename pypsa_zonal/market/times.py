"""The one rule for time zones.

Times with a zone are converted to the clock of the snapshots, which is UTC unless the network says
otherwise. Times without one are taken as they stand.
"""

import re
import warnings
from datetime import date, timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError, MarketWarning, listing, suggestion
from pypsa_zonal.market.meta import read
from pypsa_zonal.market.names import respelled

HOUR = 3600  # seconds
CLOCK = "timezone"
"""The entry of the market data that holds the zone of the snapshots."""

# The exchanges write CET for the clock on the wall, summer time included.
_CLOCKS = {"CE": "Europe/Brussels", "EE": "Europe/Helsinki", "WE": "Europe/Lisbon"}
_OFFSET = re.compile(r"(?:UTC|GMT)?\s*(?:([+-])([01]?\d):?([0-5]\d)?)?|Z")
_ISO = re.compile(r"\d{4}-\d\d-\d\d")


def time_zone(name: str) -> tzinfo:
    """Return the zone for a name such as ``Europe/Oslo``, ``CET/CEST``, ``UTC`` or ``+01:00``."""
    text = name.strip().upper()
    if clock := re.fullmatch(r"([CEW]E)S?T(/\1ST)?", text):
        return ZoneInfo(_CLOCKS[clock[1]])
    if text and (offset := _OFFSET.fullmatch(text)):
        shift = timedelta(hours=int(offset[2] or 0), minutes=int(offset[3] or 0))
        return timezone(-shift if offset[1] == "-" else shift)
    try:
        return ZoneInfo(name.strip())
    except (KeyError, ValueError, OSError):
        remedy = suggestion(name, available_timezones()) or " Give one such as Europe/Oslo or UTC."
        raise InputError(f"The time zone {name!r} is unknown.{remedy}") from None


def is_undated(n: Network) -> bool:
    """Return whether `n` has a single snapshot, and that without a date."""
    return len(n.snapshots) == 1 and not isinstance(n.snapshots, pd.DatetimeIndex)


def snapshot_clock(n: Network, local: bool, owner: str) -> tzinfo:
    """Return the zone of the snapshots, with a warning if `local` times meet an assumed one."""
    if (own := getattr(n.snapshots, "tz", None)) is not None:
        return own
    if (stated := read(n, CLOCK, None)) is None and local:
        warnings.warn(
            f"{owner.rstrip(',')}: Its local times are converted to UTC, as PyPSA's snapshots are "
            "by custom. Give the option network_timezone to confirm or change that.",
            MarketWarning,
            stacklevel=3,
        )
    return time_zone(stated or "UTC")


def as_times(labels: pd.Index, owner: str) -> tuple[pd.Index, bool]:
    """Return labels as times if all are, ISO text included, and whether any is not in UTC."""
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp()
    if isinstance(labels, pd.DatetimeIndex):
        local = labels.tz is not None and (labels.tz_localize(None) != labels.tz_convert(None))
        return labels, bool(np.any(local))
    codes, distinct = pd.factorize(labels.to_flat_index(), use_na_sentinel=False)
    times = [time for label in distinct if (time := _as_time(label)) is not None]
    if not times or len(times) < len(distinct):
        return labels, False
    if len(zoned := {time.tz is not None for time in times}) > 1:
        raise InputError(f"{owner} has times with a zone and times without. Give all of them one.")
    found = pd.to_datetime(times, utc=zoned.pop())[codes].rename(labels.name)
    return found, any(time.utcoffset() for time in times)


def as_snapshots(n: Network, labels: pd.Index, owner: str) -> pd.Index:
    """Return a user's labels as the network writes its snapshots.

    On a local clock the second of autumn's doubled hours is no snapshot, and becomes NaT.
    """
    if labels.equals(n.snapshots) or isinstance(n.snapshots, pd.MultiIndex):
        return labels
    if not isinstance(n.snapshots, pd.DatetimeIndex):
        return pd.Index(respelled(labels, n.snapshots), name=labels.name)
    times, local = as_times(labels, owner)
    if not isinstance(times, pd.DatetimeIndex):
        return labels
    if times.tz is None:
        return times if n.snapshots.tz is None else on_clock(times, n.snapshots.tz)
    times = times.tz_convert(clock := snapshot_clock(n, local, owner))
    if n.snapshots.tz is not None:
        return times
    wall = times.tz_localize(None)
    return wall.where(on_clock(wall, clock) == times)


def by_snapshot(n: Network, table: Any, owner: str) -> Any:
    """Return a user's Series or DataFrame with its rows labelled as the snapshots are."""
    labels = as_snapshots(n, table.index, owner)
    if isinstance(labels, pd.DatetimeIndex) and isinstance(n.snapshots, pd.DatetimeIndex):
        table = table.set_axis(labels)[labels.notna()]
        warn_of_finer_rows(n, table.index, owner)
        return table
    return table.set_axis(labels)


def from_mapping(n: Network, values: Any, owner: str) -> pd.DataFrame:
    """Return a table by snapshot from a number, or a Series by time, for each name."""
    columns = {
        name: rows_for(n, own, owner) if isinstance(own, pd.Series) else own
        for name, own in dict(values).items()
    }
    return pd.DataFrame(columns, n.snapshots)


def rows_for(n: Network, table: Any, owner: str) -> Any:
    """Return the rows of a user's table for the snapshots of `n`, which it must hold once each."""
    table = by_snapshot(n, table, owner)
    if table.index.has_duplicates:
        twice = listing(table.index[table.index.duplicated()])
        raise InputError(f"{owner} has two rows for the snapshot {twice}. Keep one.")
    if len(missing := n.snapshots[~n.snapshots.isin(table.index)]):
        raise InputError(f"{owner} lacks the snapshot {listing(missing)}. Give a row for each.")
    return table.reindex(n.snapshots)


def warn_of_finer_rows(n: Network, times: pd.DatetimeIndex, owner: str) -> None:
    """Warn of rows inside a snapshot, of which only the one at its start is used."""
    if not len(others := times[~times.isin(n.snapshots)]):
        return
    order, weights = np.argsort(n.snapshots), n.snapshot_weightings["objective"].to_numpy()
    starts = seconds(n.snapshots)[order]
    ends = starts + np.minimum(snapshot_spans(n), weights * HOUR)[order]
    before = np.searchsorted(starts, seconds(others)) - 1
    if len(inside := others[(before >= 0) & (seconds(others) < ends[before])]):
        warnings.warn(
            f"{owner} has shorter steps than the snapshots, and rows such as {inside[0]} are not "
            "used. To use their mean, resample it.",
            MarketWarning,
            stacklevel=3,
        )


def snapshot_spans(n: Network, placed: pd.DatetimeIndex | None = None) -> np.ndarray:
    """Return each snapshot's seconds: until the next if its weight says so, else an hour at most.

    `placed` are the snapshots with their zone, by which a block over a clock change is shorter or
    longer than it reads.
    """
    order, spans = np.argsort(n.snapshots), np.empty(len(n.snapshots), dtype=np.int64)
    weighted = np.round(n.snapshot_weightings["objective"].to_numpy()[order] * HOUR).clip(min=1)
    steps = np.diff(seconds(n.snapshots)[order])
    real = steps if placed is None else np.diff(seconds(placed)[order])
    filled = (steps == weighted[:-1]) | (real == weighted[:-1])
    # Before a gap, a snapshot weighs what the others do.
    before_gap = (weighted[:-1] < steps) & (weighted[:-1] >= steps[filled].min(initial=2**62) * 0.9)
    if len(steps) and (filled | before_gap).all():
        whole = np.where(steps > HOUR, real, steps)
        spans[order] = np.append(np.where(filled, whole, weighted[:-1]), weighted[-1])
    else:
        spans[order] = np.append(steps, steps[-1:] if len(steps) else HOUR).clip(1, HOUR)
    return spans


def on_clock(times: pd.DatetimeIndex, clock: tzinfo) -> pd.DatetimeIndex:
    """Give times their zone. A doubled one is in summer time, and a skipped one is the next."""
    summer = np.ones(len(times), bool)
    return times.tz_localize(clock, ambiguous=summer, nonexistent="shift_forward")


def seconds(times: pd.DatetimeIndex) -> np.ndarray:
    """Return the seconds since 1970."""
    return times.as_unit("s").asi8


def _as_time(label: Any) -> pd.Timestamp | None:
    if isinstance(label, date | np.datetime64) or (isinstance(label, str) and _ISO.match(label)):
        try:
            return None if (time := pd.Timestamp(label)) is pd.NaT else time
        except ValueError:
            return None
    return None

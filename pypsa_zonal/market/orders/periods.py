"""The snapshots that each order covers."""

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError
from pypsa_zonal.market.orders.columns import refuse
from pypsa_zonal.market.times import HOUR, as_snapshots, seconds, snapshot_spans

MINUTE = 60  # seconds


def timesteps(n: Network) -> pd.Index:
    """Return the snapshots without an investment period."""
    return n.snapshots.get_level_values(-1)


def with_periods(n: Network, steps: pd.DataFrame) -> pd.DataFrame:
    """Add the position of each step's first ``snapshot``, and how many ``periods`` it lasts.

    A step of several has its ``minutes``, and their ``offset`` from the clock's own such steps.
    """
    snapshots = timesteps(n)
    if snapshots.has_duplicates:
        raise InputError("Orders need snapshots that occur once each.")
    codes, times = pd.factorize(steps["time"])
    found = snapshots.get_indexer(as_snapshots(n, pd.Index(times), "The table of orders"))
    first = np.append(found, -1)[codes]
    known = f"They run from {snapshots[0]} to {snapshots[-1]}"
    refuse(steps, first < 0, lambda step: f"is for {step.time}, which is no snapshot. {known}")
    periods = _periods(n, steps, first) if steps["minutes"].notna().any() else np.ones_like(first)
    minutes = np.where(periods > 1, steps["minutes"], 0).astype(int)
    offset = seconds(snapshots)[first] // MINUTE % minutes.clip(min=1) if minutes.any() else 0
    if steps["is_energy"].any():
        timed = isinstance(n.snapshots, pd.DatetimeIndex)
        hours = snapshot_spans(n) / HOUR if timed else n.snapshot_weightings["objective"].to_numpy()
        steps = steps.assign(mw=steps["mw"] / np.where(periods > 1, minutes / 60, hours[first]))
    return steps.assign(snapshot=first, periods=periods, minutes=minutes, offset=offset)


def in_each_period(steps: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each snapshot of each step."""
    if (counts := steps["periods"].to_numpy()).max(initial=1) == 1:
        return steps
    rows = steps.iloc[np.repeat(np.arange(len(steps)), counts)].reset_index(drop=True)
    later = np.arange(len(rows)) - np.repeat(counts.cumsum() - counts, counts)
    return rows.assign(snapshot=rows["snapshot"] + later)


def _periods(n: Network, steps: pd.DataFrame, first: np.ndarray) -> np.ndarray:
    if not (isinstance(n.snapshots, pd.DatetimeIndex) and n.snapshots.is_monotonic_increasing):
        raise InputError("Orders with minutes need snapshots that are times, in order.")
    starts, spans = seconds(n.snapshots), snapshot_spans(n)
    length = np.where(steps["minutes"].isna(), spans[first], steps["minutes"] * MINUTE)
    last = np.searchsorted(starts, starts[first] + length)
    covered = np.append(0, spans.cumsum())
    refuse(
        steps,
        (covered[last] - covered[first] != length) | (length <= 0),
        lambda step: f"lasts {step.minutes:g} minutes from {step.time}, which no snapshots make up",
    )
    return last - first

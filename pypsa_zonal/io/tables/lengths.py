"""How long a row lasts that does not say so itself."""

import re

import numpy as np
import pandas as pd

from pypsa_zonal.market.times import HOUR

DAY = 24 * HOUR
_MONTH = 2_629_800  # seconds, on average
_DURATION = re.compile(r"P(?:(\d+)D|T(\d+)([MH]))", re.IGNORECASE)


def usual_lengths(
    starts: np.ndarray, wall: np.ndarray, least: int = HOUR
) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's seconds, and whether they are counted on the clock on the wall.

    A row lasts until the next, if that step is one of a run of like steps. Otherwise a gap or the
    end follows, and it lasts what the calendar gives a step like those before it. `starts` and
    `wall` are the rows' seconds in UTC and as written; `least` is for rows that tell nothing.
    """
    if len(starts) < 2:
        return np.full(len(starts), least), np.ones(len(starts), bool)
    real = np.diff(starts)
    steps = _nominal(real, np.diff(wall))
    regular = np.append(_is_regular(steps, wall, least), False)
    lengths, others = np.append(real, 0), np.flatnonzero(~regular)
    if len(known := np.flatnonzero(regular)):
        like = steps[known[np.maximum(np.searchsorted(known, others) - 1, 0)]]
        lengths[others] = _by_calendar(wall[others], like)
    else:
        lengths[others] = min(least, real.min())
    return lengths, ~regular


def stated_length(cell: object) -> int:
    """Return the seconds in ENTSO-E's ``PT15M`` or ``P1D``, or else 0."""
    if not (found := _DURATION.fullmatch(str(cell))):
        return 0
    return int(found[1]) * DAY if found[1] else int(found[2]) * (HOUR if found[3] in "Hh" else 60)


def with_last_moment(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Return ends that name a row's last second, minute or day as the moment after it."""
    ends = ends + np.select([ends % 60 == 59, ends % 300 == 240], [1, 60], 0) * (
        (starts % 300 == 0) & (ends - starts > 300)
    )
    if len(ends) and not (starts % DAY).any() and not (ends % DAY).any():
        meets = [(np.isin(ends + day, starts) & (ends + day > starts)).sum() for day in (0, DAY)]
        whole_months = _times(ends).is_month_end.all() and _times(starts).is_month_start.all()
        if meets[1] > meets[0] or whole_months or (ends == starts).all():
            return ends + DAY
    return ends


def _nominal(real: np.ndarray, wall: np.ndarray) -> np.ndarray:
    """Return steps without what the change of the clocks and the lengths of months do to them."""
    steps = np.where((real > HOUR) & (wall > HOUR), wall, real)
    if steps.max() <= HOUR:
        return steps
    sizes, counts = np.unique(steps, return_counts=True)
    if (usual := sizes[counts.argmax()]) > HOUR:
        alone = (steps != np.append(0, steps[:-1])) & (steps != np.append(steps[1:], 0))
        steps = np.where(alone & (abs(steps - usual) == HOUR), usual, steps)
    days, months = np.rint(steps / DAY).astype(int), np.rint(steps / _MONTH).astype(int)
    steps = np.where((days > 0) & (abs(steps - days * DAY) <= HOUR), days * DAY, steps)
    monthly = (months > 0) & (abs(steps - months * _MONTH) < 2.5 * DAY)
    # Months start on the same day, or on the last; steps of 28 or 30 days do not.
    return np.where(monthly & (real.min() < 27 * DAY or np.ptp(steps) > 0), months * _MONTH, steps)


def _is_regular(steps: np.ndarray, wall: np.ndarray, least: int) -> np.ndarray:
    """Tell by step whether it is the length of a row, or holds a gap."""
    first = np.flatnonzero(np.append(True, steps[1:] != steps[:-1]))
    size, count = steps[first], np.diff(np.append(first, len(steps)))
    at_edge = (first == 0) | (first + count == len(steps))
    by_calendar = np.isin(size, (DAY, 7 * DAY, _MONTH))
    shortest = (size == steps.min()) & (
        (size <= least) | by_calendar | (len(first) == 1) | (count[size == steps.min()].max() > 1)
    )
    hours = (size == HOUR) & (wall[first] % HOUR == 0) & ((count > 1) | at_edge)
    longer = (by_calendar & (count > 1)) | ((count > 2) & (at_edge | (count * size >= DAY)))
    return np.repeat(shortest | hours | longer, count)


def _by_calendar(wall: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return the seconds from each time to the same time a step later."""
    lengths, months = steps.copy(), np.rint(steps / _MONTH).astype(int)
    # A month that starts at a local midnight starts on the evening before in UTC.
    days = _times((wall + DAY // 2) // DAY * DAY)
    even = days.is_month_start & (abs(steps - months * _MONTH) < 2.5 * DAY) & (months > 0)
    for at in np.flatnonzero(even | (steps % _MONTH == 0)):
        later = pd.offsets.MonthEnd if days[at].is_month_end else _months
        lengths[at] = (days[at] + later(int(months[at])) - days[at]).total_seconds()
    return lengths


def _months(count: int) -> pd.DateOffset:
    return pd.DateOffset(months=count)


def _times(seconds: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(seconds.astype("datetime64[s]"))

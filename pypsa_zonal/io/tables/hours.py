"""Putting series into a network, and giving it their times."""

from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal import compat
from pypsa_zonal.errors import InputError
from pypsa_zonal.io.tables.alignment import Aligner
from pypsa_zonal.io.tables.faults import assume
from pypsa_zonal.io.tables.matching import matches
from pypsa_zonal.io.tables.ntcs import label
from pypsa_zonal.io.tables.rows import require_within
from pypsa_zonal.io.tables.series import Track
from pypsa_zonal.io.tables.targets import CUT, KINDS, NTC, Targets, spread
from pypsa_zonal.io.tables.units import MONEY
from pypsa_zonal.market import store
from pypsa_zonal.market.components import set_hourly
from pypsa_zonal.market.elastic import BID_SUFFIX, bid_for_loads, elastic_loads
from pypsa_zonal.market.names import Names
from pypsa_zonal.market.ntc import add_ntc, stated_interfaces
from pypsa_zonal.market.times import HOUR, snapshot_clock

Kind = tuple[str, str]
MOST_LIMITS = 10_000_000  # which the network keeps as JSON, at some 60 bytes each
_RANGES = {KINDS["availability"]: (-1.0, 1.0 + 1e-6), NTC: (0.0, np.inf)}


def member_values(n: Network, kind: Kind, tracks: list[Track], zones: Names) -> pd.DataFrame:
    """Return the values by snapshot of each asset, cut or direction that the tracks cover.

    The list is emptied on the way, so that a large table is not held twice.
    """
    aligner, used = Aligner(n), list(matches(tracks, Targets(n, kind, zones)))[::-1]
    tracks.clear()
    if kind in (NTC, CUT) and used:
        where = used[0][0].table.sheet.where
        require_within(len(used) * len(n.snapshots), MOST_LIMITS, "hourly limits", where)
    found: dict[Any, np.ndarray] = {}
    while used:
        track, members = used.pop()
        try:
            if (values := aligner.values(_checked(track, kind))) is None:
                continue
            if kind == KINDS["load"]:
                found |= dict(zip(members, spread(n, members, values).T, strict=True))
            else:
                found |= dict.fromkeys(members, values)
        except ValueError as error:
            track.table.fault(None, track.column, str(error))
    table = np.reshape(list(found.values()), (len(found), len(n.snapshots)))
    return pd.DataFrame(table.T, n.snapshots, pd.Index(found, tupleize_cols=False), copy=False)


def put_values(n: Network, kind: Kind, values: pd.DataFrame) -> None:
    """Write what `member_values` returned into the network."""
    series = dict(values.items()) if kind in (NTC, CUT) else {}
    if kind == NTC:
        _put_ntcs(n, series)
    elif kind == CUT:
        cuts = store.read(n, "cuts", [])
        limits = {
            name: store.pack_limit(n, own, f"The cut {name!r}") for name, own in series.items()
        }
        store.write(n, "cuts", [c | {"limit": limits.get(c["name"], c["limit"])} for c in cuts])
    elif values.shape[1]:
        set_hourly(n, *kind, values)
        if kind == KINDS["load"] and len(elastic := elastic_loads(n)):
            with compat.quiet():
                bid_for_loads(n, elastic)


def own_times(n: Network, track: Track) -> pd.Series:
    """Return the hours that each row lasts, by its time on the network's clock."""
    times = track.times
    if not isinstance(times, pd.DatetimeIndex):
        raise InputError(f"{track.table.sheet.where}: The rows need dates to become snapshots.")
    hours, clock = track.lengths / HOUR, snapshot_clock(n, False, "")
    if times.tz is not None:
        times = times.tz_convert(clock).tz_localize(None)
    if times.has_duplicates:
        raise InputError(
            f"{track.table.sheet.where}: {times[times.duplicated()][0]} comes twice in "
            f"{clock}, and snapshots must differ. Leave the network in UTC."
        )
    return pd.Series(hours, times.rename("snapshot"))


def retime(n: Network, hours: pd.Series) -> dict[Kind, pd.Index]:
    """Give a network new snapshots. Return the series that now hold a mere mean."""
    kept, stale = {}, {}
    derived = [load + BID_SUFFIX for load in elastic_loads(n).index]
    within = isinstance(n.snapshots, pd.DatetimeIndex) and hours.index.isin(n.snapshots).all()
    for component in n.components:
        for attribute, frame in component.dynamic.items():
            if frame.shape[1] and component.defaults["status"].get(attribute) != "Output":
                kind = component.name, attribute
                varies = frame.nunique(dropna=False) > 1
                level = frame.mean().where(varies, frame.iloc[0]).to_numpy()
                held = pd.DataFrame(np.tile(level, (len(hours), 1)), hours.index, frame.columns)
                kept[kind] = frame.loc[hours.index] if within else held
                stale[kind] = frame.columns[varies & (not within)].difference(derived)
    with compat.quiet():
        n.set_snapshots(hours.index)
    for column in n.snapshot_weightings:
        n.snapshot_weightings[column] = hours.to_numpy()
    for (component, attribute), frame in kept.items():
        n.components[component].dynamic[attribute] = frame.set_axis(n.snapshots)
    return stale


def _checked(track: Track, kind: Kind) -> Track:
    """Return a track in the network's units, and note impossible values. Raises ValueError."""
    table, theirs = track.table, track.table.publisher
    if track.heading not in table.reading.names:
        table.require_units(track.column)
    money = MONEY.search(track.heading) or (theirs.name and table.above(MONEY.pattern))
    if money and kind in (KINDS["load"], NTC, CUT):
        raise ValueError(f"The unit is {money[0]}, that of a price. Give MW.")
    if (unit := table.above(theirs.unit)) and kind != KINDS["availability"]:
        raise ValueError(f"The unit is {unit[1]}. Give MW, or use the file as availability.")
    if track.is_energy and not theirs.energy:
        raise ValueError("MWh in steps other than an hour are not MW. Give MW.")
    track = track.converted()
    values = track.values
    low, high = _RANGES.get(kind, (-np.inf, np.inf))
    unlimited = np.isinf(values) & (kind not in (NTC, CUT))
    outside = np.flatnonzero((values < low) | (values > high) | unlimited)
    rows, shown = track.rows[outside], values[outside]
    wanted = {KINDS["availability"]: "a share of capacity, up to 1", NTC: "0 or more"}
    remedy = f"Give {wanted.get(kind, 'a finite number')}."
    table.faults(track.column, rows, lambda at: f"The value is {shown[rows == at][0]:g}. {remedy}")
    return track


def _put_ntcs(n: Network, series: dict[Any, pd.Series]) -> None:
    stated = {
        (tuple(sorted(i.exporters)), tuple(sorted(i.importers))): i for i in stated_interfaces(n)
    }
    for (one, other), forward in series.items():
        backward = series.get((other, one))
        if backward is None and (earlier := stated.get((other, one))) is not None:
            limits = store.unpack_limit(earlier.limit, n.snapshots, f"The NTC {earlier.name}")  # type: ignore[arg-type]
            backward = pd.Series(limits, n.snapshots)
        elif backward is None:
            assume(
                "The series ntc-limit", f"{label((other, one))} has no NTC, so it gets the same."
            )
        add_ntc(n, one, other, forward, backward)

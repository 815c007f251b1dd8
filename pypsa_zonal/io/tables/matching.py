"""Which columns of a series are used, and for which of a network's assets."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

import numpy as np

from pypsa_zonal.errors import listing
from pypsa_zonal.io.tables.choosing import Choice
from pypsa_zonal.io.tables.faults import assume
from pypsa_zonal.io.tables.ntcs import label
from pypsa_zonal.io.tables.series import Track
from pypsa_zonal.io.tables.targets import Targets

Match = tuple[Track, list[Any]]
_CHOOSE = "Keep one, or choose columns by a part of their heading, as in load.csv#Actual."


def matches(tracks: Iterable[Track], targets: Targets) -> Iterator[Match]:
    """Yield the tracks to use with their members. Note the faults of the others."""
    givers: dict[Any, Track] = {}
    for _, own in groupby(tracks, lambda track: track.table):
        for track, members in _in_table(list(own), targets):
            rivals = {member: givers.setdefault(member, track) for member in members}
            rivals = {member: first for member, first in rivals.items() if first is not track}
            if not rivals:
                yield track, members
            elif len(rivals) < len(members) or not all(_repeats(track, r) for r in rivals.values()):
                track.table.fault(None, track.column, _doubled(track, *next(iter(rivals.items()))))


def _in_table(tracks: list[Track], targets: Targets) -> list[Match]:
    table, before = tracks[0].table, len(tracks[0].table.reading.faults)
    exact, near, left = [], [], []
    for track in _of_kind(tracks, targets):
        if members := targets.find(track, near=False):
            exact.append((track, members))
        elif members := targets.find(track, near=True):
            near.append((track, members))
        elif track.numeric and targets.is_elsewhere(track):
            left.append(track)
        elif track.numeric:
            table.fault(None, track.column, targets.unknown(track))
    taken = {member for track, members in exact if track.numeric for member in members}
    found = list(exact)
    for track, members in near:
        if track.numeric and taken.isdisjoint(members):
            found.append((track, members))
            zones = targets.zones_of(track)
            assume(
                table.place(None, track.column),
                f"The area is not quite {zones}, but stands for it.",
            )
        elif track.numeric:
            left.append(track)
    for track in (track for track, _ in found if not track.numeric):
        if table.publisher.name:
            left.append(track)
        else:
            table.fault(
                None, track.column, "The column has no numbers. Fill it in, or take it out."
            )
    found = [match for match in found if match[0].numeric]
    if left and found:
        names = listing(dict.fromkeys(track.area or track.heading for track in left), 20)
        assume(table.sheet.where, f"Left out, as empty or not in the network: {names}.")
    elif len(table.reading.faults) == before and not found:
        first = next((track for track in (*left, *tracks) if track.numeric), tracks[0])
        table.fault(None, first.column, targets.unknown(first))
    return found


def _of_kind(tracks: list[Track], targets: Targets) -> list[Track]:
    """Leave out the columns in which a publisher gives other quantities than the series holds."""
    table, theirs = tracks[0].table, tracks[0].table.publisher
    if targets.series not in theirs.series:
        return tracks
    by_choice: dict[Choice, list[Track]] = {}
    for track in tracks:
        is_theirs = theirs.has_shape(track.heading) and not targets.is_named(track)
        if is_theirs or track.areas or track.choice.name:
            by_choice.setdefault(track.choice, []).append(track)
    others: set[Track] = set()
    for choice, own in by_choice.items():
        other = [t for t in own if not theirs.holds(targets.series, f"{t.heading} {t.variant}")]
        # What the user has picked out is taken at their word.
        picked = choice.part or own[0].areas or not any(theirs.has_shape(t.heading) for t in own)
        if len(other) < len(own) or not picked:
            others.update(other)
    if len(others) == len(tracks):
        table.fault(
            None,
            None,
            f"No column is {theirs.name}'s {targets.series}. To take one of "
            f"{listing(track.heading for track in tracks)} all the same, write its heading "
            "after #.",
        )
    return [track for track in tracks if track not in others]


def _repeats(track: Track, first: Track) -> bool:
    """Tell whether an export gives the same area twice, with the same numbers."""
    return (
        bool(track.table.publisher.name)
        and track.times.equals(first.times)
        and np.array_equal(track.values, first.values, equal_nan=True)
    )


def _doubled(track: Track, member: Any, first: Track) -> str:
    name = label(member) if isinstance(member, tuple) else member
    if first.table is track.table and first.variant != track.variant:
        return (
            f"{name!r} gets values from the rows of {first.variant!r} and of {track.variant!r}. "
            "Choose rows by writing what they hold after #."
        )
    where = first.table.place(None, first.column).removeprefix(f"{track.table.sheet.where}, ")
    return f"{name!r} also gets values from {where}. {_CHOOSE}"

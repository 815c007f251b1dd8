"""What the columns of a series stand for in a network, and how their values go into it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError, suggestion
from pypsa_zonal.io.tables.ntc_lists import areas_of
from pypsa_zonal.io.tables.series import Track
from pypsa_zonal.io.tables.table import Table
from pypsa_zonal.io.tables.units import without_unit
from pypsa_zonal.market import store
from pypsa_zonal.market.areas import Areas, area_code, bare
from pypsa_zonal.market.components import hourly
from pypsa_zonal.market.elastic import elastic_loads
from pypsa_zonal.market.names import Names
from pypsa_zonal.market.publishers import plain
from pypsa_zonal.market.zones import bus_zones, has_zones

NTC, CUT = ("NTC", "limit"), ("Cut", "limit")
KINDS = {
    "load": ("Load", "p_set"),
    "availability": ("Generator", "p_max_pu"),
    "cost": ("Generator", "marginal_cost"),
    "inflow": ("StorageUnit", "inflow"),
    "ntc-limit": NTC,
    "cut-limit": CUT,
}


def series_kinds(n: Network) -> dict[str, tuple[str, str]]:
    """Return the component and attribute for each name that a series can have."""
    kinds = dict(KINDS)
    for component in n.components.values():
        defaults = component.defaults
        for attribute in defaults.index[defaults["varying"] & (defaults["status"] != "Output")]:
            kinds[f"{component.list_name}-{attribute}"] = component.name, attribute
    return kinds


def find_kind(n: Network, name: str) -> tuple[str, str]:
    """Return the component and attribute of a series, however its name is punctuated."""
    kinds = series_kinds(n)
    if found := [kind for key, kind in kinds.items() if plain(key) == plain(name)]:
        return found[0]
    remedy = suggestion(name, kinds) or f" Give {', '.join(KINDS)}, or one such as links-p_max_pu."
    raise InputError(f"The series {name!r} is unknown.{remedy}")


class Targets:
    """The members that each possible heading stands for."""

    def __init__(self, n: Network, kind: tuple[str, str], zones: Names) -> None:
        self.series = next((name for name, own in KINDS.items() if own == kind), "")
        self._kind, self._zones = kind, zones
        self._areas: dict[Table, Areas] = {}
        # A name may have several meanings.
        self._members: dict[str, list[list[Any]]] = {}
        self._in_zones: dict[str, list[Any]] = {}
        for name, group, is_zone in _groups(n, kind[0]) if kind != NTC else ():
            if group not in self._members.setdefault(name, []):
                self._members[name].append(group)
            if is_zone:
                self._in_zones[name] = group
        others = {"Load": "load, bus or zone", "Cut": "cut"}
        self._names = Names(others.get(kind[0], f"{kind[0]} or carrier"), self._members)
        self._zoned = Names("zone", self._in_zones)

    def find(self, track: Track, near: bool) -> list[Any]:
        """Return the members for a track, if any. With `near`, much the same area will do."""
        return self._found(track, near)[1]

    def zones_of(self, track: Track) -> str:
        """Return what a track is taken for."""
        return self._found(track, True)[0]

    def is_named(self, track: Track) -> bool:
        """Tell whether a heading as it stands is the network's name for something, or an alias."""
        areas, texts = self._areas_of(track), (track.heading, without_unit(track.heading))
        return any(self._names.find(text) or areas.alias(text) for text in texts)

    def is_elsewhere(self, track: Track) -> bool:
        """Tell whether a track is an export's, for something that the network lacks."""
        areas, texts = self._areas_of(track), self._spellings(track)
        if track.choice.name and "*" not in track.choice.name:
            return False
        if self._kind == NTC:
            return any(areas.leads_elsewhere(self._sides(track, text)) for text in texts)
        if self._kind != KINDS["load"]:
            if track.table.publisher.has_shape(track.heading):
                return True  # if not its area, then its carrier
            texts = [area for text in texts for area, _ in _splits(text)]
        return any(map(areas.is_elsewhere, texts))

    def unknown(self, track: Track) -> str:
        """Return why a track has no members."""
        areas, texts = self._areas_of(track), self._spellings(track)
        if self._kind == NTC:
            cause = areas.unknown_direction(texts[-1])
        elif (name := next(filter(None, map(self._names.find, texts)), None)) is not None:
            return f"{name!r} is more than one {self._names.kind}. Rename one."
        elif self._kind == KINDS["load"] and (zones := areas.side(texts[-1])):
            return f"The zone {'+'.join(zones)!r} has no load. Add one, or leave the column out."
        else:
            cause = self._names.unknown(bare(texts[-1]))
        if track.areas:
            return f"{cause} To say what it stands for, give the alias {track.area}=NAME."
        part = without_unit(track.heading.partition("[")[0].partition(",")[0]).strip()
        return f"{cause} To say what it is for, write #{part}=NAME after the file's name."

    def _areas_of(self, track: Track) -> Areas:
        if track.table not in self._areas:
            self._areas[track.table] = areas_of(track.table, self._zones)
        return self._areas[track.table]

    def _spellings(self, track: Track) -> list[str]:
        """Return what a track may name, from all of its heading down to the name in an export's."""
        text, alias = track.area or track.heading, self._areas_of(track).alias
        texts = [text]
        # In DE(50Hertz) the brackets hold no unit.
        if not (track.areas or area_code(text)):
            named = track.table.publisher.named(text)
            texts += named if named and bare(text) != text else [without_unit(text), *named]
        if given := track.choice.name:
            return [given.replace("*", bare(own)) for own in texts]
        return next(([name] for name in map(alias, texts) if name), texts)

    def _sides(self, track: Track, text: str) -> tuple[str, ...]:
        return track.areas if text == track.area else (text,)

    def _found(self, track: Track, near: bool) -> tuple[str, list[Any]]:
        areas = self._areas_of(track)
        for text in self._spellings(track):
            if self._kind == NTC:
                sides = areas.border(self._sides(track, text), near)
                if sides and not set(sides[0]) & set(sides[1]):
                    return "->".join(map("+".join, sides)), [sides]
            elif not areas.is_theirs(text) and (name := self._names.find(text)) is not None:
                return name, self._members[name][0] if len(self._members[name]) == 1 else []
            elif (found := self._by_area(text, areas, near))[1]:
                return found
        return "", []

    def _by_area(self, text: str, areas: Areas, near: bool) -> tuple[str, list[Any]]:
        for area, rest in [(text, "")] if self._kind == KINDS["load"] else _splits(text):
            zones = areas.side(area, near)
            names = [self._zoned.find(f"{zone} {rest}".strip()) for zone in zones]
            if members := [member for name in names if name for member in self._in_zones[name]]:
                return "+".join(zones), members
        # In a network without zones, a bus or a load may have an area's name.
        for own in (bare(text), area_code(text) or ""):
            if not areas.is_theirs(own) and len(self._members.get(own, ())) == 1:
                return own, self._members[own][0]
        return "", []


def spread(n: Network, loads: list[str], total: np.ndarray) -> np.ndarray:
    """Share a total among loads as they share their present one. Raises ValueError."""
    if len(loads) == 1:
        return total[:, None]
    present = hourly(n, "Load", "p_set", pd.Index(loads)).to_numpy()
    usual = np.nanmean(present, axis=0)
    present = np.where(present.sum(axis=1, keepdims=True) > 0, present, usual)
    if not loads or not (present.sum(axis=1) > 0).all():
        raise ValueError("There is no load here to scale. Add loads, and give each a column.")
    return total[:, None] * (present / present.sum(axis=1, keepdims=True))


def _groups(n: Network, component: str) -> Iterator[tuple[str, list[Any], bool]]:
    """Yield each name, its members, and whether it is a zone's."""
    if component == "Cut":
        yield from ((cut["name"], [cut["name"]], False) for cut in store.read(n, "cuts", []))
        return
    assets = n.components[component].static
    yield from ((name, [name], False) for name in assets.index)
    if "active" in assets:
        elastic = assets.index.isin(elastic_loads(n).index) & (component == "Load")
        assets = assets[assets["active"].astype(bool) | elastic]
    zones = assets["bus"].map(bus_zones(n)) if "bus" in assets and has_zones(n) else None
    if component == "Load":
        keys = [assets["bus"], zones]
    else:
        carriers = assets.get("carrier")
        keys = [carriers, assets.get("bid"), None if zones is None else zones + " " + carriers]
    own = set(assets.index)
    for key in keys:
        for name, group in assets.groupby(key).groups.items() if key is not None else ():
            # A load named after its bus, or a generator after its carrier, means itself.
            if name.strip() and not (name in own and name in group and key is not zones):
                yield name, list(group), key is keys[-1]


def _splits(text: str) -> list[tuple[str, str]]:
    """Return the ways to read a text as an area and a carrier."""
    words = text.split()
    return [(" ".join(words[:at]), " ".join(words[at:])) for at in range(1, len(words))]

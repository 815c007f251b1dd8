"""What the columns of a series stand for in a network, and how their values go into it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError, suggestion
from pypsa_zonal.io.tables.names import Names
from pypsa_zonal.io.tables.ntcs import side
from pypsa_zonal.io.tables.series import Track
from pypsa_zonal.io.tables.sheets import plain
from pypsa_zonal.market import store
from pypsa_zonal.market.components import hourly
from pypsa_zonal.market.elastic import elastic_loads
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
_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]\s*$")
_AREA = re.compile(r"\b(?:BZN|CTA|CTY|MBA)\|")
_NORD_POOL = re.compile(r"(.+?) (?:Total )?(?:Consumption|Load|Price|Capacity)\b.*", re.IGNORECASE)
_ARROW = re.compile(r"\s*(?:->|→|>)\s*")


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


@dataclass
class Targets:
    """The members that each possible heading stands for."""

    names: Names
    members: dict[str, list[list[Any]]]
    """Several lists, where a name has several meanings."""
    by_direction: bool = False

    @classmethod
    def of(cls, n: Network, kind: tuple[str, str], zones: Names) -> "Targets":
        if kind == NTC:
            return cls(zones, {}, by_direction=True)
        members: dict[str, list[list[Any]]] = {}
        for name, group in _groups(n, kind[0]):
            if group not in members.setdefault(name, []):
                members[name].append(group)
        others = {"Load": "load, bus or zone", "Cut": "cut"}
        return cls(Names(others.get(kind[0], f"{kind[0]} or carrier"), members), members)

    def knows(self, track: Track) -> bool:
        """Tell whether a track names anything."""
        try:
            self.find(track)
        except ValueError:
            return False
        return True

    def find(self, track: Track) -> list[Any]:
        """Return the members for a track. Raises ValueError."""
        spellings = list(_spellings(track))
        for text in spellings:
            if self.by_direction:
                sides = tuple(side(part, self.names) for part in _ARROW.split(text))
                if len(sides) == 2 and all(sides) and not set(sides[0]) & set(sides[1]):
                    return [sides]
            elif (name := self.names.find(text)) is not None:
                if len(self.members[name]) > 1:
                    raise ValueError(f"{name!r} is more than one {self.names.kind}. Rename one.")
                return self.members[name][0]
        if not self.by_direction:
            raise ValueError(self.names.unknown(spellings[-1]))
        if len(parts := _ARROW.split(spellings[-1])) == 2:
            for part in parts:
                if not side(part, self.names):
                    raise ValueError(self.names.unknown(part))
        raise ValueError(f"{spellings[-1]!r} is no direction between two zones, such as NO1->SE3.")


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


def _groups(n: Network, component: str) -> Iterator[tuple[str, list[Any]]]:
    if component == "Cut":
        yield from ((cut["name"], [cut["name"]]) for cut in store.read(n, "cuts", []))
        return
    assets = n.components[component].static
    yield from ((name, [name]) for name in assets.index)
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
                yield name, list(group)


def _spellings(track: Track) -> Iterator[str]:
    """Yield what a heading may name, from the whole of it down to the name in an export's."""
    text = track.area or track.heading
    yield text
    if _AREA.search(text) and not _ARROW.search(text):
        text = _AREA.split(text)[-1]
    yield (bare := _UNIT.sub("", _AREA.sub("", text)))
    if bare != text and (found := _NORD_POOL.fullmatch(bare)):
        yield found[1]

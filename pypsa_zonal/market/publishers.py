"""What is known of each publisher's exports, from ``publishers.toml``."""

import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any

from pypsa_zonal.market.names import folded, name_key

TABLE = tomllib.loads(files(__package__).joinpath("publishers.toml").read_text("utf-8"))
WORDS = {name: re.compile(pattern, re.IGNORECASE) for name, pattern in TABLE["words"].items()}


@dataclass(frozen=True)
class Publisher:
    """The conventions of one layout. That of a user's own table has no name."""

    name: str = ""
    known_by: str = ""
    timezone: str | None = None
    """The zone of times that name none."""
    local: str = ""
    """Finds the headings of times that may be local, which is worth a warning."""
    dates: str | None = None
    decimal: str | None = None
    headings: Sequence[str] = ()
    """The shapes of its headings; the groups ``name`` and ``carrier`` say what one is for."""
    series: Mapping[str, str] = field(default_factory=dict)
    """By kind of series, what is found in the headings that hold it."""
    columns: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """By the part that a column plays, its headings."""
    areas: Mapping[str, str] = field(default_factory=dict)
    """Names that mean an area only in these files."""
    other_areas: str = ""
    """The shape of its areas, by which one that a network lacks is told from a slip."""
    projects: str = ""
    energy: bool = False
    """Whether MWh are those of the whole row, be it an hour or not."""
    unit: str = ""
    """Finds, above the header, a unit that the headings do not give."""
    capacity: str = ""
    """Finds, above the header, the capacity of which the values are a part."""

    def spellings(self, part: str) -> tuple[str, ...]:
        """Return the headings of a column, here or in any table."""
        return (*ANY.columns.get(part, ()), *self.columns.get(part, ()))

    def has_shape(self, heading: str) -> bool:
        """Tell whether a heading is one of the publisher's own."""
        return any(_matches(self.headings, heading))

    def holds(self, kind: str, heading: str) -> bool:
        """Tell whether a heading is one that the publisher gives to a kind of series."""
        return bool(re.search(self.series[kind], name_key(heading), re.IGNORECASE))

    def named(self, heading: str) -> list[str]:
        """Return what a heading is for: an area, a direction, or an area and a carrier."""
        for found in _matches((*self.headings, *ANY.headings), heading):
            name, carrier = (found.groupdict().get(group) for group in ("name", "carrier"))
            if name and carrier:
                return [
                    f"{name} {own}" for own in TABLE["carriers"].get(folded(carrier), [carrier])
                ]
            return [name] if name else []
        return []


ANY = Publisher(**TABLE["any"])
PUBLISHERS = {key: Publisher(**entry) for key, entry in TABLE["publishers"].items()}


def publisher_of(headings: Iterable[Any], titles: Iterable[str] = ()) -> Publisher:
    """Return the publisher of a table, by its header and the lines above it."""
    text = "\n".join([*map(name_key, titles), ";".join(name_key(str(h)) for h in headings)])
    for publisher in PUBLISHERS.values():
        if re.search(publisher.known_by, text[:20_000], re.IGNORECASE | re.MULTILINE):
            return publisher
    return Publisher()


def all_spellings(part: str) -> tuple[str, ...]:
    """Return the headings that any publisher gives a column."""
    own = (name for publisher in PUBLISHERS.values() for name in publisher.spellings(part))
    return tuple(dict.fromkeys(own))


def plain(heading: Any) -> str:
    """Return a heading without its case, spaces, punctuation and unit."""
    return re.sub(r"\(.*?\)|\[.*?\]|[\W_]", "", folded(str(heading)))


def _matches(patterns: Iterable[str], heading: str) -> Iterator[re.Match[str]]:
    text = name_key(heading)
    return filter(None, (re.fullmatch(pattern, text, re.IGNORECASE) for pattern in patterns))

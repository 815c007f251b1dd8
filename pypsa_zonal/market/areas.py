"""From areas and borders as publishers write them to the zones of a network."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache

from pypsa_zonal.market.names import Names, folded, name_key
from pypsa_zonal.market.publishers import TABLE, WORDS, Publisher

Side = tuple[str, ...]
Direction = tuple[Side, Side]

_ARROW = re.compile(r"\s*(?:-+>|=>|→|>)\s*")
_DASH = re.compile(r"\s*[-_]\s*| to ")
_WITH_CODE = re.compile(r"(.+) \((\w\w)\)")


def _key(text: str) -> str:
    # Punctuation between letters stays, as a space: IT-SI is a border and ITSI is Sicily.
    return re.sub(r" (?=\d)", "", " ".join(re.findall(r"[^\W_]+|\+", folded(text))))


_CODES = {_key(f"{code}00"): code for code in TABLE["areas"] if len(code) == 2} | {
    _key(name): code for code, names in TABLE["areas"].items() for name in (code, *names)
}


def bare(text: str) -> str:
    """Return an area without the kind that ENTSO-E writes beside it, as in ``BZN|NO1``."""
    return WORDS["area_kind"].sub("", name_key(text))


@lru_cache(maxsize=4096)
def area_code(text: str) -> str | None:
    """Return the usual code of a European area, from any of its spellings."""
    if (code := _CODES.get(_key(bare(text)))) or not (both := _WITH_CODE.fullmatch(bare(text))):
        return code
    name, code = (_CODES.get(_key(part)) for part in both.groups())
    return code if name == code else None


class Areas:
    """Finds the zones that one table means. A user's `aliases` outrank all else."""

    def __init__(
        self,
        zones: Names,
        publisher: Publisher | None = None,
        aliases: Mapping[str, str] | None = None,
    ) -> None:
        self.zones, self._publisher = zones, publisher or Publisher()
        self._given = {area_code(k) or folded(bare(k)): v for k, v in (aliases or {}).items()}
        self._theirs = {folded(name): code for name, code in self._publisher.areas.items()}
        self._by_code: dict[str | None, list[str]] = {}
        for zone in zones.all:
            self._by_code.setdefault(area_code(zone), []).append(zone)

    def alias(self, text: str) -> str | None:
        """Return the network's name that the user has given for a text."""
        return self._given.get(area_code(text) or folded(bare(text))) if self._given else None

    def is_theirs(self, text: str) -> bool:
        """Tell whether a text is the publisher's own name for an area, as Oslo is for NO1."""
        return folded(text) in self._theirs

    def side(self, text: str, near: bool = True) -> Side:
        """Return the zones in a name such as ``Germany`` or ``DE+CZ+SK``; none if any is unknown.

        With `near`, much the same area stands in for one that the network lacks.
        """
        text = self.alias(text) or text
        if found := self._area(text, near):
            return found
        parts = [self._area(self.alias(part) or part, near) for part in _parts(text)]
        return tuple(sorted({zone for part in parts for zone in part})) if all(parts) else ()

    def direction(self, text: str, near: bool = True) -> Direction | None:
        """Return the two sides of ``NO1->SE3`` or ``DE-LU-FR``, if it can be read in one way."""
        for rough in (False, True)[: 1 + near]:
            found = {(self.side(a, rough), self.side(b, rough)) for a, b in self._halves(text)}
            if found := {sides for sides in found if all(sides)}:
                return found.pop() if len(found) == 1 else None
        return None

    def is_elsewhere(self, text: str) -> bool:
        """Tell an export's area that the network lacks from a slip of the user's."""
        theirs = self._publisher
        if not theirs.name or self.side(text) or self.alias(text):
            return False
        if len(parts := _parts(text)) > 1:
            return all(self.side(part) or self.is_elsewhere(part) for part in parts)
        shaped = theirs.other_areas and re.fullmatch(theirs.other_areas, name_key(text))
        return bool(area_code(text) or shaped or self.is_theirs(text))

    def border(self, texts: Sequence[str], near: bool = True) -> Direction | None:
        """Return the sides of a border that is given as one text or as two."""
        if len(texts) == 1:
            return self.direction(texts[0], near)
        one, other = (self.side(text, near) for text in texts)
        return (one, other) if one and other else None

    def leads_elsewhere(self, texts: Sequence[str]) -> bool:
        """Tell whether a border is a project, or has an area that is elsewhere and no slip."""
        if (project := self._publisher.projects) and re.fullmatch(project, texts[0], re.I):
            return True
        for halves in self._halves(texts[0]) if len(texts) == 1 else [texts]:
            lacking = [text for text in halves if not self.side(text)]
            if lacking and all(map(self.is_elsewhere, lacking)):
                return True
        return False

    def known_sides(self, texts: Sequence[str]) -> int:
        """Count the sides of a border that the network has."""
        options = self._halves(texts[0].split()[0]) if len(texts) == 1 else [texts]
        return max((sum(bool(self.side(text)) for text in own) for own in options), default=0)

    def unknown(self, text: str) -> str:
        """Return the message for a side that is not known."""
        parts = _parts(self.alias(text) or text)
        return self.zones.unknown(bare(next((p for p in parts if not self.side(p)), text)))

    def unknown_direction(self, text: str) -> str:
        """Return the message for a direction that is not known."""
        for one, other in self._halves(text):
            lacking = [half for half in (one, other) if not self.side(half)]
            if len(lacking) == 1 or (lacking and _ARROW.search(text)):
                return self.unknown(lacking[0])
        return f"{text!r} is no direction between two zones, such as NO1->SE3."

    def _halves(self, text: str) -> Iterator[tuple[str, str]]:
        text = name_key(self.alias(text) or text)
        if area_code(text) is None:  # DE-LU is an area, even where DE and LU are zones
            for mark in (_ARROW if _ARROW.search(text) else _DASH).finditer(text):
                if mark.start() and mark.end() < len(text):
                    yield text[: mark.start()], text[mark.end() :]

    def _area(self, text: str, near: bool) -> Side:
        if zone := self.zones.find(text) or self.zones.find(bare(text)):
            return (zone,)
        code = area_code(self._theirs.get(folded(text), text))
        if code is None:
            both = _WITH_CODE.fullmatch(bare(text))
            is_country = both and self._publisher.name and area_code(both[1]) is None
            return (zone,) if is_country and both and (zone := self.zones.find(both[2])) else ()
        for option in (code, *(TABLE["near"].get(code, ()) if near else ())):
            found = [self._by_code.get(part, []) for part in option.split("+")]
            if all(len(zones) == 1 for zones in found):
                return tuple(sorted(zones[0] for zones in found))
        return ()


def _parts(text: str) -> list[str]:
    return [part.strip() for part in re.split(r"[+,]", text)]

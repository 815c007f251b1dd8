"""What pypowsybl does not tell of a PSS/E file: the sections that it skips, and how many taps."""

import json
import re
from contextlib import suppress

# A section's key in RAWX, and its place in RAW 33 and in RAW 35.
_PLACES = {
    "transformer": (5, 7),
    "sysswd": (None, 6),
    "ntermdc": (10, 12),
    "swshunt": (16, 18),
    "gne": (17, 19),
    "indmach": (18, 20),
}
_SKIPPED = {
    "sysswd": "system switching devices",
    "ntermdc": "multi-terminal DC lines",
    "gne": "GNE devices",
    "indmach": "induction machines",
}
# The fields that count taps or steps: their names in RAWX, and their places in both RAWs.
_STEPS = {
    "transformer": (r"ntp\d", slice(12, 13), slice(22, 23)),
    "swshunt": (r"n\d", slice(10, None, 2), slice(13, None, 3)),
}
_SECTION_END = re.compile(r"(?m)^[ \t]*0[ \t]*(?:/.*)?$")
_RECORD = re.compile(r"(?m)^[ \t]*(?!Q\b|/)(\S.*)")
_FIELD = re.compile(r"""'[^']*'|"[^"]*"|[^,\s]+|(?<=,)(?=\s*,)""")


class Sections:
    """The records of some sections. A file that is not PSS/E has none, and pypowsybl refuses it.

    Attributes
    ----------
    skipped : dict
        For each section that pypowsybl skips in silence, the start of each line.
    steps : int
        The taps of all transformers and the steps of all switched shunts.
    """

    def __init__(self, text: str) -> None:
        self.skipped: dict[str, list[str]] = {}
        self.steps = 0
        with suppress(ValueError, LookupError, TypeError, AttributeError):
            (self._read_json if text.lstrip().startswith("{") else self._read_raw)(text)

    def _read_json(self, text: str) -> None:
        tables = json.loads(text, strict=False)["network"]
        for key, (pattern, *_) in _STEPS.items():
            table = tables.get(key, {})
            at = [
                at for at, name in enumerate(table.get("fields", [])) if re.fullmatch(pattern, name)
            ]
            for row in table.get("data", []):
                self._count([str(row[own]) for own in at if own < len(row)])
        for key, title in _SKIPPED.items():
            self.skipped[title] = [str(row)[1:41] for row in tables.get(key, {}).get("data", [])]

    def _read_raw(self, text: str) -> None:
        head, _, _, body = re.sub(r"(?m)^@!.*\n", "", text).split("\n", 3)
        is_new = int(float(_FIELD.findall(head.partition("/")[0])[2]) >= 35)
        sections: dict[int | None, str] = dict(enumerate(_SECTION_END.split(body)))
        lines = {k: _RECORD.findall(sections.get(at[is_new], "")) for k, at in _PLACES.items()}
        for key, (_, *places) in _STEPS.items():
            for line in lines[key]:
                self._count(_FIELD.findall(line)[places[is_new]])
        self.skipped = {title: [row[:40] for row in lines[k]] for k, title in _SKIPPED.items()}

    def _count(self, fields: list[str]) -> None:
        self.steps += sum(int(field[:18]) for field in fields if field.isdecimal())

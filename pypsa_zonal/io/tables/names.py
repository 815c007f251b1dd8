"""Names in cells: always text, and matched with the network's."""

import unicodedata
from collections.abc import Iterable
from typing import Any

from pypsa_zonal.errors import listing, suggestion
from pypsa_zonal.io.saving.output import undefuse


def as_text(cell: Any) -> str:
    """Return a cell as a name. A worksheet holds the name ``7`` as the number 7.0."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return undefuse(unicodedata.normalize("NFC", str(cell)))


class Names:
    """The names of one kind of thing. Case and spacing count only where they tell two apart."""

    def __init__(self, kind: str, names: Iterable[Any]) -> None:
        self.kind = kind
        self._exact = dict.fromkeys(map(str, names))
        self._loose: dict[str, str | None] = {}
        for name in self._exact:
            key = _loose(name)
            self._loose[key] = None if key in self._loose else name

    def find(self, text: str) -> str | None:
        """Return the known name that `text` stands for."""
        return text if text in self._exact else self._loose.get(_loose(text))

    def unknown(self, text: str) -> str:
        """Return the message for a name that is not known."""
        padded = [name for name in self._exact if text.isdecimal() and name.lstrip("0") == text]
        remedy = (
            f" Did you mean {padded[0]!r}? A spreadsheet drops leading zeros unless cells are text."
            if padded
            else suggestion(text, self._exact) or f" Known: {listing(self._exact) or 'none'}."
        )
        return f"The {self.kind} {text!r} is unknown.{remedy}"


def _loose(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())

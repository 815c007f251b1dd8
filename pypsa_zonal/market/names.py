"""Comparing names: those that look the same are the same."""

import unicodedata
from collections.abc import Iterable
from typing import Any

import pandas as pd

from pypsa_zonal.errors import InputError, listing, suggestion

_DASHES = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-"))


def tidy(name: str) -> str:
    """Return a name with composed letters, single plain spaces and no invisible marks."""
    if not name.isascii():
        visible = "".join(letter for letter in name if unicodedata.category(letter) != "Cf")
        name = unicodedata.normalize("NFC", visible)
    return " ".join(name.split())


def name_key(name: str) -> str:
    """Return what all spellings of a name share, but for their case."""
    return tidy(name if name.isascii() else unicodedata.normalize("NFKC", name).translate(_DASHES))


def folded(name: str) -> str:
    """Return what all spellings of a name share, in any case."""
    return name_key(name).casefold()


def respelled(given: Iterable[Any], known: Iterable[Any]) -> list[Any]:
    """Return names as `known` spells them. Any that is unknown or ambiguous stays as it is."""
    given, exact = list(given), set(known)
    if not (others := {name for name in given if isinstance(name, str)} - exact):
        return given
    names = Names("name", (name for name in exact if isinstance(name, str)))
    found = {name: names.find(name, any_case=False) or name for name in others}
    return [found.get(name, name) for name in given]


def respelled_columns(table: pd.DataFrame, known: Iterable[Any], owner: str) -> pd.DataFrame:
    """Return a user's table with its columns as `known` spells them, each once."""
    columns = pd.Index(respelled(map(str, table.columns), known))
    if columns.has_duplicates:
        raise InputError(f"{owner} names {listing(columns[columns.duplicated()])} twice. Keep one.")
    return table.set_axis(columns, axis=1)


def one_spelling(names: Iterable[str]) -> list[str]:
    """Return new names, with one tidy spelling for any that is written in several ways."""
    names = list(names)
    spellings: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        spellings.setdefault(name_key(name), []).append(name)
    chosen = {name: tidy(own[0]) for own in spellings.values() if len(own) > 1 for name in own}
    return [chosen.get(name, name) for name in names]


class Names:
    """The names of one kind of thing. Case and spacing count only where they tell two apart."""

    def __init__(self, kind: str, names: Iterable[Any]) -> None:
        self.kind = kind
        self.all = dict.fromkeys(map(str, names))
        self._cased: dict[str, str | None] = {}
        self._folded: dict[str, str | None] = {}
        for name in self.all:
            key = name_key(name)
            for found, own in ((self._cased, key), (self._folded, key.casefold())):
                found[own] = None if own in found else name

    def find(self, text: str, any_case: bool = True) -> str | None:
        """Return the known name that `text` stands for."""
        if text in self.all:
            return text
        key = name_key(text)
        return self._cased.get(key) or (self._folded.get(key.casefold()) if any_case else None)

    def unknown(self, text: str) -> str:
        """Return the message for a name that is not known."""
        padded = [name for name in self.all if text.isdecimal() and name.lstrip("0") == text]
        remedy = (
            f" Did you mean {padded[0]!r}? A spreadsheet drops leading zeros unless cells are text."
            if padded
            else suggestion(text, self.all) or f" Known: {listing(self.all) or 'none'}."
        )
        return f"The {self.kind} {text!r} is unknown.{remedy}"

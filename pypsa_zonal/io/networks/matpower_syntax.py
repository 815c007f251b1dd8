"""Read the assignments in a MATPOWER case file without running it."""

import codecs
import re
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pypsa_zonal.errors import InputError, MarketWarning
from pypsa_zonal.io.networks import limits

#: The rows of a matrix or cell array as text, each with its line number. A scalar is one row.
Rows = list[tuple[int, list[str]]]

# The groups are atomic, as before Python 3.11.5 a possessive repeat keeps what a failed round took.
_STRING = r"""'(?>[^'\n]+|'')*+'|"[^"\n]*\""""
_BLOCK_START, _BLOCK_END = ("%{", "#{"), ("%}", "#}")
_CODE = re.compile(rf"""(?>[^%#'".]+|{_STRING}|['"]|\.(?!\.\.))*+""")
_TOKEN = re.compile(rf"{_STRING}|[][{{}};=,]|[^][{{}};=,\s]+")
_NAME = re.compile(r"[A-Za-z]\w*(\.[A-Za-z]\w*)*")
_CLOSING = {"[": "]", "{": "}"}
_SEPARATORS = (";", ",", "\n")


def read_assignments(path: Path) -> dict[str, Rows]:
    """Return the values assigned in a case file, by field: ``bus`` for ``mpc.bus``.

    Other MATLAB code is refused, as it may rescale the tables.
    """
    fields: dict[str, Rows] = {}
    prefix = ""
    for statement in _statements(_tokens(_decode(path)), path):
        line, words = statement[0][0], [word for _, word in statement]
        if words[0] == "function":
            # Format 1 returns several variables and so has no structure.
            prefix = f"{words[1]}." if words[2:3] == ["="] else ""
        elif words not in (["end"], ["endfunction"], ["return"]):
            value = words[2:]
            is_literal = len(value) == 1 or (value and _CLOSING.get(value[0]) == value[-1])
            if words[1:2] != ["="] or not _NAME.fullmatch(words[0]) or not is_literal:
                shown = " ".join(" ".join(words[:8]).split())[:60]
                raise InputError(
                    f"'{path}', line {line}: `{shown}` is not a plain assignment, and MATLAB code "
                    "is not run. In MATLAB or Octave, write the finished case with "
                    "savecase('new.m', loadcase('old.m'))."
                )
            body = statement[2:] if len(value) == 1 else statement[3:-1]
            fields[words[0].removeprefix(prefix or "mpc.")] = _rows(body)
    return fields


def unquoted(word: str) -> str:
    """Return the text of a MATLAB string."""
    return word[1:-1].replace("''", "'").strip() if word[0] in "'\"" else word


def _decode(path: Path) -> str:
    raw = limits.limited_bytes(path, limits.MATPOWER_BYTES)
    _require_few_words(raw, path)
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:  # MATLAB on Windows
        text = raw.decode("cp1252", errors="replace")
    if not all(word.isascii() for _, word in _tokens(text)):
        warnings.warn(
            f"'{path}' is not in UTF-8, so its labels are read as Western European (cp1252). "
            "If they look wrong, save it as UTF-8.",
            MarketWarning,
            stacklevel=2,
        )
    return text


def _require_few_words(raw: bytes, path: Path) -> None:
    """Count roughly but fast: a word takes a hundred times its length in memory."""
    raw = raw.replace(b"\0", b"")  # UTF-16
    rows = max(raw.count(mark) for mark in (b";", b"\n", b"\r"))
    limits.require_count(rows, limits.MATPOWER_ROWS, "rows", f"'{path}'")
    blank = np.frombuffer(raw, np.uint8) <= ord(" ")
    # A mark is a word, and may start another.
    marks = sum(raw.count(mark) for mark in b"[]{},='\"")
    words = int(np.count_nonzero(blank[:-1] & ~blank[1:])) + 2 * marks
    limits.require_count(words, limits.MATPOWER_WORDS, "words and marks", f"'{path}'")


def _without_block_comments(lines: list[str]) -> list[str]:
    start = None
    for at, line in enumerate(lines):
        if start is None and line.strip() in _BLOCK_START:
            start = at
        elif start is not None and line.strip() in _BLOCK_END:
            lines[start:at], start = [""] * (at - start), None
    return lines


def _tokens(text: str) -> Iterator[tuple[int, str]]:
    text = re.sub(r"\r\n?", "\n", text).rstrip("\x1a")
    for number, line in enumerate(_without_block_comments(text.split("\n")), start=1):
        code = match[0] if (match := _CODE.match(line)) else ""
        yield from ((number, word) for word in _TOKEN.findall(code))
        if not line.startswith("...", len(code)):
            yield number, "\n"


def _statements(tokens: Iterator[tuple[int, str]], path: Path) -> Iterator[list[tuple[int, str]]]:
    statement: list[tuple[int, str]] = []
    depth = 0
    for token in tokens:
        word = token[1]
        depth += (word in _CLOSING) - (word in _CLOSING.values())
        if depth > 0 or word not in _SEPARATORS:
            statement.append(token)
        elif statement:
            yield statement
            statement = []
    if statement:
        line, name = statement[0]
        raise InputError(
            f"'{path}', line {line}: the table {name[:40]} is never closed. Is the file cut short?"
        )


def _rows(tokens: list[tuple[int, str]]) -> Rows:
    rows: Rows = []
    is_open = False
    for line, word in tokens:
        if word in (";", "\n"):
            is_open = False
        elif word != ",":
            if not is_open:
                rows.append((line, []))
            rows[-1][1].append(word)
            is_open = True
    return rows

"""From a file to its bytes, and from bytes to text."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Collection
from contextlib import suppress
from itertools import islice
from pathlib import Path

from pypsa_zonal.errors import InputError, listing, suggestion
from pypsa_zonal.io.tables.faults import assume

SIZE_LIMIT = 250_000_000  # bytes

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WINDOWS_PAGES = ("cp1252", "cp1250", "cp1257")
# Too rare to be guessed: they count only where they spell the network's own names.
_RARE_PAGES = ("cp850", "cp852", "mac_roman", "iso8859_2", "cp1251", "cp1253", "cp1254")
_UTF8_LETTER = re.compile(rb"[\xc3-\xc5][\x80-\xbf]|\xe2\x80[\x80-\xbf]")
_FOREIGN_WORD = re.compile(rb"(?<![A-Za-z])[A-Za-z]*+[\x80-\xff][A-Za-z\x80-\xff]*")
_MOST_WORDS = 200_000  # that are looked at to tell code pages apart
_NOT_TEXT = "The file is not text. Save it as CSV or as .xlsx."
_WORD = re.compile(r"[^\W\d_]+")


def read_bytes(path: Path) -> bytes:
    """Return the content of a file that is within the size limit."""
    try:
        require_size(size := path.stat().st_size, str(path))
        with path.open("rb") as file:
            data = file.read(size + 1)
            if len(data) > size:  # a pipe states no size
                data += file.read(SIZE_LIMIT - size)
    except FileNotFoundError:
        beside = [file.name for file in path.parent.glob("*")]
        raise InputError(
            f"{path}: The file does not exist.{suggestion(path.name, beside)}"
        ) from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: The file cannot be read: {cause}.") from error
    require_size(len(data), str(path))
    if not data or data.isspace():
        raise InputError(f"{path}: The file is empty.")
    return data


def unzipped(data: bytes, where: str) -> bytes:
    """Return what a gzip file holds, within the size limit, and any other as it is."""
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(SIZE_LIMIT + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{where}: The gzip file is damaged. Fetch it again.") from None
    if len(data) > SIZE_LIMIT:
        raise InputError(
            f"{where}: It unpacks to over {SIZE_LIMIT / 1e6:,.0f} MB, the limit. Split it."
        )
    if not data or data.isspace():
        raise InputError(f"{where}: The file is empty.")
    return data


def require_size(size: int, where: str) -> None:
    """Refuse a file past the limit."""
    if size > SIZE_LIMIT:
        raise InputError(
            f"{where}: It holds {size / 1e6:,.0f} MB, and the limit is {SIZE_LIMIT / 1e6:,.0f} MB. "
            "Split it by columns, or leave out the hours that are not needed."
        )


def decode(data: bytes, where: str, encoding: str | None, names: Collection[str] = ()) -> str:
    """Return the text of a file. `encoding` is for one that is not Unicode."""
    return data.decode(find_encoding(data, where, encoding, names))


def find_encoding(data: bytes, where: str, encoding: str | None, names: Collection[str]) -> str:
    """Return the encoding in which the whole of a file can be read."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if marked is None and data[:200].count(0) > len(data[:200]) // 4:
        # UTF-16 without its mark has zeros in every other byte only.
        for name, others in {"utf-16-le": data[:200:2], "utf-16-be": data[1:200:2]}.items():
            marked = marked if 0 in others else name
    if marked is None:
        if b"\0" in data:
            raise InputError(f"{where}: {_NOT_TEXT}")
        with suppress(UnicodeDecodeError):
            data.decode("utf-8")
            return "utf-8"
        if encoding is None and not _UTF8_LETTER.search(data):
            encoding = _code_page(data, where, names)
    chosen = marked or encoding or "utf-8"
    try:
        is_binary = "\0" in data.decode(chosen)
    except UnicodeDecodeError as error:
        row = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{where}, row {row}: A letter is not {chosen}, as the rest is. Save the file as "
            "UTF-8, or give its encoding."
        ) from None
    if is_binary:
        raise InputError(f"{where}: {_NOT_TEXT}")
    return chosen


def _code_page(data: bytes, where: str, names: Collection[str]) -> str:
    """Choose the page that spells most of the network's names, and then the most words."""
    known = {word for name in names for word in _WORD.findall(name.casefold())}
    found = islice(_FOREIGN_WORD.finditer(data), _MOST_WORDS)
    words, spelled, scores = list(dict.fromkeys(word[0] for word in found)), {}, {}
    for page in (*_WINDOWS_PAGES, *_RARE_PAGES):
        with suppress(UnicodeDecodeError):
            read = [word.decode(page) for word in words]
            hits = sum(
                part in known
                for word in read
                for part in _WORD.findall(word.casefold())
                if not part.isascii()
            )
            if hits or page in _WINDOWS_PAGES:
                spelled[page] = read
                scores[page] = hits, page in _WINDOWS_PAGES, sum(map(str.isalpha, read))
    if not scores:
        raise InputError(f"{where}: The encoding is unknown. Give it, or save the file as UTF-8.")
    best, *rivals = (page for page in scores if scores[page] == max(scores.values()))
    for rival in rivals:
        if pairs := [p for p in zip(spelled[best], spelled[rival], strict=True) if p[0] != p[1]]:
            assume(
                where,
                f"The file is not Unicode and is read as {best}, with {listing([pairs[0][0]])} "
                f"where {rival} has {listing([pairs[0][1]])}. To be sure, give the encoding.",
            )
            break
    return best

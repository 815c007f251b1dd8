"""The sizes up to which networks are read. Each is checked before the work that it guards."""

from pathlib import Path
from typing import Any

from pypsa_zonal.errors import InputError

MATPOWER_BYTES, MATPOWER_WORDS, MATPOWER_ROWS = 50_000_000, 8_000_000, 1_000_000
JSON_BYTES, JSON_VALUES, PANDAPOWER_TAPS = 100_000_000, 10_000_000, 1_000
WORKBOOK_BYTES, WORKBOOK_CELLS, WORKBOOK_TAGS = 250_000_000, 5_000_000, 25_000_000
OPERATOR_BYTES, TAPS = 250_000_000, 2_000_000
PACKED_FILES, PACKED_LAYERS = 1_000, 4
NESTING = 50
_REMEDY = "Reduce the network, or save it as netCDF (.nc)."


def require_bytes(size: int, most: int, where: str) -> None:
    """Refuse a file that is too large."""
    if size > most:
        raise InputError(
            f"{where} holds {size / 1e6:,.1f} MB, and the limit is {most / 1e6:,.0f} MB. {_REMEDY}"
        )


def require_unpacked(size: int, most: int, where: str) -> None:
    """Refuse an archive that has given `size` bytes so far, if that is too many."""
    if size > most:
        raise InputError(
            f"{where} unpacks to more than the limit of {most / 1e6:,.0f} MB. {_REMEDY}"
        )


def require_count(count: int, most: int, things: str, where: str) -> None:
    """Refuse a file that is small, but would take much memory."""
    if count > most:
        raise InputError(f"{where} holds more than the limit of {most:,} {things}. {_REMEDY}")


def limited_bytes(path: Path, most: int) -> bytes:
    """Return the content of a file of at most so many bytes."""
    require_bytes(path.stat().st_size, most, f"'{path}'")
    return path.read_bytes()


def require_shallow(value: Any, where: str) -> None:
    """Refuse lists and mappings that are nested too deeply to be copied and saved."""
    level = [value]
    for _ in range(NESTING + 1):
        nests = (v.values() if isinstance(v, dict) else v for v in level)
        if not (level := [v for nest in nests for v in nest if isinstance(v, dict | list)]):
            return
    raise too_deep(where)


def too_deep(where: str) -> InputError:
    """Return the error for data that is nested beyond the limit."""
    return InputError(f"{where} is nested more than {NESTING} levels deep. Flatten it.")

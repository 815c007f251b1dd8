"""NTCs as a list of borders, or as a matrix from the zones in its rows to those in its columns."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pypsa_zonal.io.tables.conventions import Reading
from pypsa_zonal.io.tables.faults import assume
from pypsa_zonal.io.tables.headers import HEADER_WITHIN, check_headings, choose, find_table
from pypsa_zonal.io.tables.names import Names, as_text
from pypsa_zonal.io.tables.numbers import MISSING, is_number
from pypsa_zonal.io.tables.sheets import Sheet, Source, plain, read_sheets
from pypsa_zonal.io.tables.table import Table

TITLES = ("ntcs", "ntc", "capacities", "borders")
FROM = ("fromzone", "zonefrom", "fromarea", "outarea", "exporter", "zone0")
TO = ("tozone", "zoneto", "toarea", "inarea", "importer", "zone1")
_REQUIRED = {
    "from": FROM,
    "to": TO,
    "forward": ("forwardmw", "ntcforward", "ntc", "ntcmw", "mw", "capacity", "limit", "mw0to1"),
}
_OPTIONAL = {"backward": ("backwardmw", "ntcbackward", "reverse", "back", "mw1to0")}
_NEEDS = "the columns 'from', 'to' and 'forward', or zones as the headings of a matrix"

Side = tuple[str, ...]
Direction = tuple[Side, Side]


@dataclass(frozen=True)
class Capacity:
    """The MW in one direction, and the cell that gives them."""

    mw: float
    place: str


def ntc_table(source: Source, reading: Reading, zones: Names) -> dict[Direction, Capacity]:
    """Return the capacities by direction; both directions of each border are among them."""

    def find(sheet: Sheet) -> Table | None:
        listed = find_table(sheet, reading, _REQUIRED, _OPTIONAL)
        return _find_matrix(sheet, reading, zones) if listed is None else listed

    table = choose(read_sheets(source, reading, TITLES), find, _NEEDS)
    found: dict[Direction, Capacity] = {}
    is_list, before = "forward" in table.fields, len(reading.faults)
    for direction, mw, at, column in (_listed if is_list else _matrix)(table, zones):
        if not all(direction) or np.isnan(mw):
            continue
        if set(direction[0]) & set(direction[1]):
            if mw or is_list:
                table.fault(at, column, "An NTC needs different zones on its two sides.")
        elif mw < 0:
            table.fault(at, column, f"The NTC is {mw:g} MW. Give each direction as 0 or more.")
        elif (first := found.setdefault(direction, Capacity(mw, table.place(at, column)))).mw != mw:
            earlier = first.place.removeprefix(f"{table.sheet.where}, ")
            table.fault(at, column, f"{label(direction)} also has {first.mw:g} MW, in {earlier}.")
    lone = {(one, other): mw for (one, other), mw in found.items() if (other, one) not in found}
    # A table that gives no border both ways is symmetric. A cell at fault leaves a false gap.
    if len(lone) < len(found) and len(reading.faults) == before:
        _note_one_way(lone, table)
    return found | {(other, one): capacity for (one, other), capacity in lone.items()}


def side(text: str, zones: Names) -> Side:
    """Return the zones in a name such as ``DE+CZ+SK``; none if any is unknown."""
    if (whole := zones.find(text)) is not None:
        return (whole,)
    parts = [zones.find(part) for part in _parts(text)]
    return tuple(sorted({part for part in parts if part})) if all(parts) else ()


def label(direction: Direction) -> str:
    """Return a direction as results name it."""
    return "->".join("+".join(zones) for zones in direction)


def _parts(text: str) -> list[str]:
    return [part.strip().removeprefix("BZN|") for part in re.split(r"[+,]", text)]


def _unknown(text: str, zones: Names) -> str:
    return zones.unknown(next(part for part in _parts(text) if zones.find(part) is None))


def _sides(table: Table, column: int | str, zones: Names) -> list[Side]:
    texts = table.texts(column)
    sides = [side(text, zones) for text in texts]
    unknown = [at for at, text in enumerate(texts) if text and not sides[at]]
    table.faults(column, unknown, lambda at: _unknown(texts[at], zones))
    return sides


def _listed(table: Table, zones: Names) -> Iterator[tuple[Direction, float, int, Any]]:
    check_headings(table, _OPTIONAL)
    table.expect_numbers(["forward", "backward"])
    borders = zip(_sides(table, "from", zones), _sides(table, "to", zones), strict=True)
    forward = table.numbers("forward", infinite=True)
    backward = table.numbers("backward", gaps=True, infinite=True)
    cells = table.cells("backward")
    vague = [at for at, cell in enumerate(cells) if cell != "" and str(cell).casefold() in MISSING]
    table.faults(
        "backward", vague, "A number is missing. Leave it empty to repeat the other way's."
    )
    for at, (one, other) in enumerate(borders):
        yield (one, other), forward[at], at, "forward"
        yield (other, one), backward[at], at, "backward"


def _find_matrix(sheet: Sheet, reading: Reading, zones: Names) -> Table | None:
    def zones_in(cells: list[Any]) -> list[int]:
        return [at for at, cell in enumerate(cells) if cell != "" and side(as_text(cell), zones)]

    rows = [cells for _, cells in sheet.rows[:HEADER_WITHIN]]
    for header, cells in enumerate(rows):
        across = zones_in(cells)
        below = rows[header + 1 :] if across else []
        down = Counter(at for row in below for at in zones_in(row) if at not in across)
        if down:
            table = Table(sheet, header, reading)
            table.fields = {"from": max(sorted(down), key=down.__getitem__)}
            return table
    return None


def _matrix(table: Table, zones: Names) -> Iterator[tuple[Direction, float, int, Any]]:
    table.require_rows()
    first, columns = table.fields["from"], {}
    for column, heading in enumerate(table.headings):
        table.require_units(column)
        name = heading if side(heading, zones) else re.sub(r"\s*\([^()]*\)$", "", heading)
        if column == first or plain(name) in ("total", "sum") or not (name or column > first):
            continue
        if found := side(name, zones):
            columns[column] = found
        elif any(map(is_number, table.cells(column))):
            table.fault(None, column, _unknown(name, zones))
    table.expect_numbers(columns)
    corner = plain(table.headings[first])
    step = -1 if corner in ("to", "tofrom", *TO) else 1
    mw = {column: table.numbers(column, gaps=True, infinite=True) for column in columns}
    for at, down in enumerate(_sides(table, first, zones)):
        for column, across in columns.items():
            one, other = (down, across)[::step]
            yield (one, other), mw[column][at], at, column


def _note_one_way(lone: dict[Direction, Capacity], table: Table) -> None:
    for (one, other), capacity in lone.items():
        back = label((other, one))
        if "forward" in table.fields:
            assume(capacity.place, f"{back} is not given, so it also gets {capacity.mw:g} MW.")
        elif capacity.mw:
            table.reading.faults.add(
                capacity.place, f"The other way, {back}, has no number. Give one, if only 0."
            )

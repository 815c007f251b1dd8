"""NTCs as a list of borders, or as a matrix from the zones in its rows to those in its columns."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pypsa_zonal.errors import listing
from pypsa_zonal.io.tables.conventions import Reading
from pypsa_zonal.io.tables.faults import assume
from pypsa_zonal.io.tables.headers import HEADER_WITHIN, choose, require_rows
from pypsa_zonal.io.tables.names import as_text
from pypsa_zonal.io.tables.ntc_lists import Entry, areas_of, find_list, listed
from pypsa_zonal.io.tables.ntc_terms import border_terms
from pypsa_zonal.io.tables.numbers import is_number
from pypsa_zonal.io.tables.rows import require_within
from pypsa_zonal.io.tables.sheets import Sheet, Source, read_sheets
from pypsa_zonal.io.tables.table import MOST_NAMED_ROWS, Table
from pypsa_zonal.io.tables.units import without_unit
from pypsa_zonal.market.areas import Areas, Direction, area_code
from pypsa_zonal.market.names import Names
from pypsa_zonal.market.publishers import all_spellings, plain

TITLES = ("ntcs", "ntc", "capacities", "borders")
_NEEDS = "the columns 'from', 'to' and 'forward', or zones as the headings of a matrix"


@dataclass(frozen=True)
class Capacity:
    """The MW in one direction, and the cell that gives them; the border's ramp and loss."""

    mw: float
    place: str
    terms: dict[str, float] = field(default_factory=dict)


def ntc_table(source: Source, reading: Reading, zones: Names) -> dict[Direction, Capacity]:
    """Return the capacities by direction; both directions of each border are among them."""

    def find(sheet: Sheet) -> Table | None:
        table = find_list(sheet, reading, zones)
        return _find_matrix(sheet, reading, zones) if table is None else table

    table = choose(read_sheets(source, reading, TITLES), find, _NEEDS)
    found: dict[Direction, Capacity] = {}
    rows: dict[int, Direction] = {}
    is_list, before = _is_list(table), len(reading.faults)
    for direction, mw, at, column in (listed if is_list else _matrix)(table, zones):
        if not all(direction) or np.isnan(mw):
            continue
        rows[at] = direction
        if set(direction[0]) & set(direction[1]):
            if mw or is_list:
                table.fault(at, column, "An NTC needs different zones on its two sides.")
        elif mw < 0:
            table.fault(at, column, f"The NTC is {mw:g} MW. Give each direction as 0 or more.")
        elif (first := found.setdefault(direction, Capacity(mw, table.place(at, column)))).mw != mw:
            earlier = first.place.removeprefix(f"{table.sheet.where}, ")
            table.fault(at, column, f"{label(direction)} also has {first.mw:g} MW, in {earlier}.")
    terms = border_terms(table, rows)
    found = {way: replace(own, terms=terms.get(way, {})) for way, own in found.items()}
    lone = {(one, other): mw for (one, other), mw in found.items() if (other, one) not in found}
    # A table that gives no border both ways is symmetric. A cell at fault leaves a false gap.
    sound = len(reading.faults) == before
    if sound and len(lone) < len(found):
        _note_one_way(lone, table)
    elif sound and lone and _names_one_way(table):
        assume(table.sheet.where, "Each border is given one way only, and gets the same the other.")
    return found | {(other, one): capacity for (one, other), capacity in lone.items()}


def label(direction: Direction) -> str:
    """Return a direction as results name it."""
    return "->".join("+".join(zones) for zones in direction)


def _is_list(table: Table) -> bool:
    return "forward" in table.fields or "backward" in table.fields


def _names_one_way(table: Table) -> bool:
    return any(
        plain(table.headings[at]) in all_spellings("one_way") for at in table.fields.values()
    )


def _find_matrix(sheet: Sheet, reading: Reading, zones: Names) -> Table | None:
    areas = Areas(zones, None, reading.format.aliases)

    def zones_in(cells: list[Any]) -> list[int]:
        return [at for at, cell in enumerate(cells) if cell != "" and areas.side(as_text(cell))]

    rows = sheet.rows.head(HEADER_WITHIN)
    named = list(map(zones_in, rows))
    for header, across in enumerate(named):
        after = range(min(across, default=len(rows[header])), len(rows[header]))
        # Zones with a number after them are a row of a list.
        if not across or any(at not in across and is_number(rows[header][at]) for at in after):
            continue
        if down := Counter(at for own in named[header + 1 :] for at in own if at not in across):
            table = Table(sheet, header, reading)
            table.fields = {"from": max(sorted(down), key=down.__getitem__)}
            return table
    return None


def _matrix(table: Table, zones: Names) -> Iterator[Entry]:
    require_rows(table)
    require_within(len(table) * len(table.headings), MOST_NAMED_ROWS, "cells", table.sheet.where)
    areas, first, columns, near = areas_of(table, zones), table.fields["from"], {}, []
    for column, heading in enumerate(table.headings):
        table.require_units(column)
        name = heading if areas.side(heading) or area_code(heading) else without_unit(heading)
        if column == first or plain(name) in ("total", "sum") or not (name or column > first):
            continue
        if found := areas.side(name):
            columns[column] = found
            near += [name] * (found != areas.side(name, near=False))
        elif table.has_numbers(column):
            table.fault(None, column, areas.unknown(name))
    table.expect_numbers(columns)
    corner = plain(table.headings[first])
    step = -1 if corner in ("to", "tofrom", *all_spellings("to")) else 1
    mw = {column: table.numbers(column, gaps=True, infinite=True) for column in columns}
    texts = table.texts(first)
    sides = list(map(areas.side, texts))
    unknown = [at for at, text in enumerate(texts) if text and not sides[at]]
    table.faults(first, unknown, lambda at: areas.unknown(texts[at]))
    if near := near + [text for text in texts if areas.side(text) != areas.side(text, False)]:
        assume(table.sheet.where, f"Much the same zones stand for {listing(dict.fromkeys(near))}.")
    for at, down in enumerate(sides):
        for column, across in columns.items():
            one, other = (down, across)[::step]
            yield (one, other), mw[column][at], at, column


def _note_one_way(lone: dict[Direction, Capacity], table: Table) -> None:
    for (one, other), capacity in lone.items():
        back = label((other, one))
        if _is_list(table):
            assume(capacity.place, f"{back} is not given, so it also gets {capacity.mw:g} MW.")
        elif capacity.mw:
            table.reading.faults.add(
                capacity.place, f"The other way, {back}, has no number. Give one, if only 0."
            )

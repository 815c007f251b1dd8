"""NTCs as a list: a row for each border or direction."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.io.tables.choosing import choices, keep_rows
from pypsa_zonal.io.tables.conventions import Reading
from pypsa_zonal.io.tables.faults import assume
from pypsa_zonal.io.tables.headers import check_headings, find_table, require_rows
from pypsa_zonal.io.tables.names import as_text
from pypsa_zonal.io.tables.ntc_terms import TERMS
from pypsa_zonal.io.tables.numbers import MISSING, is_number
from pypsa_zonal.io.tables.sheets import Sheet
from pypsa_zonal.io.tables.table import MOST_NAMED_ROWS, Table
from pypsa_zonal.market.areas import Areas, Direction, area_code
from pypsa_zonal.market.names import Names
from pypsa_zonal.market.publishers import all_spellings, plain, publisher_of

Entry = tuple[Direction, float, int, Any]
"""A direction and its MW, with the row and the column that give them."""

_SIDES = {part: all_spellings(part) for part in ("from", "to")}
_BORDER = {"border": (*all_spellings("border"), "name", "")}
_FORWARD, _BACKWARD = ({way: all_spellings(way)} for way in ("forward", "backward"))
_BORDER_SHAPE = re.compile(r"[\w)] ?([-–_>→]+| to ) ?\w")
_OPTIONAL = _BACKWARD | {"way": all_spellings("way")} | TERMS


def areas_of(table: Table, zones: Names) -> Areas:
    """Return how a table's names are read as zones."""
    return Areas(zones, table.publisher, table.reading.format.aliases)


def find_list(sheet: Sheet, reading: Reading, zones: Names) -> Table | None:
    """Return the list under a header, or the one that plainly needs none."""
    for fields in (_SIDES | _FORWARD, _BORDER | _FORWARD, _BORDER | _BACKWARD):
        if (table := find_table(sheet, reading, fields, _OPTIONAL)) is not None:
            names = table.cells("border", 50)
            if "from" in fields or any(_BORDER_SHAPE.search(str(name)) for name in names):
                return table
    areas = Areas(zones, None, reading.format.aliases)
    for cells in sheet.rows.head(1):
        names = [as_text(cell) for cell in cells[:2]]
        if len(cells) > 2 and is_number(cells[2]) and not any(cells[3:]):
            is_zone = areas.side(as_text(cells[2]))  # a matrix of numbered zones starts alike
            if not is_zone and all(areas.side(name) or area_code(name) for name in names):
                table = Table(sheet, 0, reading)
                table.rows, table.headings = sheet.rows[: len(table) + 1], ["from", "to", "forward"]
                table.fields = {name: at for at, name in enumerate(table.headings)}
                assume(sheet.where, "There is no header. The columns are read as from, to and MW.")
                return table
    return None


def listed(table: Table, zones: Names) -> Iterator[Entry]:
    """Yield the entries of a list, with NaN for those that are missing or at fault."""
    require_rows(table, MOST_NAMED_ROWS)
    _choose_rows(table)
    # An export has many columns of its own, which need no remark.
    check_headings(table, {} if table.publisher.name else _BACKWARD | TERMS)
    if not table.publisher.name:  # a list may be known by its nodes alone
        table.publisher = publisher_of(table.rows.cells(0)[:2])
    borders = _borders(table, areas_of(table, zones))
    table.expect_numbers(["forward", "backward", *TERMS])
    ways = table.texts("way") if "way" in table.fields else None
    for field, step in (("forward", 1), ("backward", -1)):
        if field not in table.fields:
            continue
        mw = table.numbers(field, gaps=step < 0 and "forward" in table.fields, infinite=True)
        names = np.array(
            [plain(w) for w in ways or [table.headings[table.fields[field]]] * len(mw)]
        )
        # TYNDP writes what may flow against a border's name as a negative number.
        signed = np.isin(names, all_spellings("negative"))
        mw[signed] *= -1 if (mw[signed] < 0).sum() > (mw[signed] > 0).sum() else 1
        for at, sides in enumerate(borders):
            back = step < 0 or names[at] in _BACKWARD["backward"]
            yield (sides[::-1] if back else sides), mw[at] + 0.0, at, field
    cells = table.cells("backward") if "forward" in table.fields else []
    vague = [at for at, cell in enumerate(cells) if cell != "" and str(cell).casefold() in MISSING]
    table.faults(
        "backward", vague, "A number is missing. Leave it empty to repeat the other way's."
    )


def _choose_rows(table: Table) -> None:
    """Keep the rows that the user has chosen, and of those the ones that give a capacity."""
    values = [table.fields.get(field) for field in ("forward", "backward")]
    columns = [at for at in range(len(table.headings)) if at not in values]
    if left := keep_rows(table, [c.part for c in choices(table) if c.part], columns):
        raise InputError(f"{table.place(None)}: No row holds {listing(left)}.")
    if "way" in table.fields:
        ways = (*_FORWARD["forward"], *_BACKWARD["backward"])
        if not (kept := np.array([plain(way) in ways for way in table.cells("way")])).any():
            raise InputError(f"{table.place(None, 'way')}: No row gives a capacity.")
        table.keep(kept)
        if several := [
            f"{table.headings[at]} ({listing(map(as_text, cells), 3)})"
            for at in columns
            if plain(table.headings[at]) in all_spellings("study")
            and len(cells := table.codes(at)[1]) > 1
        ]:
            raise InputError(
                f"{table.place(None)}: The rows are of more than one {', '.join(several)}. Write "
                "one of each after #, with commas between."
            )


def _borders(table: Table, areas: Areas) -> list[Direction]:
    """Return each row's sides, and leave out the rows that are for other places."""
    fields = ["border"] if "border" in table.fields else ["from", "to"]
    rows = list(zip(*map(table.texts, fields), strict=True))
    found = {texts: areas.border(texts) for texts in set(rows)}
    left = {texts for texts, sides in found.items() if not sides and areas.leads_elsewhere(texts)}
    if left and any(found.values()):
        # Those that touch the network are the ones that its user may miss.
        names = sorted(left, key=lambda texts: (-areas.known_sides(texts), texts))
        shown = listing(("-".join(texts) for texts in names), 20)
        assume(table.sheet.where, f"Left out, as projects or not in the network: {shown}.")
        table.keep(np.array([texts not in left for texts in rows]))
        rows = [texts for texts in rows if texts not in left]
    if near := [texts for texts, sides in found.items() if sides != areas.border(texts, False)]:
        shown = listing(sorted("-".join(texts) for texts in near))
        assume(table.sheet.where, f"Much the same zones stand for the areas of {shown}.")
    for place, field in enumerate(fields):
        unknown = [
            at
            for at, texts in enumerate(rows)
            if texts[place]
            and not found[texts]
            and (len(texts) == 1 or not areas.side(texts[place]))
        ]
        cause = areas.unknown_direction if field == "border" else areas.unknown
        table.faults(
            field, unknown, {at: cause(rows[at][place]) for at in unknown[:20]}.__getitem__
        )
    return [found[texts] or ((), ()) for texts in rows]

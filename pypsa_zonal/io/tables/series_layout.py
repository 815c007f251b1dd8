"""Where a table of series has its header and its times."""

import re
from collections import Counter
from collections.abc import Callable
from itertools import zip_longest
from typing import Any

from pypsa_zonal.errors import InputError
from pypsa_zonal.io.tables.conventions import Reading
from pypsa_zonal.io.tables.headers import HEADER_WITHIN
from pypsa_zonal.io.tables.names import as_text
from pypsa_zonal.io.tables.numbers import is_number
from pypsa_zonal.io.tables.sheets import Sheet
from pypsa_zonal.io.tables.stamps import is_date
from pypsa_zonal.io.tables.table import Table
from pypsa_zonal.io.tables.units import is_units
from pypsa_zonal.market.names import Names
from pypsa_zonal.market.publishers import WORDS, plain

_TIME, _HOUR, _END = WORDS["time"], WORDS["hour"], WORDS["end"]
_SAMPLE = 200


def find_series(sheet: Sheet, reading: Reading, labels: Names | None) -> Table | None:
    """Return the table, with the field ``time``, or ``label`` if its rows have the `labels`."""

    def is_label(cell: Any) -> bool:
        return labels is not None and labels.find(as_text(cell)) is not None

    sample = sheet.rows.head(_SAMPLE if sheet.rows.widths.max(initial=0) < 5000 else HEADER_WITHIN)
    # Numbered snapshots look like values, so they count only in the first column or as "snapshot".
    column = next((c.index("snapshot") for c in sample[:HEADER_WITHIN] if "snapshot" in c), 0)
    if (table := _under_header(sheet, sample, reading, column, is_label)) is not None:
        table.fields = {"label": column}
        return table
    dated = Counter(at for cells in sample for at, cell in enumerate(cells[:3]) if is_date(cell))
    dated += Counter(at for cells in sample[-5:] for at, c in enumerate(cells) if is_date(c))
    for column, _ in dated.most_common():
        if (table := _under_header(sheet, sample, reading, column, is_date)) is not None:
            _choose_time(table)
            return table
    # Times that are plain numbers, or all misspelt, are known by their heading.
    for header, cells in enumerate(sample[:HEADER_WITHIN]):
        timed = [at for at, cell in enumerate(cells) if _TIME.match(plain(cell))]
        below = sample[header + 1 : header + 3]
        if timed and len(cells) > 1 and any(is_number(c) for row in below for c in row):
            table = Table(sheet, header, reading)
            table.fields = {"time": timed[0]}
            return table
    return None


def _under_header(
    sheet: Sheet,
    sample: list[list[Any]],
    reading: Reading,
    column: int,
    is_time: Callable[[Any], bool],
) -> Table | None:
    rows = sample[:HEADER_WITHIN]
    keys = [cells[column] if column < len(cells) else "" for cells in rows]
    timed = [at for at, key in enumerate(keys) if is_time(key)]
    # A date among the title rows has no numbers beside it, and no date below it.
    starts = [
        at
        for at in timed
        if at + 1 in timed or any(map(is_number, [*rows[at][:column], *rows[at][column + 1 :]]))
    ]
    if not starts:
        return None
    above = [at for at in reversed(range(starts[0])) if not as_text(keys[at])[:1].isdigit()]
    if not above:
        return None
    width = len(rows[above[0]]) - rows[above[0]].count("")
    named = [
        at
        for at in above[:3]
        if _TIME.match(plain(keys[at])) and len(rows[at]) - rows[at].count("") > width // 2
    ]
    table = Table(sheet, (named or above)[0], reading)
    if not named and is_units(table.headings) and len(above) > 1:
        table = Table(sheet, above[1], reading)
    for cells in table.rows.head(HEADER_WITHIN):
        if cells[column : column + 1] not in ([], [""]) or any(map(is_number, cells)):
            break
        table.extend_headings()
    if parts := table.publisher.spellings("stacked"):
        stacked = [cells for cells in rows[: starts[0]] if plain(cells[0]) in parts]
        joined = ["_".join(map(as_text, own)) for own in zip_longest(*stacked, fillvalue="")]
        pairs = zip_longest(table.headings, joined, fillvalue="")
        table.headings = [heading or own.strip("_") for heading, own in pairs]
    return table


def _choose_time(table: Table) -> None:
    """Of several columns of times, take the start, and the one in UTC."""
    sample = table.rows.head(5)
    dated = sorted({at for cells in sample for at, cell in enumerate(cells) if is_date(cell)})
    dated = [at for at in dated if at < len(table.headings)]
    dated = [
        at for at in dated if 2 * sum(map(is_date, table.cells(at, 20))) >= min(len(table), 20)
    ] or dated
    dated = [at for at in dated if not WORDS["not_a_time"].search(table.headings[at])] or dated
    starts = [at for at in dated if not _END.search(table.headings[at])]
    if not starts:
        raise InputError(
            f"{table.place(None, min(dated, default=None))}: Give the start of each row."
        )
    headings = table.headings
    chosen = max(
        starts, key=lambda at: ("utc" in headings[at].casefold(), not _is_local(headings[at]))
    )
    table.fields = {"time": chosen}
    others = {at: heading for at, heading in enumerate(headings) if at not in dated}
    if hours := [
        at
        for at, heading in others.items()
        if _HOUR.fullmatch(plain(heading))
        or (WORDS["hour_or_zone"].fullmatch(plain(heading)) and _is_clock(table.cell(0, at)))
    ]:
        is_extra = _has_hours(table.cells(chosen, _SAMPLE))
        table.fields["other hour" if is_extra else "hour"] = hours[0]
    # An end is on the clock of its start, where a table has both in UTC and in local time.
    ends = [
        at
        for at in dated
        if at not in starts and _clock(headings[at]) in ("", _clock(headings[chosen]))
    ]
    ends += [
        at
        for at, heading in others.items()
        if "hour" in table.fields and _END.search(heading) and _is_clock(table.cell(0, at))
    ]
    lengths = [at for at in others if plain(others[at]) in table.publisher.spellings("length")]
    table.fields |= {
        name: found[0] for name, found in (("end", ends), ("length", lengths)) if found
    }


def _is_local(heading: str) -> bool:
    return bool(WORDS["local"].search(heading))


def _clock(heading: str) -> str:
    found = re.search(r"utc|\b[cew]es?t\b|local", heading.casefold().replace("_", " "))
    return found[0] if found else ""


def _is_clock(cell: Any) -> bool:
    return bool(re.fullmatch(r"\d\d?(:\d\d)+( ?[AP]M)?", str(cell), re.IGNORECASE))


def _has_hours(cells: list[Any]) -> bool:
    return any(re.search(r"[ T](?!00:00)\d\d?[:.]\d\d", str(cell)) for cell in cells)

"""Where a table of series has its header and its times."""

import re
from collections import Counter
from collections.abc import Callable
from typing import Any

from pypsa_zonal.errors import InputError
from pypsa_zonal.io.tables.conventions import Reading
from pypsa_zonal.io.tables.headers import HEADER_WITHIN
from pypsa_zonal.io.tables.names import Names, as_text
from pypsa_zonal.io.tables.numbers import is_number
from pypsa_zonal.io.tables.sheets import Sheet, plain
from pypsa_zonal.io.tables.stamps import is_date
from pypsa_zonal.io.tables.table import Table, is_units

_TIME = re.compile(r"(utc|cet)?(date|time|snapshot|mtu|hour|delivery|period|start|datum|dato)|utc$")
_HOUR = re.compile(r"(hours?|time(ofday)?|start(time)?|deliveryperiod|uhrzeit)(utc|cet)?")
_END = re.compile(r"\b(end|ending|to|until)\b|end$", re.IGNORECASE)
_SAMPLE = 200


def find_series(sheet: Sheet, reading: Reading, labels: Names | None) -> Table | None:
    """Return the table, with the field ``time``, or ``label`` if its rows have the `labels`."""

    def is_label(cell: Any) -> bool:
        return labels is not None and labels.find(as_text(cell)) is not None

    sample = [cells for _, cells in sheet.rows[:_SAMPLE]]
    # Numbered snapshots look like values, so they count only in the first column or as "snapshot".
    column = next((c.index("snapshot") for c in sample[:HEADER_WITHIN] if "snapshot" in c), 0)
    if (table := _under_header(sheet, reading, column, is_label)) is not None:
        table.fields = {"label": column}
        return table
    dated = Counter(at for cells in sample for at, cell in enumerate(cells[:3]) if is_date(cell))
    dated += Counter(at for cells in sample[-5:] for at, c in enumerate(cells) if is_date(c))
    for column, _ in dated.most_common():
        if (table := _under_header(sheet, reading, column, is_date)) is not None:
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
    sheet: Sheet, reading: Reading, column: int, is_time: Callable[[Any], bool]
) -> Table | None:
    rows = [cells for _, cells in sheet.rows[:HEADER_WITHIN]]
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
    while len(table) and table.cells(column)[0] == "" and not any(map(is_number, table.rows[0][1])):
        table.extend_headings()
    return table


def _choose_time(table: Table) -> None:
    """Of several columns of times, take the start, and the one in UTC."""
    sample = [cells for _, cells in table.rows[:5]]
    dated = sorted({at for cells in sample for at, cell in enumerate(cells) if is_date(cell)})
    dated = [at for at in dated if at < len(table.headings)]
    dated = [
        at for at in dated if 2 * sum(map(is_date, table.cells(at)[:20])) >= min(len(table), 20)
    ] or dated
    starts = [at for at in dated if not _END.search(table.headings[at])]
    if not starts:
        raise InputError(
            f"{table.place(None, min(dated, default=None))}: Give the start of each row."
        )
    chosen = max(starts, key=lambda at: "utc" in table.headings[at].casefold())
    table.fields = {"time": chosen}
    hours = [at for at, text in enumerate(table.headings) if _HOUR.fullmatch(plain(text))]
    if hours := [at for at in hours if at not in dated]:
        table.fields["other hour" if _has_hours(table.cells(chosen)) else "hour"] = hours[0]


def _has_hours(cells: list[Any]) -> bool:
    return any(re.search(r"[ T](?!00:00)\d\d?[:.]\d\d", str(cell)) for cell in cells[:_SAMPLE])

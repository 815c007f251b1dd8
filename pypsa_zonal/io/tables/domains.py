"""A published flow-based domain: a row for each element, and a column of PTDFs for each hub."""

import numpy as np
import pandas as pd

from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.io.tables.conventions import Reading
from pypsa_zonal.io.tables.faults import assume
from pypsa_zonal.io.tables.headers import choose, find_table, require_rows
from pypsa_zonal.io.tables.sheets import Source, read_sheets
from pypsa_zonal.io.tables.table import Table
from pypsa_zonal.io.tables.times import Times
from pypsa_zonal.market.areas import Areas, area_code
from pypsa_zonal.market.hubs import cable_areas
from pypsa_zonal.market.names import Names, folded
from pypsa_zonal.market.published import MARGINS
from pypsa_zonal.market.published_rows import FALSE, PREFIX, TRUE, by_element, playing, prefixed
from pypsa_zonal.market.publishers import WORDS, plain

_TITLES = ("domain", "ptdf", "ptdfs")
_FIGURES = {plain(name): name for name in (*MARGINS, "frm", "amr", "shadow_price")}
_NAMES = ("element", "name", "cnec", "")
_NEEDS = "the column 'ram' and PTDFs beside it, such as 'ptdf_AT'"


def domain_rows(source: Source, reading: Reading, redundant: bool) -> pd.DataFrame:
    """Return the rows that count, with their PTDFs and margins, by element or by time and that."""
    sheets = read_sheets(source, reading, _TITLES)
    table = choose(sheets, lambda sheet: find_table(sheet, reading, {"ram": ()}, {}), _NEEDS)
    require_rows(table)
    hubs, is_jaos = _hub_columns(table)
    for at in [] if redundant else playing(table.headings, "counts"):
        # Most rows of a full export are redundant, and are not worth reading.
        table.keep(_flags(table, at))
        if not len(table):
            raise InputError(f"{table.place(None, at)}: No row is presolved. Export those.")
    figures = {
        at: _FIGURES[plain(heading)]
        for at, heading in enumerate(table.headings)
        if plain(heading) in (_FIGURES if is_jaos else MARGINS)
    }
    numbers = {at: PREFIX * is_jaos + hub for at, hub in hubs.items()} | figures
    for at in np.array(list(numbers))[pd.Index(map(folded, numbers.values())).duplicated()]:
        table.fault(None, int(at), "The heading occurs twice. Keep one column.")
    table.expect_numbers(numbers)
    table.require_units("ram")
    columns = {
        name: table.numbers(at, gaps=is_jaos or name in ("fmax", "fuaf"), infinite=at in figures)
        for at, name in numbers.items()
    }
    frame, times = pd.DataFrame(columns), _times(table)
    has_ptdfs = frame.iloc[:, : len(hubs)].notna().any(axis=1)
    unlimited = frame["ram"].isna() & has_ptdfs & ~table.faulty(table.fields["ram"])
    labels = _labels(table, is_jaos)
    for at in playing(table.headings, "critical") if is_jaos else ():
        labels[table.headings[at]] = (own := _flags(table, at))
        unlimited &= own
    table.faults("ram", np.flatnonzero(unlimited), "It is empty.")
    reading.faults.raise_any()
    frame = pd.concat([frame, pd.DataFrame(labels)], axis=1)
    named = next((name for name in labels if plain(name) == "element"), None)
    rows = by_element(frame if named is None else frame.set_index(named), times, table.sheet.where)
    return rows[list(columns)]


def joined_domains(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """Return the domains of several files as one."""
    if len(parts) == 1:
        return parts[0]
    kinds = {(p.index.nlevels, getattr(p.index.get_level_values(0), "tz", None)) for p in parts}
    if len(kinds) != 1:
        raise InputError("Give one or more files of a domain, all with times of the same kind.")
    hubs = list(dict.fromkeys(str(hub) for part in parts for hub in prefixed(part.columns)))
    whole = pd.concat(part.assign(**{h: 0.0 for h in hubs if h not in part}) for part in parts)
    times = whole.index.get_level_values(0) if whole.index.nlevels == 2 else None
    return by_element(whole, times, "The domain")


def _hub_columns(table: Table) -> tuple[dict[int, str], bool]:
    """Return the hub of each column of PTDFs, and whether the table is JAO's."""
    headings, found = dict(enumerate(table.headings)), prefixed(table.headings)
    is_jaos = bool(found) or any(map(cable_areas, table.headings))
    if found:
        hubs = {at: found[heading] for at, heading in headings.items() if heading in found}
    else:
        others = {*_NAMES, *_FIGURES, "id"}
        taken = [_time_column(table), *playing(table.headings, "element", "counts")]
        own = {at: h for at, h in headings.items() if at not in taken and plain(h) not in others}
        hubs = {
            at: heading
            for at, heading in own.items()
            if (area_code(heading) or cable_areas(heading) if is_jaos else table.has_numbers(at))
        }
        if left := [heading for at, heading in own.items() if at not in hubs]:
            assume(table.place(None), f"The column {listing(left)} is no hub, and is left out.")
    if not hubs:
        raise InputError(
            f"{table.place(None)}: There are no PTDFs among {listing(table.headings, 8)}. Give a "
            "column for each hub, such as 'ptdf_AT'."
        )
    areas = Areas(Names("hub", ()), aliases=table.reading.format.aliases)
    return {at: areas.alias(hub) or hub for at, hub in hubs.items()}, is_jaos


def _labels(table: Table, is_jaos: bool) -> dict[str, list[str] | np.ndarray]:
    """Return the columns that name the rows."""
    if named := playing(table.headings, "element"):
        return {table.headings[at]: table.new_names(at, required=False) for at in named}
    headings = list(map(plain, table.headings))
    spellings = [name for name in (*_NAMES, "id") if not (is_jaos and name == "cnec")]
    at = next((headings.index(name) for name in spellings if name in headings), None)
    if at is None:
        return {"element": [f"row {number}" for number in table.rows.numbers]}
    return {"element": table.new_names(at)}


def _flags(table: Table, at: int) -> np.ndarray:
    """Return a column of truths; an empty cell is true."""
    codes, texts = table.coded_texts(at, required=False)
    words = np.array([folded(text) for text in texts], dtype=object)[codes]
    unclear = np.flatnonzero(~np.isin(words, [*TRUE, *FALSE, ""]))
    table.faults(at, unclear, lambda row: f"{texts[codes[row]]!r} is neither true nor false.")
    return ~np.isin(words, FALSE)


def _time_column(table: Table) -> int | None:
    others = (
        at for at, heading in enumerate(table.headings) if WORDS["time"].match(plain(heading))
    )
    return next(iter(playing(table.headings, "utc", "time") or others), None)


def _times(table: Table) -> pd.Index | None:
    if (at := _time_column(table)) is None:
        return None
    table.fields["time"] = at
    return Times(table).by_row().rename("time")

"""Long-term allocations and allocation constraints: lists, or series as JAO gives them."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from pypsa_zonal.io.tables.conventions import Reading
from pypsa_zonal.io.tables.headers import Fields, choose, find_table, require_rows
from pypsa_zonal.io.tables.series import as_frame, read_tracks
from pypsa_zonal.io.tables.series_layout import find_series
from pypsa_zonal.io.tables.sheets import Sheet, Source, read_sheets
from pypsa_zonal.io.tables.table import Table
from pypsa_zonal.io.tables.times import Times
from pypsa_zonal.market.published_rows import playing
from pypsa_zonal.market.publishers import ANY, plain

_TITLES = ("lta", "allocations", "allocationconstraints")
_NEEDS = "'from', 'to' and 'mw'; or 'zone' and 'import' or 'export'; or times and MW by border"
_ZONE = {"zone": ANY.columns["area"]}
_WAYS: Fields = {"import": ("maximport", "limitdown"), "export": ("maxexport", "limitup")}
_BORDERS: Fields = {
    "from": ANY.columns["from"],
    "to": ANY.columns["to"],
    "mw": ("lta", "allocation", "capacity"),
}


def allocation_table(source: Source, reading: Reading) -> pd.Series | pd.DataFrame:
    """Return MW by ``A->B`` or ``PL import``, and by time as well if the table has times."""
    sheets = read_sheets(source, reading, _TITLES)
    is_list = any(_find_list(sheet, reading) is not None for sheet in sheets)
    if not is_list and any(find_series(sheet, reading, None) is not None for sheet in sheets):
        frame = as_frame(read_tracks(source, reading, _TITLES))
        frame = frame[[column for column in frame.columns if plain(column) != "id"]]
        return frame.rename(columns=lambda label: _renamed(label, reading.format.aliases or {}))
    table = choose(sheets, lambda sheet: _find_list(sheet, reading), _NEEDS)
    require_rows(table)
    amounts = [field for field in ("mw", *_WAYS) if field in table.fields]
    table.expect_numbers(amounts)
    aliases = reading.format.aliases or {}
    sides = ["from", "to"] if "mw" in amounts else ["zone"]
    zones = zip(*([aliases.get(z, z) for z in table.new_names(s)] for s in sides), strict=True)
    keys = [list(map("->".join, zones))]
    if timed := playing(table.headings, "utc", "time"):
        table.fields["time"] = timed[0]
        keys.insert(0, Times(table).by_row())
    index = pd.MultiIndex.from_arrays(keys)
    table.faults(None, np.flatnonzero(index.duplicated()), "An earlier row has this. Keep one.")
    columns = {}
    for field in amounts:
        table.require_units(field)
        columns[field] = table.numbers(field, gaps=field != "mw", infinite=field != "mw")
        table.faults(field, np.flatnonzero(columns[field] < 0), "Give zero or more MW.")
    reading.faults.raise_any()
    parts = []
    for field, mw in columns.items():
        own, way = pd.Series(mw, index), "" if field == "mw" else f" {field}"
        own = own.unstack().T if timed else own.set_axis(keys[0])
        parts.append(own.set_axis(own.index + way))
    return pd.concat(parts).T.rename_axis("time" if timed else None)


def _find_list(sheet: Sheet, reading: Reading) -> Table | None:
    layouts = [_BORDERS, *({**_ZONE, way: spellings} for way, spellings in _WAYS.items())]
    found = (find_table(sheet, reading, own, {} if "mw" in own else _WAYS) for own in layouts)
    return next((table for table in found if table is not None), None)


def _renamed(label: str, aliases: Mapping[str, str]) -> str:
    known = "|".join(map(re.escape, sorted(aliases, key=len, reverse=True)))
    whole = rf"(?<![^\W_])({known})(?![^\W_])"
    return re.sub(whole, lambda found: aliases[found[0]], label) if aliases else label

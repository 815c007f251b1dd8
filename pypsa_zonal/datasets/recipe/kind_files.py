"""Reading a file with a number for each place and type of plant, such as the installed MW."""

import pandas as pd

from pypsa_zonal.io.tables.conventions import Reading, TableFormat
from pypsa_zonal.io.tables.headers import choose, find_table, require_rows
from pypsa_zonal.io.tables.sheets import Sheet, Source, read_sheets
from pypsa_zonal.io.tables.table import MOST_NAMED_ROWS, Table

_PLACE = ("area", "country", "biddingzone", "place")
_TYPE = ("carrier", "productiontype", "technology", "fuel")
_VALUE = ("mw", "capacity", "installedcapacity", "pnom", "share", "payment", "support")


def read_by_kind(path: Source, format: TableFormat | None = None) -> pd.Series | pd.DataFrame:
    """Read a list with ``zone``, ``type`` and ``value``, or a matrix of places and types."""
    reading = Reading(format or TableFormat())
    table = choose(
        read_sheets(path, reading, ()),
        lambda sheet: _find(sheet, reading),
        "the columns 'zone', 'type' and 'mw', or 'type' and one for each zone",
    )
    require_rows(table, MOST_NAMED_ROWS)
    is_list = "value" in table.fields
    named = [at for at, heading in enumerate(table.headings) if heading]
    columns = [at for at in named if at != table.fields.get("label")]
    columns = [table.fields["value"]] if is_list else columns
    table.expect_numbers(columns)
    for column in columns:
        table.require_units(column)
    values = [table.numbers(column, gaps=True) for column in columns]
    labels = [table.texts(field) for field in (["zone", "type"] if is_list else ["label"])]
    reading.faults.raise_any()
    if is_list:
        return pd.Series(values[0], pd.MultiIndex.from_arrays(labels))
    return pd.DataFrame(values, [table.headings[at] for at in columns], labels[0])


def _find(sheet: Sheet, reading: Reading) -> Table | None:
    listed = find_table(sheet, reading, {"zone": _PLACE, "type": _TYPE, "value": _VALUE}, {})
    if listed is not None:
        return listed
    labelled = find_table(sheet, reading, {"label": ("type", *_TYPE, "zone", *_PLACE)}, {})
    # pandas writes no heading over the labels.
    return find_table(sheet, reading, {"label": ("",)}, {}) if labelled is None else labelled

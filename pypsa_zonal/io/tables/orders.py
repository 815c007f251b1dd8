"""An order book as a table with one row for each step and period."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError
from pypsa_zonal.io.tables.conventions import Reading
from pypsa_zonal.io.tables.headers import read_table
from pypsa_zonal.io.tables.lengths import usual_lengths
from pypsa_zonal.io.tables.sheets import Source
from pypsa_zonal.io.tables.table import Table
from pypsa_zonal.io.tables.times import Times
from pypsa_zonal.io.tables.zones import value_table
from pypsa_zonal.market.names import Names, folded, tidy
from pypsa_zonal.market.orders.columns import LABELS, NUMBERS, REQUIRED, SPELLINGS
from pypsa_zonal.market.orders.periods import MINUTE, timesteps
from pypsa_zonal.market.orders.spreading import KEYS, Key
from pypsa_zonal.market.publishers import plain
from pypsa_zonal.market.times import HOUR, seconds, snapshot_clock

TITLES = ("orders", "order", "orderbook")
_FIELDS = {field: (plain(field), *others) for field, others in SPELLINGS.items()}
_REQUIRED = {field: _FIELDS[field] for field in REQUIRED}
_OPTIONAL = {field: own for field, own in _FIELDS.items() if field not in REQUIRED}


class Book(NamedTuple):
    """Where a table is, and what `add_orders` takes, indexed by the rows of the file."""

    where: str
    orders: pd.DataFrame


def order_table(source: Source, reading: Reading, n: Network) -> Book:
    """Read an order book."""
    table = read_table(source, reading, TITLES, _REQUIRED, _OPTIONAL | {"hour": ("hours",)})
    numbers = [field for field in NUMBERS if field in table.fields]
    table.expect_numbers(numbers)
    columns = {field: table.numbers(field, gaps=field not in REQUIRED) for field in numbers}
    for field in (*LABELS, "side"):
        if field in table.fields:
            codes, texts = table.coded_texts(field, required=field == "side")
            columns[field] = np.array(list(map(tidy, texts)), object)[codes]
    if "mwh" in folded(table.headings[table.fields["mw"]]):
        columns["mwh"] = columns.pop("mw")
    orders = pd.DataFrame(columns, table.rows.numbers)
    orders["time"], minutes = _times(table, n)
    if not np.isnan(minutes).all():
        orders["minutes"] = np.where(
            np.isnan(given := columns.get("minutes", minutes)), minutes, given
        )
    return Book(table.sheet.where, orders)


def order_key(key: Key | None, reading: Reading, n: Network) -> Key | None:
    """Return a key that is a table of ``bus`` and ``weight`` as weights, and another as it is."""
    if key is None or isinstance(key, dict | pd.Series) or str(key) in KEYS or plain(key) == key:
        return key
    return value_table(key, reading, "bus", "weight", Names("bus", n.c.buses.static.index))


def own_hours(n: Network, books: list[Book]) -> pd.Series:
    """Return the hours that each time of some books lasts, by that time on the network's clock."""
    found, clock = [], snapshot_clock(n, False, "")
    for where, orders in books:
        if not isinstance(times := pd.Index(orders["time"].unique()), pd.DatetimeIndex):
            raise InputError(f"{where}: The rows need dates to become snapshots.")
        found.append(times if times.tz is None else times.tz_convert(clock).tz_localize(None))
    times = found[0].append(found[1:]).unique().sort_values().rename("snapshot")
    return pd.Series(usual_lengths(seconds(times), seconds(times))[0].clip(max=HOUR) / HOUR, times)


def _times(table: Table, n: Network) -> tuple[pd.Index, np.ndarray]:
    """Return each row's time, and the minutes of one that is written as an interval."""
    snapshots, none = timesteps(n), np.full(len(table), np.nan)
    if not isinstance(snapshots, pd.DatetimeIndex):
        names, (codes, texts) = Names("snapshot", snapshots), table.coded_texts("time")
        found = snapshots.map(str).get_indexer([names.find(text) for text in texts])[codes]
        if (found >= 0).any():
            unknown = np.flatnonzero((found < 0) & ~table.faulty("time"))
            table.faults("time", unknown, lambda at: names.unknown(texts[codes[at]]))
            return snapshots[found], none
    times = Times(table)
    starts = times.by_row()
    snapshot_clock(n, times.local, table.sheet.where)
    return starts, times.stated_lengths(starts) / MINUTE

"""Bids as a table with one row for each point of a curve."""

from itertools import pairwise

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.io.tables.conventions import Reading
from pypsa_zonal.io.tables.headers import read_table
from pypsa_zonal.io.tables.sheets import Source
from pypsa_zonal.io.tables.table import Table
from pypsa_zonal.io.tables.zones import BUS
from pypsa_zonal.market.names import Names, name_key
from pypsa_zonal.market.orders.columns import SIDES

TITLES = ("bids", "bid", "bidcurves")
_REQUIRED = {
    "name": ("bid", "bidname", "id"),
    "bus": BUS,
    "side": ("direction", "type"),
    "mw": ("volume", "volumemw", "quantity", "quantitymw"),
    "price": ("priceeurmwh",),
}
_OPTIONAL = {"carrier": ("technology", "fuel")}


def bid_table(source: Source, reading: Reading, n: Network) -> pd.DataFrame:
    """Return the table that `add_bids` takes."""
    table = read_table(source, reading, TITLES, _REQUIRED, _OPTIONAL)
    table.expect_numbers(["mw", "price"])
    sides = table.names("side", Names("side", SIDES), required=False)
    owners = {
        "bus": table.names("bus", Names("bus", n.c.buses.static.index), required=False),
        "side": [SIDES.get(side, "") for side in sides],
        "carrier": table.new_names("carrier", required=False),
    }
    mw, price = table.numbers("mw"), table.numbers("price")
    generators = n.c.generators.static
    taken, points = (
        {name_key(str(name)) for name in (*generators.index, *generators.get("bid", ()))},
        [],
    )
    for name, rows in table.groups("name").items():
        if name_key(name) in taken:
            table.fault(rows[0], "name", f"{name!r} is taken by a generator or a bid. Rename it.")
        owner = {field: _one(table, field, rows, values) for field, values in owners.items()}
        _check_curve(table, rows, owner["side"], mw, price)
        points += [{"name": name, "mw": mw[at], "price": price[at], **owner} for at in rows]
    return pd.DataFrame(points)


def _one(table: Table, field: str, rows: list[int], values: list[str]) -> str:
    """Return what the rows of a bid give once, or alike."""
    given = [at for at in rows if values[at]]
    if not given:
        if field in _REQUIRED and not table.faulty(field)[rows].any():
            table.fault(rows[0], field, f"The bid has no {field}.")
        return ""
    first = values[given[0]]
    cause = f"The bid has the {field} {first!r} in row {table.rows.numbers[given[0]]}. Keep one."
    table.faults(field, [at for at in given if values[at] != first], cause)
    return first


def _check_curve(
    table: Table, rows: list[int], side: str, mw: np.ndarray, price: np.ndarray
) -> None:
    table.faults(
        "mw", [at for at in rows if mw[at] < 0], "Give volumes of 0 or more on both sides."
    )
    if not mw[rows].any():
        table.fault(rows[0], "mw", "The bid has no volume. Give a point above 0 MW.")
    for before, at in pairwise(rows):
        if 0 <= mw[at] < mw[before]:
            cause = f"The curve goes back from {mw[before]:g} to {mw[at]:g} MW."
            table.fault(at, "mw", f"{cause} Give cumulative volumes.")
        if {"supply": 1, "demand": -1}.get(side, 0) * (price[at] - price[before]) < 0:
            cause = f"The {side} curve goes from {price[before]:g} to {price[at]:g}."
            table.fault(at, "price", f"{cause} Supply must not fall and demand must not rise.")

"""The columns of an order book, and what a single row must meet."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pypsa_zonal.errors import InputError, MarketWarning, listing, suggestion
from pypsa_zonal.market.names import folded, one_spelling
from pypsa_zonal.market.publishers import plain

SPELLINGS = {
    "time": ("timestamp", "snapshot", "datetime", "start", "deliverystart", "date"),
    "bus": ("node", "busname"),
    "zone": ("biddingzone", "area"),
    "side": ("direction", "buysell"),
    "mw": ("volume", "volumemw", "quantity", "quantitymw", "mwh", "volumemwh", "quantitymwh"),
    "price": ("priceeurmwh", "priceeurpermwh", "limitprice", "pricestart"),
    "price_end": ("priceend", "endprice"),
    "minutes": (),
    "name": ("unit",),
    "carrier": ("technology", "fuel"),
    "block": ("blockid",),
    "min_ratio": ("minratio", "minimumratio", "minacceptanceratio", "mar"),
    "parent": ("parentid", "parentblock"),
    "group": ("exclusivegroup",),
    "fixed_sum": ("fixedsum", "fixedterm", "minincome", "minimumincome"),
    "min_mw": ("minmw", "minimummw"),
}
"""Each column with its other headings, as `plain` gives them."""
REQUIRED = ("time", "side", "mw", "price")
LABELS = ("bus", "zone", "name", "carrier", "block", "parent", "group")
NUMBERS = ("mw", "price", "price_end", "minutes", "min_ratio", "fixed_sum", "min_mw")
SIDES = {"supply": "supply", "demand": "demand", "sell": "supply", "buy": "demand"}


def checked_orders(orders: pd.DataFrame) -> pd.DataFrame:
    """Return a book with all columns, and each step's ``row``. A label that is absent is empty.

    Where ``is_energy``, the heading has given the volume in MWh.
    """
    given = _by_column(orders)
    steps = pd.DataFrame({"row": orders.index.to_flat_index(), "time": given["time"].array})
    steps["is_energy"] = "mwh" in folded(str(given["mw"].name))
    for column in (*LABELS, "side"):
        steps[column] = _labels(given[column]) if column in given else ""
    for column in NUMBERS:
        cells = given.get(column, pd.Series(np.nan, orders.index))
        steps[column] = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
        blank = (cells.isna() | cells.isin([""])).to_numpy() & (column not in REQUIRED)
        refuse(steps, ~np.isfinite(steps[column]) & ~blank, f"has no finite number as its {column}")
    sides = steps["side"].map({side: SIDES.get(folded(side)) for side in steps["side"].unique()})
    refuse(steps, sides.isna(), lambda step: f"has the side {step.side!r}. Write buy or sell")
    steps["side"], steps["price_end"] = sides, steps["price_end"].fillna(steps["price"])
    steps[["fixed_sum", "min_mw"]] = steps[["fixed_sum", "min_mw"]].fillna(0.0)
    _check_rows(steps)
    return steps


def refuse(steps: pd.DataFrame, faulty: Any, cause: str | Callable[[pd.Series], str]) -> None:
    """Raise an `InputError` about the first of the faulty steps, and count the others."""
    if not len(found := steps[np.asarray(faulty)]):
        return
    step, others = found.iloc[0], found["row"].nunique() - 1
    own = f"block {step.block!r}" if step.block else f"order {step['name']!r}"
    owner = own if step.block or step["name"] else "order"
    more = f" {others:,} more row(s) have this fault." * (others > 0)
    what = cause if isinstance(cause, str) else cause(step)
    raise InputError(f"The {owner} in row {step.row} {what}.{more}")


def _by_column(orders: pd.DataFrame) -> dict[str, pd.Series]:
    if not isinstance(orders, pd.DataFrame):
        raise InputError(
            f"The orders are a {type(orders).__name__}. Give a DataFrame, or read a file with "
            "add_tables(n, orders=…)."
        )
    fields = {name: field for field, own in SPELLINGS.items() for name in (plain(field), *own)}
    given: dict[str, pd.Series] = {}
    for heading, cells in orders.items():
        field = fields.get(plain(heading))
        if field is None or (field != heading and field in orders):
            warnings.warn(
                f"The column {heading!r} of the orders is not used."
                + suggestion(heading, set(SPELLINGS) - set(orders)),
                MarketWarning,
                stacklevel=4,
            )
        elif given.setdefault(field, cells) is not cells:
            raise InputError(f"Two columns of the orders give the {field}. Keep one.")
    if isinstance(orders.index, pd.DatetimeIndex) or fields.get(plain(orders.index.name)) == "time":
        given.setdefault("time", orders.index.to_series())
    placed = "bus" in given or "zone" in given
    if missing := [field for field in REQUIRED if field not in given] + ["bus"] * (not placed):
        raise InputError(f"The table of orders lacks the column {listing(missing)}.")
    return given


def _labels(cells: pd.Series) -> np.ndarray:
    """Return names as text. Gaps in a column of numbers have made its 7 a 7.0."""
    codes, names = pd.factorize(cells)
    texts = (str(int(x)) if isinstance(x, float) and x.is_integer() else str(x) for x in names)
    return np.array([*one_spelling(text if text.strip() else "" for text in texts), ""], object)[
        codes
    ]


def _check_rows(steps: pd.DataFrame) -> None:
    rise = (steps["price_end"] - steps["price"]) * np.where(steps["side"] == "supply", 1, -1)
    ratio, alone = steps["min_ratio"], steps["block"] == ""
    # Tables fill a column that does not apply with 0, or a ratio with 1.
    conditions = (steps[["parent", "group"]] != "").any(axis=1) | ratio.between(0, 1, "neither")
    conditions |= (steps[["fixed_sum", "min_mw"]] != 0).any(axis=1)
    for cause, faulty in {
        "has no bus or zone": (steps["bus"] == "") & (steps["zone"] == ""),
        "has negative MW. Give 0 or more, on both sides": (steps[["mw", "min_mw"]] < 0).any(axis=1),
        "slopes the wrong way. Supply must not fall and demand must not rise": rise < 0,
        "is sloped. Give each step of a block one price": (rise > 0) & ~alone,
        "has a min_ratio outside 0 to 1": (ratio < 0) | (ratio > 1),
        "has a negative fixed_sum": steps["fixed_sum"] < 0,
        "has conditions that only a block can have. Name it in the column block": (
            conditions & alone
        ),
    }.items():
        refuse(steps, faulty, cause)

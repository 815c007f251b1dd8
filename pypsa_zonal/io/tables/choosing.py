"""What follows ``#``: the columns or rows to take, and the names to give them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.io.tables.names import as_text
from pypsa_zonal.io.tables.table import Table
from pypsa_zonal.market.areas import area_code, bare
from pypsa_zonal.market.names import folded


class Choice(NamedTuple):
    """One item of ``Actual=DE,Forecast=PL``."""

    part: str = ""
    name: str = ""


def choices(table: Table) -> list[Choice]:
    """Return the user's items; one that is empty stands for all columns."""
    items = [item.strip() for item in table.sheet.choice.split(",")]
    whole = [folded(heading) for heading in table.headings] if "=" in table.sheet.choice else []
    return [
        Choice(item)
        if "=" not in item or folded(item) in whole
        else Choice(*(part.strip() for part in item.rsplit("=", 1)))
        for item in items
    ]


def columns_for(choice: Choice, headings: dict[int, str]) -> list[int]:
    """Return the columns that have this heading, or else a part of it."""
    part, texts = folded(choice.part), {at: folded(text) for at, text in headings.items()}
    exact = [at for at, text in texts.items() if text == part]
    if choice.name and not exact:
        exact = [at for at, text in texts.items() if text.partition("[")[0].strip() == part]
    return exact or [at for at, text in texts.items() if part in text]


def keep_rows(table: Table, parts: Iterable[str], columns: Iterable[int]) -> list[str]:
    """Keep the rows that hold, in each column, one of the `parts` found there. Return the rest."""
    left, keep = {_key(part): part for part in parts}, np.ones(len(table), bool)
    for column in columns:
        if left:
            codes, cells = table.codes(column)
            keys = [_key(as_text(cell)) for cell in cells]
            if found := [code for code, key in enumerate(keys) if key in left]:
                keep &= np.isin(codes, found)
                left = {key: part for key, part in left.items() if key not in set(keys)}
    if not keep.any():
        raise InputError(f"{table.place(None)}: No row has all of {listing(parts)}.")
    table.keep(keep)
    return list(left.values())


def _key(text: str) -> str:
    return area_code(text) or folded(bare(text))

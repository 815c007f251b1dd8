"""Units as headings write them."""

import re
from collections.abc import Sequence
from typing import Any

UNIT = re.compile(
    r"[(\[].*[)\]]|[kMGT]Wh?(/h)?|\S+ ?/ ?[kM]Wh?|p\.?u\.?|%|-|units?"
    r"|[€$£]|EUR|NOK|SEK|DKK|PLN|CZK",
    re.IGNORECASE,
)
OTHER_UNIT = re.compile(r"(?<![a-z])[kGT]Wh?(?![a-z])|%|\bk(EUR|€)", re.IGNORECASE)
"""A unit that would have to be converted."""
_CURRENCY = r"(?:[€$£]|EUR|NOK|SEK|DKK|PLN|CZK|GBP|Currency)"
MONEY = re.compile(rf"[(\[]{_CURRENCY}(?: ?/ ?\w+)?[)\]]|(?<= in ){_CURRENCY}/MWh")


def is_units(cells: Sequence[Any]) -> bool:
    """Tell whether a row holds nothing but units."""
    return all(UNIT.fullmatch(str(cell)) for cell in cells if cell != "")


def without_unit(heading: str) -> str:
    """Return a heading without the brackets at its end."""
    return re.sub(r"\s*[(\[][^()\[\]]*[)\]]\s*$", "", heading)

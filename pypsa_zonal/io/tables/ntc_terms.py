"""The columns ``ramp`` and ``loss`` in a list of NTCs."""

import re

import numpy as np

from pypsa_zonal.io.tables.table import Table
from pypsa_zonal.io.tables.units import OTHER_UNIT
from pypsa_zonal.market.areas import Direction
from pypsa_zonal.market.ntc import term_fault

TERMS = {
    "ramp": ("ramplimit", "ramprate", "ramping", "rampinglimit", "maxramp", "rampmwh"),
    "loss": ("losses", "lossfactor", "lossshare"),
}
# A ramp by the minute or a loss in per cent would pass for a valid number.
_UNITS = {
    "ramp": (r"mw( ?(/|per) ?(h|hr|hour))?", "MW per hour"),
    "loss": (r"-|1|p\.?u\.?|share|fraction", "a share of 1, such as 0.03"),
}


def border_terms(table: Table, rows: dict[int, Direction]) -> dict[Direction, dict[str, float]]:
    """Return what the `rows` give for their borders, under both directions of each."""
    found: dict[Direction, dict[str, float]] = {}
    for term in (term for term in TERMS if term in table.fields):
        if not _in_its_unit(table, term):
            continue
        numbers = table.numbers(term, gaps=True, infinite=term == "ramp")
        for at, (one, other) in rows.items():
            if np.isnan(value := float(numbers[at])):
                continue
            own = found[other, one] = found.setdefault((one, other), {})
            if fault := term_fault(term, value, joint=len(one + other) > 2):
                table.fault(at, term, fault)
            elif own.setdefault(term, value) != value:
                cause = f"An earlier row gives this border {own[term]:g}. A {term} holds both ways."
                table.fault(at, term, cause)
    return found


def _in_its_unit(table: Table, term: str) -> bool:
    heading, (known, wanted) = table.headings[table.fields[term]], _UNITS[term]
    for unit in re.findall(r"[(\[].*?[)\]]|%", heading):
        if not re.fullmatch(known, unit.strip("()[] "), re.IGNORECASE):
            if unit == "%" or not OTHER_UNIT.search(unit):  # the others are noted with the header
                table.fault(None, term, f"The unit is {unit}. Give {wanted}.")
            return False
    return True

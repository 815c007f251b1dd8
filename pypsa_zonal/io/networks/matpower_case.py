"""The tables of a MATPOWER case file, checked and with named columns."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from pypsa_zonal.errors import InputError, MarketWarning, listing
from pypsa_zonal.io.networks.matpower_syntax import Rows, read_assignments, unquoted

# The columns that each table must have, then those that it may have.
_COLUMNS = {
    "bus": ("bus type pd qd gs bs area vm va kv zone vmax vmin", ""),
    "gen": ("bus pg qg qmax qmin vg mbase status pmax pmin", ""),
    "branch": ("from to r x b rate_a rate_b rate_c ratio angle status", "angmin angmax"),
    "dcline": (
        "from to status pf pt qf qt vf vt pmin pmax qminf qmaxf qmint qmaxt loss0 loss1",
        "",
    ),
}
_LABELS = {"bus_name": "bus", "genfuel": "gen"}
_OTHER_FIELDS = {"version", "baseMVA", "gencost", "areas", "gentype", "gen_name"}


@dataclass(frozen=True)
class Case:
    """A case's tables. Each is indexed by the line of the file that a row is on."""

    base_mva: float
    bus: pd.DataFrame
    gen: pd.DataFrame
    branch: pd.DataFrame
    dcline: pd.DataFrame
    gencost: list[tuple[int, np.ndarray]]


def read_case(path: Path) -> Case:
    """Parse a case file; an error names the line."""
    fields = read_assignments(path)
    if missing := [name for name in ("baseMVA", "bus", "gen", "branch") if name not in fields]:
        raise InputError(f"'{path}' is not a MATPOWER case: it does not set {listing(missing)}.")
    if unread := sorted(fields.keys() - _COLUMNS.keys() - _LABELS.keys() - _OTHER_FIELDS):
        warnings.warn(
            f"'{path}' also sets {listing(unread)}, which is not read and has no effect.",
            MarketWarning,
            stacklevel=2,
        )
    base = [value for _, row in _numbers(fields["baseMVA"], path) for value in row]
    if len(base) != 1 or not 0 < base[0] < np.inf:
        raise InputError(f"'{path}': baseMVA must be one positive number.")
    tables = {name: _table(name, fields.get(name, []), path) for name in _COLUMNS}
    for field, name in _LABELS.items():
        labels = [unquoted(word) for _, row in fields.get(field, []) for word in row]
        if labels and len(labels) != len(tables[name]):
            raise InputError(
                f"'{path}': {field} has {len(labels)} entries for {len(tables[name])} rows."
            )
        if labels:
            tables[name]["label"] = labels
    _check_buses(tables, path)
    return Case(base[0], gencost=_numbers(fields.get("gencost", []), path), **tables)


def _numbers(rows: Rows, path: Path) -> list[tuple[int, np.ndarray]]:
    def number(word: str, line: int) -> float:
        try:
            value = float(word.lower().replace("d", "e"))  # MATLAB also takes 1d3
        except ValueError:
            value = np.nan
        if np.isnan(value):
            raise InputError(f"'{path}', line {line}: {word!r} is not a number. Write its value.")
        return value

    return [(line, np.array([number(word, line) for word in words])) for line, words in rows]


def _table(name: str, rows: Rows, path: Path) -> pd.DataFrame:
    required, optional = (columns.split() for columns in _COLUMNS[name])
    numbers = _numbers(rows, path)
    widths = pd.Series([len(row) for _, row in numbers], dtype=int)
    usual = max(len(required), widths.mode().min() if numbers else 0)
    for line, row in numbers:
        if len(row) != usual:
            raise InputError(
                f"'{path}', line {line}: this row of {name} has {len(row)} values, not {usual}. "
                "Give every column, and write decimals with a point."
            )
    columns = [*required, *optional][:usual]
    values = np.array([row[: len(columns)] for _, row in numbers]).reshape(-1, len(columns))
    table = pd.DataFrame(values, [line for line, _ in numbers], columns)
    return table.reindex(columns=[*required, *optional], fill_value=0.0)


def _check_buses(tables: dict[str, pd.DataFrame], path: Path) -> None:
    def refuse(values: pd.Series, wrong: pd.Series, fault: str) -> None:
        if wrong.any():
            found = values[wrong]
            raise InputError(f"'{path}', line {found.index[0]}: {fault.format(found.iloc[0])}.")

    buses, types = tables["bus"]["bus"], tables["bus"]["type"]
    refuse(buses, buses % 1 != 0, "the bus number {:g} is not a whole number")
    refuse(buses, buses.duplicated(), "the bus {:.0f} is listed twice")
    refuse(types, ~types.isin([1, 2, 3, 4]), "the bus type is {:g}, not 1, 2, 3 or 4")
    for table in tables.values():
        for column in table.columns.intersection(["bus", "from", "to"]):
            refuse(table[column], ~table[column].isin(buses), "the bus {:.12g} is not in mpc.bus")
    ratings = tables["branch"]["rate_a"]
    refuse(ratings, ratings < 0, "the rating {:g} is negative; write 0 for no limit")

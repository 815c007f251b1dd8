"""Long-term allocations and allocation constraints, in the network's zones and snapshots."""

import re
import warnings
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError, MarketWarning, listing
from pypsa_zonal.market.areas import Areas
from pypsa_zonal.market.names import Names
from pypsa_zonal.market.published_rows import JAO, for_lone_snapshot, playing, row_times
from pypsa_zonal.market.publishers import plain
from pypsa_zonal.market.times import from_mapping, rows_for
from pypsa_zonal.market.zones import bus_zones

Allocations: TypeAlias = Mapping[Any, float | pd.Series] | pd.Series | pd.DataFrame

_LTA, _LIMITS = "The table of long-term allocations", "The table of allocation constraints"
_BORDER = re.compile(r"border[_ ]", re.IGNORECASE)
_JAOS_LIMIT = re.compile(r"limit[_ ]?(?P<way>down|up)[_ ](?P<zone>.+)", re.IGNORECASE)
_OWN_LIMIT = re.compile(r"(?P<zone>.+?)(?:[ _]|->)(?P<way>import|export)", re.IGNORECASE)
_WAYS = {"down": "import", "up": "export", "import": "import", "export": "export"}


def as_table(given: Allocations, parameter: str) -> pd.Series | pd.DataFrame:
    """Return a mapping as a Series, or as a DataFrame if it varies, so that designs compare."""
    if isinstance(given, pd.Series | pd.DataFrame):
        return given
    if not isinstance(given, Mapping):
        raise InputError(
            f"{parameter} is a {type(given).__name__}. Give a mapping or a table, such as "
            "read_allocations returns for a file."
        )
    named = {_label(key): value for key, value in given.items()}
    if len(named) < len(given):
        raise InputError(f"{parameter} names the same thing twice. Keep one.")
    hourly = [value.index for value in named.values() if isinstance(value, pd.Series)]
    if not all(index.equals(hourly[0]) for index in hourly):
        raise InputError(f"The Series in {parameter} have different times. Give all the same.")
    return pd.DataFrame(named) if hourly else pd.Series(named, dtype=None if named else float)


def long_term_allocations(n: Network, given: pd.Series | pd.DataFrame) -> pd.DataFrame:
    """Return MW by snapshot, with columns ``(from, to)``. JAO leaves a border without any empty."""
    table, areas, borders = _by_snapshot(n, given, _LTA), _areas(n), {}
    for label in table.columns:
        is_jaos = bool(_BORDER.match(label))
        text = _BORDER.sub("", label, 1).replace(" ", "_") if is_jaos else label
        sides = areas.direction(text)
        if sides is not None and list(map(len, sides)) == [1, 1] and sides[0] != sides[1]:
            borders[label] = sides[0][0], sides[1][0]
        elif sides is not None:
            raise InputError(f"{_LTA} has {label!r}. Give one zone on each side, and two in all.")
        elif not (is_jaos or areas.leads_elsewhere([text])):
            raise InputError(f"{_LTA}: {areas.unknown_direction(text)}")
        if is_jaos:
            table[label] = table[label].fillna(0.0)
    _require_amounts(table, np.isfinite(table), _LTA)
    return _known(table, borders, table.ne(0).any(), _LTA).rename_axis(columns=["from", "to"])


def allocation_constraints(n: Network, given: pd.Series | pd.DataFrame) -> pd.DataFrame:
    """Return MW by snapshot, with columns ``(zone, "import" or "export")``. A gap is no limit."""
    table, areas, limits = _by_snapshot(n, given, _LIMITS).fillna(np.inf), _areas(n), {}
    for label in table.columns:
        if not (found := _JAOS_LIMIT.fullmatch(label) or _OWN_LIMIT.fullmatch(label)):
            raise InputError(f"{_LIMITS} has {label!r}. Write 'PL import' or 'PL export', or so.")
        if len(side := areas.side(found["zone"])) == 1:
            limits[label] = side[0], _WAYS[found["way"].lower()]
        elif side:
            raise InputError(f"{_LIMITS} has {label!r}, which is several zones. Name one.")
        elif found.re is _OWN_LIMIT and not areas.is_elsewhere(found["zone"]):
            raise InputError(f"{_LIMITS}: {areas.unknown(found['zone'])}")
    _require_amounts(table, table.notna(), _LIMITS)
    return _known(table, limits, np.isfinite(table).any(), _LIMITS)


def _by_snapshot(n: Network, given: pd.Series | pd.DataFrame, owner: str) -> pd.DataFrame:
    if isinstance(given, pd.Series):
        table = from_mapping(n, dict(enumerate(given)), owner).set_axis(given.index, axis=1)
    else:
        others = playing(given.columns, "utc", "time")
        times = row_times(n, given, owner) if others else None
        kept = [at not in others and plain(c) != "id" for at, c in enumerate(given.columns)]
        index = for_lone_snapshot(n, given.index if times is None else times)
        table = rows_for(n, given.loc[:, kept].set_axis(index), owner)
    table = table.set_axis(list(map(_label, table.columns)), axis=1)
    if table.columns.has_duplicates:
        twice = listing(table.columns[table.columns.duplicated()])
        raise InputError(f"{owner} names {twice} twice. Keep one.")
    numbers = table.apply(pd.to_numeric, errors="coerce").astype(float)
    if (texts := (numbers.isna() & table.notna()).any()).any():
        raise InputError(f"{owner} has a text under {listing(texts.index[texts])}. Give MW.")
    return numbers


def _label(key: object) -> str:
    return "->".join(map(str, key)) if isinstance(key, tuple) else str(key).strip()


def _areas(n: Network) -> Areas:
    return Areas(Names("zone", sorted(set(bus_zones(n)))), JAO)


def _require_amounts(table: pd.DataFrame, valid: pd.DataFrame, owner: str) -> None:
    if (faulty := ~(valid & (table >= 0)).all()).any():
        raise InputError(
            f"{owner} has a gap, a negative number or no finite one under "
            f"{listing(faulty.index[faulty])}. Give zero or more MW."
        )


def _known(
    table: pd.DataFrame, names: dict[str, tuple[str, str]], matters: pd.Series, owner: str
) -> pd.DataFrame:
    """Return the columns that have `names`, under those, and tell of the others."""
    if left := [label for label in table.columns if label not in names and matters[label]]:
        if not names:
            raise InputError(f"{owner} has {listing(left)}, but the network has no such zones.")
        message = f"{owner} has {listing(left)}, whose zone the network lacks. It is left out."
        warnings.warn(message, MarketWarning, stacklevel=2)
    columns = pd.MultiIndex.from_tuples(list(names.values()), names=[None, None])
    if columns.has_duplicates:
        twice = listing(pd.Index(names)[columns.duplicated()])
        raise InputError(f"{owner} has {twice} under another name too. Keep one.")
    return table[list(names)].set_axis(columns, axis=1)

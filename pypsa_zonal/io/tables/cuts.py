"""Cuts as a table with one row for each term."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pypsa import Network

from pypsa_zonal.io.tables.conventions import Reading
from pypsa_zonal.io.tables.headers import read_table
from pypsa_zonal.io.tables.sheets import Source
from pypsa_zonal.io.tables.table import Table
from pypsa_zonal.market.components import BRANCHES
from pypsa_zonal.market.names import Names

TITLES = ("cuts", "cut")
_REQUIRED = {
    "cut": ("cutname", "name"),
    "limit": ("limitmw", "mw", "capacity"),
    "element": ("branch", "line", "member", "name"),
}
_OPTIONAL = {"kind": ("type", "component", "term"), "weight": ("factor", "coefficient")}
_AT_BUSES = ("generation", "load")
_KINDS = Names("kind", ["flow", *BRANCHES, *_AT_BUSES])


def cut_table(source: Source, reading: Reading, n: Network) -> dict[str, dict[str, Any]]:
    """Return the arguments of `add_cut` by the name of the cut."""
    table = read_table(source, reading, TITLES, _REQUIRED, _OPTIONAL)
    table.expect_numbers(["limit", "weight"])
    limits = table.numbers("limit", gaps=True, infinite=True)
    weights = table.numbers("weight") if "weight" in table.fields else np.ones(len(table))
    terms, cuts = list(_terms(table, n)), {}
    for name, rows in table.groups("cut").items():
        cut = cuts[name] = {"limit": _limit(table, name, rows, limits)}
        for at in rows:
            if (term := terms[at]) is None:
                continue
            if term[1] in cut.setdefault(term[0], {}):
                table.fault(at, "element", f"The cut {name!r} has this term twice. Keep one.")
            cut[term[0]][term[1]] = weights[at]
    return cuts


def _limit(table: Table, name: str, rows: list[int], limits: np.ndarray) -> Any:
    given = [at for at in rows if not np.isnan(limits[at])]
    if not given:
        if not table.faulty("limit")[rows].any():
            table.fault(rows[0], "limit", f"The cut {name!r} has no limit.")
        return np.nan
    first = limits[given[0]]
    cause = (
        f"The cut {name!r} has the limit {first:g} in row {table.rows.numbers[given[0]]}. Keep one."
    )
    table.faults("limit", [at for at in given if limits[at] != first], cause)
    return first


def _terms(table: Table, n: Network) -> Iterator[tuple[str, Any] | None]:
    """Yield, for each row, the argument of `add_cut` and the key in it."""
    members = {kind: n.components[kind].static.index for kind in BRANCHES}
    known = {kind: Names(kind.lower(), names) for kind, names in members.items()}
    known |= dict.fromkeys(_AT_BUSES, Names("bus", n.c.buses.static.index))
    known["flow"] = Names("branch", [name for names in members.values() for name in names])
    kinds = table.names("kind", _KINDS, required=False)
    for at, (text, stated) in enumerate(
        zip(table.texts("element"), table.cells("kind"), strict=True)
    ):
        kind = kinds[at] or "flow"
        name = known[kind].find(text)
        homes = [home for home in BRANCHES if kind in (home, "flow") and name in members[home]]
        if not text or (stated != "" and not kinds[at]):
            yield None
        elif name is None:
            table.fault(at, "element", known[kind].unknown(text))
            yield None
        elif len(homes) > 1:
            cause = f"{name!r} is both a {' and a '.join(homes)}. Say which in the column 'kind'."
            table.fault(at, "element", cause)
            yield None
        else:
            yield ("flows", (homes[0], name)) if homes else (kind, name)

"""Costs for generators that have none, by name, carrier or zone."""

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import listing
from pypsa_zonal.inputs.roles import weather_driven, with_role
from pypsa_zonal.io.tables.conventions import Reading, TableFormat
from pypsa_zonal.io.tables.faults import assume
from pypsa_zonal.io.tables.headers import find_table, read_table
from pypsa_zonal.io.tables.sheets import Source, read_sheets
from pypsa_zonal.io.tables.table import Table
from pypsa_zonal.io.tables.zones import BUS
from pypsa_zonal.market.names import Names
from pypsa_zonal.market.zones import account_zones

TITLES = ("costs", "generatorcosts")
_REQUIRED = {
    "generator": ("name", "unit", "plant", "id", *BUS, "bus", "carrier", "fuel", "zone", ""),
    "cost": ("marginalcost", "costs", "price", "costeurmwh", "priceeurmwh"),
}
_NUMBERS = {"slope": (), "min": ("minmw", "pmin", "minp"), "max": ("maxmw", "pmax", "maxp")}
_TIME = {"time": ("date", "datetime", "timestamp", "snapshot", "hour", "start", "mtu")}
_PLANTS = ("plant", "renewable")
_NARROWER_THAN_ZONES = 3  # a generator's name, its id in the file, and its bus
_ROUNDING = 1e-6  # MW


def is_table(source: Source, format: TableFormat) -> bool:
    """Tell whether a sheet has a row for each generator, and not one for each time."""
    reading, named = Reading(format), _REQUIRED | {"generator": _REQUIRED["generator"][:-1]}
    tables = (
        find_table(sheet, reading, named, _TIME) for sheet in read_sheets(source, reading, ())
    )
    return any(table is not None and "time" not in table.fields for table in tables)


def cost_table(source: Source, reading: Reading, n: Network) -> pd.DataFrame:
    """Return the attributes that the table gives by generator, with NaN for those that stay."""
    faults = len(reading.faults)
    table = read_table(source, reading, TITLES, _REQUIRED, _NUMBERS | {"zone": ("country",)})
    table.expect_numbers(fields := ["cost", *_NUMBERS])
    rows = pd.DataFrame({field: table.numbers(field, gaps=field != "cost") for field in fields})
    table.faults("slope", np.flatnonzero(rows["slope"] < 0), "It is negative. Give 0 or more.")
    row_of, units = _rows_by_generator(table, rows, n), n.c.generators.static
    held = units["active"] & units["p_set"].notna() & (units["p_nom"] > 0)
    rest = units.index[held].difference(row_of.index, sort=False)
    if len(rest) and len(reading.faults) == faults:
        assume(table.sheet.where, f"The generator {listing(rest)} has no cost and keeps its p_set.")

    given, units = rows.loc[row_of].set_axis(row_of.index), units.loc[row_of.index]
    # Wind and sun have no more to give than they do in the case.
    weather = units["p_set"].clip(lower=0).where(units.index.isin(weather_driven(n)))
    low, high = given["min"].fillna(0 * weather), given["max"].fillna(weather)
    before = [units["p_nom"] * units[end] for end in ("p_min_pu", "p_max_pu")]
    least, most = low.fillna(before[0]), high.fillna(before[1])
    for name in units.index[(low.notna() | high.notna()) & (least > most + _ROUNDING)]:
        cause = f"{name!r} would run between {least[name]:g} and {most[name]:g} MW."
        table.fault(row_of[name], None, f"{cause} Give a min that is not above its max.")
    size = pd.concat([units["p_nom"], low.abs(), high.abs()], axis=1).max(axis=1)
    grown = size > units["p_nom"]
    return pd.DataFrame(
        {
            "marginal_cost": given["cost"] * units["sign"],
            "marginal_cost_quadratic": given["slope"].fillna(0.0) / 2 * units["sign"] ** 2,
            "p_nom": size,
            "p_min_pu": (least / size).where(low.notna() | grown),
            "p_max_pu": (most / size).where(high.notna() | grown),
        }
    )


def set_costs(n: Network, costs: pd.DataFrame) -> None:
    """Give generators the attributes of `cost_table`, and free them from their set-points."""
    units = n.c.generators
    changes = {name: column.dropna() for name, column in costs.items()}
    for attribute, values in (changes | {"p_set": pd.Series(np.nan, costs.index)}).items():
        units.static.loc[values.index, attribute] = values
        if attribute in units.dynamic:
            units.dynamic[attribute] = units.dynamic[attribute].drop(
                columns=values.index, errors="ignore"
            )


def _rows_by_generator(table: Table, rows: pd.DataFrame, n: Network) -> pd.Series:
    """Return the position of the row that names each generator most closely."""
    groups = _groups(n)
    known = Names("generator, bus, carrier or zone", [name for group in groups for name in group])
    texts = table.texts("generator", required="zone" not in table.fields)
    for at, zone in enumerate(table.texts("zone", required=False)):
        if not any(known.find(texts[at]) in group for group in groups[:_NARROWER_THAN_ZONES]):
            texts[at] = f"{zone} {texts[at]}".strip()
    names, faulty = [known.find(text) for text in texts], table.faulty("generator").copy()
    unknown = [at for at, name in enumerate(names) if name is None and not faulty[at]]
    table.faults("generator", unknown, lambda at: known.unknown(texts[at]))
    first: dict[str, int] = {}
    for at, name in enumerate(names):
        earlier = first.setdefault(name, at) if name else at
        if earlier != at and not rows.loc[earlier].equals(rows.loc[at]):
            row = table.rows.numbers[earlier]
            table.fault(at, "generator", f"{name!r} has other values in row {row}. Keep one.")
    found: dict[str, int] = {}
    for group in groups:
        for name in [name for name in first if name in group]:
            at = first.pop(name)
            found |= {unit: at for unit in group[name] if unit not in found}
    return pd.Series(found, dtype=int)


def _groups(n: Network) -> list[dict[str, list[str]]]:
    """Return the generators for which each name stands, from the narrowest kind to the widest."""
    units = n.c.generators.static
    plants = units[(units["p_nom"] > 0) & units.index.isin(with_role(n, "Generator", *_PLANTS))]
    carrier, zone = plants["carrier"], plants["bus"].map(account_zones(n)).astype(object)
    keys = [units.index.to_series(), units.get("source", carrier[:0]), plants["bus"]]
    keys += [(zone + " " + carrier)[carrier != ""], carrier, zone]
    keys = [key[key.fillna("") != ""].astype(str) for key in keys]
    return [{name: list(part) for name, part in key.groupby(key).groups.items()} for key in keys]

"""The public readers."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import geopandas as gpd
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError
from pypsa_zonal.io.tables.adding import Draft, Tables
from pypsa_zonal.io.tables.allocations import allocation_table
from pypsa_zonal.io.tables.conventions import Reading, TableFormat
from pypsa_zonal.io.tables.domains import domain_rows, joined_domains
from pypsa_zonal.io.tables.faults import Faults
from pypsa_zonal.io.tables.series import as_frame, read_tracks
from pypsa_zonal.io.tables.sheets import Source
from pypsa_zonal.io.tables.zones import is_polygons, polygons, value_table, zone_table
from pypsa_zonal.market.names import Names


def add_tables(
    n: Network,
    workbook: str | os.PathLike[str] | None = None,
    *,
    zones: Any = None,
    ntcs: Source | None = None,
    cuts: Source | None = None,
    bids: Source | None = None,
    series: Mapping[str, Source | Sequence[Source]] | None = None,
    retime: bool = False,
    format: TableFormat | None = None,
    orders: Source | Sequence[Source] | None = None,
    order_key: Any = None,
    costs: Source | None = None,
) -> None:
    """Add market data from CSV files, Excel sheets or DataFrames to a network.

    ``"market.xlsx#Zones"`` names a sheet. If any table has a fault, the network stays as it was.

    Parameters
    ----------
    n : pypsa.Network
    workbook : path, optional
        A workbook whose sheets are named as the arguments below, or as series.
    zones : table, optional
        ``bus`` and ``zone``; or a file of polygons; or anything that `set_zones` takes.
    ntcs : table, optional
        ``from``, ``to``, ``forward`` and optionally ``backward``; or a matrix from rows to columns.
    cuts : table, optional
        ``cut``, ``limit``, ``element`` and optionally ``kind`` and ``weight``; a row for each term.
    bids : table, optional
        ``name``, ``bus``, ``side``, ``mw``, ``price`` and optionally ``carrier``, as in `add_bids`.
    series : mapping, optional
        One table or several for ``load``, ``availability``, ``cost``, ``inflow``, ``ntc-limit``,
        ``cut-limit``, or any of PyPSA's, such as ``links-p_max_pu``. Shorter steps are averaged.
        ``"load.csv#Actual"`` chooses columns, and ``"load.csv#Actual=DE"`` says what one is for.
    retime : bool
        Make the times of the first series, or else of the orders, the snapshots. A network with
        one undated snapshot takes them unasked.
    format : TableFormat, optional
        Settles what files leave open.
    orders : table or list of tables, optional
        Order books, with the columns that `add_orders` takes.
    order_key : optional
        The ``key`` of `add_orders`, or a table of ``bus`` and ``weight``.
    costs : table, optional
        ``generator``, ``cost`` and optionally ``slope``, ``min`` and ``max``. A row may name a
        carrier, a zone or both instead. A generator with a cost is freed from its ``p_set``.

    Raises
    ------
    InputError
        With the file, row, column and cause of every fault.
    """
    if not isinstance(n, Network):
        raise InputError(f"Expected a pypsa.Network, not {type(n).__name__}. Open it with load().")
    format = format or TableFormat()
    tables = Tables(
        workbook, zones, ntcs, cuts, bids, series or {}, retime, format, orders, order_key, costs
    )
    draft = Draft(n, tables, faults := Faults())
    faults.raise_any()
    draft.repeat_on(n)


def read_zones(path: Source, format: TableFormat | None = None) -> pd.Series | gpd.GeoDataFrame:
    """Read a table with the columns ``bus`` and ``zone``, or polygons, for `set_zones`.

    Parameters
    ----------
    path : path
    format : TableFormat, optional
    """
    if is_polygons(path):
        return polygons(path)
    reading = Reading(format or TableFormat())
    zones, _ = zone_table(path, reading, None)
    reading.faults.raise_any()
    return zones


def read_series(path: Source, format: TableFormat | None = None) -> pd.DataFrame:
    """Read a table of numbers by time, such as an export from ENTSO-E or Nord Pool.

    Parameters
    ----------
    path : path
        ``"load.csv#Actual"`` keeps the columns with that text in their heading, and
        ``"load.csv#Actual=DE"`` also renames one and gives it as `add_tables` would take it.
    format : TableFormat, optional

    Returns
    -------
    DataFrame
        The columns that hold numbers, with NaN in gaps, in the file's own steps. Times are in
        UTC if their zone is known, and else as they are written.
    """
    reading = Reading(format or TableFormat())
    with reading.faults.collecting():
        frame = as_frame(read_tracks(path, reading))
    reading.faults.raise_any()
    return frame


def read_domain(
    path: Source | Sequence[Source], format: TableFormat | None = None, *, redundant: bool = False
) -> pd.DataFrame:
    """Read a flow-based domain as JAO publishes it, in CSV, JSON or Excel, for `FlowBased`.

    Parameters
    ----------
    path : path, or a list of them
        Several files hold several hours, or the pages of one export.
    format : TableFormat, optional
    redundant : bool
        Keep the rows that are not presolved. They change no market, but have a margin to report.

    Returns
    -------
    DataFrame
        The PTDFs and the ``ram`` by element, or by time and element. Times are in UTC if their
        zone is known.
    """
    sources = path if isinstance(path, list | tuple) else [path]
    own = format or TableFormat()
    return joined_domains([domain_rows(source, Reading(own), redundant) for source in sources])


def read_allocations(path: Source, format: TableFormat | None = None) -> pd.Series | pd.DataFrame:
    """Read long-term allocations or allocation constraints, for `FlowBased`.

    Parameters
    ----------
    path : path
        JAO's table, with columns such as ``border_AT_CZ`` or ``limitUp_PL``; or a list with
        ``from``, ``to`` and ``mw``, or with ``zone``, ``import`` and ``export``.
    format : TableFormat, optional
    """
    reading = Reading(format or TableFormat())
    with reading.faults.collecting():
        table = allocation_table(path, reading)
    reading.faults.raise_any()
    return table


def read_values(
    path: Source,
    key: str,
    value: str,
    known: Iterable[str] | None = None,
    format: TableFormat | None = None,
) -> pd.Series:
    """Read the number in the column `value` for each of the `known` names in the column `key`."""
    names = None if known is None else list(known)
    reading = Reading(format or TableFormat(), names=set(names or ()))
    values = value_table(path, reading, key, value, None if names is None else Names(key, names))
    reading.faults.raise_any()
    return values

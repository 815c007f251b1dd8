"""A published flow-based domain, as a user or JAO writes it, in the network's names and times."""

import warnings
from collections.abc import Iterable, Mapping

import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError, MarketWarning, listing
from pypsa_zonal.market.areas import Areas
from pypsa_zonal.market.hubs import cable_areas, cable_ends
from pypsa_zonal.market.names import Names, one_spelling
from pypsa_zonal.market.ntc import Border
from pypsa_zonal.market.published_rows import (
    JAO,
    by_element,
    coupled_hubs,
    for_lone_snapshot,
    prefixed,
    row_times,
)
from pypsa_zonal.market.publishers import plain
from pypsa_zonal.market.times import as_snapshots, rows_for
from pypsa_zonal.market.zones import bus_zones

OWNER = "The table of PTDFs"
MARGINS = ("ram", "fmax", "fuaf")
"""The columns that are no hubs: the margin, the limit, and the flow of trade outside the region."""


def ram_column(ptdf: pd.DataFrame) -> object | None:
    """Return the heading of the margins, however it is written."""
    return next((column for column in ptdf.columns if plain(column) == "ram"), None)


def hub_texts(ptdf: pd.DataFrame) -> dict[object, str]:
    """Return the hub that each column of PTDFs names."""
    if prefixed(ptdf.columns):
        return coupled_hubs(ptdf)
    return {column: str(column) for column in ptdf.columns if plain(column) not in MARGINS}


def hub_columns(texts: Mapping[object, str], hubs: Iterable[str]) -> dict[object, str | None]:
    """Return the hub of each of `hub_texts`, or None if the network has no such hub."""
    areas = Areas(Names("hub", hubs), JAO)
    exact = {column: areas.side(text, near=False) for column, text in texts.items()}
    found = {
        column: exact[column] or (near if (near := areas.side(text)) not in exact.values() else ())
        for column, text in texts.items()
    }
    return {column: side[0] if len(side) == 1 else None for column, side in found.items()}


def domain_table(
    n: Network, ptdf: pd.DataFrame, hubs: Iterable[str], cables: Mapping[Border, list[str]]
) -> pd.DataFrame:
    """Return the hubs and `MARGINS`, by element or by the snapshots of `n` and element.

    `cables` has the virtual hubs in a zone, by that zone and the one at the far end of their links.
    """
    texts, is_jaos = hub_texts(ptdf), bool(prefixed(ptdf.columns))
    if is_jaos:
        _warn_of_bystanders(n, ptdf, texts)
        ptdf = by_element(ptdf, row_times(n, ptdf, OWNER), OWNER)
    found, zones = hub_columns(texts, hubs), set(bus_zones(n))
    names = {column: [hub] for column, hub in found.items() if hub}
    for column in [column for column, hub in found.items() if not hub]:
        ends = cable_ends(texts[column], zones)
        # Parallel links share the PTDFs of their one hub.
        if free := [hub for hub in cables.get(ends or ("", ""), ()) if hub not in found.values()]:
            names[column] = free
    lacking = {column: text for column, text in texts.items() if column not in names}
    if is_jaos and names:
        _warn_of_lacking(text for c, text in lacking.items() if ptdf[c].fillna(0).ne(0).any())
    else:
        names |= {column: [text] for column, text in lacking.items()}
    names |= {column: [plain(column)] for column in ptdf.columns if plain(column) in MARGINS}
    pairs = [(at, name) for at, column in enumerate(ptdf.columns) for name in names.get(column, ())]
    table = ptdf.iloc[:, [at for at, _ in pairs]].set_axis([name for _, name in pairs], axis=1)
    if table.columns.has_duplicates:
        twice = listing(table.columns[table.columns.duplicated()])
        raise InputError(f"{OWNER} has two columns for {twice}. Keep one.")
    elements = pd.Index(one_spelling(map(str, table.index.get_level_values(-1))), name="element")
    if table.index.nlevels != 2:
        return table.set_axis(elements)
    times = as_snapshots(n, for_lone_snapshot(n, table.index.get_level_values(0)), OWNER)
    rows_for(n, pd.DataFrame(index=times.unique()), OWNER)
    return table.set_axis(pd.MultiIndex.from_arrays([times, elements]))[times.isin(n.snapshots)]


def _warn_of_lacking(hubs: Iterable[str]) -> None:
    if lacking := list(hubs):
        cable = next(filter(None, map(cable_areas, lacking)), ())
        link = f"add a link between {' and '.join(cable)}, or " * bool(cable)
        warnings.warn(
            f"{OWNER} has the hub {listing(lacking, 20)}, which the network lacks. Its position is "
            f"taken as 0. To use it, {link}rename its column.",
            MarketWarning,
            stacklevel=2,
        )


def _warn_of_bystanders(n: Network, ptdf: pd.DataFrame, coupled: Mapping[object, str]) -> None:
    others = {c: text for c, text in prefixed(ptdf.columns).items() if c not in coupled}
    zones = hub_columns(others, set(bus_zones(n)))
    if found := [zone for c, zone in zones.items() if zone and ptdf[c].fillna(0).ne(0).any()]:
        warnings.warn(
            f"{OWNER} has PTDFs for {listing(found)}, which its equality rows leave out of the "
            "region. They are not used, as that trade is in the RAM already.",
            MarketWarning,
            stacklevel=2,
        )

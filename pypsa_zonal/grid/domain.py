"""A flow-based domain: hubs, their PTDFs on critical elements, and the margins that remain."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError, MarketWarning, listing, require_known
from pypsa_zonal.grid.exchanges import ac_routes, all_hubs, border_positions, route_positions
from pypsa_zonal.grid.pooling import Pooling
from pypsa_zonal.market.cuts import Cut
from pypsa_zonal.market.names import respelled_columns
from pypsa_zonal.market.published import MARGINS, domain_table
from pypsa_zonal.market.times import from_mapping, rows_for
from pypsa_zonal.market.zones import bus_zones

Margins: TypeAlias = Mapping[str, float] | pd.Series | pd.DataFrame
OUTSIDE_FLOW = "outside_flow"


@dataclass(frozen=True, eq=False)
class LongTerm:
    """The trade that was sold before the day, which the market gets whatever the margins."""

    allocations: pd.DataFrame
    """MW by snapshot, with columns ``(from, to)``."""
    positions: np.ndarray
    """Snapshots by hubs by borders: the positions that 1 MW of each takes."""


@dataclass(frozen=True, eq=False)
class Domain:
    """``Σ ptdf·net position ≤ ram`` for each critical element."""

    hubs: pd.DataFrame
    """The rows of `all_hubs` that have a PTDF."""
    ptdf: np.ndarray
    """Snapshots by elements by hubs; the first axis has length 1 if all snapshots are alike."""
    ram: pd.DataFrame
    """MW by snapshot and element, infinite where the element is not critical."""
    cuts: list[Cut] = field(default_factory=list)
    """Terms in generation and load that the elements of the same names have besides."""
    details: dict[str, pd.DataFrame] = field(default_factory=dict)
    long_term: LongTerm | None = None

    @property
    def is_hourly(self) -> bool:
        return len(self.ptdf) > 1

    @property
    def has_fixed_coefficients(self) -> bool:
        """Whether the hours differ in right-hand sides only. With allocations, α scales those."""
        if self.is_hourly or self.long_term is None:
            return not self.is_hourly
        tables = (self.ram.to_numpy(), self.long_term.allocations.to_numpy())
        return not self.cuts and all((t == t[0]).all() for t in (*tables, self.long_term.positions))

    def ptdf_in(self, snapshots: pd.Index) -> np.ndarray:
        """Return `ptdf` with an entry for each of some snapshots."""
        if self.is_hourly:
            return self.ptdf[self.ram.index.get_indexer(snapshots)]
        return np.broadcast_to(self.ptdf, (len(snapshots), *self.ptdf.shape[1:]))

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return `details`, with ``ptdf`` and ``ram`` as `published_domain` takes them."""
        rows = self.ram.columns
        if self.is_hourly:
            rows = pd.MultiIndex.from_product([self.ram.index, rows])
        ptdf = pd.DataFrame(self.ptdf.reshape(len(rows), len(self.hubs)), rows, self.hubs.index)
        return {"ptdf": ptdf, "ram": self.ram} | self.details


def with_allocations(n: Network, pooling: Pooling, domain: Domain, mw: pd.DataFrame) -> Domain:
    """Return the domain with long-term allocations, given by snapshot and ``(from, to)``."""
    mw, owner = mw.loc[:, mw.any().to_numpy()], "The table of long-term allocations"
    positions = border_positions(n, pooling, domain.hubs, list(mw.columns), owner)
    if not (felt := positions.any(axis=(0, 1))).all():
        names = listing(map("->".join, mw.columns[~felt]))
        message = f"The long-term allocation {names} has no effect: the domain does not limit it."
        warnings.warn(message, MarketWarning, stacklevel=2)
    if not felt.any() or domain.ram.columns.empty:
        return domain
    return replace(domain, long_term=LongTerm(mw.loc[:, felt], positions[:, :, felt]))


def published_domain(
    n: Network, pooling: Pooling, ptdf: pd.DataFrame, ram: Margins | None
) -> Domain:
    """Return a user's tables as a domain; see `FlowBased` for their layout."""
    hubs = all_hubs(n, pooling)
    table = domain_table(n, ptdf, hubs.index, _cables(n, hubs))
    if table.index.has_duplicates:
        twice = listing(table.index[table.index.duplicated()])
        raise InputError(f"The table of PTDFs has the row {twice} twice. Name each element once.")
    by_hour = table.index.nlevels == 2
    elements = pd.Index(table.index.unique(-1), name="element")
    if ram is None:
        own = _numbers(table[["ram"]], "The table of PTDFs")["ram"]
        ram = own.unstack(fill_value=np.inf) if by_hour else own
    details = {
        name: _by_hour(n, pd.to_numeric(table[column], errors="coerce").astype(float), elements)
        for column, name in {"fmax": "fmax", "fuaf": OUTSIDE_FLOW}.items()
        if column in table
    }
    table = table.drop(columns=list(MARGINS), errors="ignore")
    require_known(table.columns, hubs.index, "hub", "The table of PTDFs")
    if table.columns.empty or np.isinf(table := _numbers(table, "The table of PTDFs")).any(
        axis=None
    ):
        raise InputError("The table of PTDFs needs a column of finite numbers for each hub.")

    margins = _margins(n, ram, elements)
    if by_hour:
        rows = pd.MultiIndex.from_product([n.snapshots, elements])
        margins = margins.where(rows.isin(table.index).reshape(margins.shape), np.inf)
        table = table.reindex(rows, fill_value=0.0)
    values = table.to_numpy().reshape(
        len(n.snapshots) if by_hour else 1, len(elements), table.shape[1]
    )
    hubs = hubs.loc[table.columns].rename_axis("hub")
    implied = (margins == 0) & _holds_anyway(n, pooling, hubs, values)
    return Domain(hubs, values, margins.mask(implied, np.inf), details=details)


def _cables(n: Network, hubs: pd.DataFrame) -> dict[tuple[str, str], list[str]]:
    """Return the virtual hubs by their zone and the one at the far end of their link."""
    found: dict[tuple[str, str], list[str]] = {}
    for _, ends in hubs[hubs["link"] != ""].groupby("link", sort=False):
        one, other = ends["bus"].map(bus_zones(n))
        found.setdefault((one, other), []).append(ends.index[0])
        found.setdefault((other, one), []).append(ends.index[1])
    return found


def _holds_anyway(n: Network, pooling: Pooling, hubs: pd.DataFrame, ptdf: np.ndarray) -> np.ndarray:
    """Tell which rows no lossless trade loads, such as JAO's equalities.

    The network keeps those itself. As limits they would take arbitrary shadow prices, and stop a
    link that has losses.
    """
    lossless = hubs["port"].map({"": 0.0, "0": -1.0, "1": 1.0}).to_numpy(float)
    moves = route_positions(hubs, pooling.routes, ac_routes(n, pooling, hubs), lossless)
    return np.array([~(hour @ moves).any(axis=1) & hour.any(axis=1) for hour in ptdf])


def _by_hour(n: Network, column: pd.Series, elements: pd.Index) -> pd.DataFrame:
    if column.index.nlevels == 2:
        return column.unstack().reindex(index=n.snapshots, columns=elements)
    return pd.DataFrame(np.tile(column, (len(n.snapshots), 1)), n.snapshots, elements)


def _margins(n: Network, ram: Margins, elements: pd.Index) -> pd.DataFrame:
    if isinstance(ram, pd.DataFrame):
        table = rows_for(n, ram, "The table of RAMs")
    else:
        table = from_mapping(n, ram, "The table of RAMs")
    table = respelled_columns(table, elements, "The table of RAMs")
    if len(missing := elements.difference(table.columns)):
        raise InputError(f"The element {listing(missing)} has PTDFs but no RAM. Give it one.")
    return _numbers(table[elements], "The table of RAMs").set_axis(elements, axis=1)


def _numbers(table: pd.DataFrame, owner: str) -> pd.DataFrame:
    numbers = table.apply(pd.to_numeric, errors="coerce").astype(float)
    if (gaps := numbers.isna().any()).any():
        raise InputError(
            f"{owner} has a gap or a text under {listing(gaps.index[gaps])}. Give numbers; an "
            "infinite RAM is no limit."
        )
    return numbers

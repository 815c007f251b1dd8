"""A flow-based domain: hubs, their PTDFs on critical elements, and the margins that remain."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError, listing, require_known
from pypsa_zonal.grid.pooling import Pooling
from pypsa_zonal.inputs.branches import branches
from pypsa_zonal.market.components import hourly, is_link
from pypsa_zonal.market.cuts import Cut
from pypsa_zonal.market.names import respelled_columns
from pypsa_zonal.market.published import domain_table
from pypsa_zonal.market.times import from_mapping, rows_for

Margins: TypeAlias = Mapping[str, float] | pd.Series | pd.DataFrame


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

    @property
    def is_hourly(self) -> bool:
        return len(self.ptdf) > 1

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


def all_hubs(n: Network, pooling: Pooling) -> pd.DataFrame:
    """Return a hub for each pool, and a virtual one for each end of a scheduled link.

    All have a ``pool``. A virtual hub, named ``{link} at {bus}``, has a ``link``, ``bus`` and
    ``port``.
    """
    rows = {pool: (pool, "", "", "") for pool in sorted(set(pooling.pools))}
    ends = branches(n)
    for (_, link), *buses in ends[
        is_link(ends.index) & ~ends.index.isin(pooling.dropped)
    ].itertuples():
        for port, bus in zip("01", buses, strict=True):
            rows[f"{link} at {bus}"] = (pooling.pools[bus], link, bus, port)
    columns = ["pool", "link", "bus", "port"]
    return pd.DataFrame(rows.values(), pd.Index(rows, name="hub"), columns, dtype=object)


def link_rates(n: Network, hubs: pd.DataFrame) -> pd.DataFrame:
    """Return by snapshot what each virtual hub feeds in for 1 MW on its link; 0 for other hubs."""
    efficiency = hourly(n, "Link", "efficiency", pd.Index(hubs["link"])).to_numpy()
    rates = np.where(hubs["port"] == "1", efficiency, np.where(hubs["port"] == "0", -1.0, 0.0))
    return pd.DataFrame(rates, n.snapshots, hubs.index)


def published_domain(
    n: Network, pooling: Pooling, ptdf: pd.DataFrame, ram: Margins | None
) -> Domain:
    """Return a user's tables as a domain; see `FlowBased` for their layout."""
    hubs = all_hubs(n, pooling)
    table = domain_table(n, ptdf, hubs.index)
    if table.index.has_duplicates:
        twice = listing(table.index[table.index.duplicated()])
        raise InputError(f"The table of PTDFs has the row {twice} twice. Name each element once.")
    by_hour = table.index.nlevels == 2
    elements = pd.Index(table.index.unique(-1), name="element")
    if ram is None:
        own = _numbers(table[["ram"]], "The table of PTDFs")["ram"]
        ram = own.unstack(fill_value=np.inf) if by_hour else own
    table = table.drop(columns="ram", errors="ignore")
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
    return Domain(hubs.loc[table.columns].rename_axis("hub"), values, margins)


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

"""`add_tables`: all of a user's tables into a network, or none."""

import os
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import geopandas as gpd
import pandas as pd
from pypsa import Network

from pypsa_zonal import compat
from pypsa_zonal.errors import InputError, MarketWarning, listing, suggestion
from pypsa_zonal.inputs.borders import ties
from pypsa_zonal.inputs.global_limits import scale_budgets
from pypsa_zonal.io.tables import bids, costs, cuts, hours, ntcs, orders, zones
from pypsa_zonal.io.tables.conventions import Reading, TableFormat
from pypsa_zonal.io.tables.faults import Faults, assume
from pypsa_zonal.io.tables.series import Track, read_tracks
from pypsa_zonal.io.tables.sheets import Source, sheet_titles, split_source
from pypsa_zonal.io.tables.targets import KINDS, find_kind, series_kinds
from pypsa_zonal.market import store
from pypsa_zonal.market.bids import add_bids
from pypsa_zonal.market.buses import electric_buses
from pypsa_zonal.market.cuts import add_cut
from pypsa_zonal.market.names import Names
from pypsa_zonal.market.ntc import add_ntc
from pypsa_zonal.market.orders.adding import add_orders
from pypsa_zonal.market.orders.spreading import Key
from pypsa_zonal.market.publishers import plain
from pypsa_zonal.market.times import CLOCK, is_undated
from pypsa_zonal.market.zones import bus_zones, has_zones, set_zones

_TITLES = {
    "zones": zones.TITLES,
    "ntcs": ntcs.TITLES,
    "cuts": cuts.TITLES,
    "bids": bids.TITLES,
    "orders": orders.TITLES,
    "costs": costs.TITLES,
}
_NOTES = {"notes", "readme", "about", "info", "sources"}


@dataclass(frozen=True)
class Tables:
    """Where a market's tables are; see `add_tables`."""

    workbook: str | os.PathLike[str] | None = None
    zones: Any = None
    ntcs: Source | None = None
    cuts: Source | None = None
    bids: Source | None = None
    series: Mapping[str, Source | Sequence[Source]] = field(default_factory=dict)
    retime: bool = False
    format: TableFormat = field(default_factory=TableFormat)
    orders: Source | Sequence[Source] | None = None
    order_key: Key | None = None
    costs: Source | None = None


class Draft:
    """A copy of a network that takes the tables first, so that faults leave the original alone."""

    def __init__(self, n: Network, tables: Tables, faults: Faults) -> None:
        self.network = compat.copy_network(n)
        self._changes: list[Callable[[Network], Any]] = []
        self._faults, self._reading = faults, Reading(tables.format, faults, _all_names(n))
        self._zones: Names | None = None
        if clock := tables.format.network_timezone:
            self._change(partial(store.write, entry=CLOCK, value=clock))
        if tables.workbook is not None:
            with faults.collecting():
                tables = _with_sheets(tables, n)
        steps: list[tuple[Callable[[Any], None], Any]] = [
            (self._add_zones, tables.zones),
            (self._add_ntcs, tables.ntcs),
            (self._add_cuts, tables.cuts),
            (self._add_costs, tables.costs),
            (self._add_bids, tables.bids),
            (partial(self._add_series, retime=tables.retime), tables.series or None),
            (partial(self._add_orders, tables=tables), tables.orders),
        ]
        self._lacks_zones = tables.zones is not None
        for step, source in steps:
            if source is not None:
                with faults.collecting():
                    step(source)
        if tables.retime and not tables.series and tables.orders is None:
            faults.add("", "The option retime needs a series or orders to take the times from.")

    def repeat_on(self, n: Network) -> None:
        """Make the same changes to the original, and let go of the copy."""
        # A network refers to itself, and would hold its series until the collector runs.
        self.network.meta = {}
        for component in self.network.components.values():
            component.dynamic.clear()
        del self.network
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MarketWarning)
            for change in self._changes:
                change(n)

    def _change(self, change: Callable[[Network], Any]) -> Any:
        self._changes.append(change)
        with compat.quiet():
            return change(self.network)

    def _zone_names(self) -> Names:
        zoned = has_zones(self.network)
        return self._zones or Names("zone", bus_zones(self.network) if zoned else ())

    def _add_zones(self, source: Any) -> None:
        n, before, where = self.network, len(self._faults), ""
        if zones.is_polygons(source):
            source, where = zones.polygons(source), str(source)
        elif _is_table(source, n):
            buses = Names("bus", n.c.buses.static.index)
            source, table = zones.zone_table(source, self._reading, buses)
            self._zones, where = Names("zone", sorted(set(source) - {""})), table.sheet.where
            self._reading.names = {*self._reading.names, *source}
            if len(left := electric_buses(n).difference(source.index[source != ""], sort=False)):
                self._faults.add(where, f"The bus {listing(left, 20)} has no zone. Add it.")
        if len(self._faults) == before:
            with self._faults.collecting(where):
                self._change(partial(set_zones, zones=source))
                self._lacks_zones = False

    def _add_ntcs(self, source: Source) -> None:
        if self._lacks_zones and self._zones is None:
            return  # without the zones, every name would be at fault
        if not (self._lacks_zones or has_zones(self.network)):
            raise InputError("NTCs need zones, but the network has none. Give zones as well.")
        found = ntcs.ntc_table(source, self._reading, self._zone_names())
        if self._lacks_zones:
            return
        tied = {frozenset(pair) for pair in ties(self.network).to_numpy()}
        done = set()
        for (one, other), forward in found.items():
            mw = {"forward": forward.mw, "backward": found[other, one].mw}
            # A matrix has zeros between zones that share no border.
            joined = any(frozenset((a, b)) in tied for a in one for b in other)
            if (other, one) not in done and (joined or any(mw.values())):
                self._change(partial(add_ntc, from_zone=one, to_zone=other, **mw, **forward.terms))
            done.add((one, other))

    def _add_cuts(self, source: Source) -> None:
        before = len(self._faults)
        found = cuts.cut_table(source, self._reading, self.network)
        for name, arguments in found.items():
            if len(self._faults) > before:
                # A stand-in, so that a series of its limits is not at fault as well.
                arguments = {"limit": 0.0, "load": {self.network.c.buses.static.index[0]: 0.0}}
            self._change(partial(add_cut, name=name, **arguments))

    def _add_costs(self, source: Source) -> None:
        if self._lacks_zones:
            return  # without the zones, rows that name one would be at fault
        before = len(self._faults)
        table = costs.cost_table(source, self._reading, self.network)
        if len(self._faults) == before:
            self._change(partial(costs.set_costs, costs=table))

    def _add_bids(self, source: Source) -> None:
        before = len(self._faults)
        table = bids.bid_table(source, self._reading, self.network)
        if len(self._faults) == before:
            self._change(partial(add_bids, table=table))

    def _add_series(self, series: Mapping[str, Any], retime: bool) -> None:
        n, before = self.network, len(self._faults)
        tracks = self._read_series(series, retime)
        first = next((track for own in tracks.values() for track in own if len(track.times)), None)
        stale, assets = {}, _assets(n)
        if first and (retime or (is_undated(n) and isinstance(first.times, pd.DatetimeIndex))):
            stale = self._retime(hours.own_times(n, first))
        del first
        for kind, own in tracks.items():
            if self._lacks_zones:  # only the columns that cannot mean a zone can be judged
                own = [track for track in own if track.heading in assets]
            values = hours.member_values(n, kind, own, self._zone_names())
            self._change(partial(hours.put_values, kind=kind, values=values))
            if kind in stale:
                stale[kind] = stale[kind].difference(list(values))
        if len(self._faults) == before and not self._lacks_zones:
            self._note_stale(stale)

    def _add_orders(self, sources: Source | Sequence[Source], tables: Tables) -> None:
        n, before, books = self.network, len(self._faults), []
        for source in sources if isinstance(sources, list | tuple) else [sources]:
            with self._faults.collecting():
                books.append(orders.order_table(source, self._reading, n))
        key = orders.order_key(tables.order_key, self._reading, n)
        if len(self._faults) > before or self._lacks_zones or not books:
            return
        dated = pd.api.types.is_datetime64_any_dtype(books[0].orders["time"])
        if (tables.retime and not tables.series) or (is_undated(n) and dated):
            self._note_stale(self._retime(orders.own_hours(n, books)))
        for where, book in books:
            with self._faults.collecting(where):
                self._change(partial(add_orders, orders=book, key=key))

    def _retime(self, lengths: pd.Series) -> dict[hours.Kind, pd.Index]:
        undated = is_undated(self.network)
        before = self.network.snapshot_weightings["generators"].sum()
        stale = self._change(partial(hours.retime, hours=lengths))
        if not undated:
            self._change(partial(scale_budgets, hours=before))
        return stale

    def _note_stale(self, stale: dict[hours.Kind, pd.Index]) -> None:
        for (component, attribute), names in stale.items():
            if len(names):
                name = f"{self.network.components[component].list_name}-{attribute}"
                self._faults.add(
                    "",
                    f"The {component} {listing(names)} has a {attribute} for the old snapshots "
                    f"only. Give the series {name} for the new ones.",
                )

    def _read_series(self, series: Mapping[str, Any], retime: bool) -> dict[Any, list[Track]]:
        if not isinstance(series, Mapping):
            raise InputError("Give series by what they hold, as in {'load': 'load.csv'}.")
        snapshots = self.network.snapshots
        dated = retime or isinstance(snapshots, pd.DatetimeIndex)
        labels = None if dated else Names("snapshot", snapshots)
        tracks: dict[Any, list[Track]] = {}
        for name, sources in series.items():
            for source in sources if isinstance(sources, list | tuple) else [sources]:
                with self._faults.collecting():
                    own = tracks.setdefault(find_kind(self.network, name), [])
                    own += read_tracks(source, self._reading, [name], labels)
        return tracks


def _is_table(source: Any, n: Network) -> bool:
    if isinstance(source, str) and not split_source(source)[0].is_file():
        return source not in n.c.buses.static and bool(re.search(r"[./\\]", source))
    is_frame = isinstance(source, pd.DataFrame) and not isinstance(source, gpd.GeoDataFrame)
    return is_frame or isinstance(source, str | os.PathLike)


def _assets(n: Network) -> set[str]:
    return {str(name) for component in n.components for name in component.static.index}


def _all_names(n: Network) -> set[str]:
    stated = [*store.read(n, "zones", []), *(cut["name"] for cut in store.read(n, "cuts", []))]
    return {*_assets(n), *stated, *map(str, n.c.buses.static.get("zone", ()))}


def _with_sheets(tables: Tables, n: Network) -> Tables:
    """Fill in, from the titles of the workbook's sheets, the tables that are not given."""
    path = split_source(tables.workbook)[0]
    fields = {title: name for name, titles in _TITLES.items() for title in titles}
    kinds = {plain(name): name for name in series_kinds(n)}
    given = {find_kind(n, name) for name in tables.series}
    found: dict[str, Any] = {}
    series: dict[str, list[str]] = {}
    others = []
    for title in sheet_titles(path):
        key = plain(title)
        # A sheet of costs by time is a series, and may have the same title.
        if key == "costs" and not costs.is_table(f"{path}#{title}", tables.format):
            key = "cost"
        if (name := fields.get(key)) in found:
            raise InputError(f"{path}: Two sheets hold {name}. Rename {title!r}.")
        if name:
            found[name] = f"{path}#{title}"
        elif kind := kinds.get(key) or kinds.get(key.removesuffix("s")):
            series.setdefault(kind, []).append(f"{path}#{title}")
        elif key not in _NOTES:
            others.append(title)
    expected = [*_TITLES, *KINDS]
    if not (found or series):
        raise InputError(f"{path}: No sheet is called {listing(expected, 10)}. Rename the sheets.")
    for title in others:
        assume(str(path), f"The sheet {title!r} is left out.{suggestion(title, expected)}")
    series = {name: own for name, own in series.items() if find_kind(n, name) not in given}
    missing = {name: own for name, own in found.items() if getattr(tables, name) is None}
    return replace(tables, series={**tables.series, **series}, **missing)

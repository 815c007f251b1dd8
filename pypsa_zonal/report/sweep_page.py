"""The report of a sweep."""

from collections.abc import Callable
from functools import partial
from itertools import permutations

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from pypsa import Network

from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.market.zones import bus_zones
from pypsa_zonal.report import measures, plots
from pypsa_zonal.report.atlas import MOST_VALUES, Atlas, Field, Layer, pick_hours
from pypsa_zonal.report.colours import INK, PALE, RED, Band
from pypsa_zonal.report.comparison_page import money_note, redispatch_terms
from pypsa_zonal.report.page import Page
from pypsa_zonal.report.sketch import Sketch
from pypsa_zonal.report.sweep_findings import scenario_names, sweep_findings
from pypsa_zonal.results import display
from pypsa_zonal.studies.sweeping.dataset import totals_table

_MOST_SCENARIOS = 200
_OVERLOADED = (
    Band(0.0, "never", PALE, 0.8),
    Band(0.005, "under half of the time", INK, 2.0),
    Band(50.0, "half of the time or more", RED, 3.6),
)
_CURVES = ("behind_best", "cost", "congestion_rent", "overloaded_branches", "redispatch_cost")
_CURVES_IF_ANY = ("lost_load", "unserved", "curtailed", "shed", "ac_feasible_hours")


def sweep_page(ds: xr.Dataset, n: Network | None) -> Page:
    """Return the page of a sweep, or of a selection of its designs and scenarios."""
    ds = ds if "design" in ds.dims else ds.expand_dims("design")
    ds = ds.transpose("design", *(name for name in ds["status"].dims if name != "design"), ...)
    if lacking := [name for name in ("snapshot", "zone", "bus", "limit") if name not in ds.dims]:
        raise InputError(f"The sweep lacks the dimension {listing(lacking)}. Give it whole.")
    names = scenario_names(ds)
    about = [
        f"{display.count(ds.sizes['design'], 'design')} in {display.count(len(names), 'scenario')} "
        f"of {display.count(ds.sizes['snapshot'], 'snapshot')}, "
        f"{display.number(float(ds['weight'].sum()))} h.",
        *(f"Only {name} {step.item()}." for name, step in ds.coords.items() if not step.dims),
        money_note(ds["cost"].attrs["units"]),
        redispatch_terms(ds.attrs) if "scope" in ds.attrs else "",
    ]
    atlas, notes = _atlas(ds, n, names) if ds.sizes["zone"] else (None, [])
    title = f"Scenario sweep: {ds.attrs.get('network') or 'unnamed network'}"
    return Page(title, about, sweep_findings(ds), atlas, notes, _charts(ds), _tables(ds))


def _atlas(ds: xr.Dataset, n: Network | None, names: list[str]) -> tuple[Atlas, list[str]]:
    sketch, zones, grid_note = _ground(ds, n)
    unit = ds["cost"].attrs["units"]
    labels = {"zone": sorted(set(zones)), "bus": sketch.places.index}
    labels["limit"] = [" ".join(branch) for branch in sketch.ends.index]
    per_scenario = ds.sizes["design"] * (len(zones) + len(sketch.ends) + 3 * len(labels["zone"]))
    room = int(np.clip(MOST_VALUES // (2 * per_scenario), 1, _MOST_SCENARIOS))
    kept = np.linspace(0, len(names) - 1, min(room, len(names))).round().astype(int)
    cases = (len(names) * np.arange(ds.sizes["design"])[:, None] + kept).ravel()

    def by_case(values: xr.DataArray) -> np.ndarray:
        return values.values.reshape(ds["status"].size, *values.shape[ds["status"].ndim :])[cases]

    hourly = [name for name in ("hourly_price", "hourly_bus_price") if name in ds]
    hourly = hourly if not grid_note else [name for name in hourly if name == "hourly_price"]
    hours = np.zeros(0, dtype=int)
    if hourly:
        prices = np.nan_to_num(by_case(ds[hourly[0]]))
        scores = [prices.max(axis=(0, 2)), np.ptp(prices, axis=2).max(axis=0)]
        per_hour = len(cases) * sum(ds[name].shape[-1] for name in hourly)
        hours = pick_hours(scores, 2 * per_hour)

    def field(label: str, unit: str, whole: xr.DataArray, by_hour: str = "") -> Field:
        on = str(whole.dims[-1])
        solved = ~np.isnan(by_case(ds["cost"] if on == "limit" else whole.max(on)))
        absent = 0.0 if on == "limit" else np.nan
        rows = by_case(whole.reindex({on: labels[on]}, fill_value=absent))[:, None]
        if by_hour in hourly:
            chosen = ds[by_hour].isel(snapshot=hours).reindex({on: labels[on]})
            rows = np.concatenate([rows, by_case(chosen)], axis=1)
        tables = [table if ok else None for table, ok in zip(rows, solved, strict=True)]
        if on == "limit":
            return Field(label, unit, "branch", _OVERLOADED, tables)
        return Field(label, unit, "bus" if on == "bus" else "zone", "gradient", tables)

    zonal = field("Price", f"{unit}/MWh", ds["price"], "hourly_price")
    layers = [Layer("Zonal prices", "weighted by demand", [zonal])]
    if not grid_note:
        share = 100 * ds["overloaded_hours"] / ds["weight"].sum()
        # The shortest overload in a year must survive rounding.
        share = share.where(share == 0, share.clip(min=0.01))
        at_buses = field("Price", f"{unit}/MWh", ds["bus_price"], "hourly_bus_price")
        overloads = field("Overloaded", "% of the time", share)
        layers += [Layer("Bus prices", "mean", [at_buses])]
        layers += [Layer("Overloads as cleared", "share of the time", [overloads])]
    if "zonal_shed" in ds:
        cost = field("Redispatch cost, shed load not valued", unit, ds["zonal_redispatch_cost"])
        layers += [Layer("Redispatch cost", "total", [cost])]
        layers += [Layer("Load shed", "total", [field("Load shed", "MWh", ds["zonal_shed"])])]
    notes = [
        grid_note,
        f"{len(kept)} of {len(names):,} scenarios can be chosen, spread evenly."
        * (len(kept) < len(names)),
        f"{len(hours)} of {ds.sizes['snapshot']:,} snapshots can be chosen: those with the highest "
        "prices and price spreads, and others spread evenly."
        * (0 < len(hours) < ds.sizes["snapshot"]),
        "An hour can be chosen only for the prices that the sweep kept by the hour.",
    ]
    return Atlas(
        sketch,
        zones,
        list(ds["design"].values),
        [names[at] for at in kept],
        [measures.moment(snapshot) for snapshot in ds.indexes["snapshot"][hours]],
        list(by_case(ds["error"])),
        layers,
    ), notes


def _ground(ds: xr.Dataset, n: Network | None) -> tuple[Sketch, pd.Series, str]:
    """Return what the maps are drawn on, and the reason if that is not the grid."""
    zones = pd.Index(ds["zone"].values, dtype=object)
    reason = "no network was given"
    if n is not None:
        if len(foreign := bus_zones(n).index.difference(ds["bus"].values)):
            raise InputError(
                f"The sweep has no bus {listing(foreign)}. Give the network that it was run on."
            )
        if set(bus_zones(n)) >= set(zones[ds["price"].notnull().any(ds["status"].dims).values]):
            return Sketch.of(n), bus_zones(n), ""
        reason = "the scenarios have other zones than the network"
    borders = set(ds["border"].values)
    pairs = [(a, b) for a, b in permutations(zones, 2) if a < b and f"{a}->{b}" in borders]
    names = pd.Index([("Border", f"{a} – {b}") for a, b in pairs], tupleize_cols=False)
    sketch = Sketch.schematic(zones, pd.DataFrame(pairs, names, ["bus0", "bus1"]))
    return sketch, zones.to_series(), f"The maps show only zones and borders, since {reason}."


def _charts(ds: xr.Dataset) -> dict[str, Callable[[], Figure]]:
    if ds["status"].ndim == 1 or ds["cost"].isnull().all():
        return {}
    names = [name for name in _CURVES if name in ds and ds[name].notnull().any()]
    names += [name for name in _CURVES_IF_ANY if name in ds and (ds[name] > 1e-3).any()]
    return {
        ds[name].attrs.get("long_name", name): partial(plots.sweep_curves, ds, name)
        for name in [*names, "price"]
    }


def _tables(ds: xr.Dataset) -> dict[str, pd.DataFrame]:
    totals = totals_table(ds)
    figures = display.named_figures(totals)
    if (totals["status"] != "ok").any():
        figures = figures.join(totals[["status", "error"]])
    by_zone = ds["price"].values.reshape(len(totals), ds.sizes["zone"])
    prices = pd.DataFrame(by_zone, totals.index, ds["zone"].values)
    checks = totals.filter(regex="^ac_").rename(
        columns=lambda name: f"{ds[name].attrs['long_name']} ({ds[name].attrs['units']})"
    )
    return {
        "Totals": figures,
        "Zonal prices per MWh, weighted by demand": prices,
        "AC check": checks,
    }

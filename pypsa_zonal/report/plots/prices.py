"""Prices, sorted: by the volume that pays them, and by how long they last."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from pypsa_zonal.errors import InputError, require_known
from pypsa_zonal.market.zones import bus_zones
from pypsa_zonal.report import measures
from pypsa_zonal.report.colours import INK, MANY, PALE, Range, palette
from pypsa_zonal.report.plots import choosing
from pypsa_zonal.report.plots.choosing import Results
from pypsa_zonal.report.plots.style import (
    duration_curve,
    finish,
    label_axes,
    line_styles,
    panels,
    thousands,
)
from pypsa_zonal.results.display import number
from pypsa_zonal.results.result import Result

_MOST_COLUMNS = 2000
_MOST_PANELS = 12
_OTHERS = "other zones"


def price_curve(results: Results, snapshots: Any = None) -> Figure:
    """Draw bus prices from the lowest to the highest, each as wide as the consumption that pays it.

    The area is what consumers pay, and colours show zones. After figure 8 of Bjørndal, Bjørndal
    and Gribkovskaia, *A Nodal Pricing Model for the Nordic Electricity Market*.
    """
    markets = choosing.markets(results)
    hours = choosing.shared_snapshots(markets, snapshots)
    curves = {label: _columns(r, hours) for label, r in markets.items()}
    every = pd.concat(curves.values())
    if every.empty:
        raise InputError("Nothing is consumed in these snapshots, so there is no price curve.")
    largest = every.groupby("zone")["volume"].sum().nlargest(len(MANY)).index
    colours = palette(sorted(largest))
    if len(largest) < every["zone"].nunique():
        colours[_OTHERS] = PALE
    thousandfolds = int(np.clip(np.log10(every["volume"].sum() / len(curves) / 100) // 3, 0, 2))
    unit = "MGT"[thousandfolds] + ("W" if len(hours) == 1 else "Wh")
    figure, axes = panels(markets)
    for ax, curve in zip(axes, curves.values(), strict=True):
        edges = np.append(0.0, curve["volume"].cumsum()) / 1000**thousandfolds
        zones = curve["zone"].where(curve["zone"].isin(largest), _OTHERS)
        for zone, colour in colours.items():
            heights = curve["price"].where(zones == zone, 0.0)
            ax.stairs(heights, edges, fill=True, color=colour, linewidth=0, antialiased=False)
        ax.stairs(curve["price"], edges, baseline=None, color=INK, linewidth=0.8)
        ax.margins(x=0)
        thousands(ax.xaxis)
    label_axes(axes, f"Consumption, {unit}", f"Price, {choosing.money(markets)}/MWh")
    note = _limit_prices(axes, [curve["price"] for curve in curves.values()], from_zero=True)
    key = {zone: Patch(color=colour) for zone, colour in colours.items()}
    title = f"Prices by the volume that pays them, {measures.period(hours, 'over')}"
    return finish(figure, title, key, [note])


def price_duration(
    results: Results, zones: str | Sequence[str] | None = None, snapshots: Any = None
) -> Figure:
    """Draw for how many hours each zonal price is reached, with a panel for each zone.

    Without `zones`, the twelve that consume most are drawn.
    """
    markets = choosing.markets(results)
    hours = choosing.shared_snapshots(markets, snapshots)
    volumes = [r.total(r.by_zone(r.electricity))[r.zonal_prices.columns] for r in markets.values()]
    known = pd.concat(volumes).groupby(level=0).max()
    if zones is None:
        chosen = sorted(known[known.gt(0) | known.le(0).all()].nlargest(_MOST_PANELS).index)
    else:
        chosen = [zones] if isinstance(zones, str) else list(zones)
        require_known(chosen or [""], known.index, "zone", "price_duration")
    figure, axes = panels(chosen, (3.2, 2.4))
    key, drawn = {}, []
    for (label, style), r in zip(line_styles(markets).items(), markets.values(), strict=True):
        for ax, zone in zip(axes, chosen, strict=True):
            if zone in r.zonal_prices:
                drawn.append(r.zonal_prices.loc[hours, zone])
                key[label] = duration_curve(ax, drawn[-1], r.weights, style)
    thousands(axes[0].xaxis)
    label_axes(axes, "Hours", f"{choosing.money(markets)}/MWh")
    left_out = f"The {len(chosen)} largest of {len(known)} zones."
    notes = [left_out * (zones is None and len(chosen) < len(known)), _limit_prices(axes, drawn)]
    return finish(figure, "Price duration; zonal prices are weighted by demand", key, notes)


def _columns(r: Result, hours: pd.Index) -> pd.DataFrame:
    """Return ``price``, ``volume`` and ``zone`` in the order of drawing."""
    zones = bus_zones(r.inputs)
    codes, names = pd.factorize(zones, sort=True)
    weights = r.weights[hours].to_numpy()[:, None] if len(hours) > 1 else 1.0
    volume = (r.electricity.loc[hours, zones.index].clip(lower=0).to_numpy() * weights).ravel()
    paying = np.flatnonzero(volume > 1e-9)
    price = r.prices.loc[hours, zones.index].to_numpy().ravel()[paying]
    zone, volume = codes[paying % len(zones)], volume[paying]
    # Rounding keeps a zone together where its prices differ by noise only.
    order = np.lexsort((zone, price.round(4)))
    price, zone, volume = price[order], zone[order], volume[order]
    if len(order) > _MOST_COLUMNS:
        # More columns than pixels: equal slices take the mean price and the zone at their middle.
        ends = np.append(0.0, volume.cumsum())
        cuts = np.linspace(0.0, ends[-1], _MOST_COLUMNS + 1)
        paid = np.interp(cuts, ends, np.append(0.0, (price * volume).cumsum()))
        zone = zone[np.searchsorted(ends, (cuts[1:] + cuts[:-1]) / 2) - 1]
        price, volume = np.diff(paid) / np.diff(cuts), np.diff(cuts)
    return pd.DataFrame({"price": price, "volume": volume, "zone": names[zone]})


def _limit_prices(
    axes: Sequence[Axes], prices: Iterable[pd.Series], from_zero: bool = False
) -> str:
    """Keep a few extreme prices from flattening the rest, and return a note if any is cut off."""
    every = pd.concat(prices)
    span = Range.of([every.to_numpy()])
    low, high = (min(span.low, 0.0), max(span.high, 0.0)) if from_zero else (span.low, span.high)
    margin = (high - low) * (0.2 if span.below or span.above else 0.05)
    on_floor = from_zero and low == 0 and not span.below
    axes[0].set_ylim(low if on_floor else low - margin, high + margin)
    thousands(axes[0].yaxis)
    if not (span.below or span.above):
        return ""
    return f"The axis is cut: prices run from {number(every.min())} to {number(every.max())}."

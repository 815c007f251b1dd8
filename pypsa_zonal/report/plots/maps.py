"""Maps: PyPSA draws the grid, and geopandas the zones."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from pypsa import Network

from pypsa_zonal import compat
from pypsa_zonal.market.zones import bus_zones
from pypsa_zonal.report import measures
from pypsa_zonal.report.colours import (
    BLUE,
    GRADIENT,
    GREY,
    INK,
    LAND,
    LOADING,
    ORANGE,
    PALE,
    Band,
    Range,
    palette,
)
from pypsa_zonal.report.plots import choosing
from pypsa_zonal.report.plots.choosing import Results
from pypsa_zonal.report.plots.style import finish, panels, plain
from pypsa_zonal.report.sketch import Sketch
from pypsa_zonal.results.display import number
from pypsa_zonal.studies.zone_search.findings import ZoneSearch

_MOST_NAMED_BUSES, _MOST_NAMED_ZONES = 15, 40
_LARGEST_MARKER = 300.0  # square points
_HALO = [withStroke(linewidth=2.5, foreground="white")]
_MOVES = {"up": ("^", ORANGE), "down": ("v", BLUE), "load shed": ("X", INK)}


def price_map(results: Results, snapshots: Any = None) -> Figure:
    """Draw the price at each bus; over several snapshots, its mean.

    A few prices far from all others, such as at the price cap, lie beyond the colour scale.
    """
    markets = choosing.markets(results)
    hours = choosing.shared_snapshots(markets, snapshots)
    figure, maps = _open({label: r.inputs for label, r in markets.items()})
    prices = [
        measures.mean(r, r.prices, hours)[sketch.places.index]
        for r, (_, sketch) in zip(markets.values(), maps, strict=True)
    ]
    span = Range.of(prices)
    scale = ScalarMappable(Normalize(span.low, span.high), GRADIENT)
    for (ax, sketch), price in zip(maps, prices, strict=True):
        _draw_grid(ax, sketch, pd.Series(map(to_hex, scale.to_rgba(price.to_numpy())), price.index))
        far = price[(price < span.low) | (price > span.high)]
        x, y = sketch.places.loc[far.index].to_numpy().T
        area = 200 if len(price) <= _MOST_NAMED_BUSES else 45
        ax.scatter(x, y, area, scale.to_rgba(far.to_numpy()), marker="D", edgecolors=INK, zorder=6)
        _name_buses(ax, sketch, price.map(number))
    extend = ("neither", "min", "max", "both")[span.below + 2 * span.above]
    bar = figure.colorbar(
        scale, ax=figure.axes, label=f"{choosing.money(markets)}/MWh", extend=extend, shrink=0.7
    )
    bar.ax.ticklabel_format(useOffset=False)
    every = pd.concat(prices)
    ends = f"{number(every.min())} to {number(every.max())}"
    beyond = f"Diamonds lie beyond the scale: prices run from {ends}."
    notes = [beyond * (span.below or span.above), maps[0][1].note]
    return finish(figure, f"Prices, {measures.period(hours, 'mean of')}", notes=notes)


def zone_map(source: Network | Results) -> Figure:
    """Draw the bidding zones of a network, of results, or of a zone search's candidates.

    A zone's area is the land nearest to its buses, not its official border.
    """
    if isinstance(source, Network):
        networks, zones = {"": source}, None
    elif isinstance(source, ZoneSearch):
        networks = dict.fromkeys(source.partitions, source.result.inputs)
        zones = dict(source.partitions.items())
    else:
        networks, zones = {k: r.inputs for k, r in choosing.outcomes(source).items()}, None
    zones = zones or {label: bus_zones(n) for label, n in networks.items()}
    figure, maps = _open(networks, zones, coloured=True)
    for (ax, sketch), own in zip(maps, zones.values(), strict=True):
        _draw_grid(ax, sketch, own.map(palette(sorted(set(own)))), size=0.7)
        _name_buses(ax, sketch)
    return finish(figure, "Bidding zones", notes=[maps[0][1].note])


def loading_map(results: Results, snapshots: Any = None) -> Figure:
    """Draw each branch's physical flow against its limit; over several snapshots, the highest.

    A branch whose ends are in one place, as a transformer's are, is a ring if it is at its limit.
    """
    outcomes = choosing.outcomes(results)
    hours = choosing.shared_snapshots(outcomes, snapshots)
    figure, maps = _open({label: outcome.inputs for label, outcome in outcomes.items()})
    for (ax, sketch), outcome in zip(maps, outcomes.values(), strict=True):
        highest = measures.loading(outcome).loc[hours, sketch.ends.index].max()
        levels = np.digitize(highest, [band.least for band in LOADING[1:]])
        _draw_grid(ax, sketch, GREY, [LOADING[level] for level in levels], size=0.4)
        _name_buses(ax, sketch)
        start, end = sketch.at("bus0"), sketch.at("bus1")
        short = np.hypot(*(start - end).T) < 0.01
        for level in (2, 3):
            x, y = start[short & (levels == level)].T
            band = LOADING[level]
            ax.scatter(
                x, y, 50, "none", edgecolors=band.colour, linewidths=band.width / 1.5, zorder=6
            )
    key = {band.label: Line2D([], [], color=band.colour, linewidth=band.width) for band in LOADING}
    title = f"Physical loading, {measures.period(hours, 'highest of')}"
    return finish(figure, title, key, [maps[0][1].note])


def redispatch_map(results: Results, snapshots: Any = None) -> Figure:
    """Draw where generation goes up and down and load is shed; over several snapshots, the mean.

    Takes redispatches or a `Comparison`. A bus can go up in some snapshots and down in others.
    """
    redispatches = choosing.redispatches(results)
    hours = choosing.shared_snapshots(redispatches, snapshots)
    figure, maps = _open({label: rd.inputs for label, rd in redispatches.items()})
    volumes = []
    for rd, (_, sketch) in zip(redispatches.values(), maps, strict=True):
        net = measures.moves(rd)
        tables = zip(
            _MOVES, (net.clip(lower=0), -net.clip(upper=0), measures.shed(rd)), strict=True
        )
        means = {kind: measures.mean(rd, table, hours) for kind, table in tables}
        volumes.append(pd.DataFrame(means).loc[sketch.places.index])
    largest = max(volume.max().max() for volume in volumes)
    key: dict[str, Artist] = {}
    for (ax, sketch), volume in zip(maps, volumes, strict=True):
        _draw_grid(ax, sketch, GREY, size=0.3)
        _name_buses(ax, sketch)
        for kind, (marker, colour) in _MOVES.items():
            if len(moved := volume[kind][volume[kind] > 1e-3]):
                x, y = sketch.places.loc[moved.index].to_numpy().T
                area = np.maximum(_LARGEST_MARKER * moved / largest, 6.0)
                ax.scatter(x, y, area, colour, marker=marker, alpha=0.85, linewidths=0, zorder=6)
            key[kind] = Line2D([], [], color=colour, marker=marker, markersize=9, linestyle="")
    sizes = f"Area shows MW; the largest is {number(largest)} MW."
    notes = [sizes if largest > 1e-3 else "Nothing is moved.", maps[0][1].note]
    return finish(figure, f"Redispatch, {measures.period(hours, 'mean of')}", key, notes)


def _open(
    networks: Mapping[str, Network],
    zones: Mapping[str, pd.Series] | None = None,
    coloured: bool = False,
) -> tuple[Figure, list[tuple[Axes, Sketch]]]:
    """Return a figure with the zones drawn in each panel."""
    sketches = [Sketch.of(n) for n in networks.values()]
    left, right, bottom, top = sketches[0].bounds
    named = len(sketches[0].places) <= _MOST_NAMED_BUSES
    width = 6.0 if len(networks) == 1 else 4.8 if named else 3.7
    shape = (top - bottom) / (right - left)
    figure, axes = panels(networks, (width, width * min(shape, 1.3)), share=False)
    for ax, sketch, (label, n) in zip(axes, sketches, networks.items(), strict=True):
        own = bus_zones(n) if zones is None else zones[label]
        areas = sketch.areas(own)
        if coloured:
            fill = list(areas.index.map(palette(sorted(set(own)))))
            areas.plot(ax=ax, color=fill, alpha=0.35, edgecolor="white", linewidth=1.5)
        else:
            areas.plot(ax=ax, color=LAND, edgecolor="white", linewidth=2)
        if coloured or 1 < len(areas) <= _MOST_NAMED_ZONES:
            for zone, x, y in areas[["x", "y"]].itertuples():
                _write(ax, plain(zone, 16), (x, y), 0, 9 if len(areas) < 20 else 7, "bold")
    return figure, list(zip(axes, sketches, strict=True))


def _draw_grid(
    ax: Axes,
    sketch: Sketch,
    colours: pd.Series | str,
    bands: Sequence[Band] = (),
    size: float = 1.0,
) -> None:
    with compat.quiet():
        drawn = sketch.network.plot.map(
            ax=ax,
            geomap=False,
            boundaries=sketch.bounds,
            title=ax.get_title(),
            bus_size=(size * sketch.radius) ** 2,
            bus_color=colours,
            line_color=PALE,
            line_width=0.7,
        )
    ax.title.set_fontsize(11)
    drawn["nodes"]["Bus"].set(edgecolor=INK, linewidth=0.25)
    if bands:
        # The most loaded branch goes on top of those that run beside it.
        order, collection = np.argsort([band.width for band in bands]), drawn["branches"]["Line"]
        collection.set_segments(np.stack([sketch.at("bus0"), sketch.at("bus1")], axis=1)[order])
        collection.set(color=[bands[at].colour for at in order], capstyle="round")
        collection.set_linewidth([bands[at].width for at in order])


def _name_buses(ax: Axes, sketch: Sketch, values: pd.Series | None = None) -> None:
    if len(sketch.places) <= _MOST_NAMED_BUSES:
        for bus, x, y in sketch.places.itertuples():
            text = plain(bus, 16) + ("" if values is None else f": {values[bus]}")
            _write(ax, text, (x, y + sketch.radius), 7, 8.5, "normal")


def _write(
    ax: Axes, text: str, place: tuple[float, float], lift: float, size: float, weight: str
) -> None:
    ax.annotate(
        text,
        place,
        (0, lift),
        textcoords="offset points",
        ha="center",
        va="center",
        fontsize=size,
        fontweight=weight,
        path_effects=_HALO,
        zorder=7,
    )

"""The flow-based domain between two borders."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pypsa_zonal.designs.flow_based.design import FlowBased
from pypsa_zonal.errors import InputError
from pypsa_zonal.grid.domain import published_domain
from pypsa_zonal.grid.exchanges import border_positions
from pypsa_zonal.grid.slices import Slice, with_long_term
from pypsa_zonal.inputs.branches import ratings
from pypsa_zonal.market.areas import Areas
from pypsa_zonal.market.names import Names
from pypsa_zonal.market.ntc import Border
from pypsa_zonal.market.zones import bus_zones
from pypsa_zonal.report.colours import INK, PALE, SKY, palette
from pypsa_zonal.report.plots import choosing
from pypsa_zonal.report.plots.choosing import Results
from pypsa_zonal.report.plots.style import finish, label_axes, panels, plain, thousands
from pypsa_zonal.results.result import Result

_MOST_NAMED, _BINDING = 7, 1e-6


@dataclass(frozen=True, eq=False)
class _View:
    """One market's slice, in MW beyond its own `point`."""

    point: np.ndarray
    names: pd.Index
    limits: Slice
    widened: Slice | None
    binding: list[str]


def domain(
    results: Results, x: str | Sequence[str], y: str | Sequence[str], snapshot: Any = None
) -> Figure:
    """Draw the trade that a flow-based market allows across two borders, and the market's point.

    `x` and `y` are borders such as ``"DE->FR"`` or ``("DE", "FR")``. All other trade stays as the
    market cleared it. `snapshot` is the first by default.
    """
    found = choosing.markets(results).items()
    markets = {label: r for label, r in found if isinstance(r.spot, FlowBased)}
    if not markets:
        raise InputError("There is no domain to draw. Give a result of FlowBased.")
    chosen = choosing.shared_snapshots(markets, snapshot)
    if snapshot is not None and len(chosen) > 1:
        raise InputError(f"The domain is drawn for one snapshot, not {len(chosen)}. Choose one.")
    borders = {label: [_border(r, x), _border(r, y)] for label, r in markets.items()}
    views = {label: _view(r, borders[label], chosen[0]) for label, r in markets.items()}
    scale = max(1.0, *(r.net_positions.loc[chosen[0]].abs().max() for r in markets.values()))
    colours = palette(name for view in views.values() for name in view.binding)
    figure, axes = panels(markets, (4.8, 4.6))
    key: dict[str, Artist] = {}
    shown = [
        _draw(ax, view, scale, colours, key) for ax, view in zip(axes, views.values(), strict=True)
    ]
    low, high = np.vstack(shown).min(axis=0), np.vstack(shown).max(axis=0)
    pad = np.maximum(0.15 * (high - low), 1.0)
    axes[0].set(xlim=(low[0] - pad[0], high[0] + pad[0]), ylim=(low[1] - pad[1], high[1] + pad[1]))
    label_axes(axes, *(f"{plain(a)} to {plain(b)}, MW" for a, b in next(iter(borders.values()))))
    title = f"Flow-based domain in snapshot {plain(chosen[0])}"
    return finish(figure, title, key, ["All other trade is as the market cleared it."])


def _border(r: Result, given: str | Sequence[str]) -> Border:
    areas = Areas(Names("zone", sorted(set(bus_zones(r.inputs)))))
    text = "->".join(map(str, given)) if isinstance(given, list | tuple) else str(given)
    if (sides := areas.direction(text)) is None:
        raise InputError(f"The plot: {areas.unknown_direction(text)}")
    if list(map(len, sides)) != [1, 1] or sides[0] == sides[1]:
        raise InputError(f"The plot has the border {text!r}. Give two different zones.")
    return sides[0][0], sides[1][0]


def _view(r: Result, borders: list[Border], snapshot: Any) -> _View:
    n, hour, pooling = r.inputs, r.snapshots.get_loc(snapshot), r.design.pooling(r.inputs)
    found = published_domain(n, pooling, r.details["ptdf"], r.details["ram"])
    hubs, critical = found.hubs, np.isfinite(found.ram.iloc[hour]).to_numpy()
    ptdf, ram = found.ptdf_in(r.snapshots)[hour][critical], found.ram.iloc[hour][critical]
    moves = border_positions(n, pooling, hubs, borders, "The plot")[hour]
    if np.linalg.matrix_rank(moves) < 2:
        raise InputError("The plot needs two different borders whose trade the domain limits.")
    positions = r.details["positions"].iloc[hour][hubs.index]
    rows = pd.DataFrame(np.c_[ptdf @ moves, ram - ptdf @ positions.to_numpy()], ram.index)
    sending = pd.DataFrame(moves, hubs["link"])[(hubs["port"] == "0").to_numpy()]
    more = _other_limits(r, hour, borders, sending)
    table = np.vstack([rows, np.reshape(list(more.values()), (-1, 3))])
    limits, widened = Slice(table[:, :2], table[:, 2]), None
    if (lta := r.details.get("lta")) is not None:
        effect = ptdf @ border_positions(n, pooling, hubs, list(lta.columns), "The plot")[hour]
        effect, scaled = np.pad(effect, ((0, len(more)), (0, 0))), np.pad(ram, (0, len(more)))
        widened = with_long_term(limits, scaled, effect, lta.iloc[hour].to_numpy())
    names, traded = pd.Index([*ram.index, *more]), r.exchanges.iloc[hour]
    point = np.array([traded.get(b, 0.0) - traded.get(b[::-1], 0.0) for b in borders])
    prices = r.shadow_prices.iloc[hour].drop(["LTA", "NTC"], level=0, errors="ignore").droplevel(0)
    felt = prices.index.isin(names[np.abs(limits.slopes).max(axis=1) > _BINDING])
    binding = prices[felt & (prices > _BINDING)].nlargest(_MOST_NAMED).index
    return _View(point, names, limits, widened, list(dict.fromkeys(binding)))


def _other_limits(
    r: Result, hour: int, borders: list[Border], sending: pd.DataFrame
) -> dict[str, list[float]]:
    """Return the slopes and the room of allocation constraints and of the links' ratings."""
    found = {}
    for (zone, way), mw in r.spot.position_limits(r.inputs).iloc[hour].items():
        sign = 1.0 if way == "export" else -1.0
        slopes = [sign * ((zone == one) - (zone == other)) for one, other in borders]
        found[f"{zone} {way}"] = [*slopes, mw - sign * r.net_positions[zone].iloc[hour]]
    lower, upper = (side.iloc[hour] - r.flows.iloc[hour] for side in ratings(r.inputs))
    for link, *slopes in sending.itertuples():
        found[f"{link}, forward"] = [*np.negative(slopes), upper["Link", link]]
        found[f"{link}, backward"] = [*slopes, -lower["Link", link]]
    return {name: row for name, row in found.items() if np.isfinite(row[2])}


def _furthest_edge(limits: Slice) -> float:
    """Return how far from the market's point the last of the limits that trade feels begins."""
    steep = np.hypot(*limits.slopes.T)
    return float(np.max(limits.room[steep > 0.01] / steep[steep > 0.01], initial=0.0))


def _draw(
    ax: Axes, view: _View, scale: float, colours: dict[str, str], key: dict[str, Artist]
) -> np.ndarray:
    """Draw one market, and return the points that to show: of an open side, `scale` MW."""
    shown, reach = [view.point[None]], max(10 * scale, 2 * _furthest_edge(view.limits))
    fills = {"with long-term allocations": (view.widened, 0.15), "domain": (view.limits, 0.45)}
    for label, (own, shade) in fills.items():
        if own is not None and len(steps := own.corners(reach)):
            corners, size = view.point + steps, np.abs(steps).max(axis=1, keepdims=True)
            dashes = "-" if own is view.limits else "--"
            (key[label],) = ax.fill(*corners.T, fc=(SKY, shade), ec=INK, ls=dashes, zorder=2)
            shown.append(view.point + steps * np.where(size > 0.999 * reach, scale / reach, 1.0))
    for name, slopes, room in zip(view.names, view.limits.slopes, view.limits.room, strict=True):
        if (steep := np.hypot(*slopes)) > _BINDING:
            foot, along = view.point + slopes * room / steep**2, slopes[::-1] * [-1, 1] / steep
            ends = foot + np.outer([-2 * reach, 2 * reach], along)
            if name in view.binding:
                (key[name],) = ax.plot(*ends.T, color=colours[name], linewidth=2, zorder=3)
            else:
                (key["other limits"],) = ax.plot(*ends.T, color=PALE, linewidth=0.5, zorder=1)
    (key["market"],) = ax.plot(*view.point, "o", color=INK, markeredgecolor="white", markersize=9)
    key["market"].set_zorder(4)
    ax.grid(False)
    thousands(ax.xaxis, most=6)
    thousands(ax.yaxis, most=8)
    return np.vstack(shown)

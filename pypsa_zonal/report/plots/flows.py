"""Flows over borders, and the use of lines and cuts."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.inputs.borders import ties
from pypsa_zonal.inputs.cuts import all_cuts
from pypsa_zonal.market.cuts import cut_limits
from pypsa_zonal.report import measures
from pypsa_zonal.report.colours import BLUE, INK, ORANGE, RED, SKY
from pypsa_zonal.report.plots import choosing
from pypsa_zonal.report.plots.choosing import Results
from pypsa_zonal.report.plots.style import finish, label_axes, panels, plain, thousands
from pypsa_zonal.results.schedule import OVERLOAD_TOLERANCE, Schedule

_MOST_BARS = 25
_INTERVALS = [*(f"{low}–{low + 10}" for low in range(0, 100, 10)), "over 100"]


def border_flows(results: Results, snapshots: Any = None) -> Figure:
    """Draw the net scheduled and physical flow over each border; over several snapshots, the mean.

    Of more than 25 borders, those on which the two differ most are drawn.
    """
    markets = choosing.markets(results)
    hours = choosing.shared_snapshots(markets, snapshots)
    flows = pd.concat({label: measures.net_flows(r, hours) for label, r in markets.items()}, axis=1)
    if flows.empty:
        raise InputError("The network has no border. Give it two zones or more with set_zones.")
    scheduled, physical = (flows.xs(kind, axis=1, level=1) for kind in ("scheduled", "physical"))
    gaps = (scheduled - physical).abs().max(axis=1)
    # Each border is drawn once, in the direction in which most power runs.
    total = physical.sum(axis=1).round(6)
    forward = [(a, b) for (a, b), mw in total.items() if mw > 0 or (mw == 0 and a < b)]
    shown = gaps[forward].nlargest(_MOST_BARS).index.sort_values()
    names = [f"{plain(a, 16)} → {plain(b, 16)}" for a, b in shown]
    figure, axes = _rows(list(markets), names, 0.36)
    sides = {"scheduled": (scheduled, -0.2, SKY), "physical": (physical, 0.2, INK)}
    for ax, label in zip(axes, markets, strict=True):
        for table, shift, colour in sides.values():
            ax.barh(np.arange(len(shown)) + shift, table.loc[shown, label], 0.38, color=colour)
        ax.axvline(0, color=INK, linewidth=0.8)
    label_axes(axes, "Net flow, MW", "")
    title = f"Scheduled and physical flows, {measures.period(hours, 'mean of')}"
    key = {kind: Patch(color=colour) for kind, (_, _, colour) in sides.items()}
    note = f"The {len(shown)} of {len(forward)} borders that differ most."
    return finish(figure, title, key, [note * (len(shown) < len(forward))])


def line_utilisation(results: Results, snapshots: Any = None) -> Figure:
    """Count the branches by their physical loading; over several snapshots, by their highest.

    After figure 9 of Bjørndal, Bjørndal and Gribkovskaia, *A Nodal Pricing Model for the Nordic
    Electricity Market*.
    """
    outcomes = choosing.outcomes(results)
    hours = choosing.shared_snapshots(outcomes, snapshots)
    figure, axes = panels(outcomes)
    for ax, outcome in zip(axes, outcomes.values(), strict=True):
        highest = measures.loading(outcome).loc[hours].max()
        interval = np.digitize(highest.round(6), np.arange(10, 101, 10), right=True)
        between = highest.index.isin(ties(outcome.inputs).index)
        inner, outer = (np.bincount(interval[which], minlength=11) for which in (~between, between))
        ax.bar(_INTERVALS, inner, color=BLUE)
        tops = ax.bar(_INTERVALS, outer, bottom=inner, color=ORANGE)
        ax.bar_label(tops, [str(many or "") for many in inner + outer], fontsize=8, padding=1)
        ax.axvline(9.5, color=INK, linestyle="--", linewidth=0.8)
        ax.tick_params(axis="x", rotation=90)
        ax.grid(False, axis="x")
        ax.use_sticky_edges = False
        ax.margins(y=0.08)
    axes[0].set_ylim(bottom=0)
    thousands(axes[0].yaxis, whole=True)
    label_axes(axes, "Loading, % of the limit", "Branches")
    key = {"inside a zone": Patch(color=BLUE), "between zones": Patch(color=ORANGE)}
    return finish(figure, f"Line utilisation, {measures.period(hours, 'highest of')}", key)


def cut_utilisation(results: Results, snapshots: Any = None) -> Figure:
    """Draw each cut's physical flow against its limit; over several snapshots, the highest.

    Relaxed cuts are included, and of more than 25 the most used. After figure 10 of Bjørndal,
    Bjørndal and Gribkovskaia, *A Nodal Pricing Model for the Nordic Electricity Market*.
    """
    outcomes = choosing.outcomes(results)
    hours = choosing.shared_snapshots(outcomes, snapshots)
    used = pd.DataFrame({label: _cut_use(outcome, hours) for label, outcome in outcomes.items()})
    if used.empty:
        raise InputError("The network has no cut. Add one with add_cut.")
    rated = used.dropna(how="all")
    shown = rated.loc[rated.max(axis=1).nlargest(_MOST_BARS).index]
    figure, axes = _rows(list(outcomes), [plain(name) for name in shown.index], 0.28)
    for ax, (_, percent) in zip(axes, shown.items(), strict=True):
        colours = [RED if share > 100 else SKY for share in percent]
        bars = ax.barh(range(len(shown)), percent.fillna(0), 0.7, color=colours)
        texts = ["" if np.isnan(share) else f"{share:z.0f}" for share in percent]
        ax.bar_label(bars, texts, fontsize=8, padding=2, bbox={"color": "white", "pad": 0.5})
        ax.axvline(100, color=INK, linestyle="--", linewidth=0.8)
        ax.margins(x=0.15)
    label_axes(axes, "Flow, % of the limit", "")
    unrated = listing(map(plain, used.index.difference(rated.index)))
    notes = [
        f"The {len(shown)} most used of {len(rated)} cuts." * (len(shown) < len(rated)),
        f"Not drawn, for lack of a positive limit: {unrated}." * bool(unrated),
    ]
    key = {"within the limit": Patch(color=SKY), "overloaded": Patch(color=RED)}
    return finish(figure, f"Cut utilisation, {measures.period(hours, 'highest of')}", key, notes)


def _rows(labels: list[str], names: list[str], height: float) -> tuple[Figure, list[Axes]]:
    """Return panels for horizontal bars, with the names at the left."""
    figure, axes = panels(labels, (3.0, 0.7 + height * max(len(names), 3)))
    figure.set_figwidth(figure.get_figwidth() + 0.07 * max(map(len, names), default=0))
    for ax in axes:
        ax.set_yticks(range(len(names)), names)
        ax.grid(False, axis="y")
    axes[0].set_ylim(max(len(names), 1) - 0.4, -0.6)
    thousands(axes[0].xaxis)
    return figure, axes


def _cut_use(schedule: Schedule, hours: pd.Index) -> pd.Series:
    cuts = all_cuts(schedule.inputs)
    flows, limits = schedule.cut_flows.loc[hours], cut_limits(schedule.inputs, cuts).loc[hours]
    flows = flows.mask((flows - limits).abs() <= OVERLOAD_TOLERANCE, limits)
    highest = 100 * (flows / limits.where(limits > 0)).max()
    return highest.rename({cut.name: f"{cut.name} (relaxed)" for cut in cuts if cut.relaxed})

"""A long run: month by month, and for how long the most congested branches are loaded."""

from collections.abc import Mapping
from numbers import Integral

import numpy as np
from matplotlib.figure import Figure

from pypsa_zonal.errors import InputError
from pypsa_zonal.report import congestion, months as by_month
from pypsa_zonal.report.colours import INK
from pypsa_zonal.report.congestion import Congestion
from pypsa_zonal.report.plots import choosing
from pypsa_zonal.report.plots.choosing import Results
from pypsa_zonal.report.plots.style import (
    duration_curve,
    finish,
    label_axes,
    line_styles,
    panels,
    plain,
    thousands,
)
from pypsa_zonal.studies.typical.record import is_typical

_MOST_TICKS = 12


def months(results: Results) -> Figure:
    """Draw each month's price, and its mean costs, rent, redispatch, unused power and lost load.

    Of a comparison, each design is drawn after its redispatch. What is always zero is left out.
    """
    finals = choosing.finals(results)
    choosing.shared_snapshots(finals, None)
    tables = {label: by_month.monthly(final) for label, final in finals.items()}
    if (first := next(iter(tables.values()))).empty:
        raise InputError("The snapshots have no dates, and so no months. Give them times.")
    money = choosing.money(finals)
    units = dict.fromkeys(by_month.MONEY, f"{money}/h") | dict.fromkeys(by_month.ENERGY, "MW")
    units = {by_month.PRICE: f"{money}/MWh"} | {
        name: unit
        for name, unit in units.items()
        if any(table[name].abs().max() > 1e-3 for table in tables.values())
    }
    figure, axes = panels(units, (3.3, 2.4), share=False)
    key, places = {}, np.arange(len(first))
    ticks = places[:: -(-len(places) // _MOST_TICKS)]
    for ax, (name, unit) in zip(axes, units.items(), strict=True):
        for (label, style), table in zip(line_styles(tables).items(), tables.values(), strict=True):
            mean = table[name] / (1 if name == by_month.PRICE else table[by_month.HOURS])
            (key[label],) = ax.plot(places, mean, markersize=4, **style)
        ax.set_xticks(ticks, first.index[ticks], rotation=90, fontsize=8)
        ax.set(xlabel="Month", ylabel=unit)
        ax.set_ylim(bottom=min(0, ax.get_ylim()[0]))
        thousands(ax.yaxis)
    typical = is_typical(next(iter(finals.values())).inputs)
    return finish(figure, "Means by month", key, [by_month.SPREAD * typical])


def loading_duration(results: Results, count: int = 8) -> Figure:
    """Draw for how many hours the `count` most congested branches reach each loading.

    Those with the most MWh of overload come first, and then those longest at their limit. Where a
    market or its redispatch is held to N-1, the loading is that after the worst outage.
    """
    if isinstance(count, bool) or not isinstance(count, Integral) or count < 1:
        raise InputError(f"The number of branches is {count!r}. Give a whole one, 1 or more.")
    return congestion_curves(choosing.congestion(results), int(count))


def congestion_curves(found: Mapping[str, Congestion], count: int = 8) -> Figure:
    """Draw `loading_duration` from what is worked out already."""
    if (shown := congestion.most_congested(found, count).index).empty:
        raise InputError("No branch reaches its limit in these results.")
    figure, axes = panels(map(" ".join, shown), (3.2, 2.6))
    key, ends = {}, congestion.branch_ends(found)
    for ax, branch in zip(axes, shown, strict=True):
        for (label, style), own in zip(line_styles(found).items(), found.values(), strict=True):
            if branch in own.totals.index:
                key[label] = duration_curve(ax, own.loading(branch), own.outcome.weights, style)
        ax.axhline(100, color=INK, linewidth=0.8)
        ax.set_title(f"{ax.get_title()}\n{plain(ends[branch], 44)}", fontsize=9)
    axes[0].set_ylim(bottom=0)
    thousands(axes[0].xaxis)
    label_axes(axes, "Hours", "Loading, % of the limit")
    title = "Loading duration of the most congested branches"
    return finish(figure, title, key, [congestion.criterion(found)])

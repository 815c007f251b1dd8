"""Stored energy, and what it is worth."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pypsa_zonal.errors import InputError, require_known
from pypsa_zonal.inputs.roles import has_role
from pypsa_zonal.report.colours import INK
from pypsa_zonal.report.plots import choosing
from pypsa_zonal.report.plots.choosing import Results
from pypsa_zonal.report.plots.style import finish, line_styles, panels, thousands
from pypsa_zonal.results.result import Result
from pypsa_zonal.results.storage import PLANNED_LEVELS, STORAGE_LEVELS, WATER_VALUES


def storage(results: Results, names: str | Sequence[str] | None = None) -> Figure:
    """Draw the energy in all storage, or in that named, and its water value over time.

    Water values are weighted by the most that each unit holds. A thin line is the plan's level.
    """
    markets = {k: r for k, r in choosing.markets(results).items() if WATER_VALUES in r.details}
    if not markets:
        raise InputError("These results have no storage, or no water values.")
    figure, (left, right) = panels(["Stored energy", "Water value"], (4.8, 3.2), share=False)
    key = {}
    for (label, r), style in zip(markets.items(), line_styles(markets).values(), strict=True):
        levels = r.details[STORAGE_LEVELS][units := _chosen(r, names)]
        size, style = levels.max().clip(lower=1e-9), style | {"marker": ""}
        dated = isinstance(r.snapshots, pd.DatetimeIndex)
        times = r.snapshots if dated else range(len(r.snapshots))
        (key[label],) = left.plot(times, levels.sum(axis=1) / 1e3, **style)
        right.plot(times, r.details[WATER_VALUES][units] @ size / size.sum(), **style)
        if PLANNED_LEVELS in r.details:
            plan = r.details[PLANNED_LEVELS][units].sum(axis=1, skipna=False) / 1e3
            left.plot(times, plan, color=INK, linewidth=0.5)
            key["plan"] = Line2D([], [], color=INK, linewidth=0.5)
    for ax, unit in ((left, "GWh"), (right, f"{choosing.money(markets)}/MWh")):
        ax.set(xlabel="Time" if dated else "Snapshot", ylabel=unit)
        ax.set_ylim(bottom=min(0, ax.get_ylim()[0]))
        thousands(ax.yaxis)
        if dated:
            ax.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))
    return finish(figure, "Storage over time", key)


def _chosen(r: Result, names: str | Sequence[str] | None) -> pd.MultiIndex:
    units = r.details[STORAGE_LEVELS].columns
    if names is None:
        return units[has_role(r.inputs, units, "storage")]
    wanted = [names] if isinstance(names, str) else list(names)
    require_known(wanted, units.get_level_values(1), "storage unit or store", "The plot")
    return units[units.get_level_values(1).isin(wanted)]

"""The voltages of an AC check."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from pypsa_zonal.ac.load_flow.outcome import ACCheck
from pypsa_zonal.errors import InputError, require_known
from pypsa_zonal.report.colours import BLUE, RED, SKY
from pypsa_zonal.report.measures import moment, period
from pypsa_zonal.report.plots.style import finish, label_axes, panels, plain
from pypsa_zonal.results.display import count

_MOST_NAMED = 20


def voltages(checks: ACCheck | Mapping[str, ACCheck], snapshot: Any = None) -> Figure:
    """Draw the voltage of each bus, from the lowest to the highest, and the limits that it breaks.

    Over several snapshots, a bus has its median and its range in those that converged.

    Parameters
    ----------
    checks : ACCheck, or mapping from label to ACCheck
    snapshot : optional
        The default is all.
    """
    labelled = dict(checks) if isinstance(checks, Mapping) else {"": checks}
    if not labelled or not all(isinstance(check, ACCheck) for check in labelled.values()):
        raise InputError("voltages takes what check_ac returns, or a mapping from label to that.")
    tables = {label: _chosen(check, snapshot) for label, check in labelled.items()}
    figure, axes = panels(labelled, (5.6, 3.4) if len(labelled) == 1 else (3.8, 3.2), share=False)
    key: dict[str, Artist] = {}
    notes = []
    for ax, (label, check) in zip(axes, labelled.items(), strict=True):
        table = tables[label].dropna(axis=1, how="all")
        middle = table.median().sort_values()
        rank = np.arange(1, len(middle) + 1)
        if len(table) > 1:
            lowest, highest = table.min()[middle.index], table.max()[middle.index]
            key["range"] = ax.vlines(rank, lowest, highest, SKY, linewidth=1.2)
        (key["median" if len(table) > 1 else "voltage"],) = ax.plot(
            rank, middle, "o", color=BLUE, markersize=5 if len(middle) < 60 else 2
        )
        found = check.violations
        found = found[(found["kind"] == "voltage") & found["snapshot"].isin(table.index)]
        if len(broken := found.drop_duplicates(["name", "limit"])):
            at = middle.index.get_indexer(broken["name"]) + 1
            key["limit that is broken"] = ax.scatter(
                at, broken["limit"], 30, RED, marker="x", zorder=3
            )
        if len(middle) <= _MOST_NAMED:
            ax.set_xticks(rank, [plain(bus, 16) for bus in middle.index], rotation=90)
        if failed := int((~check.converged[table.index]).sum()):
            where = f"{plain(label)}: " * bool(label)
            notes.append(f"{where}{failed} of {count(len(table), 'snapshot')} did not converge.")
        ax.ticklabel_format(axis="y", useOffset=False)
        if ax is not axes[0]:
            ax.sharey(axes[0])
    axes[0].autoscale(axis="y")
    label_axes(axes, "Buses, sorted by voltage", "Voltage, per unit")
    hours = next(iter(tables.values())).index
    return finish(figure, f"AC voltages, {period(hours, 'over')}", key, notes)


def _chosen(check: ACCheck, snapshot: Any) -> pd.DataFrame:
    if snapshot is None:
        return check.voltages
    hours = check.voltages.index
    by_name = {name: hour for hour in hours for name in (hour, str(hour), moment(hour))}
    require_known([snapshot], by_name, "snapshot", "voltages")
    return check.voltages.loc[[by_name[snapshot]]]

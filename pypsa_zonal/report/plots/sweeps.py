"""A sweep's variables along one of its axes."""

from collections.abc import Hashable
from itertools import product

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pypsa_zonal.errors import InputError, require_known
from pypsa_zonal.report.colours import INK
from pypsa_zonal.report.plots.style import finish, label_axes, line_styles, panels, plain, thousands
from pypsa_zonal.results.display import count

_MOST_PANELS = 12
# Shedding load lowers these, which must not pass for a saving.
_FLATTERED = {"redispatch_cost": "shed", "zonal_redispatch_cost": "shed", "cost": "unserved"}


def sweep_curves(sweep: xr.Dataset, variable: str = "cost", along: str | None = None) -> Figure:
    """Draw a variable along an axis, with a curve for each design.

    Every other dimension, such as a second axis or the zones, makes panels, of which the first
    twelve are drawn; choose with ``sweep.sel``. A scenario without a solution leaves a gap, and a
    cost is ringed where load goes unserved.

    Parameters
    ----------
    sweep : xarray.Dataset
        What `sweep` returns, or a selection from it.
    variable : str
    along : str, optional
        The default is the axis with most steps.
    """
    if not (isinstance(sweep, xr.Dataset) and "status" in sweep):
        raise InputError("sweep_curves takes the Dataset that sweep or open_sweep returns.")
    sweep = sweep if "design" in sweep.dims else sweep.expand_dims("design")
    numeric = [name for name, values in sweep.items() if values.dtype.kind in "fiu"]
    require_known([variable], numeric, "variable", "sweep_curves")
    data = sweep[variable]
    if along is None:
        axes = [str(name) for name in sweep["status"].dims if name != "design"]
        if not axes:
            raise InputError(
                "The sweep has no axis to draw along. Give it one, as wind=[0.2, 0.5]."
            )
        along = max(axes, key=sweep.sizes.__getitem__)
    require_known([along], [name for name in data.dims if name != "design"], "axis", "sweep_curves")
    rest = [name for name in data.dims if name not in ("design", along)]
    total = int(np.prod([data.sizes[name] for name in rest]))
    if not total:
        raise InputError(f"The sweep has no values of {variable!r}, so there is nothing to draw.")
    steps = zip(product(*(data[name].values for name in rest)), range(_MOST_PANELS), strict=False)
    choices = [dict(zip(rest, labels, strict=True)) for labels, _ in steps]
    flagged = xr.zeros_like(data, dtype=bool)
    if _FLATTERED.get(variable, "") in sweep:
        flagged = flagged | (sweep[_FLATTERED[variable]] > 1e-3)
    figure, drawn = panels(map(_title, choices), (3.6, 2.8) if rest else (5.6, 3.4))
    ordered = data[along].dtype.kind in "fiuM"
    across = data[along].values if ordered else np.arange(data.sizes[along])
    order = np.argsort(across)
    key: dict[str, Artist] = {}
    for ax, choice in zip(drawn, choices, strict=True):
        for design, style in line_styles(data["design"].values).items():
            own, ringed = (table.sel(choice).sel(design=design) for table in (data, flagged))
            style |= {} if ordered else {"linestyle": ""}
            style |= {"marker": ""} if ordered and len(across) > 40 else {}
            (key[design],) = ax.plot(across[order], own.values[order], markersize=5, **style)
            if (marks := ringed.values & own.notnull().values).any():
                ax.scatter(
                    across[marks], own.values[marks], 130, "none", edgecolors=INK, linewidths=0.8
                )
        if not ordered:
            names = [plain(name, 20) for name in data[along].values]
            ax.set_xticks(across, names, rotation=30, ha="right")
    if any(ax.collections for ax in drawn):
        ring = Line2D([], [], color=INK, marker="o", markersize=11, fillstyle="none", linestyle="")
        key["load is shed, and not valued"] = ring
    thousands(drawn[0].yaxis)
    unit = data.attrs.get("units", "1")
    label_axes(drawn, _meaning(data[along]), "" if unit == "1" else unit)
    gaps = int((sweep["status"] != "ok").sum())
    notes = [
        f"The first {len(choices)} of {total} panels." * (len(choices) < total),
        f"Gaps: {count(gaps, 'run')} did not finish." * bool(gaps and data.isnull().any()),
    ]
    return finish(figure, _meaning(data), key, notes)


def _title(choice: dict[Hashable, object]) -> str:
    return ", ".join(f"{name} {label}" for name, label in choice.items())


def _meaning(data: xr.DataArray) -> str:
    text = plain(data.attrs.get("long_name", data.name), 80)
    return text[:1].upper() + text[1:]

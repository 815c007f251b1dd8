"""Who gains and who loses under each design."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pypsa_zonal.errors import require_known
from pypsa_zonal.report.colours import BLUE, GREEN, INK, ORANGE, SKY
from pypsa_zonal.report.plots import choosing
from pypsa_zonal.report.plots.choosing import Results
from pypsa_zonal.report.plots.style import finish, label_axes, panels, plain, thousands
from pypsa_zonal.results.display import number
from pypsa_zonal.studies.comparison import Comparison

_GROUPS = {"producers": ORANGE, "consumers": BLUE, "storage": GREEN, "grid": SKY, "total": INK}


def surplus(results: Results, against: str | None = None) -> Figure:
    """Draw what producers, consumers, storage and the grid gain by design, before redispatch.

    Parameters
    ----------
    results : Result, Comparison, or list or mapping of results
    against : str, optional
        The label of the design that the others are measured against. The default is a
        comparison's unconstrained market, or else the first result. A single result is drawn whole.
    """
    markets = choosing.markets(results)
    choosing.shared_snapshots(markets, None)
    base = results.baseline if isinstance(results, Comparison) else None
    name = "the unconstrained market"
    if against is not None or (base is None and len(markets) > 1):
        against = next(iter(markets)) if against is None else against
        require_known([against], markets, "design", "surplus")
        base, name = markets[against], plain(against)
    others = {label: r for label, r in markets.items() if r is not base}
    if not others:
        base, others = None, markets
    totals = pd.DataFrame({label: r.total(r.welfare) for label, r in others.items()})
    if base is not None:
        totals = totals.sub(base.total(base.welfare), axis=0)
    if not totals.loc["storage"].round(6).any():
        totals = totals.drop("storage")
    figure, axes = panels(others, (3.8, 2.2))
    for ax, (_, gains) in zip(axes, totals.items(), strict=True):
        names = gains.index.str.capitalize()
        bars = ax.barh(names, gains, 0.7, color=[_GROUPS[group] for group in gains.index])
        # On the empty side of zero there is always room for the figure.
        for bar, gain in zip(bars, gains, strict=True):
            place, right = (0, bar.get_center()[1]), round(gain, 3) < 0
            shift, anchor = ((4, 0), "left") if right else ((-4, 0), "right")
            ax.annotate(
                number(gain),
                place,
                shift,
                textcoords="offset points",
                ha=anchor,
                va="center",
                fontsize=9,
            )
        ax.axvline(0, color=INK, linewidth=0.8)
        ax.grid(False, axis="y")
    reach = np.abs(totals.to_numpy()).max() or 1.0
    axes[0].set_xlim(
        min(totals.min().min(), -0.7 * reach) * 1.05, max(totals.max().max(), 0.7 * reach) * 1.05
    )
    axes[0].invert_yaxis()
    thousands(axes[0].xaxis, most=3)
    label_axes(axes, f"{choosing.money(markets)}, in total", "")
    what = "Surplus" if base is None else f"Change in surplus from {name}"
    return finish(figure, f"{what}, before redispatch")

"""The bottom line of a comparison, as one picture."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pypsa_zonal.errors import InputError
from pypsa_zonal.market.choices import currency
from pypsa_zonal.report.colours import BLUE, INK, ORANGE, RED
from pypsa_zonal.report.plots.style import finish, label_axes, panels, plain, thousands
from pypsa_zonal.results.display import number
from pypsa_zonal.studies.comparison import Comparison

_STEPS = {"market welfare": BLUE, "redispatch": ORANGE, "lost load": RED}


def ranking(comparison: Comparison) -> Figure:
    """Draw each design's way to its final welfare: the market, then redispatch, then lost load.

    Zero is the best final welfare. Lost load is what redispatch adds to the market's, or restores.
    """
    if not isinstance(comparison, Comparison) or not comparison.results:
        raise InputError(
            "ranking takes what Comparison.run returns, with a design that has cleared."
        )
    table = comparison.ranking.sort_values("rank", kind="stable")
    steps = _steps(comparison).reindex(table.index)
    ranked = table["final_welfare"][table["rank"].notna()]
    zero = next(iter(pd.concat([ranked, table["final_welfare"], steps["market welfare"]]).dropna()))
    steps["market welfare"] -= zero
    figure, (ax,) = panels([""], (8.4, 0.6 + 0.62 * len(table)))
    starts = steps.cumsum(axis=1) - steps
    for place, (step, colour) in enumerate(_STEPS.items()):
        rows = [row + 0.26 * (place - 1) for row in range(len(table))]
        ax.barh(rows, steps[step].fillna(0), 0.24, left=starts[step].fillna(0), color=colour)
    ax.plot(
        table["final_welfare"] - zero, range(len(table)), "D", color=INK, markersize=7, zorder=4
    )
    ax.axvline(0, color=INK, linewidth=0.8)
    places = table["rank"].map(lambda rank: "" if pd.isna(rank) else f"{rank:.0f}. ")
    ax.set_yticks(range(len(table)), [place + plain(label) for label, place in places.items()])
    verdicts = table["behind_best"].map(
        lambda gap: "not ranked" if pd.isna(gap) else f"{number(gap)} behind" if gap else "best"
    )
    ax.secondary_yaxis("right").set_yticks(range(len(table)), verdicts)
    ax.set_ylim(len(table) - 0.45, -0.55)
    ax.use_sticky_edges = False
    ax.margins(x=0.05)
    ax.grid(False, axis="y")
    thousands(ax.xaxis)
    money = currency(next(iter(comparison.results.values())).inputs)
    label_axes([ax], f"Welfare against the best final welfare, {plain(money)}", "")
    key = {step: Patch(color=colour) for step, colour in _STEPS.items()}
    final = Line2D([], [], color=INK, marker="D", linestyle="")
    return finish(figure, "From the market to the bottom line", {**key, "final welfare": final})


def _steps(comparison: Comparison) -> pd.DataFrame:
    rows = {}
    for label, r in comparison.results.items():
        market, rd = r.total(r.ledger.welfare), comparison.redispatches.get(label)
        cost = 0.0 if rd is None else rd.total(rd.cost).sum()
        lost = 0.0 if rd is None else market - cost - rd.total(rd.ledger.welfare)
        rows[label] = market, -cost, -lost
    return pd.DataFrame(rows, list(_STEPS)).T

"""Limits by month, from the several ways in which operators state a current."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_zonal.datasets.recipe.generators import set_values
from pypsa_zonal.datasets.recipe.static_model.rules import RULES
from pypsa_zonal.datasets.recipe.static_model.workbook import PERIODS

MONTHS = [f"month {number}" for number in range(1, 13)]


def monthly_currents(rows: pd.DataFrame) -> pd.DataFrame:
    """Return each row's limit in each month, or NaN if it states none.

    Periods count first, then a range, then a fixed limit. Periods follow the operator's calendar.
    Without one, and for a range, the highest value holds in winter and the lowest in summer.
    """
    stated = rows.reindex(columns=[*PERIODS, "least", "most", "fixed"])
    stated = stated.where((stated > 0) & (stated <= RULES["grid"]["most_current"]))
    periods, least, most = stated[PERIODS], stated["least"], stated["most"]
    # Half a range takes the usual spread, unless a fixed limit gives its lower end.
    spread = ratios.median() if len(ratios := (least / most).dropna()) else 1.0
    least = least.fillna(stated["fixed"].clip(upper=most)).fillna(most * spread)
    low = periods.min(axis=1).fillna(least)
    high = periods.max(axis=1).fillna(most).fillna(low)
    swing = np.outer(high - low, RULES["seasons"]["coolness"])
    months = pd.DataFrame(swing, rows.index, MONTHS).add(low, axis=0)
    for country, calendar in RULES["calendars"].items():
        own = periods.loc[rows["country"] == country, [PERIODS[at - 1] for at in calendar]].dropna()
        months.loc[own.index] = own.to_numpy()
    return months


def mva(currents: pd.DataFrame, kv: pd.Series) -> pd.DataFrame:
    """Turn amperes at a voltage into MVA."""
    return currents.mul(np.sqrt(3) * kv / 1000, axis=0)


def set_ratings(
    n: pypsa.Network, component: str, ratings: pd.DataFrame, watched: pd.Series, usable: float
) -> None:
    """Write the highest month as ``s_nom``, and the `usable` share of each as ``s_max_pu``.

    Snapshots without a date get the mean of the months. Branches not `watched` get no limit.
    """
    static, highest = n.components[component].static, ratings.max(axis=1)
    shares = usable * ratings.div(highest, axis=0)
    static["s_nom"], static["s_max_pu"] = highest, shares.mean(axis=1).where(watched, np.inf)
    if isinstance(n.snapshots, pd.DatetimeIndex):
        set_values(n, component, "s_max_pu", shares[watched].T.iloc[n.snapshots.month - 1])

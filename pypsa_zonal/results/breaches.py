"""The limits after outages that an outcome breaks at a penalty."""

import warnings

import pandas as pd

from pypsa_zonal.errors import BreachWarning
from pypsa_zonal.grid.criterion import Secured, Security, as_security
from pypsa_zonal.results.after_outages import AfterOutages
from pypsa_zonal.results.schedule import OVERLOAD_TOLERANCE, Schedule


def penalty_of(security: Secured | None) -> float | None:
    """Return the price of a breach, or None if a criterion allows none."""
    return (as_security(security) or Security()).penalty


def breaches_under(outcome: Schedule, security: Security | None) -> pd.DataFrame:
    """Return the overloads after outages, if the criterion has a penalty; else a table of none."""
    if security is not None and security.penalty is not None:
        return AfterOutages(outcome, security).overloads(OVERLOAD_TOLERANCE)
    names = ["snapshot", "component", "name", "outage_component", "outage"]
    return pd.DataFrame(columns=names).assign(flow=0.0, limit=0.0, overload=0.0)


def breached_mw(outcome: Schedule, breaches: pd.DataFrame) -> pd.Series:
    """Add up a table of breaches by snapshot."""
    by_hour = breaches.groupby("snapshot")["overload"].sum()
    return by_hour.reindex(outcome.snapshots, fill_value=0.0).astype(float)


def warn_of_breaches(outcome: Schedule, breaches: pd.DataFrame, owner: str, table: str) -> None:
    """Say how much `owner` breaks, and that `table` lists it."""
    if breaches.empty:
        return
    worst = breaches.loc[breaches["overload"].idxmax()]
    limits = len(breaches.drop_duplicates(["component", "name", "outage_component", "outage"]))
    warnings.warn(
        f"{owner} breaks {limits:,} limit(s) after outages, by "
        f"{outcome.total(breached_mw(outcome, breaches)):,.1f} MWh in all. The worst is "
        f"{worst['component']} {worst['name']} after {worst['outage_component']} "
        f"{worst['outage']}, by {worst['overload']:,.1f} MW. The table {table!r} lists them.",
        BreachWarning,
        stacklevel=2,
    )

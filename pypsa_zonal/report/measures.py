"""What pictures and report read from results."""

import numpy as np
import pandas as pd

from pypsa_zonal.results.display import count
from pypsa_zonal.results.redispatch import Redispatch
from pypsa_zonal.results.result import Result
from pypsa_zonal.results.schedule import OVERLOAD_TOLERANCE, Schedule

# What stands for the loading of a branch that carries power against a limit of zero.
BEYOND_ANY = 999.0


def mean(schedule: Schedule, table: pd.DataFrame, snapshots: pd.Index) -> pd.Series:
    """Return the mean over some snapshots, by their weights if they have any."""
    weights = schedule.weights[snapshots]
    if not weights.sum():
        return table.loc[snapshots].mean()
    return weights @ table.loc[snapshots] / weights.sum()


def loading(schedule: Schedule) -> pd.DataFrame:
    """Return per cent by branch: at least 100.1 for an overload, and at most 100 for no other."""
    percent = (100 * schedule.loading).replace(np.inf, BEYOND_ANY)
    excess = schedule.flows.abs() * (1 - 1 / schedule.loading.clip(lower=1))
    return percent.clip(upper=100).mask(excess > OVERLOAD_TOLERANCE, percent.clip(lower=100.1))


def net_flows(r: Result, snapshots: pd.Index) -> pd.DataFrame:
    """Return the mean net ``scheduled`` and ``physical`` MW by directed border."""
    tables = {"scheduled": r.exchanges, "physical": r.physical_exchanges}
    gross = pd.DataFrame({kind: mean(r, table, snapshots) for kind, table in tables.items()})
    return gross - gross.loc[[border[::-1] for border in gross.index]].to_numpy()


def moves(rd: Redispatch) -> pd.DataFrame:
    """Return the net MW by which generation and storage go up at each bus, shed load apart."""
    served = rd.electricity - rd.market.electricity
    return (rd.injections - rd.market.injections)[served.columns] + served


def shed(rd: Redispatch) -> pd.DataFrame:
    """Return the MW shed at each bus of the grid."""
    return (rd.market.electricity - rd.electricity).clip(lower=0)


def moment(snapshot: object) -> str:
    """Write a snapshot, without seconds if it has none."""
    if isinstance(snapshot, pd.Timestamp) and not snapshot.second:
        return f"{snapshot:%Y-%m-%d %H:%M}"
    return str(snapshot)


def period(snapshots: pd.Index, how: str) -> str:
    """Name the one snapshot, or say `how` several were combined, as in ``mean of``."""
    if len(snapshots) > 1:
        return f"{how} {count(len(snapshots), 'snapshot')}"
    return (
        moment(snapshots[0])
        if isinstance(snapshots, pd.DatetimeIndex)
        else f"snapshot {snapshots[0]}"
    )

"""A copy of a network in some of its snapshots."""

from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal import compat
from pypsa_zonal.errors import InputError, listing, require_known
from pypsa_zonal.inputs.faults import refuse_unsupported
from pypsa_zonal.inputs.global_limits import scale_budgets
from pypsa_zonal.inputs.notes import note
from pypsa_zonal.market import store
from pypsa_zonal.market.components import CAPACITIES
from pypsa_zonal.market.names import respelled
from pypsa_zonal.market.times import as_snapshots


def cut_to(n: Network, snapshots: Any = None) -> Network:
    """Return a plain copy in the chosen snapshots, which get their share of every budget."""
    refuse_unsupported(n)
    if isinstance(n.snapshots, pd.MultiIndex):
        n, snapshots = _without_period(n), _timesteps(snapshots)
    part = compat.copy_network(n, select_snapshots(n, snapshots))
    scale_budgets(part, n.snapshot_weightings["generators"].sum())
    return part


def select_snapshots(n: Network, snapshots: Any) -> pd.Index:
    """Return one snapshot, a list or a slice of them as an index in the network's order."""
    if n.snapshots.has_duplicates:
        twice = n.snapshots[n.snapshots.duplicated()]
        raise InputError(f"The snapshot {listing(twice)} occurs twice. Make snapshots unique.")
    if snapshots is None:
        return n.snapshots
    if isinstance(snapshots, slice):
        ends = [snapshots.start, snapshots.stop]
        if isinstance(n.snapshots, pd.DatetimeIndex):
            # Text without a zone stays text, since "2024-01" ends a slice with the whole month.
            zoned = [time if getattr(time := _as_time(end), "tz", None) else end for end in ends]
            ends = _on_clock(n, zoned)
        else:
            ends = respelled(ends, n.snapshots)
        chosen = n.snapshots.to_series()[slice(ends[0], ends[1], snapshots.step)].index
    else:
        wanted = list(snapshots) if pd.api.types.is_list_like(snapshots) else [snapshots]
        if isinstance(n.snapshots, pd.DatetimeIndex):
            wanted = _on_clock(n, [_as_time(snapshot) for snapshot in wanted])
        else:
            wanted = respelled(wanted, n.snapshots)
        require_known(wanted, n.snapshots, "snapshot", "The selection")
        chosen = n.snapshots[n.snapshots.isin(wanted)]
    if chosen.empty:
        raise InputError("The selection holds no snapshot.")
    return chosen


def _on_clock(n: Network, times: list[Any]) -> list[Any]:
    """Return times as the snapshots are written. One that cannot be stays as it is."""
    zoned = pd.Index([time for time in times if getattr(time, "tz", None)], dtype=object)
    found = dict(zip(zoned, as_snapshots(n, zoned, "The selection"), strict=True))
    return [time if found.get(time, pd.NaT) is pd.NaT else found[time] for time in times]


def _as_time(snapshot: Any) -> Any:
    try:
        return snapshot if isinstance(snapshot, int) else pd.Timestamp(snapshot)
    except (TypeError, ValueError):
        return snapshot


def _without_period(given: Network) -> Network:
    """Return a network of one investment period as the plain network of one of its years."""
    n, period = compat.copy_network(given), given.snapshots[0][0]
    for component in CAPACITIES:
        if len(static := n.components[component].static):
            static["active"] = given.components[component].get_active_assets(period)
    weights, limits = given.investment_period_weightings.loc[period], n.c.global_constraints.static
    n.remove("GlobalConstraint", limits.index[limits["investment_period"].fillna(period) != period])
    limits = n.c.global_constraints.static
    limits["investment_period"] = np.nan
    limits["constant"] /= weights["years"]
    limits["mu"] *= weights["years"] / weights["objective"]
    compat.drop_periods(n)
    store.change_limits(n, lambda limit: store.unpack_limit(limit, given.snapshots, "A limit"))
    note(n, f"The one investment period, {period}, is cleared as a plain network.")
    return n


def _timesteps(snapshots: Any) -> Any:
    if isinstance(snapshots, slice):
        return slice(_timesteps(snapshots.start), _timesteps(snapshots.stop), snapshots.step)
    if isinstance(snapshots, tuple):
        return snapshots[-1]
    return list(map(_timesteps, snapshots)) if pd.api.types.is_list_like(snapshots) else snapshots

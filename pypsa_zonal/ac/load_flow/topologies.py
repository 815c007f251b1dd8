"""A dispatch whose branches are open in some snapshots, as one grid after another."""

from dataclasses import fields, replace
from typing import Any

import pandas as pd
from pypsa import Network

from pypsa_zonal import compat
from pypsa_zonal.ac.load_flow.outcome import ACCheck
from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.grid.outages import labels
from pypsa_zonal.inputs.selection import select_snapshots
from pypsa_zonal.market.components import PASSIVE, by_component

_CARRIED = ("loading", "relative_loading", "flows", "dc_error")


def hours_by_topology(dispatch: Any, snapshots: Any) -> list[Any]:
    """Cut the chosen snapshots of a dispatch into those that have the same branches open."""
    n = getattr(dispatch, "network", dispatch)
    if not isinstance(n, Network) or (opened := _opened(n, snapshots)).empty:
        return [snapshots]
    return [list(own.index) for _, own in opened.groupby(list(opened.columns), sort=False)]


def as_switched(n: Network, snapshots: Any) -> Network:
    """Return a solved network in which what is open in the chosen snapshots is inactive."""
    if (opened := _opened(n, snapshots)).empty:
        return n
    if len(changing := opened.columns[~opened.all()]):
        raise InputError(
            f"{listing(labels(changing))} is open in some snapshots only. Choose snapshots in "
            "which the grid is the same."
        )
    switched = compat.copy_network(n)
    for component, name in opened.columns:
        switched.components[component].static.loc[name, "active"] = False
    return switched


def joined_checks(checks: list[ACCheck], dispatch: Any) -> ACCheck:
    """Return the checks of several topologies as one. An open branch carries nothing."""
    if len(checks) == 1:
        return checks[0]
    order, tables = getattr(dispatch, "network", dispatch).snapshots, {}
    for field in fields(ACCheck):
        if isinstance(getattr(checks[0], field.name), pd.DataFrame | pd.Series):
            parts = [getattr(check, field.name) for check in checks]
            if field.name in _CARRIED:
                every = pd.concat([part.iloc[:0] for part in parts]).columns
                parts = [part.reindex(columns=every, fill_value=0.0) for part in parts]
            whole = pd.concat([part for part in parts if len(part)] or parts[:1])
            if field.name == "violations":
                tables[field.name] = whole.sort_values(
                    "snapshot", key=order.get_indexer, ignore_index=True, kind="stable"
                )
            else:
                tables[field.name] = whole.loc[order[order.isin(whole.index)]]
    return replace(checks[0], **tables)


def _opened(n: Network, snapshots: Any) -> pd.DataFrame:
    """Tell by chosen snapshot which branches are open, of those that are in any of them."""
    found = {c: own for c in PASSIVE if (own := n.components[c].dynamic.get("open")) is not None}
    if not found:
        return pd.DataFrame()
    opened = by_component(found).loc[select_snapshots(n, snapshots)] > 0.5
    return opened.loc[:, opened.any()]

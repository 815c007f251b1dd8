"""What borders lose of their flows, and how fast those flows change."""

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.grid.operation import Operation, sum_by, values
from pypsa_zonal.inputs.border_terms import loss_shares, ramp_members, ramp_steps
from pypsa_zonal.inputs.branches import branches
from pypsa_zonal.market.components import BRANCHES, by_component

ENDS = ("0", "1")
LOSS_VARIABLES = frozenset(f"{component}-loss{end}" for component in BRANCHES for end in ENDS)
"""The MW that do not arrive at a tie's ``bus0`` or ``bus1``."""
BORDER_FLOW = "Border-p"
"""The net flow over each border that has a ramp limit."""


def lost_at(n: Network, operation: Operation, end: str, index: pd.MultiIndex) -> pd.DataFrame:
    """Return the MW that an operation loses at one end of some branches."""
    if LOSS_VARIABLES.isdisjoint(operation):
        return pd.DataFrame(0.0, n.snapshots, index)
    return by_component({c: values(n, operation, f"{c}-loss{end}") for c in BRANCHES})[index]


def bus_losses(n: Network, operation: Operation) -> pd.DataFrame | float:
    """Return the MW that are sent to each bus over lossy borders and do not arrive."""
    if LOSS_VARIABLES.isdisjoint(operation):
        return 0.0
    ends, buses = branches(n).loc[loss_shares(n).index], n.c.buses.static.index
    parts = [sum_by(lost_at(n, operation, e, ends.index), ends[f"bus{e}"], buses) for e in ENDS]
    return parts[0] + parts[1]


def unbought_losses(n: Network, operation: Operation, flows: pd.DataFrame) -> np.ndarray:
    """Return by snapshot the largest gap in MW between a tie's loss and what its flow loses."""
    if (shares := loss_shares(n)).empty:
        return np.zeros(len(flows))
    due = flows[shares.index] * shares
    gaps = [
        lost_at(n, operation, end, shares.index) - (sign * due).clip(lower=0)
        for end, sign in zip(ENDS, (-1, 1), strict=True)
    ]
    return np.abs(np.hstack(gaps)).max(axis=1)


def net_flows(n: Network, flows: pd.DataFrame) -> pd.DataFrame:
    """Return the net MW over each border that has a ramp limit."""
    members = ramp_members(n)
    net = flows[members.columns].to_numpy() @ members.to_numpy(float).T
    return pd.DataFrame(net, flows.index, members.index)


def ramping(n: Network, flows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the change of each of the `net_flows`, and as much of it as is allowed."""
    if (steps := ramp_steps(n)).empty:
        return steps, steps
    change = net_flows(n, flows).diff().fillna(0.0)
    return change, change.clip(-steps, steps)

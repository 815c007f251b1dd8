"""How an operation holds the actions on the grid, and what they cost.

``Transformer-turn`` has the degrees by which shifters are off their set-points; the schedule's
inputs have the angles that result. ``Line-open`` and ``Transformer-open`` are 1 for an open branch.
"""

import pandas as pd
from pypsa import Network

from pypsa_zonal.grid.controls import TURN
from pypsa_zonal.grid.operation import Operation
from pypsa_zonal.inputs.preparation import with_angles
from pypsa_zonal.inputs.shifters import action_cost, shifters
from pypsa_zonal.market.components import PASSIVE, by_component, hourly


def acts_on_grid(operation: Operation) -> bool:
    """Tell whether any shifter could move, or any branch could open."""
    return any(name.endswith(("-turn", "-open")) for name in operation)


def turns(n: Network, operation: Operation) -> pd.DataFrame:
    """Return the degrees by which the shifters that could move are off their set-points."""
    return operation.get(TURN, pd.DataFrame(index=n.snapshots, dtype=float))


def turned(inputs: Network, by: pd.DataFrame) -> Network:
    """Return prepared inputs with their shifters moved by some degrees."""
    if (by := by.loc[:, by.any()]).empty:
        return inputs
    return with_angles(inputs, hourly(inputs, "Transformer", "phase_shift", by.columns) + by)


def open_branches(n: Network, operation: Operation) -> pd.DataFrame:
    """Tell by snapshot and ``(component, name)`` which of the switchable branches are open."""
    nothing = pd.DataFrame(index=n.snapshots, dtype=float)
    return by_component({c: operation.get(f"{c}-open", nothing) for c in PASSIVE}) > 0.5


def shifting_costs(n: Network, operation: Operation) -> pd.DataFrame:
    """Return money per hour by shifter, for the inputs of the schedule."""
    by = turns(n, operation)
    angles = hourly(n, "Transformer", "phase_shift", by.columns)
    return shifters(n).costs(angles - by, angles)


def opening_costs(n: Network, operation: Operation) -> pd.DataFrame:
    """Return money per hour by switchable ``(component, name)``."""
    opened = open_branches(n, operation)
    costs = pd.concat({component: action_cost(n, component) for component in PASSIVE})
    return opened * costs.reindex(opened.columns).to_numpy(float)


def action_costs(n: Network, operation: Operation) -> pd.DataFrame:
    """Return both by branch, with columns ``(component, name)``."""
    shifting = by_component({"Transformer": shifting_costs(n, operation)})
    return shifting.add(opening_costs(n, operation), fill_value=0.0)

"""How an operation holds the actions on the grid, and what they cost.

``Transformer-turn`` has the degrees by which shifters are off their set-points; the schedule's
inputs have the angles that result. ``Line-open`` and ``Transformer-open`` are 1 for an open branch.
``Transformer-taps`` has the taps by which those have moved that do so in whole ones.
"""

import pandas as pd
from pypsa import Network

from pypsa_zonal.grid.controls import TAPS, TURN
from pypsa_zonal.grid.operation import Operation, sum_by
from pypsa_zonal.inputs.branches import branches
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


def openings(n: Network, operation: Operation) -> pd.DataFrame:
    """Return 1 where a switchable ``(component, name)`` is open, and 0 where it is closed."""
    nothing = pd.DataFrame(index=n.snapshots, dtype=float)
    return by_component({c: operation.get(f"{c}-open", nothing) for c in PASSIVE})


def shifting_costs(n: Network, operation: Operation) -> pd.DataFrame:
    """Return money per hour by shifter, for the inputs of the schedule."""
    by = turns(n, operation)
    angles = hourly(n, "Transformer", "phase_shift", by.columns)
    return shifters(n).costs(angles - by, angles, list(operation.get(TAPS, ())))


def opening_costs(n: Network, operation: Operation) -> pd.DataFrame:
    """Return money per hour by switchable ``(component, name)``."""
    opened = openings(n, operation)
    costs = pd.concat({component: action_cost(n, component) for component in PASSIVE})
    return opened * costs.reindex(opened.columns).to_numpy(float)


def costs_by_bus(n: Network, operation: Operation) -> pd.DataFrame:
    """Return both, at the ``bus0`` of each branch."""
    buses = n.c.buses.static.index
    if not acts_on_grid(operation):
        return pd.DataFrame(0.0, n.snapshots, buses)
    costs = by_component({"Transformer": shifting_costs(n, operation)}), opening_costs(n, operation)
    return sum(sum_by(own, branches(n)["bus0"], buses) for own in costs)

"""What an operation costs each asset, by its bids."""

import pandas as pd
from pypsa import Network

from pypsa_zonal.grid.operation import Operation, values
from pypsa_zonal.market.components import active, by_component, hourly
from pypsa_zonal.results.orders import fixed_sums

# The terms of PyPSA's objective: variable, attribute and power.
_RUNNING = [
    ("p", "marginal_cost", 1),
    ("p", "marginal_cost_quadratic", 2),
]
_COMMITMENT = [
    ("status", "stand_by_cost", 1),
    ("start_up", "start_up_cost", 1),
    ("shut_down", "shut_down_cost", 1),
]
COST_TERMS = {
    "Generator": _RUNNING + _COMMITMENT,
    "Link": _RUNNING + _COMMITMENT,
    "Process": _RUNNING + _COMMITMENT,
    "Store": [*_RUNNING, ("e", "marginal_cost_storage", 1)],
    "StorageUnit": [
        ("p_dispatch", "marginal_cost", 1),
        ("p_dispatch", "marginal_cost_quadratic", 2),
        ("state_of_charge", "marginal_cost_storage", 1),
        ("spill", "spill_cost", 1),
    ],
}
VARIABLES = frozenset(
    {f"{component}-{term[0]}" for component, terms in COST_TERMS.items() for term in terms}
    | {"StorageUnit-p_store", "Load-shed"}
)
"""The model variables that make up an operation."""


def asset_costs(n: Network, operation: Operation) -> pd.DataFrame:
    """Return money per hour by ``(component, name)``. A demand bid costs minus its value."""
    costs = {}
    for component, terms in COST_TERMS.items():
        total = pd.DataFrame(0.0, n.snapshots, active(n, component).index)
        for variable, attribute, power in terms:
            if (name := f"{component}-{variable}") in operation:
                cost = values(n, operation, name) ** power * hourly(n, component, attribute)
                if variable in ("start_up", "shut_down"):
                    # Paid once, however long the snapshot is.
                    cost = cost.div(n.snapshot_weightings["objective"], axis=0)
                total += cost
        costs[component] = total
    costs["Generator"] += fixed_sums(n, values(n, operation, "Generator-p"))
    return by_component(costs)

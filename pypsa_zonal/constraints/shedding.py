"""The builder that values inelastic load."""

import pandas as pd
from pypsa import Network

from pypsa_zonal.constraints.terms import (
    add_cost,
    add_limit,
    add_to_balance,
    add_variables,
    entries,
    every_hour,
    waive_costs,
)
from pypsa_zonal.inputs.lost_load import load_values
from pypsa_zonal.inputs.roles import shedders, with_role
from pypsa_zonal.market.components import active, inelastic_load


def define_load_shedding(n: Network, snapshots: pd.Index, cost: float | None = None) -> None:
    """Let each electric load be cut, ``0 ≤ shed ≤ load``, at `cost` or else at the price cap.

    This is the horizontal part of the demand curve in figure 7 of the Nordic paper. The variable
    is ``Load-shed``. A `cost` also replaces the prices of the network's own shedding generators.
    """
    if cost is not None and len(own := shedders(n)):
        waive_costs(n, "Generator-p", own)
        add_cost(n, "Generator-p", every_hour(cost * active(n, "Generator")["sign"][own]))
    names = with_role(n, "Load", "demand").rename("name")
    if names.empty:
        return
    add_variables(n, snapshots, "Load-shed", names, lower=0)
    add_limit(
        n, "Load-shed-upper", "Load-shed", names, "<=", lambda n: inelastic_load(n).clip(lower=0)
    )
    add_to_balance(n, {"Load-shed": entries(active(n, "Load")["bus"][names], names, 1.0)})
    add_cost(n, "Load-shed", every_hour(load_values(n) if cost is None else pd.Series(cost, names)))

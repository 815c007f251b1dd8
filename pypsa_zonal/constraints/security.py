"""The builder for limits that hold after an outage."""

import pandas as pd
from pypsa import Network

from pypsa_zonal.constraints.grid import flow_terms
from pypsa_zonal.constraints.terms import add_constraint, weighted_sum
from pypsa_zonal.grid.outages import Outages, Security, contingency_limits, contingency_weights
from pypsa_zonal.inputs.branches import branches

CONTINGENCY_LIMIT = "Contingency-limit"


def define_contingencies(
    n: Network, snapshots: pd.Index, contingencies: pd.DataFrame | Security
) -> None:
    """Hold ``±(flow + LODF·flow of the lost branch) ≤ rating``.

    `contingencies` is a table such as ``details["contingencies"]`` of a secure result, or a
    `Security`, for which every pair of branch and outage is written out.
    """
    table = (
        Outages(n, contingencies).heaviest()
        if isinstance(contingencies, Security)
        else contingencies
    )
    if len(table):
        index = branches(n).index
        terms = flow_terms(contingency_weights(table, index), table.index, index)
        lhs = weighted_sum(n, table.index, terms)
        add_constraint(n, CONTINGENCY_LIMIT, lhs, "<=", lambda n: contingency_limits(n, table))

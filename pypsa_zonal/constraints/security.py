"""The builders for limits that hold after an outage."""

import pandas as pd
from pypsa import Network

from pypsa_zonal.constraints.grid import flow_terms
from pypsa_zonal.constraints.terms import (
    add_constraint,
    add_cost,
    add_variables,
    entries,
    every_hour,
    prefer_small,
    weighted_sum,
)
from pypsa_zonal.grid.outages import Outages, Security, contingency_limits, contingency_weights
from pypsa_zonal.inputs.branches import branches

CONTINGENCY_LIMIT = "Contingency-limit"


def define_contingencies(
    n: Network,
    snapshots: pd.Index,
    contingencies: pd.DataFrame | Security,
    excess: pd.DataFrame | None = None,
) -> None:
    """Hold ``±(flow + LODF·flow of the lost branch) ≤ rating``.

    `contingencies` is a table such as ``details["contingencies"]`` of a secure result, or a
    `Security`, for which every pair of branch and outage is written out. With a ``penalty`` in
    either, a limit may be broken at that price. `excess` takes the place of the penalty: the MW, by
    snapshot and contingency, by which some limits may be broken, and no others.
    """
    table = (
        Outages(n, contingencies).heaviest()
        if isinstance(contingencies, Security)
        else contingencies
    )
    if table.empty:
        return

    def limits(n: Network) -> pd.DataFrame:
        own = contingency_limits(n, table)
        return own if excess is None else own + excess.reindex_like(own).fillna(0.0)

    index = branches(n).index
    terms = flow_terms(contingency_weights(table, index), table.index, index)
    add_constraint(n, CONTINGENCY_LIMIT, weighted_sum(n, table.index, terms), "<=", limits)
    if excess is None and "penalty" in table:
        define_breaches(n, snapshots, CONTINGENCY_LIMIT, table["penalty"].dropna())


def define_breaches(n: Network, snapshots: pd.Index, name: str, penalties: pd.Series) -> None:
    """Turn some rows of the constraint `name` into ``lhs − breach ≤ rhs``, at a price per MWh."""
    if penalties.empty:
        return
    limit, rows, variable = n.model.constraints[name], penalties.index, breach_variable(name)
    (dimension,) = set(limit.coord_dims) - {"snapshot"}
    add_variables(n, snapshots, variable, rows.rename(f"broken_{dimension}"), lower=0)
    relief = weighted_sum(n, limit.indexes[dimension], {variable: entries(rows, rows, -1.0)})
    limit.update(lhs=limit.lhs + relief)
    add_cost(n, variable, every_hour(penalties))
    # A limit that costs just its penalty to keep is kept.
    prefer_small(n, variable, pd.Series(1.0, rows))


def breach_variable(constraint: str) -> str:
    """Return the name of the variable by which a constraint is broken."""
    return f"{constraint}-breach"

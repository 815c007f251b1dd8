"""The builders for limits that hold after an outage."""

import pandas as pd
from pypsa import Network

from pypsa_zonal.constraints.grid import flow_terms
from pypsa_zonal.constraints.terms import (
    Terms,
    add_constraint,
    add_cost,
    add_to,
    add_variables,
    entries,
    every_hour,
    prefer_small,
    weighted_sum,
)
from pypsa_zonal.grid.criterion import Security
from pypsa_zonal.grid.outages import Outages, contingency_limits, contingency_weights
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

    Nothing acts after an outage here; `define_remedies` adds that.
    """
    if isinstance(table := contingencies, Security):
        outages = Outages(n, table)
        table = outages.table(outages.all_pairs()) if table.curative else outages.heaviest()
    if table.empty:
        return

    def limits(n: Network) -> pd.DataFrame:
        own = contingency_limits(n, table)
        return own if excess is None else own + excess.reindex_like(own).fillna(0.0)

    lhs = weighted_sum(n, table.index, outage_terms(n, table))
    add_constraint(n, CONTINGENCY_LIMIT, lhs, "<=", limits)
    if excess is None and "penalty" in table:
        define_breaches(n, snapshots, CONTINGENCY_LIMIT, table["penalty"].dropna())


def outage_terms(n: Network, contingencies: pd.DataFrame) -> Terms:
    """Return the flows that contingencies watch, before any action."""
    index, units = branches(n).index, contingencies.query("outage_component == 'Generator'")
    signs = n.c.generators.static["sign"][units["outage"]].to_numpy()
    lost = entries(units.index, units["outage"], units["direction"] * units["factor"] * signs)
    flows = flow_terms(contingency_weights(contingencies, index), contingencies.index, index)
    return {**flows, "Generator-p": lost}


def define_breaches(n: Network, snapshots: pd.Index, name: str, penalties: pd.Series) -> None:
    """Turn some rows of the constraint `name` into ``lhs − breach ≤ rhs``, at a price per MWh."""
    if penalties.empty:
        return
    limit, rows, variable = n.model.constraints[name], penalties.index, breach_variable(name)
    (dimension,) = set(limit.coord_dims) - {"snapshot"}
    add_variables(n, snapshots, variable, rows.rename(f"broken_{dimension}"), lower=0)
    add_to(n, name, {variable: entries(rows, rows, -1.0)})
    add_cost(n, variable, every_hour(penalties))
    # A limit that costs just its penalty to keep is kept.
    prefer_small(n, variable, pd.Series(1.0, rows))


def breach_variable(constraint: str) -> str:
    """Return the name of the variable by which a constraint is broken."""
    return f"{constraint}-breach"

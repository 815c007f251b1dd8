"""Builders for the losses and ramp limits of borders, on physical flows and on trade alike."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.constraints.terms import (
    add_constraint,
    add_to_balance,
    add_variables,
    entries,
    mark,
    prefer_small,
    weighted_sum,
)
from pypsa_zonal.grid.border_flows import BORDER_FLOW, ENDS, LOSS_VARIABLES
from pypsa_zonal.inputs.border_terms import flows_before, loss_shares, ramp_members, ramp_steps
from pypsa_zonal.inputs.branches import branches
from pypsa_zonal.market.cuts import flow_variable
from pypsa_zonal.market.ntc import stated_terms

RAMP_LIMITS = {f"{BORDER_FLOW}-ramp_limit_up": 1.0, f"{BORDER_FLOW}-ramp_limit_down": -1.0}
# Serving one MW more comes before losing one MW less.
_WASTE = 0.01

Traded = Mapping[str, pd.DataFrame]
"""By variable, ties by its members: the MW that one unit puts on a tie that the market dropped."""


def define_borders(n: Network, snapshots: pd.Index, traded: Traded | None = None) -> None:
    """Let the flows over borders, and the trade that stands for them, lose power and ramp."""
    if not {BORDER_FLOW, *LOSS_VARIABLES}.isdisjoint(n.model.variables):
        return  # `define_grid` may be called again
    for component, shares in loss_shares(n).groupby(level=0):
        _define_losses(n, snapshots, str(component), shares, traded or {})
    if stated_terms(n, "ramp"):
        _define_ramps(n, snapshots, traded or {})


def _define_losses(
    n: Network, snapshots: pd.Index, component: str, shares: pd.Series, traded: Traded
) -> None:
    """``loss1 − loss0 = share·flow``, where ``loss0, loss1 ≥ 0`` leave the tie's two buses.

    So a flow is what is sent, whichever way it runs. `clearing.one_way` keeps one of the two at 0.
    """
    names, ends = shares.index.get_level_values(1).rename("name"), branches(n).loc[shares.index]
    terms = _on_ties(pd.DataFrame(-np.diag(shares), names, shares.index), traded)
    for end, sign in zip(ENDS, (-1.0, 1.0), strict=True):
        variable = f"{component}-loss{end}"
        add_variables(n, snapshots, variable, names, lower=0)
        prefer_small(n, variable, pd.Series(_WASTE, names))
        mark(n, "transfer", variable, pd.Series(1.0, names))
        terms[variable] = entries(names, names, sign)
    add_to_balance(n, {f"{component}-loss{e}": entries(ends[f"bus{e}"], names, -1.0) for e in ENDS})
    add_constraint(n, f"{component}-loss-definition", weighted_sum(n, names, terms), "=", 0.0)


def _define_ramps(n: Network, snapshots: pd.Index, traded: Traded) -> None:
    """``|flow − flow before| ≤ ramp·hours`` for the net flow over each border."""
    members = ramp_members(n)
    names = members.index
    add_variables(n, snapshots, BORDER_FLOW, names)
    own = {BORDER_FLOW: entries(names, names, 1.0)}
    lhs = weighted_sum(n, names, own | _on_ties(-members, traded))
    add_constraint(n, f"{BORDER_FLOW}-definition", lhs, "=", 0.0)
    flow = n.model.variables[BORDER_FLOW]
    for name, sign in RAMP_LIMITS.items():
        change = sign * (flow - flow.shift(snapshot=1)).fillna(0.0)
        add_constraint(n, name, change, "<=", partial(_most_change, sign=sign))


def _most_change(n: Network, sign: float) -> pd.DataFrame:
    steps = ramp_steps(n)
    steps.iloc[0] += (sign * flows_before(n)).fillna(np.inf)
    return steps


def _on_ties(weights: pd.DataFrame, traded: Traded) -> dict[str, pd.DataFrame | pd.Series]:
    """Turn weights of rows by ties into terms on the variables that carry power over those ties."""
    terms = {flow_variable(c): weights[c] for c in weights.columns.unique(0)}
    for variable, shares in traded.items():
        terms[variable] = weights @ shares.reindex(weights.columns, fill_value=0.0)
    return terms

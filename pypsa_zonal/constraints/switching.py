"""The builders for branches that may be opened."""

import numpy as np
import pandas as pd
from pypsa import Network
from scipy import sparse

from pypsa_zonal.constraints.grid import add_shifts, flow_terms
from pypsa_zonal.constraints.terms import (
    Terms,
    add_constraint,
    add_cost,
    add_variables,
    entries,
    every_hour,
    prefer_small,
    weighted_sum,
)
from pypsa_zonal.grid.physics import whole_grid
from pypsa_zonal.grid.switching import Switches

OPEN, SHIFT = "Switch-open", "Switch-shift"
# When ties are broken, an opening counts as this many MW of a unit.
_EFFORT = 0.5


def define_switching(n: Network, snapshots: pd.Index, switches: Switches) -> None:
    """Let some branches open: ``|flow| ≤ most·(1 − open)``, and ``|shift| ≤ most·open``.

    The shift frees the branch's loops of the voltage law. Call it after `define_grid`.
    """
    table, grid = switches.table, whole_grid(n)
    names, at = table.index, table["position"].to_numpy()
    add_variables(n, snapshots, OPEN, names, 0, 1, integer=not switches.relaxed)
    add_variables(n, snapshots, SHIFT, names)
    add_shifts(n, SHIFT, table["radians"], at)
    own = sparse.eye_array(len(grid.branches), format="csr")[at]
    flows = flow_terms(own, names, grid.branches)
    define_either(n, SHIFT, names.to_series(), flows, table["flow"], table["shift"])

    sets = {"all": (names, switches.most_open)}
    sets |= {" and ".join(some): (pd.Index(some), len(some) - 1) for some in switches.splitting}
    rows = pd.Index(list(sets), name="set", dtype=object)
    members = pd.concat([entries(row, some, 1.0) for row, (some, _) in sets.items()])
    most = pd.Series([count for _, count in sets.values()], rows)
    add_constraint(
        n, f"{OPEN}-most", weighted_sum(n, rows, {OPEN: members}), "<=", every_hour(most)
    )
    if table["cost"].any():
        add_cost(n, OPEN, every_hour(table["cost"]))
    # Of branches that are alike, the first by name opens.
    prefer_small(n, OPEN, pd.Series(_EFFORT * (1 + 1e-3 * np.argsort(names.argsort())), names))


def define_either(
    n: Network,
    shift: str,
    switch_of: pd.Series,
    flows: Terms,
    most_flow: pd.Series,
    most_shift: pd.Series,
) -> None:
    """Let each member of `shift` be zero while its switch is closed, and its flow while open."""
    rows, opened = switch_of.index, switch_of.to_numpy()
    flow, moved = (most[opened].set_axis(rows) for most in (most_flow, most_shift))
    for side, sign in {"upper": 1.0, "lower": -1.0}.items():
        terms = {name: sign * weights for name, weights in flows.items()}
        lhs = weighted_sum(n, rows, terms | {OPEN: entries(rows, opened, flow)})
        add_constraint(n, f"{shift}-open-{side}", lhs, "<=", every_hour(flow))
        terms = {shift: entries(rows, rows, sign), OPEN: entries(rows, opened, -moved)}
        add_constraint(n, f"{shift}-closed-{side}", weighted_sum(n, rows, terms), "<=", 0.0)

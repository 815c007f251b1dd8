"""Builders for the physical grid: Kirchhoff's voltage law, cuts and tighter limits."""

import numpy as np
import pandas as pd
from pypsa import Network
from scipy import sparse

from pypsa_zonal.constraints.borders import define_borders
from pypsa_zonal.constraints.terms import (
    Terms,
    add_constraint,
    add_limit,
    add_to,
    entries,
    rows_of,
    weighted_sum,
)
from pypsa_zonal.grid.physics import Grid, whole_grid
from pypsa_zonal.inputs.branches import branches
from pypsa_zonal.inputs.cuts import all_cuts, cut_load, cut_weights
from pypsa_zonal.market.components import BRANCHES, hourly, names_of
from pypsa_zonal.market.cuts import Cut, cut_limits, flow_variable

VOLTAGE_LAW, CUT_LIMIT = "Kirchhoff-Voltage-Law", "Cut-limit"
PYPSA_SHIFT = "Transformer-phase_shift"
"""The variable that PyPSA 1.3 and later have, in a user's own solve, for a shifter's angle."""


def define_grid(n: Network, snapshots: pd.Index, dropped: pd.MultiIndex | None = None) -> None:
    """Hold Kirchhoff's voltage law on the grid, less the `dropped` branches, which carry nothing.

    For each loop, ``Σ ±(x·flow + shift) = 0``. It replaces PyPSA's constraint, which is dense and
    before PyPSA 1.3 leaves out phase shifts. On the whole grid it also holds the losses and ramp
    limits of borders; with `dropped`, `define_trade` does.
    """
    if VOLTAGE_LAW in n.model.constraints:
        n.model.remove_constraints(VOLTAGE_LAW)
    kept = branches(n).index
    if dropped is None:
        define_borders(n, snapshots)
    else:
        kept = kept[~kept.isin(dropped)]
        for component in BRANCHES:
            names = names_of(dropped, component)
            add_limit(n, f"{component}-dropped", flow_variable(component), names, "=", 0.0)
    grid = Grid(n, kept) if len(kept) < len(branches(n)) else whole_grid(n)
    drops, shifts = grid.voltage_law
    loops = pd.RangeIndex(drops.shape[0], name="cycle")

    def shift_around(n: Network) -> pd.DataFrame:
        return pd.DataFrame(-grid.phase_shifts(n) @ shifts.T, n.snapshots, loops)

    if len(loops):
        lhs = weighted_sum(n, loops, flow_terms(drops, loops, grid.branches))
        add_constraint(n, VOLTAGE_LAW, lhs, "=", shift_around)
    if PYPSA_SHIFT in n.model.variables:
        own = n.model.variables[PYPSA_SHIFT]
        own.update(lower=-np.inf, upper=np.inf)
        names = own.indexes["name"]
        angles = hourly(n, "Transformer", "phase_shift", names)
        add_limit(n, f"{PYPSA_SHIFT}-definition", PYPSA_SHIFT, names, "=", rows_of(angles))


def add_shifts(n: Network, variable: str, radians: pd.Series, at: np.ndarray) -> None:
    """Let a variable's members shift the phase on some branches of the whole grid."""
    if VOLTAGE_LAW in n.model.constraints:
        around = sparse.coo_array(whole_grid(n).voltage_law[1][:, at])
        weights = around.data * radians.to_numpy()[around.col]
        add_to(n, VOLTAGE_LAW, {variable: entries(around.row, radians.index[around.col], weights)})


def define_cuts(n: Network, snapshots: pd.Index, cuts: list[Cut] | None = None) -> None:
    """Hold ``Σ α·flow + Σ β·generation + Σ γ·load ≤ limit`` for each cut that is not relaxed.

    Equation 6 of the Nordic paper. Without `cuts`, it takes the network's. If load may be shed,
    call `define_load_shedding` first.
    """
    enforced = [cut for cut in (all_cuts(n) if cuts is None else cuts) if not cut.relaxed]
    if enforced:
        weights = {v: w for v, w in cut_weights(n, enforced).items() if v in n.model.variables}
        lhs = weighted_sum(n, pd.Index([cut.name for cut in enforced], name="cut"), weights)
        add_constraint(
            n, CUT_LIMIT, lhs, "<=", lambda n: cut_limits(n, enforced) - cut_load(n, enforced)
        )


def define_tighter_limits(n: Network, snapshots: pd.Index, limits: pd.DataFrame) -> None:
    """Hold ``|flow| ≤ limit`` for the branches among the columns of `limits`."""
    for component in BRANCHES:
        if len(names := names_of(limits.columns, component)):
            variable, own = flow_variable(component), limits[component]
            add_limit(n, f"{component}-tighter-upper", variable, names, "<=", rows_of(own))
            add_limit(n, f"{component}-tighter-lower", variable, names, ">=", rows_of(-own))


def flow_terms(
    matrix: sparse.sparray | np.ndarray, rows: pd.Index, columns: pd.MultiIndex
) -> Terms:
    """Turn a matrix of rows by ``(component, name)`` branches into terms on the flow variables."""
    weights = sparse.coo_array(matrix)
    components, names = columns.get_level_values(0), columns.get_level_values(1)
    terms = {}
    for component in BRANCHES:
        own = np.asarray(components == component)[weights.col]
        at = rows[weights.row[own]], names[weights.col[own]]
        terms[flow_variable(component)] = entries(*at, weights.data[own])
    return terms

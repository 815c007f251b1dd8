"""The builders for phase shifters that move."""

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.constraints.grid import CUT_LIMIT, PYPSA_SHIFT, add_shifts
from pypsa_zonal.constraints.moves import define_least_move
from pypsa_zonal.constraints.terms import (
    Hourly,
    Terms,
    add_constraint,
    add_cost,
    add_limit,
    add_to,
    add_variables,
    entries,
    every_hour,
    prefer_small,
    scaled,
    weighted_sum,
)
from pypsa_zonal.grid.controls import TAPS, TURN
from pypsa_zonal.grid.physics import whole_grid
from pypsa_zonal.inputs.cuts import angle_cut_name
from pypsa_zonal.inputs.shifters import Shifters
from pypsa_zonal.market.components import hourly

# When ties are broken, a degree counts as this many MW of a unit.
_EFFORT = 0.05
_SLIGHT = 1e-3


def define_shifters(
    n: Network,
    snapshots: pd.Index,
    shifters: Shifters,
    taps: bool = False,
    turned: pd.DataFrame | None = None,
) -> None:
    """Let each phase shift be ``phase_shift + turn`` within its range, and turn it the least.

    Call it after `define_grid` and `define_cuts`. Costs count from the set-points, which `n` has
    left by the degrees in `turned`.
    """
    if (names := shifters.names).empty:
        return

    def angles(n: Network) -> pd.DataFrame:
        return hourly(n, "Transformer", "phase_shift", names)

    def before(n: Network) -> pd.DataFrame:
        own = pd.DataFrame() if turned is None else turned
        return own.reindex(index=n.snapshots, columns=names, fill_value=0.0).astype(float)

    table = shifters.table
    at = whole_grid(n).branches.get_indexer([("Transformer", name) for name in names])
    add_variables(n, snapshots, TURN, names)
    add_limit(n, f"{TURN}-lower", TURN, names, ">=", lambda n: table["low"] - angles(n))
    add_limit(n, f"{TURN}-upper", TURN, names, "<=", lambda n: table["high"] - angles(n))
    add_shifts(n, TURN, pd.Series(np.radians(1.0), names), at)
    _follow_turn(n, names)

    # Of shifters that are alike, the first by name acts.
    effort = pd.Series(_EFFORT * (1 + _SLIGHT * names.argsort().argsort()), names)
    define_least_move(n, snapshots, TURN, pd.Series(1.0, names), 0.0, effort)

    whole = names[names.isin(list(shifters.taps)) & taps]
    per_degree = shifters.cost_per_degree.mask(names.isin(whole), table["phase_shift_cost"])
    _define_costs(n, snapshots, table, per_degree, before)
    if len(whole):
        define_taps(n, snapshots, TURN, whole.to_series(), shifters)
        add_variables(n, snapshots, TAPS, whole, lower=0, integer=True)
        _define_distance(
            n, TAPS, f"{TURN}-tap", whole, lambda n: shifters.tap_numbers(angles(n) - before(n))
        )
        add_cost(n, TAPS, every_hour(table["tap_cost"][whole]))
        prefer_small(n, TAPS, pd.Series(_SLIGHT * _EFFORT, whole))


def define_taps(
    n: Network, snapshots: pd.Index, variable: str, shifter_of: pd.Series, shifters: Shifters
) -> None:
    """Hold ``phase_shift + variable = angle of the integer tap``, for some of its members.

    The angle is linear in the tap. Where taps are uneven, a choice of one adds what it is off by.
    """
    members, tap, choice = shifter_of.index, f"{variable}-tap", f"{variable}-choice"
    lines, uneven = {}, []
    for member, name in shifter_of.items():
        angles = shifters.taps[name].sort_index()
        numbers = angles.index.to_numpy()
        step = (angles.iloc[-1] - angles.iloc[0]) / max(np.ptp(numbers), 1)
        origin = angles.iloc[0] - step * numbers[0]
        lines[member] = step, origin, numbers[0], numbers[-1]
        off = angles - origin - step * numbers
        if off.abs().max() > 1e-9 or len(numbers) <= np.ptp(numbers):
            uneven += [(f"{member} at {at}", member, at, by) for at, by in off.items()]
    line = pd.DataFrame(lines, ["step", "origin", "first", "last"]).T
    add_variables(n, snapshots, tap, members, integer=True)
    add_limit(n, f"{tap}-lower", tap, members, ">=", every_hour(line["first"]))
    add_limit(n, f"{tap}-upper", tap, members, "<=", every_hour(line["last"]))
    terms = {
        variable: entries(members, members, 1.0),
        tap: entries(members, members, -line["step"]),
    }
    if uneven:
        labels, owners, numbers, off = map(np.array, zip(*uneven, strict=True))
        rows = pd.Index(owners, name=members.name, dtype=object).unique()
        add_variables(
            n, snapshots, choice, pd.Index(labels, name="choice", dtype=object), 0, 1, True
        )
        terms[choice] = entries(owners, labels, -off)
        one: Terms = {choice: entries(owners, labels, 1.0)}
        same = {choice: entries(owners, labels, numbers), tap: entries(rows, rows, -1.0)}
        add_constraint(n, f"{choice}-one", weighted_sum(n, rows, one), "=", 1.0)
        add_constraint(n, f"{choice}-definition", weighted_sum(n, rows, same), "=", 0.0)

    def offset(n: Network) -> pd.DataFrame:
        angles = hourly(n, "Transformer", "phase_shift", shifters.names)[shifter_of]
        return line["origin"] - angles.set_axis(members, axis=1)

    add_constraint(n, f"{tap}-definition", weighted_sum(n, members, terms), "=", offset)


def _define_costs(
    n: Network, snapshots: pd.Index, table: pd.DataFrame, per_degree: pd.Series, before: Hourly
) -> None:
    """Charge the degrees ``away`` from the set-point, and that a shifter ``acts`` at all."""
    charged = table.index[table["activation_cost"] > 0]
    if (costly := table.index[(per_degree > 0) | (table["activation_cost"] > 0)]).empty:
        return
    away, acts = f"{TURN}-away", f"{TURN}-acts"
    add_variables(n, snapshots, away, costly, lower=0)
    _define_distance(n, away, TURN, costly, lambda n: -before(n))
    add_cost(n, away, every_hour(per_degree[costly]))
    if len(charged):
        add_variables(n, snapshots, acts, charged, 0, 1, integer=True)
        # A set-point may lie outside the range, by up to half a turn.
        span = (table["high"] - table["low"] + 180)[charged]
        terms = {away: entries(charged, charged, 1.0), acts: entries(charged, charged, -span)}
        add_constraint(n, f"{acts}-definition", weighted_sum(n, charged, terms), "<=", 0.0)
        add_cost(n, acts, every_hour(table["activation_cost"][charged]))
        prefer_small(n, acts, pd.Series(_SLIGHT * _EFFORT, charged))


def _define_distance(n: Network, name: str, variable: str, rows: pd.Index, point: Hourly) -> None:
    """Hold ``name ≥ |variable − point|``."""
    for side, sign in {"above": 1.0, "below": -1.0}.items():
        terms = {name: entries(rows, rows, 1.0), variable: entries(rows, rows, -sign)}
        least = scaled(point, -sign)
        add_constraint(n, f"{name}-{side}-definition", weighted_sum(n, rows, terms), ">=", least)


def _follow_turn(n: Network, names: pd.Index) -> None:
    """Let the limits on a shifter's angle, and PyPSA's own variable, see the turn."""
    if CUT_LIMIT in n.model.constraints:
        reactance = n.c.transformers.static["x_pu_eff"][names]
        mw = np.radians(1.0) / reactance[reactance != 0]
        sides = [
            entries([angle_cut_name("Transformer", name, side) for name in mw.index], mw.index, own)
            for side, own in {"forward": mw, "backward": -mw}.items()
        ]
        add_to(n, CUT_LIMIT, {TURN: pd.concat(sides)})
    if (definition := f"{PYPSA_SHIFT}-definition") in n.model.constraints:
        add_to(n, definition, {TURN: entries(names, names, -1.0)})

"""The builder for what follows an outage: curative actions, and open branches that stay open."""

from collections import defaultdict

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.constraints.security import CONTINGENCY_LIMIT, outage_terms
from pypsa_zonal.constraints.shifters import define_taps
from pypsa_zonal.constraints.switching import define_either
from pypsa_zonal.constraints.terms import (
    Hourly,
    Terms,
    add_constraint,
    add_limit,
    add_to,
    add_variables,
    entries,
    every_hour,
    mark,
    weighted_sum,
)
from pypsa_zonal.grid.controls import LEVELS, UNITS, Controls, after_outage
from pypsa_zonal.grid.outage_factors import as_pairs
from pypsa_zonal.grid.outages import AFTER_ACTION, Outages, labels
from pypsa_zonal.grid.switching import Switches, opening_factors

LEVEL, SHIFT = "Curative-level", "Switch-shift_after"
_NEGLIGIBLE = 1e-9


def define_reactions(
    n: Network,
    snapshots: pd.Index,
    contingencies: pd.DataFrame,
    outages: Outages,
    controls: Controls | None,
    switches: Switches | None,
) -> None:
    """Add ``Σ effect·(level after the outage − level)`` to each curative limit.

    Levels keep their bounds, and each synchronous area its balance. In every state an open branch
    has a further shift, which keeps it at no flow. Call it after `define_contingencies`.
    """
    states = _States(contingencies, outages, controls, switches)
    if controls is not None and len(states.levels):
        _define_levels(n, snapshots, states, controls)
    if switches is not None and len(members := states.shifts):
        add_variables(n, snapshots, SHIFT, members.index)
        pairs = as_pairs(members["position"], members["outage"], members["factor"])
        pairs["flow"], pairs["curative"] = 1.0, members["curative"]
        own = outages.table(pairs).set_axis(members.index)
        flows = _summed([outage_terms(n, own), states.terms(own)])
        most = switches.table["flow_after"], switches.table["shift_after"]
        define_either(n, SHIFT, members["switch"], flows, *most)
    if terms := states.terms(contingencies):
        add_to(n, CONTINGENCY_LIMIT, terms)


class _States:
    """The states that some contingencies are about: an outage, before or after curative action.

    Attributes
    ----------
    levels, shifts : DataFrame
        The members of the two variables, with their ``outage`` and ``control`` or ``switch``.
        That of a ``unit`` is its move, which keeps its output out of the balances and limits.
    """

    def __init__(
        self,
        contingencies: pd.DataFrame,
        outages: Outages,
        controls: Controls | None,
        switches: Switches | None,
    ) -> None:
        self.outages, self.controls, grid = outages, controls, outages.grid
        states = self._positions(contingencies)[["outage", "curative"]].drop_duplicates()
        lost = states["outage"].unique()
        self.factors = dict(zip(lost, outages.factors.columns(lost), strict=True))
        after = np.array([f" after {label}" for label in labels(outages.elements)], dtype=object)
        self.levels = self.shifts = pd.DataFrame(columns=["outage", "curative"])
        if controls is not None:
            self.effects = controls.effects(grid)
            unit = controls.index.get_level_values(0).isin(UNITS)
            own = pd.DataFrame({"control": np.arange(len(unit)), "unit": unit})
            levels = states[states["curative"]].merge(own, "cross")
            # What is wholly lost cannot act.
            at = outages.elements.get_indexer(controls.index)[levels["control"]]
            levels = levels[(at != levels["outage"]) | ~outages.factors.whole[levels["outage"]]]
            names = np.array(labels(controls.index), dtype=object)[levels["control"]]
            self.levels = levels.set_axis(
                pd.Index(names + after[levels["outage"]], object, name="action")
            )
        if switches is not None:
            at = switches.table["position"].to_numpy()
            self.openings = opening_factors(grid, at)
            own = pd.DataFrame(
                {"switch": switches.table.index, "number": range(len(at)), "position": at}
            )
            shifts = states.merge(own, "cross")
            whole = outages.factors.whole[shifts["outage"]]
            shifts = shifts[(shifts["position"] != shifts["outage"]) | ~whole]
            places = shifts[["outage", "position"]].to_numpy()
            names = shifts["switch"].to_numpy(object) + after[shifts["outage"]]
            names += np.where(shifts["curative"], AFTER_ACTION, "").astype(object)
            self.shifts = shifts.assign(factor=[self.factors[k][at] for k, at in places]).set_axis(
                pd.Index(names, object, name="state")
            )

    def terms(self, contingencies: pd.DataFrame) -> Terms:
        """Return what the reactions add to the left-hand sides of some contingencies."""
        found: list[Terms] = []
        by_state = self._positions(contingencies).groupby(["outage", "curative"])
        for (outage, curative), rows in by_state:
            at, sign = rows["branch"].to_numpy(), rows["direction"].to_numpy()
            if curative and len(own := self.levels[self.levels["outage"] == outage]):
                effects = after_outage(self.effects[own["control"]], outage, self.factors[outage])
                found.append(self.moves(rows.index, own, (effects[:, at] * sign).T))
            same = (self.shifts["outage"] == outage) & (self.shifts["curative"] == curative)
            if len(own := self.shifts[same]):
                effects = after_outage(self.openings[own["number"]], outage, self.factors[outage])
                found.append({SHIFT: _sparse(rows.index, own.index, (effects[:, at] * sign).T)})
        return _summed(found)

    def moves(self, rows: pd.Index, members: pd.DataFrame, weights: np.ndarray) -> Terms:
        """Return ``weights·(level after the outage − level)``, for weights by row and member."""
        before = self.levels_before(rows, members, np.where(members["unit"], 0.0, -weights))
        return _summed([{LEVEL: _sparse(rows, members.index, weights)}, before])

    def levels_before(self, rows: pd.Index, members: pd.DataFrame, weights: np.ndarray) -> Terms:
        """Return ``weights·level``, for weights by row and member."""
        assert self.controls is not None
        index, terms = self.controls.index[members["control"]], {}
        for component in index.unique(0):
            own = np.asarray(index.get_level_values(0) == component)
            for variable, sign in LEVELS[component].items():
                names = index.get_level_values(1)[own]
                terms[variable] = _sparse(rows, names, sign * weights[:, own])
        return terms

    def _positions(self, contingencies: pd.DataFrame) -> pd.DataFrame:
        at = self.outages.positions(contingencies)
        curative = contingencies.get("curative", False)
        return contingencies[["direction"]].assign(**at, curative=curative)


def _define_levels(n: Network, snapshots: pd.Index, states: _States, controls: Controls) -> None:
    members, at = states.levels, states.levels["control"].to_numpy()

    def bound(side: int) -> Hourly:
        return lambda n: controls.bounds(n)[side].iloc[:, at].set_axis(members.index, axis=1)

    add_variables(n, snapshots, LEVEL, members.index)
    by_outage = [own for _, own in members.groupby("outage")]
    outputs = [
        states.levels_before(own.index, own, np.diag(own["unit"] * 1.0)) for own in by_outage
    ]
    terms = _summed([{LEVEL: entries(members.index, members.index, 1.0)}, *outputs])
    level = weighted_sum(n, members.index, terms)
    add_constraint(n, f"{LEVEL}-lower", level, ">=", bound(0))
    add_constraint(n, f"{LEVEL}-upper", level, "<=", bound(1))
    reach = pd.Series(controls.reach[at], members.index).loc[np.isfinite]
    add_limit(n, "Curative-reach-lower", LEVEL, reach.index, ">=", every_hour(-reach))
    add_limit(n, "Curative-reach-upper", LEVEL, reach.index, "<=", every_hour(reach))
    mark(n, "still", LEVEL, pd.Series(1.0, members.index))
    component, name = (controls.index.get_level_values(level)[at] for level in (0, 1))
    if (whole := (component == "Transformer") & name.isin(list(controls.taps))).any():
        shifter_of = pd.Series(name[whole], members.index[whole])
        define_taps(n, snapshots, LEVEL, shifter_of, controls.shifters)

    balances, rows = [], []
    for number, own in enumerate(by_outage):
        areas = pd.Index([f"{number} {area}" for area in range(len(controls.surplus))], object)
        balances.append(states.moves(areas, own, controls.surplus[:, own["control"]]))
        rows += list(areas)
    if rows:
        lhs = weighted_sum(n, pd.Index(rows, object, name="area"), _summed(balances))
        add_constraint(n, "Curative-balance", lhs, "=", 0.0)


def _sparse(rows: pd.Index, columns: pd.Index, weights: np.ndarray) -> pd.Series:
    row, column = np.nonzero(np.abs(weights) > _NEGLIGIBLE)
    at = [rows.to_numpy(object)[row], columns.to_numpy(object)[column]]
    return pd.Series(weights[row, column], pd.MultiIndex.from_arrays(at))


def _summed(parts: list[Terms]) -> Terms:
    by_variable: dict[str, list[pd.Series]] = defaultdict(list)
    for terms in parts:
        for variable, weights in terms.items():
            by_variable[variable] += [weights] * (len(weights) > 0)
    return {variable: pd.concat(own) for variable, own in by_variable.items() if own}

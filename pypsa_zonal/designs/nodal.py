"""Nodal pricing."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.design import Design
from pypsa_zonal.clearing.outcome import with_shadow_prices
from pypsa_zonal.clearing.pipeline import solve_market
from pypsa_zonal.clearing.scouting import likely_pairs
from pypsa_zonal.clearing.screening import solve_with_remedies
from pypsa_zonal.clearing.securing import CONTINGENCIES, Earlier
from pypsa_zonal.clearing.settings import Settings
from pypsa_zonal.clearing.solutions import spliced
from pypsa_zonal.constraints import define_cuts, define_grid
from pypsa_zonal.constraints.remedies import Toolbox, define_remedies
from pypsa_zonal.constraints.security import CONTINGENCY_LIMIT
from pypsa_zonal.constraints.shedding import define_load_shedding
from pypsa_zonal.grid.criterion import Secured, as_security
from pypsa_zonal.grid.outage_factors import distinct, joined
from pypsa_zonal.grid.outages import Outages
from pypsa_zonal.grid.remedies import Remedial, as_remedies
from pypsa_zonal.results.breaches import warn_of_breaches
from pypsa_zonal.results.ranking import breach_rates
from pypsa_zonal.results.result import Result
from pypsa_zonal.solve.deadline import one_problem
from pypsa_zonal.solve.model import Solution

_FEW_PAIRS = 2_000


@dataclass(frozen=True)
class Nodal(Design):
    """A price at every bus: maximum welfare on the full grid, with its cuts.

    Equations 1 to 6 of the Nordic paper.

    Parameters
    ----------
    security : bool, list of branches or Security
        Whether the grid must also survive any one outage, or any one of those listed. The result's
        ``details`` then hold the ``contingencies`` that were added and the ``skipped_outages``,
        and under a penalty the ``breaches``.
    remedies : bool or Remedies, optional
        What may be done to the grid. By default the phase shifters move within their ranges, and
        in a comparison its own `remedies` apply. The result lists its ``actions``.
    """

    security: Secured = False
    remedies: Remedial | None = field(default=None, kw_only=True)

    records_hourly_data = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "security", as_security(self.security) or False)
        if self.remedies is not None:
            object.__setattr__(self, "remedies", as_remedies(self.remedies))

    @property
    def name(self) -> str:
        toolbox = self._toolbox
        terms = [toolbox.security.label if toolbox.security else "", toolbox.remedies.label]
        return super().name + f"({', '.join(filter(None, terms))})" * any(terms)

    @property
    def _toolbox(self) -> Toolbox:
        return Toolbox(as_remedies(self.remedies), as_security(self.security))

    def under(self, security: Secured | None, remedies: Remedial | None) -> "Nodal":
        return self if self.remedies is not None else replace(self, remedies=remedies)

    def define(self, n: Network, snapshots: pd.Index) -> None:
        define_grid(n, snapshots)
        define_cuts(n, snapshots)
        define_remedies(n, snapshots, as_remedies(self.remedies), self.security)

    def check(self, inputs: Network) -> None:
        self._toolbox.check(inputs)

    @one_problem()
    def clear(self, inputs: Network, settings: Settings) -> Result:
        self.check(inputs)
        likely = joined([])
        if security := as_security(self.security):

            def intact(n: Network, snapshots: pd.Index) -> None:
                define_load_shedding(n, snapshots)
                _define(self, self._toolbox, n, snapshots)

            likely = likely_pairs(inputs, intact, Outages(inputs, security), settings)
        return clear_securely(self, inputs, settings, likely)


def _define(design: Nodal, toolbox: Toolbox, n: Network, snapshots: pd.Index) -> None:
    replace(design, security=False, remedies=False).define(n, snapshots)
    toolbox.define(n, snapshots)


def clear_securely(design: Nodal, inputs: Network, settings: Settings, first: np.ndarray) -> Result:
    """Clear under all outages, beginning with the limits of the `first` pairs."""

    solution, recorded = Solution({}, {}), design.records_hourly_data
    # A subclass's own `define` may tie the hours together.
    apart = recorded and settings.takes_hours_apart(inputs)

    def solve(toolbox: Toolbox, earlier: Earlier[Result] | None = None) -> Result:
        nonlocal solution
        hours = inputs.snapshots[earlier.redone] if earlier and apart else None
        found = solve_market(inputs, partial(_define, design, toolbox), settings, recorded, hours)
        solution = found if hours is None else spliced(solution, found, hours, inputs.snapshots)
        result = design.read(inputs, solution, settings)
        return with_shadow_prices(result, solution, "Contingency", CONTINGENCY_LIMIT)

    def gap(result: Result, toolbox: Toolbox) -> float:
        rates = solve(toolbox).ledger.welfare - result.ledger.welfare
        return result.total(rates + breach_rates(result)["breach_penalty"])

    toolbox = design._toolbox
    result, held = solve_with_remedies(inputs, toolbox, first, solve, solve, gap)
    if toolbox.security is None:
        return result
    outages = Outages(inputs, toolbox.security)
    if result.info.get("block_rule_cost"):
        # A limit that was left out might give prices to a better selection of blocks.
        if len(outages.branches) * len(outages.lost) <= _FEW_PAIRS:
            every = distinct(outages.all_pairs())
            result, held = solve_with_remedies(inputs, toolbox, every, solve, solve, gap)
        else:
            most = result.info["block_gap"] + result.info["block_rule_cost"]
            result = replace(result, info=result.info | {"block_gap": most})
    tables = {
        CONTINGENCIES: outages.table(held),
        "skipped_outages": outages.skipped.to_frame(index=False),
    }
    if outages.security.penalty is not None:
        tables["breaches"] = result.breaches
        warn_of_breaches(result, result.breaches, design.name, "breaches")
    return replace(result, details=result.details | tables)

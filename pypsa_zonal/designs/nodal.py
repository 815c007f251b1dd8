"""Nodal pricing."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.design import Design
from pypsa_zonal.clearing.outcome import with_shadow_prices
from pypsa_zonal.clearing.pipeline import solve_market
from pypsa_zonal.clearing.scouting import likely_pairs
from pypsa_zonal.clearing.securing import CONTINGENCIES, solve_securely
from pypsa_zonal.clearing.settings import Settings
from pypsa_zonal.constraints import define_cuts, define_grid
from pypsa_zonal.constraints.security import CONTINGENCY_LIMIT, define_contingencies
from pypsa_zonal.constraints.shedding import define_load_shedding
from pypsa_zonal.grid.outages import Outages, Secured, as_security
from pypsa_zonal.results.breaches import warn_of_breaches
from pypsa_zonal.results.result import Result
from pypsa_zonal.solve.deadline import one_problem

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
    """

    security: Secured = False

    records_hourly_data = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "security", as_security(self.security) or False)

    @property
    def name(self) -> str:
        security = as_security(self.security)
        return super().name + (f"({security.label})" if security else "")

    def define(self, n: Network, snapshots: pd.Index) -> None:
        define_grid(n, snapshots)
        define_cuts(n, snapshots)
        if security := as_security(self.security):
            define_contingencies(n, snapshots, security)

    def check(self, inputs: Network) -> None:
        if security := as_security(self.security):
            Outages(inputs, security)

    @one_problem()
    def clear(self, inputs: Network, settings: Settings) -> Result:
        if (security := as_security(self.security)) is None:
            return super().clear(inputs, settings)
        outages = Outages(inputs, security)

        def intact(n: Network, snapshots: pd.Index) -> None:
            define_load_shedding(n, snapshots)
            replace(self, security=False).define(n, snapshots)

        likely = likely_pairs(inputs, intact, outages, settings.solver)
        return clear_securely(self, inputs, settings, outages, likely)


def clear_securely(
    design: Nodal, inputs: Network, settings: Settings, outages: Outages, first: np.ndarray
) -> Result:
    """Clear under all outages, beginning with the limits of the `first` pairs."""
    intact = replace(design, security=False)

    def solve(enforced: pd.DataFrame) -> Result:
        def define(n: Network, snapshots: pd.Index) -> None:
            intact.define(n, snapshots)
            define_contingencies(n, snapshots, enforced)

        solution = solve_market(inputs, define, settings, design.records_hourly_data)
        result = design.read(inputs, solution, settings)
        return with_shadow_prices(result, solution, "Contingency", CONTINGENCY_LIMIT)

    result, held = solve_securely(outages, solve, first)
    if result.info.get("block_rule_cost"):
        # A limit that was left out might give prices to a better selection of blocks.
        if len(outages.branches) * len(outages.lost) <= _FEW_PAIRS:
            result, held = solve_securely(outages, solve, outages.heaviest_pairs())
        else:
            gap = result.info["block_gap"] + result.info["block_rule_cost"]
            result = replace(result, info=result.info | {"block_gap": gap})
    tables = {
        CONTINGENCIES: outages.table(held),
        "skipped_outages": outages.skipped.to_frame(index=False),
    }
    if outages.security.penalty is not None:
        tables["breaches"] = result.breaches
        warn_of_breaches(result, result.breaches, design.name, "breaches")
    return replace(result, details=result.details | tables)

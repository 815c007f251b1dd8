"""A redispatch under the N-1 criterion."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_zonal.clearing.scouting import likely_pairs
from pypsa_zonal.clearing.securing import solve_securely
from pypsa_zonal.clearing.settings import Settings
from pypsa_zonal.grid.outage_factors import distinct
from pypsa_zonal.grid.outages import Outages, Security, contingency_limits, contingency_weights
from pypsa_zonal.redispatching.problem import Problem
from pypsa_zonal.results.breaches import warn_of_breaches
from pypsa_zonal.results.redispatch import Redispatch
from pypsa_zonal.results.schedule import OVERLOAD_TOLERANCE

Solve = Callable[[Problem, Settings], Redispatch]
_FULL = 1 - 1e-6


def redispatch_securely(
    problem: Problem, security: Security, settings: Settings, solve: Solve
) -> Redispatch:
    """Return what `solve` makes of a problem once it holds the limits after all outages."""
    market = problem.market
    outages = Outages(market.inputs, security)
    insecure = outages.insecure(market.flows, OVERLOAD_TOLERANCE)
    # A market that saw the whole grid has weighed its breaches against this very penalty.
    weighed = market.info.get("full_grid") and market.security == security
    problem = replace(problem, insecure=insecure & (not weighed))

    def secured(problem: Problem, held: np.ndarray) -> tuple[Redispatch, np.ndarray]:
        if problem.overloaded.any() and problem.excess is None:
            likely = likely_pairs(market.inputs, problem.define, outages, settings.solver)
            held = distinct(np.concatenate([held, likely]))
        return solve_securely(
            outages, lambda table: solve(replace(problem, contingencies=table), settings), held
        )

    # What the market violates or only just holds is what the redispatch is likely to need.
    held = outages.worst(market.flows, _FULL, 1)
    if security.penalty is not None and problem.terms.scope == "countertrade":
        # Net positions come before any cost, and so before a penalty. Lest a limit be broken only
        # to keep them, a redispatch of the whole system says which breaches are worth their price.
        free, held = secured(replace(problem, terms=replace(problem.terms, scope="system")), held)
        problem = replace(problem, excess=_excess(free, outages.table(held)))
    done = secured(problem, held)[0]
    if not weighed:
        owner = f"The redispatch of {market.design.name}"
        warn_of_breaches(done, done.breaches, owner, "breaches")
    return done


def _excess(done: Redispatch, contingencies: pd.DataFrame) -> pd.DataFrame:
    """Return the MW by which an outcome breaks each limit, with some room for rounding."""
    flows = done.flows.to_numpy() @ contingency_weights(contingencies, done.flows.columns).T
    excess = flows - contingency_limits(done.inputs, contingencies)
    return (excess + OVERLOAD_TOLERANCE / 100).where(excess > 0, 0.0)

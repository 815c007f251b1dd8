"""A redispatch with its remedial actions, under the N-1 criterion if it has one."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from pypsa_zonal.clearing.scouting import likely_pairs
from pypsa_zonal.clearing.screening import solve_with_remedies
from pypsa_zonal.clearing.securing import Earlier
from pypsa_zonal.clearing.settings import Settings
from pypsa_zonal.constraints.remedies import Toolbox
from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.grid.criterion import as_security
from pypsa_zonal.grid.outage_factors import distinct, joined, keys
from pypsa_zonal.grid.outages import labels
from pypsa_zonal.grid.remedies import as_remedies
from pypsa_zonal.redispatching.problem import Problem
from pypsa_zonal.results.acting import turns
from pypsa_zonal.results.after_outages import AfterOutages
from pypsa_zonal.results.breaches import warn_of_breaches
from pypsa_zonal.results.ranking import breach_rates
from pypsa_zonal.results.redispatch import Redispatch
from pypsa_zonal.results.schedule import OVERLOAD_TOLERANCE

Solve = Callable[[Problem, Settings, Earlier[Redispatch] | None], Redispatch]
_FULL = 1 - 1e-6


def redispatch_securely(problem: Problem, settings: Settings, solve: Solve) -> Redispatch:
    """Return what `solve` makes of a problem once it holds the limits after all outages."""
    market, toolbox = problem.market, _toolbox(problem)
    if (security := toolbox.security) is None:
        return _remedied(problem, toolbox, joined([]), settings, solve)[0]
    study = AfterOutages(market, security, toolbox.remedies)
    # A market that saw the whole grid has weighed its breaches against this very penalty.
    own = as_security(getattr(market.spot, "security", None))
    weighed = market.info.get("full_grid") and own == security
    if not weighed:
        problem = replace(problem, insecure=study.insecure(OVERLOAD_TOLERANCE))

    def secured(
        problem: Problem, toolbox: Toolbox, held: np.ndarray
    ) -> tuple[Redispatch, np.ndarray]:
        if problem.overloaded.any() and toolbox.excess is None:
            intact = replace(problem, toolbox=toolbox).define
            held = distinct(
                joined([held, likely_pairs(market.inputs, intact, study.outages, settings)])
            )
        return _remedied(problem, toolbox, held, settings, solve)

    # What the market violates or only just holds is what the redispatch is likely to need.
    held = study.worst(_FULL, 1)
    if security.penalty is not None and problem.terms.scope == "countertrade":
        # Net positions come before any cost, and so before a penalty. Lest a limit be broken only
        # to keep them, a redispatch of the whole system says which breaches are worth their price.
        free, held = secured(problem.in_scope("system"), toolbox, held)
        toolbox = replace(toolbox, excess=_excess(AfterOutages(free, security), held))
    done = secured(problem, toolbox, held)[0]
    if not weighed:
        owner = f"The redispatch of {market.design.name}"
        warn_of_breaches(done, done.breaches, owner, "breaches")
    return done


def _toolbox(problem: Problem) -> Toolbox:
    market, terms = problem.market, problem.terms
    n, remedies = market.inputs, as_remedies(terms.remedies)
    toolbox = Toolbox(remedies, as_security(terms.security), turns(n, market.operation))
    toolbox.check(n)
    opened = market.flows.columns.get_indexer(market.opened.columns[market.opened.any()])
    if len(opened) and len(closed := np.setdiff1d(opened, toolbox.candidates(n)[0])):
        raise InputError(
            f"The market has opened {listing(labels(market.flows.columns[closed]))}, so its "
            "redispatch needs switching too, with that among the candidates."
        )
    return toolbox


def _remedied(
    problem: Problem, toolbox: Toolbox, held: np.ndarray, settings: Settings, solve: Solve
) -> tuple[Redispatch, np.ndarray]:
    def solved(
        problem: Problem, toolbox: Toolbox, earlier: Earlier[Redispatch] | None = None
    ) -> Redispatch:
        return solve(replace(problem, toolbox=toolbox), settings, earlier)

    def gap(done: Redispatch, relaxed: Toolbox) -> float:
        best = solved(replace(problem, always=True), relaxed)
        # Less countertrade may cost more, and then is no bound.
        if _countertrade(best) < _countertrade(done) - OVERLOAD_TOLERANCE:
            best = solved(replace(problem.in_scope("system"), always=True), relaxed)
        spared = problem.terms.curtail_cost * (done.curtailed - best.curtailed).sum(axis=1)
        rates = best.ledger.welfare - done.ledger.welfare + breach_rates(done)["breach_penalty"]
        return done.total(rates + spared)

    # The closed grid may not keep net positions that an opening would.
    loose = problem.in_scope("countertrade") if problem.terms.scope == "zone" else problem
    priced = partial(solved, replace(loose, priced=True))
    inputs = problem.market.inputs
    return solve_with_remedies(inputs, toolbox, held, partial(solved, problem), priced, gap)


def _countertrade(done: Redispatch) -> float:
    return done.total(done.countertrade.abs()).sum() * (done.info["scope"] != "system")


def _excess(study: AfterOutages, held: np.ndarray) -> pd.DataFrame:
    """Return the MW by which an outcome breaks each limit, with some room for rounding."""
    hour, pairs, limit = study.broken(0.0)
    known, snapshots = np.isin(keys(pairs), keys(held)), study.outcome.snapshots
    excess = np.zeros((len(snapshots), len(held)))
    at = hour[known], np.searchsorted(keys(held), keys(pairs[known]))
    excess[at] = (np.abs(pairs["flow"]) - limit)[known] + OVERLOAD_TOLERANCE / 100
    return pd.DataFrame(excess, snapshots, study.outages.table(held).index)

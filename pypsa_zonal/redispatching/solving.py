"""Solve a redispatch problem, again and again until its solution needs nothing more."""

from dataclasses import replace

import pandas as pd

from pypsa_zonal.clearing.outcome import read_flows, read_operation
from pypsa_zonal.clearing.pipeline import solve_network
from pypsa_zonal.clearing.securing import solve_securely
from pypsa_zonal.clearing.settings import Settings
from pypsa_zonal.constraints.burning import burns_more
from pypsa_zonal.errors import InfeasibleError, InputError
from pypsa_zonal.grid.outages import Outages, as_security
from pypsa_zonal.inputs.time_links import couplings
from pypsa_zonal.redispatching.problem import Problem
from pypsa_zonal.results.redispatch import Redispatch
from pypsa_zonal.results.schedule import OVERLOAD_TOLERANCE


def solve(problem: Problem, settings: Settings) -> Redispatch:
    """Return the redispatch, under the N-1 criterion if the terms name one."""
    if (security := as_security(problem.terms.security)) is None:
        return _without_burning(problem, settings)
    outages, flows = Outages(problem.market.inputs, security), problem.market.flows
    problem = replace(problem, insecure=outages.insecure(flows, OVERLOAD_TOLERANCE))

    def holding(enforced: pd.DataFrame) -> Redispatch:
        return _without_burning(replace(problem, contingencies=enforced), settings)

    # What the market violates or only just holds is what the redispatch is likely to need.
    return solve_securely(outages, holding, outages.worst(flows, slack=-OVERLOAD_TOLERANCE))[0]


def _without_burning(problem: Problem, settings: Settings) -> Redispatch:
    market = problem.market
    if _is_needless(problem, settings):
        return Redispatch(
            market.inputs, market.operation, market.flows, market, problem.terms.info()
        )
    if not market.design.lossless:
        raise InputError(
            f"The {market.design.name} market has bought its losses, which a lossless "
            "redispatch would seem to save. State the further limits as cuts, and clear again."
        )
    done = _once(problem, settings)
    if problem.terms.curtail_cost and burns_more(market.inputs, done.operation, market.operation):
        return _once(replace(problem, losses_penalised=True), settings)
    return done


def _is_needless(problem: Problem, settings: Settings) -> bool:
    """Tell whether the schedule fits, and solving again could only spoil it.

    A market that saw the whole grid chose its schedule for other reasons: uniform prices, loss
    factors, a user's constraints, or the losses that an AC optimum buys. Rolling windows would lose
    what the market's own windows foresaw. Offers at a mark-up are taken wherever they pay.
    """
    market = problem.market
    rolled = settings.window is not None and any(couplings(market.inputs))
    settled = rolled or market.info.get("full_grid", False)
    plain = settings.extra_functionality is None and problem.markups is None
    return settled and plain and not problem.overloaded.any()


def _once(problem: Problem, settings: Settings) -> Redispatch:
    market, inputs = problem.market, problem.market.inputs
    try:
        solution = solve_network(inputs, problem.define, settings, recorded=True)
    except InfeasibleError as error:
        remedy = ' Or let net positions change, with scope "countertrade".' * (
            problem.terms.scope == "zone"
        )
        raise InfeasibleError(
            f"The {market.design.name} market cannot be redispatched. {error}{remedy}"
        ) from None
    info = problem.terms.info() | ({"losses_penalised": True} if problem.losses_penalised else {})
    operation, flows = read_operation(inputs, solution), read_flows(inputs, solution)
    return Redispatch(inputs, operation, flows, market, info)

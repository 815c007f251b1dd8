"""Solve a redispatch problem, again and again until its solution needs nothing more."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_zonal.clearing.outcome import (
    read_flows,
    read_operation,
    read_price_leeway,
    read_prices,
    read_shadow_prices,
    with_shadow_prices,
)
from pypsa_zonal.clearing.pipeline import solve_network
from pypsa_zonal.clearing.securing import Earlier
from pypsa_zonal.clearing.settings import Settings
from pypsa_zonal.constraints.burning import burns_more
from pypsa_zonal.constraints.security import CONTINGENCY_LIMIT
from pypsa_zonal.errors import InfeasibleError, InputError
from pypsa_zonal.grid.controls import TAPS, TURN
from pypsa_zonal.grid.remedies import as_remedies
from pypsa_zonal.inputs.orders import block_generators, long_steps
from pypsa_zonal.inputs.preparation import part_of
from pypsa_zonal.inputs.roles import weather_driven
from pypsa_zonal.redispatching.markups import Markups
from pypsa_zonal.redispatching.problem import Problem
from pypsa_zonal.redispatching.securing import redispatch_securely
from pypsa_zonal.redispatching.terms import Scope
from pypsa_zonal.results.acting import turned, turns
from pypsa_zonal.results.redispatch import Redispatch
from pypsa_zonal.results.settlement import PricedRedispatch
from pypsa_zonal.solve.deadline import one_problem

_NOTHING = 1e-5  # MW
_PENALISED = "losses_penalised"


@one_problem()
def solve(problem: Problem, settings: Settings) -> Redispatch:
    """Return the redispatch, with the remedies, the criterion and the settlement of its terms."""
    if problem.terms.settlement != "marginal":
        return redispatch_securely(problem, settings, _serving_load)
    # A penalty on moving a block would become a price.
    offers = Markups(problem.market.inputs, 0.0, 0.0, None)
    market = replace(problem, markups=offers, priced=True, holds_blocks=False)
    return redispatch_securely(market, settings, _priced)


def _priced(
    problem: Problem, settings: Settings, earlier: Earlier[Redispatch] | None
) -> Redispatch:
    """Solve for prices at which every unit would make its move."""
    done = _serving_load(problem, settings, earlier)
    if problem.terms.scope != "countertrade" or not done.countertrade.any(axis=None):
        return done
    # The duals of the least countertrade are no such prices; those at its net positions are.
    held = replace(problem.in_scope("zone"), traded=done.flows)
    return replace(_serving_load(held, settings, None), info=done.info)


def _serving_load(
    problem: Problem, settings: Settings, earlier: Earlier[Redispatch] | None
) -> Redispatch:
    """Solve; by default, lose no load to spare wind or a block, or to keep a net position."""
    market, terms = problem.market, problem.terms
    if _is_needless(problem, settings):
        return Redispatch(
            market.inputs, market.operation, market.flows, market, terms.info(market.inputs)
        )
    if not market.design.lossless:
        raise InputError(
            f"The {market.design.name} market has bought its losses, which a lossless "
            "redispatch would seem to save. State the further limits as cuts, and clear again."
        )
    coupled = not settings.takes_hours_apart(market.inputs)
    # Prices are not spliced, and a penalty on losses is for all hours or none.
    if coupled or problem.priced or (earlier and _PENALISED in earlier.outcome.info):
        earlier = None
    done = _without_burning(problem, settings, earlier)
    lost = least = done.ledger.lost_load
    if terms.shed_cost is not None or problem.markups or problem.priced or lost.max() <= _NOTHING:
        return done
    # The hours that were not solved again have lost their least already.
    short = (lost > _NOTHING) & (earlier is None or _PENALISED in done.info or earlier.redone)

    def only(hours: pd.Series) -> Earlier[Redispatch] | None:
        return None if coupled else Earlier(done, hours)

    def lost_under(scope: Scope) -> pd.Series:
        free = replace(terms, scope=scope, curtail_cost=0.0)
        plain = replace(problem, terms=free, holds_blocks=False)
        return _once(plain, settings, only(short)).ledger.lost_load

    spares_wind = terms.curtail_cost and len(weather_driven(market.inputs))
    if spares_wind or len(block_generators(market.inputs)):
        least = lost_under(terms.scope)
    # What the market itself could not serve is no reason to undo its trade.
    before = market.ledger.lost_load
    if terms.scope == "countertrade" and (least > before + _NOTHING).any():
        freely = np.maximum(before, lost_under("system"))
        least = freely if coupled else np.minimum(least, freely)
    spared = lost - least
    if (done.total(spared) if coupled else spared.max()) <= _NOTHING:
        return done
    capped = replace(problem, most_lost=least, losses_penalised=_PENALISED in done.info)
    return _without_burning(capped, settings, only(spared > _NOTHING))


def _without_burning(
    problem: Problem, settings: Settings, earlier: Earlier[Redispatch] | None
) -> Redispatch:
    market, done = problem.market, _once(problem, settings, earlier)
    unchecked = problem.terms.curtail_cost and not problem.losses_penalised
    if unchecked and burns_more(market.inputs, done.operation, market.operation):
        return _once(replace(problem, losses_penalised=True), settings, None)
    return done


def _is_needless(problem: Problem, settings: Settings) -> bool:
    """Tell whether the schedule fits, and solving again could only spoil it.

    A market that saw the whole grid chose its schedule for other reasons: uniform prices, loss
    factors, a user's constraints, or the losses that an AC optimum buys. Rolling windows would lose
    what the market's own windows foresaw. Offers at a mark-up are taken wherever they pay.
    """
    market = problem.market
    settled = market.rolled or market.info.get("full_grid", False)
    plain = settings.extra_functionality is None and problem.markups is None
    # A market that could act on the grid has nothing to lose from other remedies.
    other = (
        hasattr(market.design, "remedies")
        and as_remedies(problem.terms.remedies) != market.remedies
    )
    asked = problem.always or problem.priced or other
    return settled and plain and not asked and not problem.overloaded.any()


def _once(problem: Problem, settings: Settings, earlier: Earlier[Redispatch] | None) -> Redispatch:
    """Solve all hours, or only those of an `earlier` solution that are to be redone."""
    market, inputs = problem.market, problem.market.inputs
    if earlier is not None and not earlier.redone.any():
        return earlier.outcome
    hours = None if earlier is None else inputs.snapshots[earlier.redone]
    try:
        solution = solve_network(
            inputs, problem.define, settings, not any(long_steps(inputs)), hours
        )
    except InfeasibleError as error:
        remedy = ' Or let net positions change, with scope "countertrade".'
        what = f"The {market.design.name} market cannot be redispatched."
        raise InfeasibleError(f"{what} {error}{remedy * (problem.terms.scope == 'zone')}") from None
    part = inputs if hours is None else part_of(inputs, hours)
    operation, flows = read_operation(part, solution), read_flows(part, solution)
    before = turns(inputs, market.operation)
    if TURN not in operation and TAPS in market.operation:
        operation[TAPS] = market.operation[TAPS].loc[part.snapshots]
    if before.shape[1]:
        # The model counts from the market's angles, and an operation from the set-points.
        operation[TURN] = turns(part, operation).add(before.loc[part.snapshots], fill_value=0.0)
    if earlier is not None:
        old = earlier.outcome
        operation = {name: _spliced(own, operation[name]) for name, own in old.operation.items()}
        flows = _spliced(old.flows, flows)
    final = turned(inputs, turns(inputs, operation).sub(before, fill_value=0.0))
    info = problem.terms.info(inputs) | ({_PENALISED: True} if problem.losses_penalised else {})
    if not problem.priced:
        return Redispatch(final, operation, flows, market, info)
    down, up = read_price_leeway(inputs, solution)
    done = PricedRedispatch(
        *(final, operation, flows, market, info),
        prices=read_prices(inputs, solution, operation),
        price_leeway=up - down,
        shadow_prices=read_shadow_prices(inputs, solution),
    )
    return with_shadow_prices(done, solution, "Contingency", CONTINGENCY_LIMIT)


def _spliced(whole: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    values = whole.to_numpy(copy=True)
    values[whole.index.get_indexer(rows.index)] = rows
    return pd.DataFrame(values, whole.index, whole.columns)

"""Switching: exact among a few candidates, and among the most promising of many."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.securing import Outcome, Solve, solve_securely
from pypsa_zonal.constraints.remedies import Toolbox
from pypsa_zonal.errors import InfeasibleError, MarketWarning, listing
from pypsa_zonal.grid.outages import contingency_weights, labels
from pypsa_zonal.grid.physics import whole_grid
from pypsa_zonal.grid.switching import opening_factors
from pypsa_zonal.inputs.branches import ratings
from pypsa_zonal.inputs.cuts import all_cuts
from pypsa_zonal.market.cuts import flow_weights
from pypsa_zonal.results.display import number
from pypsa_zonal.solve.deadline import one_problem

_NOTHING = 1e-3  # currency


@one_problem()
def solve_with_remedies(
    inputs: Network,
    toolbox: Toolbox,
    held: np.ndarray,
    solve: Solve[Outcome],
    priced: Solve[Any],
    gap: Callable[[Outcome, Toolbox], float],
) -> tuple[Outcome, np.ndarray]:
    """Return what `solve_securely` does, with the best openings.

    `priced` is `solve` with shadow prices. `gap` tells how much better than an outcome the
    optimum with another toolbox is.
    """
    at, never = toolbox.candidates(inputs)
    if len(never):
        names = listing(labels(whole_grid(inputs).branches[never]))
        warnings.warn(
            f"{names} will stay closed, as the grid would split"
            f"{', at once or by an outage' * bool(toolbox.security)}.",
            MarketWarning,
            stacklevel=2,
        )
    short = at
    if len(at) > toolbox.remedies.searched:
        try:
            closed, held = solve_securely(inputs, toolbox, priced, held)
        except InfeasibleError as error:
            raise InfeasibleError(
                f"{error} Candidates for switching are screened on the closed grid: list fewer, "
                f"or let searched be {len(at)}."
            ) from None
        table = None if (outages := toolbox.outages(inputs)) is None else outages.table(held)
        order = np.argsort(-_promise(closed, table, at), kind="stable")
        short = np.sort(at[order[: toolbox.remedies.searched]])
    outcome, held = solve_securely(inputs, toolbox.opening(inputs, short), solve, held)
    if not toolbox.remedies.switching:
        return outcome, held
    most = 0.0
    if len(short) < len(at):
        # Branches that are partly open would meet any limit after an outage, so those are left out.
        most = gap(outcome, replace(toolbox, security=None).opening(inputs, at, relaxed=True))
    figures = {"switching_searched": len(short), "switching_gap": most * (most > _NOTHING)}
    if figures["switching_gap"]:
        warnings.warn(
            f"Only the {len(short)} most promising of {len(at)} candidates for switching were "
            f"searched. Others could gain at most {number(most)}; raise searched to try them.",
            MarketWarning,
            stacklevel=2,
        )
    return replace(outcome, info=outcome.info | figures), held


def _promise(closed: Any, contingencies: pd.DataFrame | None, at: np.ndarray) -> np.ndarray:
    """Return what opening each branch would save if the shadow prices stayed as they are.

    The LODFs say how the flows on all limits change. A saving counts for less, the more it takes
    new overloads, which are valued at the hour's highest shadow price.
    """
    n, grid, prices = closed.inputs, whole_grid(closed.inputs), closed.shadow_prices
    flows, cuts = closed.flows[grid.branches].to_numpy(), all_cuts(n)
    # The worth of one MW less on each branch.
    worth = prices.reindex(columns=grid.branches, fill_value=0.0).to_numpy() * np.sign(flows)
    sums = {"Cut": ([cut.name for cut in cuts], flow_weights(cuts, grid.branches))}
    if contingencies is not None:
        sums["Contingency"] = contingencies.index, contingency_weights(contingencies, grid.branches)
    for kind, (names, weights) in sums.items():
        if kind in prices.columns.unique(0):
            worth = worth + prices[kind].reindex(columns=names, fill_value=0.0).to_numpy() @ weights
    factors, limits = opening_factors(grid, at), ratings(n)[1][grid.branches].to_numpy()
    promise = np.zeros(len(at))
    for flow, price, limit, weight in zip(flows, worth, limits, closed.weights, strict=True):
        if price.any():
            change = factors * flow[at, None]
            saving = -change @ price
            overload = (np.abs(flow + change) - limit).clip(min=0) @ (price == 0)
            doubt = np.abs(saving) + overload * np.abs(price).max() + _NOTHING
            promise += weight * saving.clip(min=0) ** 2 / doubt
    return promise

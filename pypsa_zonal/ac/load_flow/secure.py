"""Tighten the limits that the AC flows break and redispatch, until they hold."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pypsa_zonal.ac.load_flow.outcome import ACCheck
from pypsa_zonal.errors import InfeasibleError
from pypsa_zonal.progress import counting
from pypsa_zonal.redispatching.problem import Problem
from pypsa_zonal.redispatching.run import redispatch, settings_like
from pypsa_zonal.redispatching.solving import solve
from pypsa_zonal.redispatching.terms import Terms
from pypsa_zonal.results.redispatch import Redispatch
from pypsa_zonal.results.result import require_result
from pypsa_zonal.results.schedule import Schedule

MAX_ROUNDS = 20
# Each step overshoots by this share of the limit, so that the rounds end.
MARGIN = 0.002


def secure_dispatch(result: Any, check: Callable[[Redispatch], ACCheck]) -> ACCheck:
    """Return the check of the last redispatch, with its extra cost over the first."""
    require_result(result, "secure=True redispatches a market, so it", Schedule)
    first = current = result if isinstance(result, Redispatch) else redispatch(result, "system")
    problem, settings = Problem(first.market, Terms.of(first)), settings_like(first.market, None)
    # How many rounds it takes is not known, so the time left is the most that it can be.
    with counting(f"AC security, at most {MAX_ROUNDS} rounds", MAX_ROUNDS) as advance:
        ac, limits, rounds, note = check(first), first.flows.iloc[:, :0], 0, ""
        while len(overloads := ac.violations.query("kind in ['loading', 'cut', 'angle']")):
            if rounds == MAX_ROUNDS:
                note = f"{len(overloads)} overloads remain after {MAX_ROUNDS} rounds."
                break
            tighter = _tighter_limits(current, ac, overloads)
            if tighter.empty:
                note = "The remaining overloads are reactive power, which a redispatch cannot move."
                break
            tighter = tighter.combine_first(limits).reindex(first.snapshots)
            tightened = replace(problem, limits=tighter.astype(float).fillna(np.inf))
            try:
                current = solve(tightened, settings)
            except InfeasibleError as error:
                note = f"Overloads remain, as no redispatch meets tighter limits. {error}"
                break
            ac, limits, rounds = check(current), tighter, rounds + 1
            advance(1)
    if rounds and not first.volume.any(axis=None):
        # A market that needed no redispatch was left alone, while the tighter one moves what pays.
        first = solve(replace(problem, always=True), settings)
    extra = (first.ledger.welfare - current.ledger.welfare).rename("extra_cost")
    shed = (current.ledger.lost_load - first.ledger.lost_load).rename("extra_shed")
    hours = ac.converged.index
    return replace(
        ac,
        redispatch=current,
        extra_cost=extra[hours],
        extra_shed=shed[hours],
        limits=limits,
        rounds=rounds,
        note=note,
    )


def _tighter_limits(dispatch: Redispatch, ac: ACCheck, overloads: pd.DataFrame) -> pd.DataFrame:
    """Return DC limits that lie below the DC flows by as many MW as the AC flows must fall."""
    found = []
    for row in overloads.itertuples():
        hour, key = row.snapshot, (row.component, row.name)
        if row.kind == "cut":
            limit = dispatch.cut_flows.at[hour, row.name] - row.excess - MARGIN * abs(row.limit)
        else:
            active = abs(ac.flows.at[hour, key])
            if row.kind == "angle":
                allowed = active * abs(row.limit / row.value)
            else:
                # The reactive flow stays, so it takes its part of the limit first.
                room = row.limit**2 - (row.value**2 - active**2)
                allowed = np.sqrt(max(room, 0))
            limit = abs(dispatch.flows.at[hour, key]) - active + (1 - MARGIN) * allowed
            if limit <= 0 or allowed == 0:
                continue
        found.append((hour, *key, limit))
    table = pd.DataFrame(found, columns=["snapshot", "component", "name", "limit"])
    return table.pivot_table("limit", "snapshot", ["component", "name"], aggfunc="min")

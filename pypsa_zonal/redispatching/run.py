"""`redispatch`: pay-as-bid changes that make a market result fit the grid."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pypsa_zonal.clearing.settings import Builder, Settings
from pypsa_zonal.clearing.windows.foresight import Foresight
from pypsa_zonal.errors import require_known
from pypsa_zonal.grid.criterion import Secured
from pypsa_zonal.grid.remedies import Remedial
from pypsa_zonal.market.times import by_snapshot
from pypsa_zonal.redispatching.problem import Problem
from pypsa_zonal.redispatching.solving import solve
from pypsa_zonal.redispatching.terms import Scope, Settlement, Terms
from pypsa_zonal.results.redispatch import Redispatch
from pypsa_zonal.results.result import Result, require_result
from pypsa_zonal.solve.options import Solver, as_solver


def redispatch(
    result: Result,
    scope: Scope = "zone",
    shed_cost: float | None = None,
    curtail_cost: float = 500.0,
    *,
    security: Secured | None = None,
    remedies: Remedial | None = None,
    settlement: Settlement | None = None,
    limits: pd.DataFrame | None = None,
    solver: Solver | str | None = None,
    extra_functionality: Builder | None = None,
    workers: int | None = None,
    client: Any = None,
) -> Redispatch:
    """Make a market result feasible on the full grid with its cuts, at the least cost as bid.

    Equations 10 to 18 of the hybrid paper. Demand stays as the market cleared it, unless it is
    shed. Among equally cheap solutions the one that moves the fewest MW is taken.

    Parameters
    ----------
    result : Result
    scope : {"zone", "system", "countertrade"}
        Whether each zone keeps its net position, or may change it freely, or keeps it where it can
        and else changes it by the fewest MW.
    shed_cost : float, optional
        By default, only load that no dispatch can serve below the price cap is shed. With a
        penalty in currency/MWh, load in an hour with an overload is shed wherever serving it costs
        more, other penalties included.
    curtail_cost : float
        The penalty on curtailed wind and solar. Penalties steer the solve, and are no cost.
    security : bool, list of branches or Security, optional
        Whether the grid must also survive any one outage. The default is as in the market.
    remedies : bool or Remedies, optional
        What may be done to the grid. The default is as in the market, or else that the phase
        shifters move within their ranges. The outcome lists its ``actions``.
    settlement : {"cost", "marginal"}, optional
        Whether moves are paid what they cost, or the local marginal price. That is a market: demand
        bids take part, there is no `curtail_cost`, and the outcome has ``prices``. The default is
        at cost; a `RedispatchMarket` is settled at the margin, with its own scope and no penalty.
    limits : DataFrame, optional
        Tighter limits in MW by snapshot, with columns ``(component, name)`` or ``("Cut", name)``.
        NaN leaves a limit as it is.
    solver : Solver or str, optional
    extra_functionality : callable, optional
        As for `clear`. The market's own is not applied again.
    workers, client : optional
        As for `clear`. A market that was cleared in windows is redispatched in the same ones.

    Raises
    ------
    InputError, InfeasibleError, SolverError
    """
    require_result(result, "redispatch")
    terms = Terms(scope, shed_cost, curtail_cost, security, remedies, settlement).like(result)
    problem = Problem(result, terms, None if limits is None else _checked(result, limits))
    settings = settings_like(result, solver, extra_functionality)
    return solve(problem, replace(settings, workers=workers, client=client))


def settings_like(
    result: Result, solver: Solver | str | None, extra_functionality: Builder | None = None
) -> Settings:
    """Return settings with the windows in which a market was cleared."""
    window, overlap = result.info.get("window"), result.info.get("overlap", 0)
    if window == "auto":
        window, overlap = Foresight(*result.info["windows"][:2]) if result.rolled else None, 0
    return Settings(as_solver(solver), extra_functionality, window, overlap, follows=result)


def _checked(result: Result, limits: pd.DataFrame) -> pd.DataFrame:
    known = [*result.flows.columns, *(("Cut", name) for name in result.cut_flows.columns)]
    require_known(limits.columns, known, "branch or cut", "The table of limits")
    limits = by_snapshot(result.inputs, limits, "The table of limits")
    require_known(limits.index, result.snapshots, "snapshot", "The table of limits")
    return limits.reindex(result.snapshots).astype(float).fillna(np.inf)

"""`redispatch`: pay-as-bid changes that make a market result fit the grid."""

from typing import Literal

import numpy as np
import pandas as pd

from pypsa_zonal.clearing.settings import Builder, Settings
from pypsa_zonal.errors import InputError, require_known
from pypsa_zonal.grid.outages import Secured, as_security
from pypsa_zonal.market.store import finite_number
from pypsa_zonal.redispatching.rules import Rules
from pypsa_zonal.redispatching.securing import redispatch_securely
from pypsa_zonal.results.redispatch import Redispatch
from pypsa_zonal.results.result import Result
from pypsa_zonal.solve.options import Solver, as_solver


def redispatch(
    result: Result,
    scope: Literal["zone", "system"] = "zone",
    shed_cost: float = 500.0,
    curtail_cost: float = 500.0,
    *,
    security: Secured | None = None,
    limits: pd.DataFrame | None = None,
    solver: Solver | str | None = None,
    extra_functionality: Builder | None = None,
) -> Redispatch:
    """Make a market result feasible on the full grid with its cuts, at the least cost as bid.

    Equations 10 to 18 of the hybrid paper. Demand stays as the market cleared it, unless it is
    shed. Among equally cheap solutions the one that moves the fewest MW is taken.

    Parameters
    ----------
    result : Result
    scope : {"zone", "system"}
        Whether each zone keeps its net position.
    shed_cost : float
        The penalty on shed load in currency/MWh. Load is shed only in hours with an overload;
        in those, it is shed rather than served at a higher cost.
    curtail_cost : float
        The penalty on curtailed wind and solar.
    security : bool, list of branches or Security, optional
        Whether the grid must also survive any one outage. The default is as in the market.
    limits : DataFrame, optional
        Tighter limits in MW by snapshot, with columns ``(component, name)`` or ``("Cut", name)``.
        NaN leaves a limit as it is.
    solver : Solver or str, optional
    extra_functionality : callable, optional
        As for `clear`. The market's own is not applied again.

    Raises
    ------
    InputError, InfeasibleError, SolverError
    """
    if not isinstance(result, Result):
        raise InputError(f"redispatch takes a result of clear, not a {type(result).__name__}.")
    check_terms(scope, shed_cost, curtail_cost)
    rules = Rules(result, scope, shed_cost, curtail_cost, _checked(result, limits))
    settings = settings_like(result, solver, extra_functionality)
    if security is None:
        security = getattr(result.design, "security", None)
    if criterion := as_security(security):
        return redispatch_securely(rules, criterion, settings)
    return rules.solve(settings)


def settings_like(
    result: Result, solver: Solver | str | None, extra_functionality: Builder | None = None
) -> Settings:
    """Return settings with the rolling windows in which a market was cleared."""
    window, overlap = result.info.get("window"), result.info.get("overlap", 0)
    return Settings(as_solver(solver), extra_functionality, window, overlap)


def check_terms(scope: str, shed_cost: float, curtail_cost: float) -> None:
    """Raise an `InputError` for an unknown scope or a negative penalty."""
    require_known([scope], ["zone", "system"], "scope", "redispatch")
    for name, penalty in {"shed_cost": shed_cost, "curtail_cost": curtail_cost}.items():
        if finite_number(penalty, name) < 0:
            raise InputError(f"{name} is {penalty:g}. Give zero or more.")


def _checked(result: Result, limits: pd.DataFrame | None) -> pd.DataFrame:
    if limits is None:
        return result.flows.iloc[:, :0]
    known = [*result.flows.columns, *(("Cut", name) for name in result.cut_flows.columns)]
    require_known(limits.columns, known, "branch or cut", "The table of limits")
    require_known(limits.index, result.snapshots, "snapshot", "The table of limits")
    return limits.reindex(result.snapshots).astype(float).fillna(np.inf)

"""Redispatch in which demand takes part, at a mark-up: section 7.3 of the thesis."""

from collections.abc import Iterable
from dataclasses import dataclass, fields

import pandas as pd

from pypsa_zonal.redispatching.markups import Markup, Markups
from pypsa_zonal.redispatching.problem import Problem
from pypsa_zonal.redispatching.run import settings_like
from pypsa_zonal.redispatching.solving import solve
from pypsa_zonal.redispatching.terms import Scope, Terms
from pypsa_zonal.results.result import Result, require_lossless
from pypsa_zonal.results.settlement import Purchases
from pypsa_zonal.solve.options import Solver


@dataclass(frozen=True, eq=False, repr=False)
class CounterPurchases(Purchases):
    """A `Redispatch` with what the operator pays for it.

    Attributes
    ----------
    markups : DataFrame
        Money per hour that each unit gains, by ``(component, name)``.
    """

    markups: pd.DataFrame | None = None

    @property
    def gains(self) -> pd.DataFrame:
        """The `markups`."""
        assert self.markups is not None
        return self.markups


def counter_purchase(
    result: Result,
    up: Markup = 0.0,
    down: Markup = 0.0,
    flexible: Iterable[str] | None = None,
    *,
    scope: Scope = "system",
    solver: Solver | str | None = None,
) -> CounterPurchases:
    """Buy the cheapest changes of generation and demand that make a market fit the grid.

    With all units flexible and no mark-up, the outcome is the nodal dispatch. Inelastic load
    always takes part, at the price cap.

    Parameters
    ----------
    result : Result
    up, down : float or mapping
        Mark-ups in currency/MWh, for all or by name of unit, bid or carrier. Up is more
        generation or less demand.
    flexible : list of str, optional
        The units, bids and carriers that take part. The default is all.
    scope : {"system", "zone"}
        Whether each zone keeps its net position.
    solver : Solver or str, optional

    Raises
    ------
    InputError, InfeasibleError, SolverError
    """
    require_lossless(result, "counter_purchase")
    terms = Terms(scope, curtail_cost=0.0, settlement="cost").like(result)
    markups = Markups(result.inputs, up, down, flexible)
    done = solve(Problem(result, terms, markups=markups), settings_like(result, solver))
    return CounterPurchases(
        **{f.name: getattr(done, f.name) for f in fields(done)}, markups=markups.paid(done)
    )

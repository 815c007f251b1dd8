"""Redispatch in which demand takes part, at a mark-up: section 7.3 of the thesis."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property

import pandas as pd

from pypsa_zonal.grid.operation import values
from pypsa_zonal.inputs.lost_load import load_values
from pypsa_zonal.redispatching.markups import Markup, Markups
from pypsa_zonal.redispatching.problem import Problem
from pypsa_zonal.redispatching.run import settings_like
from pypsa_zonal.redispatching.solving import solve
from pypsa_zonal.redispatching.terms import Scope, Terms
from pypsa_zonal.results.ledger import Ledger
from pypsa_zonal.results.redispatch import Redispatch
from pypsa_zonal.results.result import Result, require_lossless
from pypsa_zonal.solve.options import Solver


@dataclass(frozen=True, eq=False, repr=False)
class CounterPurchases(Redispatch):
    """A `Redispatch` with what the operator pays for it.

    Attributes
    ----------
    markups : DataFrame
        Money per hour that each unit gains, by ``(component, name)``.
    """

    markups: pd.DataFrame | None = None

    @cached_property
    def ledger(self) -> Ledger:
        """What the outcome is worth. Demand that sells back what it bought is not lost load."""
        return Ledger(self, self.market, self.markups)

    @cached_property
    def payments(self) -> pd.DataFrame:
        """Money per hour from the operator by ``(component, name)``, on top of the market.

        A unit gets the cost or lost value of its move, as bid, and its mark-up. A producer that is
        taken down pays back the cost it saves. Load is worth the price cap.
        """
        n = self.inputs
        before, after = (values(n, s.operation, "Load-shed") for s in (self.market, self))
        loads = pd.concat(
            {
                "Load": ((after - before) * load_values(n))
                .reindex(columns=after.columns)
                .fillna(0.0)
            },
            axis=1,
        )
        paid = pd.concat([self.asset_costs - self.market.asset_costs, loads], axis=1)
        assert self.markups is not None
        paid += self.markups.reindex(columns=paid.columns, fill_value=0.0)
        return paid.rename_axis(columns=["component", "name"])

    @cached_property
    def operator_cost(self) -> pd.Series:
        """The sum of the payments in each snapshot."""
        return self.payments.sum(axis=1).rename("operator_cost")

    def __repr__(self) -> str:
        return f"{super().__repr__()}\nThe operator pays {self.total(self.operator_cost):z,.1f}"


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
    terms = Terms(scope, curtail_cost=0.0).like(result)
    markups = Markups(result.inputs, up, down, flexible)
    done = solve(Problem(result, terms, markups=markups), settings_like(result, solver))
    return CounterPurchases(
        **{f.name: getattr(done, f.name) for f in fields(done)}, markups=markups.paid(done)
    )

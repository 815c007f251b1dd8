"""A redispatch in which units gain: at a mark-up, or at local marginal prices."""

from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from pypsa_zonal.grid.operation import values
from pypsa_zonal.inputs.lost_load import load_values
from pypsa_zonal.inputs.roles import has_role
from pypsa_zonal.market.components import by_component
from pypsa_zonal.results import display
from pypsa_zonal.results.keeping import kept_table
from pypsa_zonal.results.ledger import Ledger, is_firm
from pypsa_zonal.results.redispatch import Redispatch


@dataclass(frozen=True, eq=False, repr=False)
class Purchases(Redispatch):
    """A `Redispatch` that supply and demand sell to the operator."""

    @property
    def gains(self) -> pd.DataFrame:
        """Money per hour that each ``(component, name)`` gets beyond the cost of its move."""
        raise NotImplementedError

    @cached_property
    def ledger(self) -> Ledger:
        """What the outcome is worth. Demand that sells back what it bought is not lost load."""
        return Ledger(self, self.market, self.gains)

    @kept_table
    def payments(self) -> pd.DataFrame:
        """Money per hour from the operator by ``(component, name)``, on top of the market.

        A unit gets the cost or lost value of its move, and its `gains`. A producer that is taken
        down pays back the cost it saves. Load is worth the price cap.
        """
        n = self.inputs
        before, after = (values(n, s.operation, "Load-shed") for s in (self.market, self))
        lost = ((after - before) * load_values(n)).reindex(columns=after.columns).fillna(0.0)
        costs = [self.asset_costs - self.market.asset_costs, by_component({"Load": lost})]
        paid = pd.concat(costs, axis=1)
        paid += self.gains.reindex(columns=paid.columns, fill_value=0.0)
        return paid.rename_axis(columns=["component", "name"])

    @cached_property
    def operator_cost(self) -> pd.Series:
        """The sum of the payments in each snapshot, and the cost of remedial actions."""
        acting = (self.action_cost - self.market.action_cost).sum(axis=1)
        return (self.payments.sum(axis=1) + acting).rename("operator_cost")

    def __repr__(self) -> str:
        return f"{super().__repr__()}\nThe operator pays {self.total(self.operator_cost):z,.1f}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PricedRedispatch(Purchases):
    """A `Redispatch` that is settled at local marginal prices.

    Attributes
    ----------
    prices : DataFrame
        Currency/MWh by bus, for each MWh that is moved there.
    price_leeway : DataFrame
        By how much other valid prices differ at each bus, at least.
    shadow_prices : DataFrame
        As those of a `Result`.
    """

    prices: pd.DataFrame
    price_leeway: pd.DataFrame
    shadow_prices: pd.DataFrame

    @kept_table
    def gains(self) -> pd.DataFrame:
        """Money per hour that each ``(component, name)`` gets beyond the cost of its move.

        A unit that the prices would leave at a loss, as a start may, is made whole. Firm load sells
        nothing: as at cost, it gets back the market's price for what is cut off.
        """

        def gained(prices: pd.DataFrame) -> pd.DataFrame:
            after, before = (
                replace(self.market, operation=own.operation, prices=prices, details={})
                for own in (self, self.market)
            )
            return after.agent_surplus - before.agent_surplus

        gains = gained(self.prices)
        gains -= self.total(gains).clip(upper=0) / self.weights.sum()
        if (firm := is_firm(self.inputs, gains.columns)).any():
            gains.loc[:, firm] = gained(self.market.prices).loc[:, firm]
        return gains.loc[:, ~has_role(self.inputs, gains.columns, "distribution")]

    @cached_property
    def shed(self) -> pd.DataFrame:
        """MW of firm load by zone that is cut off. What demand bids sell back is not."""
        return self.by_zone((self.unserved - self.market.unserved).clip(lower=0))

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *display.windfall(self.ledger.windfall)])

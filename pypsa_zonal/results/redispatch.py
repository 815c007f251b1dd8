"""The outcome of a redispatch."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd
from pypsa import Network

from pypsa_zonal.grid.criterion import Security
from pypsa_zonal.grid.operation import at_buses, sum_by, terminal_power
from pypsa_zonal.grid.remedies import Remedies, as_remedies
from pypsa_zonal.inputs.borders import ties
from pypsa_zonal.inputs.roles import weather_driven
from pypsa_zonal.inputs.terminals import supply_terminals
from pypsa_zonal.results import display
from pypsa_zonal.results.actions import action_table
from pypsa_zonal.results.breaches import breaches_under
from pypsa_zonal.results.fuel import with_fuel
from pypsa_zonal.results.keeping import kept_table
from pypsa_zonal.results.ledger import Ledger
from pypsa_zonal.results.result import Result
from pypsa_zonal.results.schedule import OVERLOAD_TOLERANCE, Schedule
from pypsa_zonal.results.solved_network import solved_network


@dataclass(frozen=True, eq=False, repr=False)
class Redispatch(Schedule):
    """A market result made feasible on the full grid. Tables have a row for each snapshot.

    Attributes
    ----------
    market : Result
        The result that was redispatched.
    info : dict
        The scope and the penalties.
    """

    market: Result
    info: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def cost(self) -> pd.DataFrame:
        """The change in the cost of generation and of actions by zone, without penalties."""
        change = self._own_costs - self.market._own_costs
        return with_fuel(self.inputs, change, self._power_change, self.market.prices)

    @cached_property
    def production_cost(self) -> pd.DataFrame:
        """Money per hour by zone, without demand bids and lost load. A plant brings its fuel."""
        return self.market.production_cost + self.cost

    @property
    def _power_change(self) -> pd.DataFrame:
        after, before = (terminal_power(self.inputs, s.operation) for s in (self, self.market))
        return after - before

    @cached_property
    def countertrade(self) -> pd.DataFrame:
        """MW by which each zone's net export has risen. A link is metered at its ``bus0``."""
        tied, zones = ties(self.inputs), self.cost.columns
        more = (self.flows - self.market.flows)[tied.index]
        change = sum_by(more, tied["zone0"], zones) - sum_by(more, tied["zone1"], zones)
        return change.where(change.abs() > OVERLOAD_TOLERANCE, 0.0)

    @cached_property
    def shed(self) -> pd.DataFrame:
        """MW by zone that the market served and the redispatch does not."""
        return self.by_zone((self.market.consumption - self.consumption).clip(lower=0))

    @cached_property
    def curtailed(self) -> pd.DataFrame:
        """MW of wind and solar taken down, by zone."""
        down = -self.moves[weather_driven(self.inputs)].clip(upper=0)
        return self.by_zone(self.by_bus(down, "Generator"))

    @kept_table
    def moves(self) -> pd.DataFrame:
        """The change in each generator's injection in MW; up is positive."""
        return (self.dispatch - self.market.dispatch) * self.inputs.c.generators.static["sign"]

    @cached_property
    def volume(self) -> pd.DataFrame:
        """MW of electricity that generators, storage and converters move.

        The columns are ``("up" | "down", zone)``.
        """
        change = self._power_change.loc[:, supply_terminals(self.inputs)]
        sides = {
            side: self.by_zone(at_buses(self.inputs, (sign * change).clip(lower=0)))
            for side, sign in {"up": 1, "down": -1}.items()
        }
        return pd.concat(sides, axis=1, names=["direction", "zone"])

    @property
    def security(self) -> Security | None:
        """The N-1 criterion of the redispatch, or else that of the market."""
        return self.info.get("security") or self.market.security

    @property
    def remedies(self) -> Remedies:
        """What the operator could do to the grid."""
        return as_remedies(self.info.get("remedies"))

    @cached_property
    def actions(self) -> pd.DataFrame:
        """A row for each action or move, by ``snapshot`` and, if it is curative, by ``outage``.

        ``before``, ``after`` and ``change`` are in degrees or MW, and ``cost`` is per hour. A
        curative action costs nothing unless its outage happens.
        """
        return action_table(self, self.market, self.security)

    @cached_property
    def breaches(self) -> pd.DataFrame:
        """The overloads after outages, as in `check_security`, if `security` has a penalty."""
        return breaches_under(self, self.security)

    @cached_property
    def ledger(self) -> Ledger:
        """What the market and this redispatch are worth together, and who pays."""
        return Ledger(self, self.market)

    @property
    def accounts(self) -> pd.DataFrame:
        """Totals of payments, costs and rents after redispatch, with a row for each zone."""
        return self.ledger.accounts

    @cached_property
    def network(self) -> Network:
        """A solved network with the final dispatch and the market's prices."""
        return solved_network(self, self.market)

    @cached_property
    def totals(self) -> pd.DataFrame:
        """The ``cost`` and the MWh ``up``, ``down``, ``curtailed`` and ``shed``, by zone."""
        columns = {
            "cost": self.cost,
            "up": self.volume["up"],
            "down": self.volume["down"],
            "curtailed": self.curtailed,
            "shed": self.shed,
        }
        return pd.DataFrame({label: self.total(frame) for label, frame in columns.items()})

    def _repr_html_(self) -> str:
        totals = self.totals.rename(columns=display.REDISPATCH_COLUMNS)
        return display.html_summary(
            f"Redispatch of the {self.market.design.name} market: {display.extent(self)}",
            [display.REDISPATCH_COST, *display.actions(self)],
            {"Totals by zone": pd.concat([totals, totals.sum().to_frame("All zones").T])},
        )

    def __repr__(self) -> str:
        title = (
            f"Redispatch of the {self.market.design.name} market, {len(self.snapshots)} snapshot(s)"
        )
        totals = self.totals.to_string(float_format="{:z,.1f}".format)
        return "\n".join([title, *display.actions(self), totals])

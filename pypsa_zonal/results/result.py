"""The outcome of a market."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.grid.criterion import Security, as_security
from pypsa_zonal.grid.operation import values
from pypsa_zonal.grid.outages import labels
from pypsa_zonal.grid.remedies import Remedies, as_remedies
from pypsa_zonal.inputs.border_terms import refuse_terms
from pypsa_zonal.market.zones import bus_zones
from pypsa_zonal.results import display
from pypsa_zonal.results.actions import action_table
from pypsa_zonal.results.breaches import breaches_under
from pypsa_zonal.results.display import count, number
from pypsa_zonal.results.ledger import Ledger
from pypsa_zonal.results.orders import order_table
from pypsa_zonal.results.schedule import Schedule
from pypsa_zonal.results.solved_network import solved_network
from pypsa_zonal.results.welfare import Priced


@dataclass(frozen=True, eq=False, repr=False)
class Result(Priced):
    """A cleared market. Tables have a row for each snapshot unless they say otherwise.

    Money is per hour in those tables. Totals use the snapshot weights.

    Attributes
    ----------
    design : Design
    prices : DataFrame
        Currency/MWh by bus.
    scheduled_flows : DataFrame
        The flows that the market saw, with the columns of `flows`. Trade over a border is spread
        over its lines, and a branch inside a zonal area carries none.
    shadow_prices : DataFrame
        What one more MW of each limit is worth, with columns ``(kind, name)``. The kinds are
        ``Line``, ``Transformer``, ``Link``, ``Cut``, ``NTC`` and ``Ramp``; a design may add more.
    details : dict of DataFrame
        The tables that only some designs have.
    info : dict
        Numbers and words about the solve.
    """

    @cached_property
    def zonal_prices(self) -> pd.DataFrame:
        """Currency/MWh by zone, weighted by demand; the plain mean where there is none."""
        zones, demand = bus_zones(self.inputs), self.electric_demand
        prices, volume = self.prices[zones.index], self.by_zone(demand)
        weighted = self.by_zone(prices * demand) / volume.where(volume > 1e-9)
        plain = self.by_zone(prices) / zones.value_counts().reindex(volume.columns)
        return weighted.fillna(plain)[sorted(set(zones))]

    @cached_property
    def mean_prices(self) -> pd.Series:
        """Currency/MWh by zone over all snapshots, weighted by demand, served or not."""
        prices = self.zonal_prices
        volume = self.by_zone(self.electric_demand)[prices.columns]
        weighted = self.total(prices * volume) / self.total(volume).where(lambda mwh: mwh > 0)
        return weighted.fillna(self.total(prices) / self.weights.sum())

    @cached_property
    def mean_price(self) -> float:
        """The same over all zones."""
        volume = self.total(self.by_zone(self.electric_demand))[self.mean_prices.index]
        return float(np.average(self.mean_prices, weights=volume if volume.sum() > 0 else None))

    @cached_property
    def cost(self) -> pd.Series:
        """The production cost; demand bids and curtailed load are left out."""
        return self.production_cost.sum(axis=1).rename("cost")

    @cached_property
    def exchanges(self) -> pd.DataFrame:
        """Commercial MW by directed border, with columns ``(from, to)``."""
        return self.by_border(self.scheduled_flows)

    @cached_property
    def unplanned_flows(self) -> pd.DataFrame:
        """Net physical less net commercial MW by directed border."""
        gap = self.physical_exchanges - self.exchanges
        return gap - gap[[border[::-1] for border in gap.columns]].to_numpy()

    @cached_property
    def orders(self) -> pd.DataFrame:
        """A row for each step of the order book and each snapshot, with its ``accepted_mw``."""
        return order_table(self.inputs, values(self.inputs, self.operation, "Generator-p"))

    @property
    def spot(self) -> Any:
        """The design that cleared the market, without any redispatch market around it."""
        return self.design.spot_market

    @property
    def security(self) -> Security | None:
        """The N-1 criterion of the design, if it has one."""
        return as_security(getattr(self.design, "security", None))

    @property
    def remedies(self) -> Remedies:
        """What the design may do to the grid, or else what a redispatch may by default."""
        return as_remedies(getattr(self.design, "remedies", None))

    @cached_property
    def actions(self) -> pd.DataFrame:
        """A row for each remedial action, by ``snapshot`` and, if it is curative, by ``outage``.

        ``before``, ``after`` and ``change`` are in degrees or MW, and ``cost`` is per hour. A
        curative action costs nothing unless its outage happens.
        """
        return action_table(self, None, self.security)

    @cached_property
    def breaches(self) -> pd.DataFrame:
        """The overloads after outages, as in `check_security`, if `security` has a penalty."""
        known = self.details.get("breaches")
        return breaches_under(self, self.security) if known is None else known

    @cached_property
    def ledger(self) -> Ledger:
        """What the outcome is worth as it is, without redispatch."""
        return Ledger(self, self)

    @property
    def accounts(self) -> pd.DataFrame:
        """Totals of payments, costs and rents before redispatch, with a row for each zone."""
        return self.ledger.accounts

    @cached_property
    def network(self) -> Network:
        """A solved network with the physical flows, for PyPSA's statistics and plots."""
        return solved_network(self, self)

    def _repr_html_(self) -> str:
        overloads = display.worst_overloads(self)
        totals = (
            f"Production cost {number(self.total(self.cost))}; congestion rent "
            f"{number(self.total(self.rent).sum())}; {count(len(overloads), 'overloaded limit')}; "
            f"{number(self.total(self.unserved).sum())} MWh of load curtailed at the price cap."
        )
        columns = [
            self.mean_prices.rename("Price per MWh"),
            self.total(self.net_positions).rename("Net export, MWh"),
            self.surplus.rename(columns=lambda group: f"Surplus: {group}"),
        ]
        tables = {
            "Totals by zone; prices are weighted by demand": pd.concat(columns, axis=1),
            "Overloads, MW": overloads,
        }
        title = f"{self.design.name} market: {display.extent(self)}"
        return display.html_summary(
            title,
            [
                totals,
                *display.price_choices(self),
                *display.uplift(self),
                *display.actions(self),
                *display.equilibrium(self),
            ],
            tables,
        )

    def __repr__(self) -> str:
        cost, rent = self.total(self.cost), self.total(self.rent).sum()
        lines = [
            f"{self.design.name} market, {len(self.snapshots)} snapshot(s)",
            f"Production cost {cost:z,.0f}; congestion rent {rent:z,.0f}; "
            f"{len(self.violations)} overload(s); "
            f"{self.total(self.unserved).sum():z,.1f} MWh unserved",
            *display.price_choices(self),
            *display.uplift(self),
            *display.actions(self),
            *display.equilibrium(self),
            self.surplus.assign(price=self.mean_prices).to_string(float_format="{:z,.2f}".format),
        ]
        return "\n".join(lines)


def require_result(result: Any, owner: str, kind: type[Schedule] = Result) -> None:
    """Raise an `InputError` unless `result` is a cleared market, or of another `kind`."""
    if not isinstance(result, kind):
        makers = "clear" if kind is Result else "clear or redispatch"
        raise InputError(f"{owner} takes a result of {makers}, not a {type(result).__name__}.")


def require_lossless(result: Any, owner: str) -> None:
    """Raise an `InputError` unless `result` is a market cleared on the linear grid."""
    require_result(result, owner)
    if not result.design.lossless:
        raise InputError(
            f"{owner} takes lines as lossless, but the result is of {result.design.name}. "
            "Give the result of a DC design."
        )
    refuse_terms(result.inputs, owner, "loss")


def require_closed(result: Schedule, owner: str) -> None:
    """Raise an `InputError` if a result has opened branches."""
    if len(opened := result.opened.columns[result.opened.any()]):
        raise InputError(
            f"{owner} takes one grid for all snapshots, but the result opens "
            f"{listing(labels(opened))}. Clear without switching, or set such lines inactive."
        )

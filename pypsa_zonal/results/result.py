"""The outcome of a market."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd
from pypsa import Network

from pypsa_zonal.market.zones import bus_zones
from pypsa_zonal.results import display, welfare
from pypsa_zonal.results.schedule import Schedule
from pypsa_zonal.results.solved_network import solved_network


@dataclass(frozen=True, eq=False, repr=False)
class Result(Schedule):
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
        ``Line``, ``Transformer``, ``Link``, ``Cut`` and ``NTC``, and a design may add its own.
    details : dict of DataFrame
        The tables that only some designs have.
    info : dict
        Numbers and words about the solve.
    """

    design: Any
    prices: pd.DataFrame
    scheduled_flows: pd.DataFrame
    shadow_prices: pd.DataFrame
    details: dict[str, pd.DataFrame] = field(default_factory=dict)
    info: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def zonal_prices(self) -> pd.DataFrame:
        """Currency/MWh by zone, weighted by consumption; the plain mean where there is none."""
        zones = bus_zones(self.inputs)
        prices, consumption = self.prices[zones.index], self.consumption[zones.index]
        volume = self.by_zone(consumption)
        weighted = self.by_zone(prices * consumption) / volume.where(volume > 1e-9)
        plain = self.by_zone(prices) / zones.value_counts().reindex(volume.columns)
        return weighted.fillna(plain)[sorted(set(zones))]

    @cached_property
    def mean_prices(self) -> pd.Series:
        """Currency/MWh by zone over all snapshots, weighted by consumption."""
        volume = self.by_zone(self.consumption[bus_zones(self.inputs).index])[
            self.zonal_prices.columns
        ]
        weighted = self.total(self.zonal_prices * volume) / self.total(volume).where(
            lambda v: v > 0
        )
        return weighted.fillna(self.total(self.zonal_prices) / self.weights.sum())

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
    def agent_surplus(self) -> pd.DataFrame:
        """Each participant's surplus by ``(component, name)``; load is worth the price cap."""
        return welfare.agent_surplus(self)

    @cached_property
    def zonal_surplus(self) -> pd.DataFrame:
        """The surpluses of `welfare` with columns ``(group, zone)``."""
        return welfare.zonal_surplus(self)

    @cached_property
    def welfare(self) -> pd.DataFrame:
        """Surpluses: ``producers``, ``consumers``, ``storage``, ``grid`` and their ``total``."""
        groups = pd.DataFrame({g: self.zonal_surplus[g].sum(axis=1) for g in welfare.GROUPS})
        return groups.assign(total=groups.sum(axis=1))

    @cached_property
    def surplus(self) -> pd.DataFrame:
        """The totals of `welfare`, with a row for each zone."""
        groups = pd.DataFrame({g: self.total(self.zonal_surplus[g]) for g in welfare.GROUPS})
        return groups.assign(total=groups.sum(axis=1))

    @cached_property
    def rent(self) -> pd.DataFrame:
        """Congestion rent by zone: ``inside`` it, and its half of that on each ``border``."""
        return welfare.zonal_rent(self)

    @cached_property
    def border_rent(self) -> pd.DataFrame:
        """Congestion rent by directed border."""
        return welfare.border_rent(self)

    @cached_property
    def accounts(self) -> pd.DataFrame:
        """Totals of payments, costs and rents before redispatch, with a row for each zone."""
        return welfare.accounts(self)

    @cached_property
    def network(self) -> Network:
        """A solved network with the physical flows, for PyPSA's statistics and plots."""
        return solved_network(self, self.prices, self.shadow_prices)

    def _repr_html_(self) -> str:
        return display.result_html(self)

    def __repr__(self) -> str:
        cost, rent = self.total(self.cost), self.total(self.rent).sum()
        lines = [
            f"{self.design.name} market, {len(self.snapshots)} snapshot(s)",
            f"Production cost {cost:z,.0f}; congestion rent {rent:z,.0f}; "
            f"{len(self.violations)} overload(s); "
            f"{self.total(self.unserved).sum():z,.1f} MWh unserved",
            self.surplus.assign(price=self.mean_prices).to_string(float_format="{:z,.2f}".format),
        ]
        return "\n".join(lines)

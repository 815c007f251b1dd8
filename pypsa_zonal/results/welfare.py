"""Surpluses, congestion rent, and the accounts of the hybrid paper's equations 19 to 24."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pypsa_zonal.grid.operation import asset_injections, converters, sum_by, values
from pypsa_zonal.market.assets import branches, consumer_buses, demand_bids, transmission_links
from pypsa_zonal.market.components import (
    active,
    by_component,
    hourly,
    inelastic_load,
    is_link,
    names_of,
    ports,
)
from pypsa_zonal.market.ntc import ties
from pypsa_zonal.market.store import price_cap
from pypsa_zonal.results.schedule import Schedule

GROUPS = ["producers", "consumers", "storage", "grid"]
LOSS_CHARGES = "loss_charges"


@dataclass(frozen=True, eq=False, repr=False)
class Priced(Schedule):
    """A schedule with the prices at which it is settled; see `Result`."""

    design: Any
    prices: pd.DataFrame
    scheduled_flows: pd.DataFrame
    shadow_prices: pd.DataFrame
    details: dict[str, pd.DataFrame] = field(default_factory=dict)
    info: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def agent_surplus(self) -> pd.DataFrame:
        """Each participant's surplus by ``(component, name)``; load is worth the price cap."""
        return agent_surplus(self)

    @cached_property
    def zonal_surplus(self) -> pd.DataFrame:
        """The surpluses of `welfare` with columns ``(group, zone)``."""
        return zonal_surplus(self)

    @cached_property
    def welfare(self) -> pd.DataFrame:
        """Surpluses: ``producers``, ``consumers``, ``storage``, ``grid`` and their ``total``."""
        groups = pd.DataFrame({g: self.zonal_surplus[g].sum(axis=1) for g in GROUPS})
        return groups.assign(total=groups.sum(axis=1))

    @cached_property
    def surplus(self) -> pd.DataFrame:
        """The totals of `welfare`, with a row for each zone."""
        groups = pd.DataFrame({g: self.total(self.zonal_surplus[g]) for g in GROUPS})
        return groups.assign(total=groups.sum(axis=1))

    @cached_property
    def rent(self) -> pd.DataFrame:
        """Congestion rent by zone: ``inside`` it, and its half of that on each ``border``."""
        return zonal_rent(self)

    @cached_property
    def border_rent(self) -> pd.DataFrame:
        """Congestion rent by directed border."""
        return border_rent(self)


def agent_surplus(r: Priced) -> pd.DataFrame:
    """Return each participant's money per hour by ``(component, name)``."""
    n, income = r.inputs, {}
    for component, injection in asset_injections(n, r.operation).items():
        income[component] = injection * _prices_at(r, active(n, component)["bus"])
        if component == "Load":
            income[component] -= price_cap(n) * injection.where(inelastic_load(n) > 0, 0.0)
    for component, names in converters(n).items():
        p = values(n, r.operation, f"{component}-p")[names]
        income[component] = p * 0.0
        for _, buses, rate in ports(n, component, names) if len(names) else ():
            income[component][buses.index] += p[buses.index] * rate * _prices_at(r, buses)
    surplus = by_component(income)
    for outlay in (r.asset_costs, r.details.get(LOSS_CHARGES)):
        if outlay is not None:
            surplus -= outlay.reindex(columns=surplus.columns, fill_value=0.0)
    return surplus


def zonal_surplus(r: Priced) -> pd.DataFrame:
    """Return money per hour with columns ``(group, zone)``."""
    n, surplus = r.inputs, r.agent_surplus
    zero = r.by_zone(r.prices) * 0.0
    groups = dict.fromkeys(GROUPS, zero)

    def book(group: str, frame: pd.DataFrame, component: str) -> None:
        groups[group] = groups[group] + r.by_zone(r.by_bus(frame, component))

    for component in surplus.columns.unique(0):
        own = surplus[component]
        if component == "Generator":
            book("consumers", own[demand_bids(n)], component)
            book("producers", own.drop(columns=demand_bids(n)), component)
        elif component == "Load":
            book("consumers", own.where(inelastic_load(n) > 0, 0.0), component)
            book("producers", own.where(inelastic_load(n) <= 0, 0.0), component)
        else:
            book("storage" if component.startswith("Stor") else "producers", own, component)

    groups["grid"] = r.rent["inside"] + r.rent["border"]
    if len(links := transmission_links(n)):
        book("grid", -r.asset_costs["Link"][links], "Link")
    if (charges := r.details.get(LOSS_CHARGES)) is not None:
        for component in charges.columns.unique(0):
            book("grid", charges[component], component)
    return pd.concat(groups, axis=1, names=["group", "zone"])


def tie_settlement(r: Priced) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return, by tie, the value of what it takes at ``bus0`` and of what it brings to ``bus1``."""
    index = ties(r.inputs).index
    ends, sent = branches(r.inputs).loc[index], r.scheduled_flows[index]
    efficiency = np.ones(sent.shape)
    efficiency[:, is_link(index)] = hourly(r.inputs, "Link", "efficiency", names_of(index, "Link"))
    return sent * _prices_at(r, ends["bus0"]), sent * efficiency * _prices_at(r, ends["bus1"])


def border_rent(r: Priced) -> pd.DataFrame:
    """Return the rent by directed border."""
    taken, brought = tie_settlement(r)
    rent, forward = brought - taken, r.scheduled_flows[taken.columns] >= 0
    # by_border keeps a tie's direction in its sign, so gains and losses go through it apart.
    direction = np.where(forward, 1.0, -1.0)
    return r.by_border(rent.clip(lower=0) * direction) - r.by_border(
        -rent.clip(upper=0) * direction
    )


def zonal_rent(r: Priced) -> pd.DataFrame:
    """Return equation 24 by zone, with columns ``("inside" | "border", zone)``."""
    collected, tied = r.by_zone(-r.injections * r.prices), ties(r.inputs)
    taken, brought = tie_settlement(r)

    def at(frame: pd.DataFrame, side: str) -> pd.DataFrame:
        return sum_by(frame, tied[side], collected.columns)

    inside = collected + at(taken, "zone0") - at(brought, "zone1")
    border = (at(brought - taken, "zone0") + at(brought - taken, "zone1")) / 2
    return pd.concat({"inside": inside, "border": border}, axis=1, names=["kind", "zone"])


def accounts(r: Priced, redispatch_cost: pd.DataFrame | None = None) -> pd.DataFrame:
    """Return equations 19 to 24 and the unit price by zone, as totals over the snapshots."""
    electricity = r.consumption[consumer_buses(r.inputs)]
    consumption = r.total(r.by_zone(electricity))
    bill = r.total(r.by_zone(electricity * r.prices[electricity.columns]))
    on_demand, on_all = _loss_charges(r)
    extra = 0.0 * consumption if redispatch_cost is None else r.total(redispatch_cost)
    surplus, rent = r.surplus["producers"] + r.surplus["storage"], r.total(r.rent)
    production = r.total(r.production_cost)
    if len(links := transmission_links(r.inputs)):
        production -= r.total(r.by_zone(r.by_bus(r.asset_costs["Link"][links], "Link")))
    congestion_rent = rent["inside"] + rent["border"]
    return pd.DataFrame(
        {
            "consumption": consumption,
            "demand_cost": r.total(r.by_zone(r.consumption * r.prices)) + on_demand,
            "generator_income": surplus + production + extra,
            "generation_cost": production + extra,
            "generator_surplus": surplus,
            "redispatch_cost": extra,
            "rent_inside": rent["inside"],
            "rent_border": rent["border"],
            "congestion_rent": congestion_rent,
            "loss_charges": on_all,
            "unit_price": (bill + on_demand + extra - congestion_rent)
            / consumption.where(consumption > 0),
        }
    )


def _loss_charges(r: Priced) -> tuple[pd.Series, pd.Series]:
    """Return the totals by zone that a loss tariff takes from consumers, and from everyone."""
    n, charges = r.inputs, r.details.get(LOSS_CHARGES)
    on_demand = on_all = 0.0 * r.prices
    for component in [] if charges is None else charges.columns.unique(0):
        own = r.details[LOSS_CHARGES][component]
        on_all = on_all + r.by_bus(own, component)
        if component == "Generator":
            on_demand = on_demand + r.by_bus(own[demand_bids(n)], component)
        elif component == "Load":
            on_demand = on_demand + r.by_bus(own.where(inelastic_load(n) > 0, 0.0), component)
    return r.total(r.by_zone(on_demand)), r.total(r.by_zone(on_all))


def _prices_at(r: Priced, buses: pd.Series) -> np.ndarray:
    return r.prices.to_numpy()[:, r.prices.columns.get_indexer(buses)]

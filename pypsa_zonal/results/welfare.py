"""Surpluses, congestion rent, and the accounts of the hybrid paper's equations 19 to 24."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pypsa_zonal.grid.operation import sum_by, terminal_power, values
from pypsa_zonal.inputs.borders import ties
from pypsa_zonal.inputs.branches import branches
from pypsa_zonal.inputs.lost_load import load_values
from pypsa_zonal.inputs.roles import CUSTOMERS, has_role
from pypsa_zonal.inputs.terminals import converters, terminals
from pypsa_zonal.market.buses import consumer_buses
from pypsa_zonal.market.components import (
    active,
    by_component,
    hourly,
    inelastic_load,
    is_link,
    names_of,
)
from pypsa_zonal.market.store import price_cap
from pypsa_zonal.results.fuel import with_fuel
from pypsa_zonal.results.schedule import Schedule

GROUPS = ["producers", "consumers", "storage", "grid"]
LOSS_CHARGES, GLOBAL_LIMITS = "loss_charges", "global_constraints"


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
    def production_cost(self) -> pd.DataFrame:
        """Money per hour by zone, without demand bids and lost load. A plant brings its fuel."""
        if not any(map(len, converters(self.inputs).values())):
            return self._own_costs
        power = terminal_power(self.inputs, self.operation)
        return with_fuel(self.inputs, self._own_costs, power, self.prices)

    @cached_property
    def agent_surplus(self) -> pd.DataFrame:
        """Each participant's surplus by ``(component, name)``; load is worth the price cap."""
        n, table = self.inputs, terminals(self.inputs)
        power = terminal_power(n, self.operation).to_numpy()
        consumed = (table["component"] == "Load").to_numpy() & (power < 0)
        income = power * (_prices_at(self, table["bus"]) - price_cap(n) * consumed)
        owner, agents = pd.MultiIndex.from_frame(table[["component", "name"]]).factorize()
        surplus = sum_by(
            pd.DataFrame(income, n.snapshots), pd.Series(owner), pd.RangeIndex(len(agents))
        )
        surplus.columns = agents.set_names(["component", "name"])
        # Lost load is short of its worth, and may cost more than that.
        beyond = (load_values(n) - price_cap(n)).reindex(active(n, "Load").index, fill_value=0.0)
        dearer = by_component({"Load": values(n, self.operation, "Load-shed") * beyond})
        for outlay in (self.asset_costs, dearer, self.details.get(LOSS_CHARGES)):
            if outlay is not None:
                surplus -= outlay.reindex(columns=surplus.columns, fill_value=0.0)
        return surplus

    @cached_property
    def zonal_surplus(self) -> pd.DataFrame:
        """The surpluses of `welfare` with columns ``(group, zone)``."""
        surplus = self.agent_surplus
        buying = _consuming(self, surplus.columns)
        storing, wires = (
            has_role(self.inputs, surplus.columns, r) for r in ("storage", "distribution")
        )
        shares = [~buying & ~storing & ~wires, buying, storing, wires]
        groups = {g: self.of_assets(surplus * s) for g, s in zip(GROUPS, shares, strict=True)}
        groups["grid"] += self.rent["inside"] + self.rent["border"] - _link_costs(self)
        if (charges := self.details.get(LOSS_CHARGES)) is not None:
            groups["grid"] += self.of_assets(charges)
        return pd.concat(groups, axis=1, names=["group", "zone"])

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
        collected, tied = self.by_zone(-self.injections * self.prices), ties(self.inputs)
        taken, brought = tie_settlement(self)

        def at(frame: pd.DataFrame, side: str) -> pd.DataFrame:
            return sum_by(frame, tied[side], collected.columns)

        inside = collected + at(taken, "zone0") - at(brought, "zone1")
        border = (at(brought - taken, "zone0") + at(brought - taken, "zone1")) / 2
        return pd.concat({"inside": inside, "border": border}, axis=1, names=["kind", "zone"])

    @cached_property
    def border_rent(self) -> pd.DataFrame:
        """Congestion rent by directed border."""
        taken, brought = tie_settlement(self)
        rent, forward = brought - taken, self.scheduled_flows[taken.columns] >= 0
        # by_border keeps a tie's direction in its sign, so gains and losses go through it apart.
        gains, losses = ((side * rent).clip(lower=0) * np.where(forward, 1, -1) for side in (1, -1))
        return self.by_border(gains) - self.by_border(losses)


def tie_settlement(r: Priced) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return, by tie, the value of what it takes at ``bus0`` and of what it brings to ``bus1``."""
    index = ties(r.inputs).index
    ends, sent = branches(r.inputs).loc[index], r.scheduled_flows[index]
    efficiency = np.ones(sent.shape)
    efficiency[:, is_link(index)] = hourly(r.inputs, "Link", "efficiency", names_of(index, "Link"))
    return sent * _prices_at(r, ends["bus0"]), sent * efficiency * _prices_at(r, ends["bus1"])


def accounts(r: Priced, redispatch_cost: pd.DataFrame | None = None) -> pd.DataFrame:
    """Return equations 19 to 24 and the unit price by zone, as totals over the snapshots."""
    electricity = r.consumption[consumer_buses(r.inputs)]
    consumption = r.total(r.by_zone(electricity))
    bill = r.total(r.by_zone(electricity * r.prices[electricity.columns]))
    on_demand, on_all = _loss_charges(r)
    extra = 0.0 * consumption if redispatch_cost is None else r.total(redispatch_cost)
    surplus, rent = r.surplus["producers"] + r.surplus["storage"], r.total(r.rent)
    production = r.total(r.production_cost - _link_costs(r))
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
    charges = r.details.get(LOSS_CHARGES, r.asset_costs.iloc[:, :0])
    return r.total(r.of_assets(charges * _consuming(r, charges.columns))), r.total(
        r.of_assets(charges)
    )


def _consuming(r: Priced, assets: pd.MultiIndex) -> np.ndarray:
    """Tell by snapshot which assets are customers; a negative load is not."""
    n, component, name = r.inputs, assets.get_level_values(0), assets.get_level_values(1)
    buying = np.tile(has_role(n, assets, *CUSTOMERS), (len(n.snapshots), 1))
    buying[:, component == "Load"] = inelastic_load(n)[name[component == "Load"]] > 0
    return buying


def _link_costs(r: Priced) -> pd.DataFrame:
    return r.of_assets(r.asset_costs.loc[:, r.asset_costs.columns.isin(branches(r.inputs).index)])


def _prices_at(r: Priced, buses: pd.Series) -> np.ndarray:
    return r.prices.to_numpy()[:, r.prices.columns.get_indexer(buses)]

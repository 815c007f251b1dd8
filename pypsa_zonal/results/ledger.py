"""The one account of what an outcome is worth, and of who pays for it."""

from functools import cached_property

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.grid.operation import values
from pypsa_zonal.inputs.lost_load import load_values
from pypsa_zonal.inputs.roles import CUSTOMERS, demand_bids, has_role, weather_driven, with_role
from pypsa_zonal.inputs.time_links import LEVELS, storage_weights
from pypsa_zonal.market.buses import consumer_buses
from pypsa_zonal.market.components import active, by_component, capacity, inelastic_load
from pypsa_zonal.market.store import price_cap
from pypsa_zonal.results.schedule import Schedule
from pypsa_zonal.results.storage import PLANNED_LEVELS
from pypsa_zonal.results.welfare import AT_COST, LOSS_CHARGES, UPLIFT, Priced


class Ledger:
    """The value of a market's outcome, or of its redispatch. Series have a row for each snapshot.

    Demand is worth what it bid, and firm load the price cap. Load that is lost costs that worth, or
    the price of its shedding generator. Penalties are no cost, and prices only move money.
    """

    def __init__(
        self, final: Schedule, market: Priced, markups: pd.DataFrame | None = None
    ) -> None:
        self._final, self._market, self._markups = final, market, markups

    @cached_property
    def welfare(self) -> pd.Series:
        """The worth of the demand that is served less all costs, even if the grid is overloaded."""
        n = self._final.inputs
        worth = price_cap(n) * inelastic_load(n).clip(lower=0).sum(axis=1)
        costs = _costs(self._final).sum(axis=1) + self._final.action_cost.sum(axis=1)
        return (worth - costs).rename("welfare")

    @cached_property
    def final_welfare(self) -> pd.Series:
        """`welfare` where the outcome fits the grid, and NaN where it does not."""
        return self.welfare.where(self._final.fits).rename("final_welfare")

    @cached_property
    def lost_load(self) -> pd.Series:
        """MW of firm load that is not served, and of accepted demand bids that are cut off."""
        n, lost = self._final.inputs, self._final.unserved.sum(axis=1)
        if self._markups is None and len(bids := demand_bids(n)):
            lost += (self._final.dispatch - self._market.dispatch)[bids] @ active(n, "Generator")[
                "sign"
            ][bids]
        return lost.clip(lower=0).rename("lost_load")

    @cached_property
    def lost_load_cost(self) -> pd.DataFrame:
        """Money per hour by zone that `lost_load` takes from the welfare."""
        n, costs = self._final.inputs, _costs(self._final)
        bids = costs.columns.isin([("Generator", name) for name in demand_bids(n)])
        lost = (costs - _costs(self._market) * bids) * has_role(n, costs.columns, *CUSTOMERS)
        return self._final.of_assets(lost * (~bids | (self._markups is None)))

    @cached_property
    def unused_renewables(self) -> pd.Series:
        """MW of wind and solar that is available and not fed in."""
        n, names = self._final.inputs, weather_driven(self._final.inputs)
        spare = capacity(n, "Generator", "p_max_pu", names) - self._final.dispatch[names]
        unused = spare.clip(lower=0) @ active(n, "Generator")["sign"][names]
        return unused.astype(float).rename("unused_renewables")

    @cached_property
    def stored_energy(self) -> float:
        """MWh in storage at the end, beyond the level at which a closed cycle began."""
        n, market, total = self._final.inputs, self._market, 0.0
        plan = market.details.get(PLANNED_LEVELS, pd.DataFrame(index=[0])).iloc[-1]
        for component, (level, _, cyclic) in LEVELS.items():
            units = active(n, component).loc[with_role(n, component, "storage")]
            last = values(n, self._final.operation, f"{component}-{level}")[units.index].iloc[-1]
            start = plan.get(component, last[:0]).reindex(units.index) if market.rolled else last
            total += (last - start.fillna(0.0) * units[cyclic].astype(bool)).sum()
        return float(total * storage_weights(n)[-1, 0])

    @cached_property
    def uplift(self) -> pd.DataFrame:
        """Totals by zone of ``make_whole``, ``lost_opportunity`` and the ``uplift`` that is paid.

        Each unit is paid the larger of the two, since its lost opportunity counts its loss too.
        """
        market, columns = self._market, ["make_whole", "lost_opportunity", "uplift"]
        table = market.details.get(UPLIFT)
        if table is None:
            return pd.DataFrame(0.0, market.net_positions.columns, columns)
        return market.of_assets(table[columns].T).T

    @cached_property
    def _uplift_to(self) -> dict[str, pd.Series]:
        """The totals by zone that ``consumers`` and ``producers`` get of it."""
        market, whole = self._market, self.uplift["uplift"]
        bought = 0 * whole
        if (table := market.details.get(UPLIFT)) is not None:
            buying = has_role(market.inputs, table.index, *CUSTOMERS)
            bought = market.of_assets(table[["uplift"]].T * buying).iloc[0]
        return {"consumers": bought, "producers": whole - bought}

    @cached_property
    def _unmet(self) -> pd.DataFrame:
        """Money per hour by zone that the demand served is worth less than in the market."""
        change = _costs(self._final) - _costs(self._market)
        return self._final.of_assets(
            change * has_role(self._final.inputs, change.columns, *CUSTOMERS)
        )

    @cached_property
    def _paid_to(self) -> dict[str, pd.DataFrame]:
        """Money per hour by zone for ``consumers``, and for ``producers`` beyond their costs."""
        final, market, gains = self._final, self._market, self._markups
        if gains is None:
            refund = final.by_zone((market.consumption - final.consumption) * market.prices)
            return {"consumers": refund, "producers": 0 * refund}
        asking = has_role(final.inputs, gains.columns, *CUSTOMERS)
        return {
            "consumers": self._unmet + final.of_assets(gains * asking),
            "producers": final.of_assets(gains * ~asking),
        }

    @cached_property
    def redispatch_payments(self) -> pd.DataFrame:
        """Money per hour by zone that the operator pays for the redispatch."""
        moved = self._final.production_cost - self._market.production_cost
        return moved + self._paid_to["consumers"] + self._paid_to["producers"]

    @cached_property
    def windfall_by_party(self) -> pd.DataFrame:
        """`by_party`, less what each would have if all bid their costs and were paid them."""
        if self._markups is None:
            return 0 * self.by_party
        at_cost = self._market.details.get(AT_COST)
        return self.by_party - (self.at_cost.by_party if at_cost is None else at_cost)

    @property
    def at_cost(self) -> "Ledger":
        """The ledger of the same moves if no unit gained by them."""
        if (gains := self._markups) is None:
            return self
        return Ledger(self._final, self._market, gains * is_firm(self._final.inputs, gains.columns))

    @cached_property
    def windfall(self) -> pd.DataFrame:
        """The totals of `windfall_by_party` with a row for each zone. Who pays has a minus."""
        return self._by_zone(self.windfall_by_party)

    @cached_property
    def by_party(self) -> pd.DataFrame:
        """Money per hour with columns ``(party, zone)``, which add up to `welfare`.

        ``producers``, storage among them, are paid for a move what it costs them, or its local
        price. ``consumers`` pay the market's price for what they get in the end. The ``operator``
        has the congestion rent and any tariff, and pays for the redispatch and, evenly over the
        hours, the `uplift`.
        """
        market = self._market
        surplus, paid = market.zonal_surplus, self._paid_to
        parties = {
            "consumers": surplus["consumers"] - self._unmet + paid["consumers"],
            "producers": surplus["producers"] + surplus["storage"] + paid["producers"],
            "operator": surplus["grid"] - self.redispatch_payments,
        }
        for party, total in self._uplift_to.items():
            rate = total / market.weights.sum()
            parties[party], parties["operator"] = parties[party] + rate, parties["operator"] - rate
        return pd.concat(parties, axis=1, names=["party", "zone"])

    @cached_property
    def who_pays(self) -> pd.DataFrame:
        """The totals of `by_party` with a row for each zone, and their ``total``."""
        return self._by_zone(self.by_party)

    def _by_zone(self, by_party: pd.DataFrame) -> pd.DataFrame:
        parties = by_party.columns.unique(0)
        table = pd.DataFrame({party: self._final.total(by_party[party]) for party in parties})
        return table.assign(total=table.sum(axis=1))

    @cached_property
    def accounts(self) -> pd.DataFrame:
        """Equations 19 to 24 of the hybrid paper and the unit price, as totals by zone."""
        r, n = self._market, self._market.inputs
        electricity = r.consumption[consumer_buses(n)]
        consumption = r.total(r.by_zone(electricity))
        bill = r.total(r.by_zone(electricity * r.prices[electricity.columns]))
        charges = r.details.get(LOSS_CHARGES, r.asset_costs.iloc[:, :0])
        on_demand = r.total(r.of_assets(charges * r.consuming(charges.columns)))
        extra = r.total(self._final.production_cost - r.production_cost)
        surplus, rent = r.surplus["producers"] + r.surplus["storage"], r.total(r.rent)
        production = r.total(r.production_cost - r.link_costs)
        congestion_rent, lost = rent["inside"] + rent["border"], r.total(self.lost_load_cost)
        demand = r.total(r.by_zone(r.electric_demand))
        uplift, paid = self.uplift["uplift"], self._uplift_to
        gains = r.total(self._paid_to["producers"])
        surplus, on_demand = surplus + paid["producers"] + gains, on_demand - paid["consumers"]
        return pd.DataFrame(
            {
                "consumption": consumption,
                "demand_cost": r.total(r.by_zone(r.consumption * r.prices)) + on_demand,
                "generator_income": surplus + production + extra,
                "generation_cost": production + extra,
                "generator_surplus": surplus,
                "redispatch_cost": extra + gains,
                "rent_inside": rent["inside"],
                "rent_border": rent["border"],
                "congestion_rent": congestion_rent,
                "loss_charges": r.total(r.of_assets(charges)),
                "lost_load_cost": lost,
                **({"uplift": uplift} if UPLIFT in r.details else {}),
                "unit_price": (bill + on_demand + extra + gains + uplift + lost - congestion_rent)
                / demand.where(demand > 0),
            }
        )

    def totals(self) -> dict[str, float]:
        """Return ``final_welfare``, ``lost_load`` and ``unused_renewables`` over all snapshots."""
        rates = (self.final_welfare, self.lost_load, self.unused_renewables)
        return {str(rate.name): float(self._final.total(rate)) for rate in rates}

    def __repr__(self) -> str:
        totals = "; ".join(
            f"{name.replace('_', ' ')} {total:z,.1f}" for name, total in self.totals().items()
        )
        table = self.who_pays
        if UPLIFT in self._market.details:
            table = table.assign(uplift_included=self.uplift["uplift"])
        return f"{totals.capitalize()}\n{table.to_string(float_format='{:z,.1f}'.format)}"


def is_firm(n: Network, assets: pd.MultiIndex) -> np.ndarray:
    """Tell which ``(component, name)`` are loads, or stand for their loss."""
    return (assets.get_level_values(0) == "Load") | has_role(n, assets, "lost load")


def _costs(schedule: Schedule) -> pd.DataFrame:
    """Return money per hour by asset, with what each load loses."""
    n = schedule.inputs
    value = load_values(n)
    lost = values(n, schedule.operation, "Load-shed")[value.index] * value
    return pd.concat([schedule.asset_costs, by_component({"Load": lost})], axis=1)

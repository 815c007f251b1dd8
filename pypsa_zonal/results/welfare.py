"""The surpluses and the congestion rent of a market."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pypsa_zonal.grid.border_flows import ENDS, lost_at
from pypsa_zonal.grid.operation import sum_by, terminal_power, values
from pypsa_zonal.inputs.borders import ties
from pypsa_zonal.inputs.branches import branches
from pypsa_zonal.inputs.lost_load import load_values
from pypsa_zonal.inputs.roles import CUSTOMERS, has_role
from pypsa_zonal.inputs.terminals import converters, terminals
from pypsa_zonal.inputs.time_links import couplings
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
from pypsa_zonal.results.keeping import kept_table
from pypsa_zonal.results.schedule import Schedule

GROUPS = ["producers", "consumers", "storage", "grid"]
LOSS_CHARGES, GLOBAL_LIMITS, UPLIFT = "loss_charges", "global_constraints", "uplift"
AT_COST, EQUILIBRIUM, BIDS = "at_cost", "equilibrium", "bids"
"""The tables of a market whose bidders foresee the redispatch."""
BORDER_INCOME = "border_income"
"""The table of a design that shares the rent among borders by a rule of its own."""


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

    @kept_table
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
        buying = self.consuming(surplus.columns)
        storing, wires = (
            has_role(self.inputs, surplus.columns, r) for r in ("storage", "distribution")
        )
        shares = [~buying & ~storing & ~wires, buying, storing, wires]
        groups = {g: self.of_assets(surplus * s) for g, s in zip(GROUPS, shares, strict=True)}
        groups["grid"] += self.rent["inside"] + self.rent["border"] - self.link_costs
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
        if (income := self.details.get(BORDER_INCOME)) is not None:
            sides, numbered = income.columns.to_frame(index=False), pd.DataFrame(income.to_numpy())
            halves = (sum_by(numbered, sides[side], collected.columns) / 2 for side in sides)
            border = sum(half.set_axis(self.snapshots) for half in halves)
        return pd.concat({"inside": inside, "border": border}, axis=1, names=["kind", "zone"])

    @cached_property
    def border_rent(self) -> pd.DataFrame:
        """Congestion rent by directed border."""
        if BORDER_INCOME in self.details:
            return self.details[BORDER_INCOME]
        taken, brought = tie_settlement(self)
        rent, forward = brought - taken, self.scheduled_flows[taken.columns] >= 0
        # by_border keeps a tie's direction in its sign, so gains and losses go through it apart.
        gains, losses = ((side * rent).clip(lower=0) * np.where(forward, 1, -1) for side in (1, -1))
        return self.by_border(gains) - self.by_border(losses)

    @cached_property
    def link_costs(self) -> pd.DataFrame:
        """The running costs of transmission links, and `action_cost`, by zone."""
        costs = self.asset_costs
        of_links = costs.loc[:, has_role(self.inputs, costs.columns, "transmission")]
        return self.of_assets(of_links) + self.action_cost

    @property
    def rolled(self) -> bool:
        """Whether hours that depend on each other were cleared in rolling windows."""
        if "windows" in self.info:
            return bool(self.info["windows"])
        # Results of format 1 have only the number that was asked for.
        window = self.info.get("window") or np.inf
        return any(couplings(self.inputs)) and window < len(self.snapshots)

    def consuming(self, assets: pd.MultiIndex) -> np.ndarray:
        """Tell by snapshot which assets are customers. A negative load is not."""
        n, is_load = self.inputs, assets.get_level_values(0) == "Load"
        buying = np.tile(has_role(n, assets, *CUSTOMERS), (len(n.snapshots), 1))
        buying[:, is_load] = inelastic_load(n)[assets.get_level_values(1)[is_load]] > 0
        return buying


def tie_settlement(r: Priced) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return, by tie, the value of what it takes at ``bus0`` and of what it brings to ``bus1``."""
    index = ties(r.inputs).index
    ends, sent = branches(r.inputs).loc[index], r.scheduled_flows[index]
    efficiency = np.ones(sent.shape)
    efficiency[:, is_link(index)] = hourly(r.inputs, "Link", "efficiency", names_of(index, "Link"))
    lost0, lost1 = (lost_at(r.inputs, r.operation, end, index) for end in ENDS)
    taken, brought = sent + lost0, sent * efficiency - lost1
    return taken * _prices_at(r, ends["bus0"]), brought * _prices_at(r, ends["bus1"])


def _prices_at(r: Priced, buses: pd.Series) -> np.ndarray:
    return r.prices.to_numpy()[:, r.prices.columns.get_indexer(buses)]

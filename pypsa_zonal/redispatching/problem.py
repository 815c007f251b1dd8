"""The one formulation of redispatch: equations 10 to 18 of the hybrid paper."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.windows import LEVELS
from pypsa_zonal.constraints.burning import define_loss_penalty
from pypsa_zonal.constraints.grid import define_cuts, define_grid, define_tighter_limits
from pypsa_zonal.constraints.moves import define_moves, define_net_positions
from pypsa_zonal.constraints.security import define_contingencies
from pypsa_zonal.constraints.shedding import define_load_shedding
from pypsa_zonal.constraints.terms import (
    add_cost,
    add_limit,
    every_hour,
    prefer_small,
    rows_of,
    waive_costs,
)
from pypsa_zonal.grid.operation import values
from pypsa_zonal.inputs.cuts import all_cuts
from pypsa_zonal.inputs.roles import demand_bids, weather_driven
from pypsa_zonal.inputs.time_links import couplings
from pypsa_zonal.market.components import UNITS, active, names_of
from pypsa_zonal.market.cuts import Cut, cut_limits
from pypsa_zonal.market.store import pack_limit
from pypsa_zonal.redispatching.markups import Markups
from pypsa_zonal.redispatching.terms import Terms
from pypsa_zonal.results.result import Result
from pypsa_zonal.results.schedule import OVERLOAD_TOLERANCE

# When ties are broken, steering a link is less of a move than changing a unit's output.
_EFFORT = {
    "Generator-p": 1.0,
    "StorageUnit-p_dispatch": 1.0,
    "StorageUnit-p_store": 1.0,
    "Store-p": 1.0,
    "Process-p": 1.0,
    "Link-p": 0.01,
}


@dataclass(frozen=True, eq=False)
class Problem:
    """The redispatch of one market result.

    Attributes
    ----------
    limits : DataFrame, optional
        Tighter limits on branches and cuts.
    markups : Markups, optional
        With them demand takes part like supply; without, it is firm.
    insecure, contingencies : optional
        Under N-1: the snapshots in which the market fails it, and the limits to hold.
    """

    market: Result
    terms: Terms
    limits: pd.DataFrame | None = None
    markups: Markups | None = None
    insecure: pd.Series | None = None
    contingencies: pd.DataFrame | None = None
    losses_penalised: bool = False

    def define(self, n: Network, snapshots: pd.Index) -> None:
        define_load_shedding(n, snapshots, self.terms.shed_cost)
        define_grid(n, snapshots)
        define_cuts(n, snapshots, self._cuts(n))
        if self.limits is not None:
            define_tighter_limits(n, snapshots, self.limits)
        if self.contingencies is not None:
            define_contingencies(n, snapshots, self.contingencies)
        if self.terms.scope != "system":
            define_net_positions(
                n, snapshots, self.market.flows, self.terms.scope == "countertrade"
            )
        for variable, effort in _EFFORT.items():
            define_moves(n, snapshots, variable, self.schedule(variable), effort)
        if len(renewables := weather_driven(n)):
            add_cost(
                n, "Generator-p_down", every_hour(pd.Series(self.terms.curtail_cost, renewables))
            )
        if self.losses_penalised:
            define_loss_penalty(n, snapshots, self.terms.curtail_cost)
        if self.markups is None:
            self._define_firm_demand(n)
            self._define_need(n)
        else:
            self.markups.define(n, self.schedule)
        self._define_window_end(n, snapshots)

    def _define_firm_demand(self, n: Network) -> None:
        """Hold each demand bid at what it bought, unless that is shed at `shed_cost`."""
        if len(bids := demand_bids(n)):
            bought = self.market.dispatch[bids]
            least = bought.mul(~self.overloaded, axis=0)
            add_limit(
                n, "Demand-lower", "Generator-p", bids, ">=", rows_of(np.minimum(bought, least))
            )
            add_limit(
                n, "Demand-upper", "Generator-p", bids, "<=", rows_of(np.maximum(bought, least))
            )
            waive_costs(n, "Generator-p", bids)
            worth = self.terms.shed_cost * active(n, "Generator")["sign"][bids]
            add_cost(n, "Generator-p", every_hour(worth))

    def _define_need(self, n: Network) -> None:
        """Without an overload, shed no more load than the market did, and keep its commitment."""
        if "Load-shed" in n.model.variables:
            loads = n.model.variables["Load-shed"].indexes["name"]
            shed = self.market.operation["Load-shed"][loads]
            most = shed.add(np.where(self.overloaded, np.inf, 0.0), axis=0)
            add_limit(n, "Load-shed-market", "Load-shed", loads, ">=", rows_of(shed))
            add_limit(n, "Load-shed-need", "Load-shed", loads, "<=", rows_of(most))
            prefer_small(n, "Load-shed", pd.Series(2.0, loads))
        for component in UNITS if not self.overloaded.any() else ():
            if (variable := f"{component}-status") in n.model.variables:
                units = active(n, component).query("committable").index
                add_limit(
                    n, f"{variable}_set", variable, units, "=", rows_of(self.schedule(variable))
                )

    def _define_window_end(self, n: Network, snapshots: pd.Index) -> None:
        """In rolling windows, leave as much in storage as the market did."""
        if len(snapshots) < len(self.market.snapshots):
            for component, (level, _, _) in LEVELS.items():
                variable = f"{component}-{level}"
                least = (
                    self.schedule(variable)
                    .loc[snapshots[-1:]]
                    .reindex(snapshots, fill_value=-np.inf)
                )
                add_limit(
                    n, f"{component}-window_end", variable, least.columns, ">=", rows_of(least)
                )

    def schedule(self, variable: str) -> pd.DataFrame:
        """Return what the market left a variable at; for links, after the second stage."""
        scheduled = values(self.market.inputs, self.market.operation, variable)
        if variable == "Link-p" and len(links := names_of(self.market.flows.columns, "Link")):
            scheduled = scheduled.copy()
            scheduled[links] = self.market.flows["Link"]
        return scheduled

    def _cuts(self, n: Network) -> list[Cut]:
        """Return the cuts, tightened by `limits`."""
        cuts = all_cuts(self.market.inputs)
        for at, cut in enumerate(cuts):
            if self.limits is not None and ("Cut", cut.name) in self.limits.columns:
                own = cut_limits(self.market.inputs, [cut])[cut.name]
                limit = np.minimum(own, self.limits["Cut", cut.name])
                cuts[at] = replace(cut, limit=pack_limit(n, limit, f"The limit of {cut.name!r}"))
        return cuts

    @cached_property
    def overloaded(self) -> pd.Series:
        """Whether each snapshot needs relief; all do if one does and they depend on each other."""
        market, violations = self.market, self.market.violations
        broken = market.snapshots.isin(violations["snapshot"][~violations["relaxed"]])
        needed = pd.Series(broken, market.snapshots)
        if self.insecure is not None:
            needed |= self.insecure
        for (kind, name), limit in () if self.limits is None else self.limits.items():
            flow = market.cut_flows[name] if kind == "Cut" else market.flows[kind, name].abs()
            needed |= flow > limit + OVERLOAD_TOLERANCE
        return needed | (needed.any() and any(couplings(market.inputs)))

"""The one formulation of redispatch: equations 10 to 18 of the hybrid paper."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.constraints.burning import define_loss_penalty
from pypsa_zonal.constraints.grid import define_cuts, define_grid, define_tighter_limits
from pypsa_zonal.constraints.moves import define_moves, define_net_positions
from pypsa_zonal.constraints.one_result import (
    define_least_cycling,
    define_price_rule,
    define_shared_shortage,
)
from pypsa_zonal.constraints.orders import define_held_blocks, define_long_steps
from pypsa_zonal.constraints.remedies import Toolbox
from pypsa_zonal.constraints.shedding import define_load_shedding
from pypsa_zonal.constraints.terms import (
    add_constraint,
    add_cost,
    add_limit,
    add_variables,
    avoid,
    entries,
    every_hour,
    prefer_small,
    rows_of,
    waive_costs,
    weighted_sum,
)
from pypsa_zonal.grid.operation import values
from pypsa_zonal.inputs.cuts import all_cuts
from pypsa_zonal.inputs.roles import CUSTOMERS, demand_bids, shedders, weather_driven, with_role
from pypsa_zonal.inputs.time_links import couplings
from pypsa_zonal.market.components import UNITS, active, names_of
from pypsa_zonal.market.cuts import Cut, cut_limits
from pypsa_zonal.market.store import pack_limit, price_cap
from pypsa_zonal.redispatching.markups import Markups
from pypsa_zonal.redispatching.terms import Scope, Terms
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

_BEFORE_COUNTERTRADE = 1e3  # MW of it that may serve one MW of load


@dataclass(frozen=True, eq=False)
class Problem:
    """The redispatch of one market result.

    Attributes
    ----------
    limits : DataFrame, optional
        Tighter limits on branches and cuts.
    markups : Markups, optional
        With them demand takes part like supply; without, it is firm.
    insecure : Series, optional
        Under N-1: the snapshots in which the market fails it.
    toolbox : Toolbox, optional
        The remedial actions and the limits after outages of one solve.
    most_lost : Series, optional
        MW of lost load by snapshot, to be exceeded only if nothing else helps.
    always : bool
        Whether to solve even if the market's schedule could stand.
    holds_blocks : bool
        Whether moving a block has the price cap as a penalty.
    priced : bool
        Whether the outcome is to have prices.
    traded : DataFrame, optional
        The flows whose net positions are held, if they are not the market's.
    """

    market: Result
    terms: Terms
    limits: pd.DataFrame | None = None
    markups: Markups | None = None
    insecure: pd.Series | None = None
    toolbox: Toolbox | None = None
    most_lost: pd.Series | None = None
    losses_penalised: bool = False
    always: bool = False
    holds_blocks: bool = True
    priced: bool = False
    traded: pd.DataFrame | None = None

    def in_scope(self, scope: Scope) -> "Problem":
        """Return the same problem under another scope."""
        return replace(self, terms=replace(self.terms, scope=scope))

    def define(self, n: Network, snapshots: pd.Index) -> None:
        define_load_shedding(n, snapshots, self.terms.shed_cost)
        define_grid(n, snapshots)
        define_cuts(n, snapshots, self._cuts(n))
        if self.limits is not None:
            define_tighter_limits(n, snapshots, self.limits)
        if self.toolbox is not None:
            self.toolbox.define(n, snapshots)
        if self.terms.scope != "system":
            flows = self.market.flows if self.traded is None else self.traded
            define_net_positions(n, snapshots, flows, self.terms.scope == "countertrade")
        for variable, effort in _EFFORT.items():
            define_moves(n, snapshots, variable, self.schedule(variable), effort)
        if len(renewables := weather_driven(n)):
            add_cost(
                n, "Generator-p_down", every_hour(pd.Series(self.terms.curtail_cost, renewables))
            )
        define_long_steps(n, snapshots)
        if self.holds_blocks:
            define_held_blocks(n, snapshots, self.market.inputs, self.market.dispatch, price_cap(n))
        if self.losses_penalised:
            define_loss_penalty(n, snapshots, self.terms.curtail_cost)
        if self.markups is None:
            self._define_firm_demand(n)
            self._define_need(n)
        else:
            self.markups.define(n, self.schedule)
        if self.most_lost is not None:
            self._define_most_lost(n, snapshots, self.most_lost)
        define_least_cycling(n, snapshots)
        define_shared_shortage(n, snapshots, firm_bids=self.markups is None)
        if self.priced:
            define_price_rule(n, snapshots)

    def _define_firm_demand(self, n: Network) -> None:
        """Hold each demand bid at what it bought, unless that is shed like firm load."""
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
            penalty = price_cap(n) if self.terms.shed_cost is None else self.terms.shed_cost
            worth = penalty * active(n, "Generator")["sign"][bids]
            add_cost(n, "Generator-p", every_hour(worth))

    def _define_need(self, n: Network) -> None:
        """Without an overload, lose no more load than the market did, and keep its commitment."""
        # In a shortage, cutting other loads than the market did may serve more in all.
        short = self.market.unserved.sum(axis=1) > OVERLOAD_TOLERANCE
        relief = np.where(self.overloaded | (short & (self.terms.shed_cost is None)), np.inf, 0.0)
        for variable, names in {
            "Load-shed": with_role(n, "Load", "demand"),
            "Generator-p": shedders(n),
        }.items():
            most = self.schedule(variable)[names].add(relief, axis=0)
            add_limit(n, f"{variable}-need", variable, names, "<=", rows_of(most))
        if "Load-shed" in n.model.variables:
            prefer_small(n, "Load-shed", pd.Series(3.0, with_role(n, "Load", "demand")))
        for component in UNITS if not self.overloaded.any() else ():
            if (variable := f"{component}-status") in n.model.variables:
                units = active(n, component).query("committable").index
                add_limit(
                    n, f"{variable}_set", variable, units, "=", rows_of(self.schedule(variable))
                )

    def _define_most_lost(self, n: Network, snapshots: pd.Index, most: pd.Series) -> None:
        """``Σ shed + Σ shedding generators + Σ what bids no longer get − excess ≤ most``."""
        row, signs = pd.Index(["all"], name="lost"), active(n, "Generator")["sign"]
        generators, bids = with_role(n, "Generator", *CUSTOMERS), demand_bids(n)
        add_variables(n, snapshots, "Lost-excess", row, lower=0)
        avoid(n, "Lost-excess", pd.Series(_BEFORE_COUNTERTRADE, row))
        terms = {
            "Load-shed": entries("all", with_role(n, "Load", "demand"), 1.0),
            "Generator-p": entries("all", generators, signs[generators]),
            "Lost-excess": entries("all", row, -1.0),
        }
        limit = (most + self.market.dispatch[bids] @ signs[bids]).to_frame("all")
        add_constraint(n, "Lost-limit", weighted_sum(n, row, terms), "<=", rows_of(limit))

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
        market, needed = self.market, ~self.market.fits
        if self.insecure is not None:
            needed |= self.insecure
        for (kind, name), limit in () if self.limits is None else self.limits.items():
            flow = market.cut_flows[name] if kind == "Cut" else market.flows[kind, name].abs()
            needed |= flow > limit + OVERLOAD_TOLERANCE
        return needed | (needed.any() and any(couplings(market.inputs)))

"""The redispatch problem: equations 10 to 18 of the hybrid paper."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal import compat
from pypsa_zonal.clearing.outcome import read_flows, read_operation
from pypsa_zonal.clearing.pipeline import solve_network
from pypsa_zonal.clearing.settings import Builder, Settings
from pypsa_zonal.clearing.time_links import couplings
from pypsa_zonal.clearing.windows import LEVELS
from pypsa_zonal.constraints import (
    define_cuts,
    define_grid,
    define_load_shedding,
    define_moves,
    define_net_positions,
)
from pypsa_zonal.constraints.burning import burns_more, define_loss_penalty
from pypsa_zonal.constraints.grid import define_tighter_limits
from pypsa_zonal.constraints.terms import add_cost, add_limit, prefer_small, rows_of
from pypsa_zonal.errors import InfeasibleError, InputError
from pypsa_zonal.grid.angle_limits import all_cuts
from pypsa_zonal.grid.operation import values
from pypsa_zonal.market.assets import (
    UNITS,
    active,
    demand_bids,
    names_of,
    set_hourly,
    weather_driven,
)
from pypsa_zonal.market.cuts import Cut, cut_limits
from pypsa_zonal.market.store import pack_limit
from pypsa_zonal.results.redispatch import Redispatch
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
class Rules:
    """The redispatch problem of one market result."""

    market: Result
    scope: str
    shed_cost: float
    curtail_cost: float
    limits: pd.DataFrame

    def solve(self, settings: Settings) -> Redispatch:
        market, inputs = self.market, self.market.inputs
        terms = {
            "scope": self.scope,
            "shed_cost": self.shed_cost,
            "curtail_cost": self.curtail_cost,
        }
        if self.is_needless(settings):
            return Redispatch(inputs, market.operation, market.flows, market, terms)
        if not market.design.lossless:
            raise InputError(
                f"The {market.design.name} market has bought its losses, which a lossless "
                "redispatch would seem to save. State the further limits as cuts, and clear again."
            )
        done = self._solve_with(self.define, settings, terms)
        if self.curtail_cost > 0 and burns_more(inputs, done.operation, market.operation):

            def define(n: Network, snapshots: pd.Index) -> None:
                self.define(n, snapshots)
                define_loss_penalty(n, snapshots, self.curtail_cost)

            done = self._solve_with(define, settings, terms | {"losses_penalised": True})
        return done

    def _solve_with(self, define: Builder, settings: Settings, terms: dict[str, Any]) -> Redispatch:
        inputs = self.market.inputs
        try:
            solution = solve_network(self.network(), define, settings, True, roles=inputs)
        except InfeasibleError as error:
            remedy = ' Or let net positions change, with scope "system".' * (self.scope == "zone")
            what = f"The {self.market.design.name} market cannot be redispatched."
            raise InfeasibleError(f"{what} {error}{remedy}") from None
        return Redispatch(
            inputs=inputs,
            operation=read_operation(inputs, solution),
            flows=read_flows(inputs, solution),
            market=self.market,
            info=terms,
        )

    def is_needless(self, settings: Settings) -> bool:
        """Tell whether the schedule fits, and solving again could only spoil it.

        A market that saw the whole grid chose its schedule for other reasons: uniform prices,
        loss factors, a user's constraints, or the losses that an AC optimum buys. Rolling windows
        would lose what the market's own windows foresaw.
        """
        rolled = settings.window is not None and any(couplings(self.market.inputs))
        settled = rolled or self.market.info.get("full_grid", False)
        return settled and settings.extra_functionality is None and not self.overloaded.any()

    def define(self, n: Network, snapshots: pd.Index) -> None:
        define_load_shedding(n, snapshots, self.shed_cost)
        define_grid(n, snapshots)
        define_cuts(n, snapshots, self.cuts(n))
        define_tighter_limits(n, snapshots, self.limits)
        if self.scope == "zone":
            define_net_positions(n, snapshots, self.market.flows)
        for variable, effort in _EFFORT.items():
            define_moves(n, snapshots, variable, self.schedule(variable), effort)
        if len(renewables := weather_driven(n)):
            penalty = self.curtail_cost * active(n, "Generator")["sign"][renewables]
            add_cost(n, "Generator-p_down", lambda n: pd.DataFrame(penalty.to_dict(), n.snapshots))
        self.define_need(n, snapshots)
        self.define_window_end(n, snapshots)

    def network(self) -> Network:
        """Return the inputs with each demand bid firm at what it bought, and worth `shed_cost`."""
        n, bids = compat.copy_network(self.market.inputs), demand_bids(self.market.inputs)
        if bids.empty:
            return n
        static, bought = n.c.generators.static, self.market.dispatch[bids]
        unbounded = bids[np.isinf(static.loc[bids, "p_nom"])]
        static.loc[unbounded, "p_nom"] = bought[unbounded].abs().max()
        share = (bought / static.loc[bids, "p_nom"]).fillna(0.0)
        least = share.mul(~self.overloaded, axis=0)
        set_hourly(n, "Generator", "p_min_pu", np.minimum(share, least))
        set_hourly(n, "Generator", "p_max_pu", np.maximum(share, least))
        static.loc[bids, "marginal_cost"] = self.shed_cost * static.loc[bids, "sign"]
        static.loc[bids, "marginal_cost_quadratic"] = 0.0
        for attribute in ("marginal_cost", "marginal_cost_quadratic"):
            dynamic = n.c.generators.dynamic
            dynamic[attribute] = dynamic[attribute].drop(columns=bids, errors="ignore")
        return n

    def define_need(self, n: Network, snapshots: pd.Index) -> None:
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

    def define_window_end(self, n: Network, snapshots: pd.Index) -> None:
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

    def cuts(self, n: Network) -> list[Cut]:
        """Return the cuts, tightened by `limits`."""
        cuts = all_cuts(self.market.inputs)
        tighter = names_of(self.limits.columns, "Cut")
        for at, cut in enumerate(cuts):
            if cut.name in tighter:
                limit = np.minimum(
                    cut_limits(self.market.inputs, [cut])[cut.name], self.limits["Cut", cut.name]
                )
                cuts[at] = replace(cut, limit=pack_limit(n, limit, f"The limit of {cut.name!r}"))
        return cuts

    @cached_property
    def overloaded(self) -> pd.Series:
        """Whether each snapshot needs relief; all do if one does and they depend on each other."""
        market, violations = self.market, self.market.violations
        needed = pd.Series(
            market.snapshots.isin(violations["snapshot"][~violations["relaxed"]]), market.snapshots
        )
        for (kind, name), limit in self.limits.items():
            flow = market.cut_flows[name] if kind == "Cut" else market.flows[kind, name].abs()
            needed |= flow > limit + OVERLOAD_TOLERANCE
        return needed | (needed.any() and any(couplings(market.inputs)))

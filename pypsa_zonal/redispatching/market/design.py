"""A market that is followed by a market for redispatch."""

import warnings
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.design import Design
from pypsa_zonal.clearing.run import described, require_design
from pypsa_zonal.clearing.settings import Settings
from pypsa_zonal.clearing.uplift import clear_with_uplift
from pypsa_zonal.compat.threads import keeping_warning_filters
from pypsa_zonal.constraints.remedies import Toolbox
from pypsa_zonal.designs.optimal_zonal.design import OptimalZonal
from pypsa_zonal.errors import InfeasibleError, InputError, MarketWarning
from pypsa_zonal.grid.criterion import Secured, as_names, as_security
from pypsa_zonal.grid.pooling import Pooling
from pypsa_zonal.grid.remedies import Remedial, as_remedies
from pypsa_zonal.inputs.borders import ties
from pypsa_zonal.redispatching.market.equilibrium import Round, nearest, the_better, verdict
from pypsa_zonal.redispatching.market.players import Players
from pypsa_zonal.redispatching.problem import Problem
from pypsa_zonal.redispatching.run import settings_like
from pypsa_zonal.redispatching.solving import solve
from pypsa_zonal.redispatching.terms import Scope, Terms
from pypsa_zonal.results import display
from pypsa_zonal.results.result import Result
from pypsa_zonal.results.settlement import PricedRedispatch
from pypsa_zonal.results.welfare import AT_COST, BIDS, EQUILIBRIUM
from pypsa_zonal.solve.deadline import one_problem


@dataclass(frozen=True)
class RedispatchMarket(Design):
    """A design whose redispatch is settled at local marginal prices, which units may foresee.

    Those who do bid these prices in the market before: the inc-dec game. All results are valued
    at the true costs, and the redispatch's ``ledger.windfall`` shows who gains and who pays.

    Parameters
    ----------
    spot : Design
        The market before the redispatch, such as ``NTCZonal()``.
    foreseen : bool or list of str
        Whether all plants foresee the prices; or the units, bids and carriers that do. The result's
        ``details`` then hold their ``bids`` and the state of the ``equilibrium``.
    scope : {"system", "countertrade", "zone"}
        As for `redispatch`. It is a rule of the market, so it holds in a comparison too.
    security, remedies : optional
        As for `redispatch`. By default they are those of a comparison, or else those of `spot`.
    """

    spot: Design
    foreseen: bool | Sequence[str] = False
    _: KW_ONLY
    scope: Scope = "system"
    security: Secured | None = None
    remedies: Remedial | None = None

    def __post_init__(self) -> None:
        require_design(spot := self.spot)
        if isinstance(spot, RedispatchMarket) or not spot.lossless:
            raise InputError(f"No redispatch market can follow {spot.name}. Give a DC design.")
        Terms(self.scope, security=self.security, remedies=self.remedies)
        every = isinstance(self.foreseen, bool | np.bool_ | None)
        tidy = {
            "foreseen": bool(self.foreseen) if every else as_names(self.foreseen),
            "losses": self.losses or spot.losses,
            "pricing": spot.pricing if self.pricing == "fixed" else self.pricing,
        }
        for name in ("security", "remedies"):
            if getattr(self, name) is None:
                tidy[name] = getattr(spot, name, None) or None
        for name, value in tidy.items():
            object.__setattr__(self, name, value)
        if self.security is not None:
            object.__setattr__(self, "security", as_security(self.security) or False)
        if self.foreseen and isinstance(spot, OptimalZonal):
            raise InputError(
                "OptimalZonal seeks its prices among the true bids. Leave out foreseen."
            )
        if self.foreseen and (self.losses is not None or self.pricing != "fixed"):
            raise InputError(
                "Bids that foresee the redispatch go with neither a loss tariff nor extended "
                "prices. Leave out one of them."
            )

    @property
    def name(self) -> str:
        who = "" if self.foreseen is True else f" by {'+'.join(self.foreseen or ())}"
        terms = [f"{self.spot.name} + redispatch market", f"foreseen{who}" * bool(self.foreseen)]
        return ", ".join(filter(None, [*terms, f"scope={self.scope}" * (self.scope != "system")]))

    @property
    def spot_market(self) -> Design:
        return self.spot

    def under(self, security: Secured | None, remedies: Remedial | None) -> "RedispatchMarket":
        return replace(
            self,
            spot=self.spot.under(security, remedies),
            security=self.security if security is None else security,
            remedies=remedies if self.remedies is None else self.remedies,
        )

    def define(self, n: Network, snapshots: pd.Index) -> None:
        if self.foreseen:
            raise InputError("The bids of the inc-dec game take several solves. Use clear.")
        self.spot.define(n, snapshots)

    def pooling(self, n: Network) -> Pooling:
        return self.spot.pooling(n)

    def with_income(self, result: Result) -> Result:
        return self.spot.with_income(result)

    def check(self, inputs: Network) -> None:
        self.spot.check(inputs)
        Toolbox(as_remedies(self.remedies), as_security(self.security)).check(inputs)
        if self.foreseen:
            self._players(inputs)

    @one_problem()
    def clear(self, inputs: Network, settings: Settings) -> Result:
        if not self.foreseen:
            return replace(self.spot.clear(inputs, settings), design=self)
        players = self._players(inputs)
        with keeping_warning_filters(), warnings.catch_warnings():
            # The rounds on the way never happen, and the last one's redispatch is solved again.
            warnings.simplefilter("ignore", MarketWarning)
            honest = self._redispatched(clear_with_uplift(self.spot, inputs, settings), settings)
            found, other = self._equilibria(players, honest, settings)
        tables = {
            BIDS: players.table(found.foreseen),
            EQUILIBRIUM: verdict(found, other),
            AT_COST: honest.ledger.at_cost.by_party,
        }
        market = found.done.market
        result = replace(market, details=market.details | tables)
        if not found.settled.all():
            advice = ' With scope="system" the bids do not move them.' * (self.scope != "system")
            finding = f"{self.name}: {display.equilibrium(result)[0]}{advice}"
            warnings.warn(finding, MarketWarning, stacklevel=2)
        return result

    def _players(self, inputs: Network) -> Players:
        return Players(inputs, None if isinstance(self.foreseen, bool) else self.foreseen)

    def _equilibria(
        self, players: Players, honest: PricedRedispatch, settings: Settings
    ) -> tuple[Round, Round | None]:
        """Return the one that follows from honest bids, and any that another start may give."""

        def play(outlook: pd.DataFrame) -> tuple[PricedRedispatch, pd.DataFrame]:
            bidding = replace(settings, bidding=players.bidding(outlook))
            try:
                done = self._redispatched(self.spot.clear(players.inputs, bidding), settings)
            except InfeasibleError as error:
                raise InfeasibleError(
                    f"The foreseen prices lead to no equilibrium. {error}"
                ) from None
            return done, players.outlook(done)

        found = nearest(play, players.outlook(honest))
        if self.scope == "system" or ties(players.inputs).empty:
            return found, None
        free = replace(self, scope="system")._redispatched(honest.market, settings)
        other = nearest(play, players.outlook(free))
        return the_better(play, found, other), other

    def _redispatched(self, spot: Result, settings: Settings) -> PricedRedispatch:
        market = replace(described(spot, spot.inputs, settings), design=self)
        like = replace(
            settings_like(market, settings.solver), workers=settings.workers, client=settings.client
        )
        done = solve(Problem(market, Terms().like(market)), like)
        assert isinstance(done, PricedRedispatch)
        return done

"""Coordinated multilateral trades: sections 3.6 and 3.7 of the thesis."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.economics.hourly_market import HourlyMarket
from pypsa_zonal.economics.limits import NOTHING, solve_linear
from pypsa_zonal.economics.system_operator import Hour, Operator
from pypsa_zonal.errors import InfeasibleError, require_known
from pypsa_zonal.grid.operation import assets_by_bus
from pypsa_zonal.results.schedule import Schedule
from pypsa_zonal.solve.program import NoSolution


@dataclass(frozen=True, eq=False, repr=False)
class Trading(Schedule):
    """The dispatch that the trades end in, with the tables of any schedule, and how it came about.

    Attributes
    ----------
    trades : DataFrame
        By ``(snapshot, trade)``: the limits ``announced`` before it, the MW ``proposed`` and
        ``accepted``, the limits that it was ``curtailed_by``, and the ``gain`` in welfare.
    log : DataFrame
        By ``(snapshot, trade, component, name)``: each party's ``bus``, the ``mw`` that it sells
        or, if negative, buys, and its ``price``.
    agent_surplus : DataFrame
        Money per hour by ``(component, name)``. The grid earns nothing.
    marginal_values : DataFrame
        Currency/MWh by bus after the last trade. They are nodal prices.
    loading_vectors : DataFrame
        By bus, for each limit that was announced, with the first bus of its area as reference.
    """

    trades: pd.DataFrame
    log: pd.DataFrame
    agent_surplus: pd.DataFrame
    marginal_values: pd.DataFrame
    loading_vectors: pd.DataFrame

    @property
    def bus_surplus(self) -> pd.DataFrame:
        """The surplus of the participants at each bus, in money per hour."""
        return assets_by_bus(self.inputs, self.agent_surplus)

    def __repr__(self) -> str:
        return f"Coordinated multilateral trades\n{self.trades.round(3)}"


def trade_multilaterally(
    n: Network, groups: Iterable[Sequence[str]] = (), snapshots: Any = None
) -> Trading:
    """Let brokers trade, while the operator only curtails and announces loading vectors.

    Trade 1 is the market that ignores the lines and cuts, curtailed as little as possible. Then
    each of `groups` makes its best trade that loads no congested limit. Last, all participants
    trade within the limits announced so far until nothing is gained, which is the nodal dispatch.

    The parties to a trade get their marginal values in the trade as proposed, and share by MW
    whatever is left over. HVDC links carry trades at cost, within their ratings. Where the grid
    is not feasible without any trade, trade 0 is the least that makes it so, at the prices of
    trade 1.

    Parameters
    ----------
    n : pypsa.Network
        Without storage, ramp limits, commitment or other energy carriers.
    groups : list of lists of buses
        Who meets, in order.
    snapshots : optional
    """
    market, groups = HourlyMarket(n, snapshots, "trade_multilaterally"), list(groups)
    buses = market.limits.buses
    require_known([bus for group in groups for bus in group], buses, "electric bus", "A group")
    floors = []
    for hour in market.hours():
        try:
            floors.append(floor := _Floor(market, hour))
        except NoSolution:
            raise InfeasibleError(
                f"No dispatch fits the grid in snapshot {hour.snapshot}. Clear it with Nodal() to "
                "see which limits conflict."
            ) from None
        for group in groups:
            floor.trade(buses[market.bus].isin(group), floor.congested())
        floor.finish()

    final, hours = market.schedule([floor.x for floor in floors]), market.inputs.snapshots
    announced = np.any([floor.published for floor in floors], axis=0)[market.areas :]
    keys, party = ["snapshot", "trade"], ["component", "name"]
    columns = [*keys, "announced", "proposed", "accepted", "curtailed_by", "gain"]
    trades = pd.DataFrame([row for floor in floors for row in floor.trades], columns=columns)
    columns = [*keys, *party, "bus", "mw", "price"]
    log = pd.DataFrame([row for floor in floors for row in floor.log], columns=columns)
    surplus = [floor.income - floor.hour.offers.costs(floor.x) for floor in floors]
    return Trading(
        final.inputs,
        final.operation,
        final.flows,
        trades=trades.set_index(keys),
        log=log.set_index(keys + party),
        agent_surplus=pd.DataFrame(surplus, hours, market.index),
        marginal_values=pd.DataFrame([f.duals @ market.by_bus for f in floors], hours, buses),
        loading_vectors=pd.DataFrame(market.limits.by_injection, market.limits.index, buses)[
            announced
        ],
    )


class _Floor:
    """The trading of one hour, opened with the curtailed unconstrained market."""

    def __init__(self, market: HourlyMarket, hour: Hour) -> None:
        self.market, self.hour = market, hour
        self.is_trader = np.arange(len(market.index)) < market.traders
        self.is_limit = np.arange(len(hour.matrix)) >= market.areas
        # Brokers know the ratings of the links that they book.
        self.is_limit[market.areas + market.limits.link_rows] = False
        self.published = np.zeros_like(self.is_limit)
        self.x, self.income = np.zeros((2, len(self.is_trader)))
        self.trades: list[tuple] = []
        self.log: list[tuple] = []
        self.number = 0

        unknown = np.zeros((2, len(self.is_limit)), dtype=bool)
        wanted, prices = self._proposal(self.is_trader, unknown)
        forced = self._least_trade()
        self._book(forced, forced, prices, unknown, unknown)
        self.number = 1
        offers, rows = hour.offers, (hour.row_lower, hour.row_upper)
        bounds = (
            np.where(self.is_trader, np.minimum(self.x, wanted), offers.lower),
            np.where(self.is_trader, np.maximum(self.x, wanted), offers.upper),
        )
        volume = np.sign(wanted - self.x) * self.is_trader
        kept = solve_linear(hour.matrix, rows, bounds, -volume, offers.cost + offers.slope * wanted)
        broken = self._room(wanted) < -NOTHING
        self._book(wanted, kept, prices, unknown, broken)

    def congested(self) -> np.ndarray:
        """Tell which limits are full, downwards and upwards."""
        return self._room(self.x) < NOTHING

    def finish(self) -> None:
        """Trade among all. Each curtailment announces another limit, so this ends."""
        known = self.congested()
        while (curtailing := self.trade(self.is_trader, known)).any():
            known = known | curtailing | self.congested()

    def trade(self, parties: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Make the best trade within the `known` limits, and return those that curtail it."""
        wanted, prices = self._proposal(parties, known)
        now, then = self._room(self.x), self._room(wanted)
        broken = (then < -NOTHING) & ~known
        shares = np.ones(now.shape)
        shares[broken] = now[broken].clip(min=0) / (now[broken].clip(min=0) - then[broken])
        share = shares.min()
        curtailing = broken & (shares <= share + 1e-9)
        self.published |= known.any(axis=0)
        self._book(wanted, self.x + share * (wanted - self.x), prices, known, curtailing)
        return curtailing

    def _room(self, x: np.ndarray) -> np.ndarray:
        load = self.hour.matrix @ x
        room = np.array([load - self.hour.row_lower, self.hour.row_upper - load])
        return np.where(self.is_limit, room, np.inf)

    def _proposal(self, parties: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        hour, balance = self.hour, np.arange(len(self.is_limit)) < self.market.areas
        seen = replace(
            hour,
            row_lower=np.where(known[0] | balance, hour.row_lower, -np.inf),
            row_upper=np.where(known[1] | balance, hour.row_upper, np.inf),
        )
        moving = ~self.is_trader
        moving[: self.market.traders] = parties[: self.market.traders]
        offers = replace(
            hour.offers,
            lower=np.where(moving, hour.offers.lower, self.x),
            upper=np.where(moving, hour.offers.upper, self.x),
        )
        point = Operator(seen).clear(offers)
        self.duals = point.duals
        return point.x, point.duals @ hour.matrix

    def _least_trade(self) -> np.ndarray:
        """Return the feasible dispatch with the fewest MW, as a difference of two parts."""
        hour, offers = self.hour, self.hour.offers
        lower = np.r_[offers.lower, -offers.upper].clip(min=0)
        upper = np.r_[offers.upper, -offers.lower].clip(min=0)
        effort = np.tile(np.where(self.is_trader, 1.0, 1e-3), 2)
        rows, cost = (hour.row_lower, hour.row_upper), np.r_[offers.cost, -offers.cost]
        parts = solve_linear(
            np.hstack([hour.matrix, -hour.matrix]), rows, (lower, upper), effort, cost
        )
        return np.subtract(*parts.reshape(2, -1))

    def _book(
        self,
        wanted: np.ndarray,
        accepted: np.ndarray,
        prices: np.ndarray,
        known: np.ndarray,
        curtailing: np.ndarray,
    ) -> None:
        market, offers, trader = self.market, self.hour.offers, self.is_trader
        move, added = accepted - self.x, offers.costs(accepted) - offers.costs(self.x)
        proposed = np.abs(wanted - self.x)[trader].sum()
        volume, gain = np.abs(move[trader]).sum(), -added.sum()
        if self.number > 1 and gain < 1e-9 and not curtailing.any():
            return
        self.x = accepted
        if volume > NOTHING:
            left_over = -prices[trader] @ move[trader] - added[~trader].sum()
            prices = prices + np.sign(move) * left_over / volume
            self.income += np.where(trader, prices * move, added)
        if proposed > NOTHING or abs(gain) > NOTHING:
            key = self.hour.snapshot, self.number
            before, after = (
                market.limits.names(sides[:, market.areas :].sum(axis=0) > 0)
                for sides in (known, curtailing)
            )
            self.trades.append((*key, before, proposed / 2, volume / 2, after, gain))
            for at in np.flatnonzero(trader & (np.abs(move) > NOTHING)):
                bus = market.limits.buses[market.bus[at]]
                self.log.append((*key, *market.index[at], bus, move[at], prices[at]))
            self.number += 1

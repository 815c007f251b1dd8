"""Cournot competition on a grid: chapter 9 of the thesis."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.economics.best_response import Game
from pypsa_zonal.economics.hourly_market import HourlyMarket
from pypsa_zonal.economics.owners import (
    ROUNDS,
    Owners,
    by_owner,
    deviations,
    feasible,
    fits,
    free_equilibrium,
    read_fleets,
)
from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.results.schedule import OVERLOAD_TOLERANCE, Schedule
from pypsa_zonal.solve.program import Point


@dataclass(frozen=True, eq=False, repr=False)
class Cournot(Schedule):
    """The outcome of `cournot`, with the tables of any schedule.

    In a snapshot without an equilibrium, the tables show the candidate that failed: the
    equilibrium without lines and cuts if it fits the grid, and else the last outputs tried.

    Attributes
    ----------
    equilibrium : Series
        Whether a pure equilibrium was found, by snapshot.
    prices : DataFrame
        Currency/MWh by bus.
    owners : DataFrame
        By ``(snapshot, owner)``: the ``output`` and ``profit``, the ``best_output`` and the
        ``gain`` from changing to it, and the limits which that ``congests``.
    """

    equilibrium: pd.Series
    prices: pd.DataFrame
    owners: pd.DataFrame

    def __repr__(self) -> str:
        title = "Cournot equilibrium"
        if len(failed := self.snapshots[~self.equilibrium]):
            title = f"No pure Cournot equilibrium was found in snapshot {listing(failed)}"
        return f"{title}\n{self.owners.round(4)}"


def cournot(n: Network, owners: Owners, snapshots: Any = None, *, rounds: int = ROUNDS) -> Cournot:
    """Find outputs from which no owner gains by changing its own, under nodal pricing.

    Each owner takes the others' outputs as given, and foresees how prices and congestion follow.
    They respond in turn, starting from the equilibrium without lines and cuts. A response is the
    best of all for an owner at one bus. For one at several buses, it is the best found by changing
    the total in merit order, or the output at one bus at a time.

    Parameters
    ----------
    n : pypsa.Network
        Without storage, ramp limits, commitment or other energy carriers.
    owners : mapping or str
        The owner of each generator or bid, or a generator column that holds it. Those without an
        owner bid their costs.
    snapshots : optional
    rounds : int
        The search gives up after so many turns each, or when the moves stop shrinking.
    """
    market = HourlyMarket(n, snapshots, "cournot")
    fleets, points, found = read_fleets(market, owners), [], []
    rows: dict[tuple, dict] = {}
    for hour in market.hours():
        with feasible(hour):
            game, start = free_equilibrium(market, hour, fleets, rounds)
            x = game.settle(start, list(fleets.values()), rounds)
            table = deviations(game, x, fleets)
            found.append(not any(row["gain"] for row in table.values()))
            if not found[-1] and fits(game, start):
                x, table = start, deviations(game, start, fleets)
                found[-1] = not any(row["gain"] for row in table.values())
            points.append(game.clear(x))
        if found[-1]:
            _require_choice(game, points[-1])
        rows |= {(hour.snapshot, owner): row for owner, row in table.items()}
    final, hours = market.schedule([point.x for point in points]), market.inputs.snapshots
    prices = np.minimum([point.duals @ market.by_bus for point in points], market.cap)
    return Cournot(
        final.inputs,
        final.operation,
        final.flows,
        equilibrium=pd.Series(found, hours, name="equilibrium"),
        prices=pd.DataFrame(prices, hours, market.limits.buses),
        owners=by_owner(rows),
    )


def _require_choice(game: Game, point: Point) -> None:
    """Refuse outputs that are kept even at the lowest price, because the grid allows no less."""
    units, market = game.units, game.market
    worthless = point.duals @ game.hour.matrix[:, units] < 1e-3 - market.cap
    forced = worthless & (point.x[units] > game.hour.offers.lower[units] + OVERLOAD_TOLERANCE)
    if forced.any():
        raise InputError(
            f"In snapshot {game.hour.snapshot} the grid fixes the output of "
            f"{listing(market.generators.index[units[forced]])}, and no bid sets its price. "
            "Give it no owner."
        )

"""Who owns which generators, and what each owner gains by changing its output."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from pypsa_zonal.economics.best_response import Game, Play
from pypsa_zonal.economics.hourly_market import HourlyMarket
from pypsa_zonal.economics.system_operator import Hour
from pypsa_zonal.errors import InfeasibleError, InputError, listing, require_known
from pypsa_zonal.results.schedule import OVERLOAD_TOLERANCE
from pypsa_zonal.solve.program import NoSolution, Point

Owners = str | Mapping[str, str]
_NO_GAIN = 1e-6  # of profit
ROUNDS = 60


def read_fleets(market: HourlyMarket, owners: Owners) -> dict[str, np.ndarray]:
    """Return the positions of each owner's generators."""
    generators = market.generators
    buying = market.buying[: len(generators)]
    if isinstance(owners, str):
        require_known([owners], generators.columns, "generator column", "owners")
        owner = generators[owners].mask(buying)
    else:
        named, static = dict(owners), market.inputs.c.generators.static
        require_known(named, [*static.index, *static.get("bid", [])], "generator or bid", "owners")
        bids = generators.get("bid", generators.index)
        labels = zip(generators.index, bids, strict=True)
        owner = pd.Series([named.get(name, named.get(bid)) for name, bid in labels], dtype=object)
        if len(bids := generators.index[buying & owner.notna().to_numpy()]):
            raise InputError(f"{listing(bids)} is demand, which takes prices. Give it no owner.")
    fleets = {name: np.flatnonzero(owner == name) for name in owner.dropna().unique() if name != ""}
    if not fleets:
        raise InputError("No generator in service has an owner. Name at least one.")
    return fleets


@contextmanager
def feasible(hour: Hour) -> Iterator[None]:
    try:
        yield
    except NoSolution:
        raise InfeasibleError(
            f"In snapshot {hour.snapshot} no dispatch fits the grid at the owners' outputs. Look "
            "for units that must run, and for limits that need a counter-flow."
        ) from None


def free_equilibrium(
    market: HourlyMarket, hour: Hour, fleets: dict[str, np.ndarray], rounds: int
) -> tuple[Game, np.ndarray]:
    """Return the game on the grid, and where the owners end up without lines and cuts."""
    game = Game(market, hour, np.concatenate(list(fleets.values())))
    free = game.without_grid()
    return game, free.settle(free.operator.clear(hour.offers).x, list(fleets.values()), rounds)


def fits(game: Game, x: np.ndarray) -> bool:
    try:
        return bool(np.abs(game.clear(x).x - x)[game.units].max() < OVERLOAD_TOLERANCE)
    except NoSolution:
        return False


def deviations(game: Game, x: np.ndarray, fleets: dict[str, np.ndarray]) -> dict[str, dict]:
    point = game.clear(x)
    return {owner: deviation(game, x, own, point) for owner, own in fleets.items()}


def deviation(
    game: Game, x: np.ndarray, own: np.ndarray, point: Point, withholding: bool = False
) -> dict[str, Any]:
    now, best = game.paid(own, x[own], point), game.best_response(x, own, withholding)
    gain, congested = real_gain(best.profit - now.profit, now), ""
    if gain:
        changed = x.copy()
        changed[own] = best.outputs
        newly = _binding(game, game.clear(changed)) & ~_binding(game, point)
        congested = game.market.limits.names(newly)
    return {
        "output": now.outputs.sum(),
        "profit": now.profit,
        "best_output": (best if gain else now).outputs.sum(),
        "gain": gain,
        "congests": congested,
    }


def _binding(game: Game, point: Point) -> np.ndarray:
    """Tell which limits have a price; that of a link is the margin on its flow."""
    market, offers = game.market, game.hour.offers
    prices = point.duals[market.areas :].copy()
    margin = point.duals @ game.hour.matrix - offers.cost - offers.slope * point.x
    prices[market.limits.link_rows] += margin[market.traders :]
    return np.abs(prices) > 1e-4


def real_gain(gain: float, now: Play) -> float:
    return gain if gain > _NO_GAIN * max(abs(now.profit), 1.0) else 0.0


def by_owner(rows: dict[tuple, dict]) -> pd.DataFrame:
    index = pd.MultiIndex.from_tuples(list(rows), names=["snapshot", "owner"])
    return pd.DataFrame(list(rows.values()), index)

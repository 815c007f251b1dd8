"""Cournot competition on a grid: chapter 9 of the thesis."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.economics.best_response import Game, Play
from pypsa_zonal.economics.hourly_market import Hour, HourlyMarket
from pypsa_zonal.errors import InfeasibleError, InputError, SolverError, listing, require_known
from pypsa_zonal.market.components import find_branch
from pypsa_zonal.results.schedule import OVERLOAD_TOLERANCE, Schedule
from pypsa_zonal.solve.program import NoSolution, Point

Owners = str | Mapping[str, str]
_NO_GAIN = 1e-6  # of profit
_ROUNDS = 60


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


def cournot(n: Network, owners: Owners, snapshots: Any = None, *, rounds: int = _ROUNDS) -> Cournot:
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
    fleets, points, found = _fleets(market, owners), [], []
    rows: dict[tuple, dict] = {}
    for hour in market.hours():
        with _feasible(hour):
            game, start = _free_equilibrium(market, hour, fleets, rounds)
            x = game.settle(start, list(fleets.values()), rounds)
            table = _deviations(game, x, fleets)
            found.append(not any(row["gain"] for row in table.values()))
            if not found[-1] and _fits(game, start):
                x, table = start, _deviations(game, start, fleets)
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
        owners=_by_owner(rows),
    )


def withholding_gains(
    n: Network,
    owners: Owners,
    baseline: Literal["competitive", "cournot"] = "competitive",
    snapshots: Any = None,
) -> pd.DataFrame:
    """Test whether an owner gains by producing less, and whether that congests a limit.

    Parameters
    ----------
    n : pypsa.Network
    owners : mapping or str
        As for `cournot`.
    baseline : {"competitive", "cournot"}
        The nodal market, in which all others go on bidding their costs; or, as in the thesis, the
        Cournot equilibrium without lines and cuts, in which the other owners keep their outputs.
    snapshots : optional

    Returns
    -------
    DataFrame
        By ``(snapshot, owner)``: the ``output`` and ``profit`` at the baseline, the
        ``best_output`` and its ``gain`` under nodal pricing, and the limits which that newly
        ``congests``. ``gain_at_import_limit`` is the thesis's test: the owner serves the demand
        at one of its buses that is left when the others export to it all that the grid allows.
    """
    require_known([baseline], ["competitive", "cournot"], "baseline", "withholding_gains")
    market = HourlyMarket(n, snapshots, "withholding_gains")
    fleets, rows = _fleets(market, owners), {}
    for hour in market.hours():
        with _feasible(hour):
            if baseline == "cournot":
                game, x = _cournot_baseline(market, hour, fleets)
                point = game.clear(x)
            else:
                point = Game(market, hour, np.empty(0, dtype=int)).operator.clear(hour.offers)
                x = point.x
            for owner, own in fleets.items():
                game = game if baseline == "cournot" else Game(market, hour, own)
                row = _deviation(game, x, own, point, withholding=True)
                now = game.paid(own, x[own], point)
                row["gain_at_import_limit"] = _real(game.gain_at_import_limit(x, own, now), now)
                rows[hour.snapshot, owner] = row
    return _by_owner(rows)


def withholding_threshold(
    n: Network, owners: Owners, line: str | tuple[str, str], snapshots: Any = None
) -> pd.DataFrame:
    """Return the limit in MW that a line needs, so that no owner gains by congesting it.

    The baseline is the Cournot equilibrium without lines and cuts.

    Parameters
    ----------
    n : pypsa.Network
    owners : mapping or str
        As for `cournot`.
    line : str or (component, name)
        A line or transformer. Its own rating is not used.
    snapshots : optional

    Returns
    -------
    DataFrame
        By snapshot: the line's ``flow`` at the baseline, and the threshold by each test of
        `withholding_gains`: ``import_limit``, as in the thesis, and ``nodal``.
    """
    market = HourlyMarket(n, snapshots, "withholding_threshold")
    fleets, branch = _fleets(market, owners), find_branch(market.inputs, line, "The argument")
    if branch[0] == "Link":
        raise InputError(f"{branch[1]!r} is a link. Give a line or a transformer.")
    require_known([branch], market.limits.index, "branch in service", "The argument")
    at = market.limits.index.get_loc(branch)
    rows = []
    for hour, offset in zip(market.hours(), market.limits.offset[:, at], strict=True):
        with _feasible(hour):
            rows.append(_thresholds(market, hour, fleets, market.areas + at, offset))
    return pd.DataFrame(rows, market.inputs.snapshots)


def _thresholds(
    market: HourlyMarket, hour: Hour, fleets: dict[str, np.ndarray], row: int, offset: float
) -> dict[str, float]:
    def rated(limit: float) -> Hour:
        lower, upper = hour.row_lower.copy(), hour.row_upper.copy()
        lower[row], upper[row] = -limit - offset, limit - offset
        return replace(hour, row_lower=lower, row_upper=upper)

    strong, x = _cournot_baseline(market, rated(np.inf), fleets)
    point = strong.clear(x)
    base = [(own, strong.paid(own, x[own], point)) for own in fleets.values()]
    found = {"flow": hour.matrix[row] @ point.x + offset}

    def gains(test: str, limit: float) -> Iterator[float]:
        game = Game(market, rated(limit), strong.units)
        for own, now in base:
            if test == "nodal":
                yield game.best_response(x, own, withholding=True).profit - now.profit
            else:
                yield game.gain_at_import_limit(x, own, now)

    def pays(test: str, limit: float, anyway: list[float]) -> bool:
        owners = zip(gains(test, limit), anyway, base, strict=True)
        return any(_real(gain - other, now) for gain, other, (_, now) in owners)

    for test in ("import_limit", "nodal"):
        anyway, low = list(gains(test, np.inf)), abs(found["flow"])
        high = low + 1.0
        while pays(test, high, anyway):
            low, high = high, 2 * high
        while high - low > 1e-5 * max(high, 1.0):
            middle = (low + high) / 2
            low, high = (middle, high) if pays(test, middle, anyway) else (low, middle)
        found[test] = low
    return found


def _fleets(market: HourlyMarket, owners: Owners) -> dict[str, np.ndarray]:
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
def _feasible(hour: Hour) -> Iterator[None]:
    try:
        yield
    except NoSolution:
        raise InfeasibleError(
            f"In snapshot {hour.snapshot} no dispatch fits the grid at the owners' outputs. Look "
            "for units that must run, and for limits that need a counter-flow."
        ) from None


def _free_equilibrium(
    market: HourlyMarket, hour: Hour, fleets: dict[str, np.ndarray], rounds: int
) -> tuple[Game, np.ndarray]:
    """Return the game on the grid, and where the owners end up without lines and cuts."""
    game = Game(market, hour, np.concatenate(list(fleets.values())))
    free = game.without_grid()
    return game, free.settle(free.operator.clear(hour.offers).x, list(fleets.values()), rounds)


def _cournot_baseline(
    market: HourlyMarket, hour: Hour, fleets: dict[str, np.ndarray]
) -> tuple[Game, np.ndarray]:
    game, x = _free_equilibrium(market, hour, fleets, _ROUNDS)
    if any(row["gain"] for row in _deviations(game.without_grid(), x, fleets).values()):
        raise SolverError(
            f"In snapshot {hour.snapshot} no Cournot equilibrium was found even without the "
            'grid. Use withholding_gains with the baseline "competitive".'
        )
    if not _fits(game, x):
        raise InfeasibleError(
            f"In snapshot {hour.snapshot} the grid cannot carry the outputs of the unconstrained "
            'Cournot equilibrium. Use withholding_gains with the baseline "competitive".'
        )
    return game, x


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


def _fits(game: Game, x: np.ndarray) -> bool:
    try:
        return bool(np.abs(game.clear(x).x - x)[game.units].max() < OVERLOAD_TOLERANCE)
    except NoSolution:
        return False


def _deviations(game: Game, x: np.ndarray, fleets: dict[str, np.ndarray]) -> dict[str, dict]:
    point = game.clear(x)
    return {owner: _deviation(game, x, own, point) for owner, own in fleets.items()}


def _deviation(
    game: Game, x: np.ndarray, own: np.ndarray, point: Point, withholding: bool = False
) -> dict[str, Any]:
    now, best = game.paid(own, x[own], point), game.best_response(x, own, withholding)
    gain, congested = _real(best.profit - now.profit, now), ""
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


def _real(gain: float, now: Play) -> float:
    return gain if gain > _NO_GAIN * max(abs(now.profit), 1.0) else 0.0


def _by_owner(rows: dict[tuple, dict]) -> pd.DataFrame:
    index = pd.MultiIndex.from_tuples(list(rows), names=["snapshot", "owner"])
    return pd.DataFrame(list(rows.values()), index)

"""Whether an owner gains by producing less, and the line that stops it: chapter 9 of the thesis."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.economics.best_response import Game
from pypsa_zonal.economics.hourly_market import HourlyMarket
from pypsa_zonal.economics.owners import (
    ROUNDS,
    Owners,
    by_owner,
    deviation,
    deviations,
    feasible,
    fits,
    free_equilibrium,
    read_fleets,
    real_gain,
)
from pypsa_zonal.economics.system_operator import Hour
from pypsa_zonal.errors import InfeasibleError, InputError, SolverError, require_known
from pypsa_zonal.market.components import find_branch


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
    fleets, rows = read_fleets(market, owners), {}
    for hour in market.hours():
        with feasible(hour):
            if baseline == "cournot":
                game, x = _cournot_baseline(market, hour, fleets)
                point = game.clear(x)
            else:
                point = Game(market, hour, np.empty(0, dtype=int)).operator.clear(hour.offers)
                x = point.x
            for owner, own in fleets.items():
                game = game if baseline == "cournot" else Game(market, hour, own)
                row = deviation(game, x, own, point, withholding=True)
                now = game.paid(own, x[own], point)
                row["gain_at_import_limit"] = real_gain(game.gain_at_import_limit(x, own, now), now)
                rows[hour.snapshot, owner] = row
    return by_owner(rows)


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
    fleets, branch = read_fleets(market, owners), find_branch(market.inputs, line, "The argument")
    if branch[0] == "Link":
        raise InputError(f"{branch[1]!r} is a link. Give a line or a transformer.")
    require_known([branch], market.limits.index, "branch in service", "The argument")
    at = market.limits.index.get_loc(branch)
    rows = []
    for hour, offset in zip(market.hours(), market.limits.offset[:, at], strict=True):
        with feasible(hour):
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
        return any(real_gain(gain - other, now) for gain, other, (_, now) in owners)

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


def _cournot_baseline(
    market: HourlyMarket, hour: Hour, fleets: dict[str, np.ndarray]
) -> tuple[Game, np.ndarray]:
    game, x = free_equilibrium(market, hour, fleets, ROUNDS)
    if any(row["gain"] for row in deviations(game.without_grid(), x, fleets).values()):
        raise SolverError(
            f"In snapshot {hour.snapshot} no Cournot equilibrium was found even without the "
            'grid. Use withholding_gains with the baseline "competitive".'
        )
    if not fits(game, x):
        raise InfeasibleError(
            f"In snapshot {hour.snapshot} the grid cannot carry the outputs of the unconstrained "
            'Cournot equilibrium. Use withholding_gains with the baseline "competitive".'
        )
    return game, x

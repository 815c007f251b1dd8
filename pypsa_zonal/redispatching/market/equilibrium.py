"""The inc-dec game: local prices that come true when units foresee them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_zonal.results.settlement import PricedRedispatch

CENT = 0.01  # currency/MWh
_MOST_ROUNDS, _PATIENCE = 30, 4

Play = Callable[[pd.DataFrame, PricedRedispatch], PricedRedispatch]
"""Clears and redispatches, for units that expect some prices and another outcome's dispatch."""


@dataclass(frozen=True, eq=False)
class Round:
    """What was `foreseen`, what came of it, and by snapshot the most by which the two `miss`."""

    foreseen: pd.DataFrame
    done: PricedRedispatch
    miss: pd.Series

    @property
    def settled(self) -> pd.Series:
        return self.miss <= CENT


def played(play: Play, foreseen: pd.DataFrame, last: PricedRedispatch, buses: pd.Index) -> Round:
    """Return one round, judged by the prices at some buses."""
    done = play(foreseen, last)
    miss = (done.prices - foreseen)[buses].abs().max(axis=1).fillna(0.0)
    return Round(foreseen, done, miss)


def nearest(play: Play, start: PricedRedispatch, buses: pd.Index) -> Round:
    """Return the equilibrium that follows from an outcome's prices, or else the nearest round.

    The foreseen prices move towards those that come of them, in each snapshot by half the share
    whenever they overshoot. The rounds end when no snapshot has come nearer for a while.
    """
    now = played(play, start.prices, start, buses)
    best, least, share = now.foreseen, now.miss, pd.Series(1.0, now.miss.index)
    before, idle = 0 * now.foreseen, 0
    for _ in range(_MOST_ROUNDS):
        if now.settled.all() or idle == _PATIENCE:
            break
        step = (now.done.prices - now.foreseen).mul(~now.settled, axis=0)
        share = share.mask((step * before)[buses].sum(axis=1) < 0, share / 2)
        now, before = played(play, now.foreseen + step.mul(share, axis=0), now.done, buses), step
        idle = 0 if ((now.miss < 0.9 * least) & (least > CENT)).any() else idle + 1
        best, least = best.mask(now.miss < least, now.foreseen, axis=0), np.minimum(least, now.miss)
    return now if (now.miss <= least + CENT).all() else played(play, best, now.done, buses)


def verdict(found: Round, buses: pd.Index, other: Round | None = None) -> pd.DataFrame:
    """Return by snapshot the ``status``, the ``miss``, and the ``spread`` among equilibria."""
    spread = found.done.price_leeway[buses].max(axis=1).fillna(0.0)
    if other is not None:
        apart = (other.done.prices - found.done.prices)[buses].abs().max(axis=1).fillna(0.0)
        spread = np.maximum(spread, apart.where(other.settled & (apart > 2 * CENT), 0.0))
    status = np.select([~found.settled, spread > CENT], ["none", "not unique"], "unique")
    columns = {"miss": found.miss, "spread": spread.where(found.settled)}
    return pd.DataFrame({"status": status.astype(object), **columns}, found.miss.index)

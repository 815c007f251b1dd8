"""The inc-dec game: local prices that come true when units foresee them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pypsa_zonal.results.settlement import PricedRedispatch

CENT = 0.01  # currency/MWh
_MOST_ROUNDS, _PATIENCE = 30, 4

PRICE = "price"

Play = Callable[[pd.DataFrame], tuple[PricedRedispatch, pd.DataFrame]]
"""Clears and redispatches for units that foresee an outlook, and returns the one that comes of it.

An outlook has a row for each snapshot. Its columns under `PRICE` are those that must come true.
"""


@dataclass(frozen=True, eq=False)
class Round:
    """The outlook that was `foreseen`, what was then `done`, and the outlook that `came` of it."""

    foreseen: pd.DataFrame
    done: PricedRedispatch
    came: pd.DataFrame

    @classmethod
    def of(cls, play: Play, foreseen: pd.DataFrame) -> "Round":
        return cls(foreseen, *play(foreseen))

    @cached_property
    def miss(self) -> pd.Series:
        """By snapshot, the most by which a price is not as foreseen."""
        return _most((self.came - self.foreseen)[PRICE])

    @property
    def settled(self) -> pd.Series:
        return self.miss <= CENT


def nearest(play: Play, start: pd.DataFrame) -> Round:
    """Return the equilibrium that follows from an outlook, or else the nearest round.

    The outlook moves towards what comes of it, in each snapshot by half the share whenever it
    overshoots. The rounds end when no snapshot has come nearer for a while.
    """
    now = Round.of(play, start)
    best, least, share = start, now.miss, pd.Series(1.0, start.index)
    before, idle = 0 * start, 0
    for _ in range(_MOST_ROUNDS):
        if now.settled.all() or idle == _PATIENCE:
            break
        step = (now.came - now.foreseen).mul(~now.settled, axis=0)
        share = share.mask((step * before)[PRICE].sum(axis=1) < 0, share / 2)
        now, before = Round.of(play, now.foreseen + step.mul(share, axis=0)), step
        idle = 0 if ((now.miss < 0.9 * least) & (least > CENT)).any() else idle + 1
        best, least = best.mask(now.miss < least, now.foreseen, axis=0), np.minimum(least, now.miss)
    return now if (now.miss <= least + CENT).all() else Round.of(play, best)


def the_better(play: Play, one: Round, other: Round) -> Round:
    """Return a round with the outlook of `other` in the snapshots where that comes truer."""
    better = ~one.settled & (other.miss < one.miss)
    if better.all() or not better.any():
        return other if better.any() else one
    return Round.of(play, one.foreseen.mask(better, other.foreseen, axis=0))


def verdict(found: Round, other: Round | None = None) -> pd.DataFrame:
    """Return by snapshot the ``status``, the ``miss``, and the ``spread`` among equilibria."""
    spread = _most(found.done.price_leeway[found.came[PRICE].columns])
    if other is not None:
        apart = _most((other.came - found.came)[PRICE])
        spread = np.maximum(spread, apart.where(other.settled & (apart > 2 * CENT), 0.0))
    status = np.select([~found.settled, spread > CENT], ["none", "not unique"], "unique")
    columns = {"miss": found.miss, "spread": spread.where(found.settled)}
    return pd.DataFrame({"status": status.astype(object), **columns}, found.miss.index)


def _most(differences: pd.DataFrame) -> pd.Series:
    return differences.abs().max(axis=1)

"""Equal bids share pro rata as far as the limits allow: the least ``Σ accepted² / size``.

Bids with the same effect on every limit form a group, in which the shares are equal. What is left
is a small problem in the totals of the groups, with only the limits that it runs into.
"""

from dataclasses import dataclass

import numpy as np

from pypsa_zonal.errors import SolverError
from pypsa_zonal.solve.basis import probe
from pypsa_zonal.solve.faces import NO_ROOM, Face
from pypsa_zonal.solve.least_distance import minimise_within

_SIZES = 1e-3, 1e6  # Between groups, more extreme sizes would only spoil the arithmetic.
_INERTIA = 1e-5
_MOST_ROUNDS = 200
_NEW_LIMITS = 20


@dataclass(frozen=True, eq=False)
class Shares:
    """Bids that may move: ``rate·(x − origin)`` is accepted of each, out of its `size`."""

    columns: np.ndarray
    rate: np.ndarray
    origin: np.ndarray
    size: np.ndarray


def share(face: Face, bids: Shares) -> None:
    """Move the face's solution to where the bids are accepted most evenly."""
    groups = _Groups(face, bids)
    totals, move = groups.accepted, np.zeros(len(face.value))
    if len(groups.levers):
        totals, move = _best_totals(groups)
    accepted = bids.size * (totals / groups.size)[groups.of_bid]
    move[bids.columns] = bids.origin + accepted / bids.rate - face.x[bids.columns]
    move = face.basis.completed(move)
    if _excess(face, move).max() > 10 * NO_ROOM:
        raise SolverError("The shares of equal bids break a limit.")
    face.move(move[: face.width])


class _Groups:
    """The groups of bids, and the items that can be moved at will.

    Attributes
    ----------
    leader : ndarray
        By group: its bid that is basic, or else any. `rate` is that bid's.
    levers : ndarray
        The leaders that are not basic, and the other items that are free to move.
    """

    def __init__(self, face: Face, bids: Shares) -> None:
        self.face, basic = face, face.basis.basic
        self.limits = basic & (np.isfinite(face.low) | np.isfinite(face.high))
        weights = probe(len(basic)) * self.limits
        effect = (weights - face.basis.reduced(weights))[bids.columns] / bids.rate
        far = np.where(bids.rate > 0, face.high[bids.columns], face.low[bids.columns])
        reach = np.minimum((far - bids.origin) * bids.rate / bids.size, 1e3)
        kind = _numbered(effect) * len(reach) + _numbered(reach)
        order = np.argsort(~basic[bids.columns], kind="stable")
        _, first, group = np.unique(kind[order], return_index=True, return_inverse=True)
        self.of_bid, first = group[np.argsort(order)], order[first]
        self.leader, self.rate = bids.columns[first], bids.rate[first]
        self.size = np.bincount(self.of_bid, bids.size)
        self.most = self.size * reach[first]
        accepted = (face.x[bids.columns] - bids.origin) * bids.rate
        self.accepted = np.bincount(self.of_bid, accepted)
        self.limits[bids.columns] = False
        loose = face.movable & ~basic
        loose[bids.columns] = False
        self.others = np.flatnonzero(loose)
        self.led = basic[self.leader]
        self.levers = np.concatenate([self.leader[~self.led], self.others])

    def moved(self, by: np.ndarray) -> np.ndarray:
        """Return the change of all items when the levers move."""
        move = np.zeros(len(self.face.value))
        move[self.levers] = by
        return self.face.basis.completed(move)

    def effects(self, items: np.ndarray) -> np.ndarray:
        """Return how some items follow each lever."""
        size, count = len(self.face.value), len(self.levers)
        if count < len(items):
            return np.array([self.moved(unit)[items] for unit in np.eye(count)]).T
        rows = (self.face.basis.reduced(1.0 * (np.arange(size) == item)) for item in items)
        return np.array([row[self.levers] for row in rows]).reshape(-1, count)


def _best_totals(groups: _Groups) -> tuple[np.ndarray, np.ndarray]:
    """Return what is accepted of each group, and a move of the items that leads there."""
    face, count, own = groups.face, len(groups.levers), np.flatnonzero(~groups.led)
    touched = np.abs(groups.moved(probe(count))[groups.leader]) > 1e-11
    if not touched.any():
        return groups.accepted, np.zeros(len(face.value))
    following = np.flatnonzero(touched & groups.led)
    at = np.concatenate([own, following])
    totals = np.vstack([np.eye(len(own), count), groups.effects(groups.leader[following])])
    totals *= groups.rate[at, None]
    curvature, accepted = 1 / groups.size[at].clip(*_SIZES), groups.accepted[at]
    # What is no bid gets a little inertia, whose bias the next rounds take out.
    # A lever of great effect gets enough of it to outlast rounding.
    hessian = totals.T @ (curvature[:, None] * totals)
    least = np.maximum(curvature.min(), _INERTIA * hessian.diagonal())
    inertia = _INERTIA * least * (np.arange(count) >= len(own))
    hessian += np.diag(inertia)
    slope = totals.T @ (curvature * accepted)

    items, effects = groups.others, np.eye(count)[len(own) :]
    by, unheld = np.zeros(count), groups.limits.copy()
    for _ in range(_MOST_ROUNDS):
        sides = np.vstack([totals, effects, -totals, -effects])
        up, down = (face.high - face.value)[items], (face.value - face.low)[items]
        room = np.concatenate([groups.most[at] - accepted, up, accepted, down]).clip(min=0)
        near = room < 1e3 * _SIZES[1]
        found = minimise_within(hessian, slope - inertia * by, sides[near], room[near])
        if found is None:
            break
        move = groups.moved(found)
        excess = _excess(face, move) * unheld
        if len(new := np.flatnonzero(excess > NO_ROOM / 10)):
            new = new[np.argsort(-excess[new])[:_NEW_LIMITS]]
            items, effects = np.r_[items, new], np.vstack([effects, groups.effects(new)])
            unheld[new] = False
        elif len(groups.others) and np.abs(totals @ (found - by)).max() > 1e-2:
            by = found
        else:
            best = groups.accepted.copy()
            best[at] += totals @ found
            return best, move
    raise SolverError("The shares of equal bids did not settle.")


def _excess(face: Face, move: np.ndarray) -> np.ndarray:
    value = face.value + move
    return np.maximum(value - face.high, face.low - value).clip(min=0)


def _numbered(values: np.ndarray) -> np.ndarray:
    """Give values that differ only by rounding one number."""
    order = np.argsort(values)
    ordered, numbers = values[order], np.zeros(len(values), dtype=int)
    numbers[order[1:]] = np.cumsum(np.diff(ordered) > 1e-11 * (1 + np.abs(ordered[1:])))
    return numbers

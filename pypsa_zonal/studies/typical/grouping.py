"""Hours sorted into groups, the one that stands for each, and how well they do."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse
from scipy.cluster.vq import vq

from pypsa_zonal.clearing.windows.coarse import halved_groups
from pypsa_zonal.studies.typical.features import Feature

_AXES, _ROUNDS = 12, 30


def stand_ins(features: Mapping[str, Feature], weights: np.ndarray, count: int) -> np.ndarray:
    """Return for each hour the position of the one that stands for it, of `count` at most."""
    if count >= len(weights):
        return np.arange(len(weights))
    if not features:
        return np.zeros(len(weights), int)
    points = np.hstack([_main_axes(own.points) for own in features.values()])
    group = np.empty(len(points), int)
    for number, hours in enumerate(halved_groups(np.arange(len(points)), points, count)):
        group[hours] = number
    for _ in range(_ROUNDS):
        before, group = (
            group,
            np.unique(vq(points, _centres(points, weights, group))[0], return_inverse=True)[1],
        )
        if (before == group).all():
            break
    offsets = points - _centres(points, weights, group)[group]
    return _chosen(offsets, weights, group)[group]


def _main_axes(points: np.ndarray) -> np.ndarray:
    """Return the hours along the few directions in which they differ most."""
    if points.shape[1] <= _AXES:
        return points.astype(float)
    axes = np.random.default_rng(0).normal(size=(points.shape[1], _AXES)).astype(points.dtype)
    for _ in range(3):
        axes = np.linalg.qr(points.T @ (points @ axes))[0]
    return (points @ axes).astype(float)


def _centres(points: np.ndarray, weights: np.ndarray, group: np.ndarray) -> np.ndarray:
    members = sparse.csr_array((weights, (group, np.arange(len(group)))))
    return members @ points / members.sum(axis=1)[:, None]


def _chosen(offsets: np.ndarray, weights: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Return a member of each group, such that their `offsets` from the centres cancel out."""
    members = [np.flatnonzero(group == number) for number in range(group.max() + 1)]
    shares = np.bincount(group, weights) / weights.sum()
    chosen = np.array([own[(offsets[own] ** 2).sum(axis=1).argmin()] for own in members])
    for _ in range(_ROUNDS):
        before, bias = chosen.copy(), shares @ offsets[chosen]
        for number, (own, share) in enumerate(zip(members, shares, strict=True)):
            biases = bias + share * (offsets[own] - offsets[chosen[number]])
            best = (biases**2).sum(axis=1).argmin()
            chosen[number], bias = own[best], biases[best]
        if (before == chosen).all():
            break
    return chosen


def fit(feature: Feature, weights: np.ndarray, stand_in: np.ndarray) -> dict[str, str | float]:
    """Return how well one kind of data is kept when each hour is replaced by its `stand_in`."""
    whole, typical, points = feature.total, feature.total[stand_in], feature.points
    # The area between two duration curves is that between the two distributions.
    levels = np.r_[whole, typical]
    order = np.argsort(levels)
    between = np.abs(np.r_[weights, -weights][order].cumsum()[:-1]) @ np.diff(levels[order])
    missed, spread = (weights @ (own**2).sum(axis=1) for own in (points - points[stand_in], points))
    return {
        "unit": feature.unit,
        "mean": float(np.average(whole, weights=weights)),
        "typical mean": float(np.average(typical, weights=weights)),
        "duration error": float(between / weights.sum()),
        "explained": float(1 - missed / spread),
    }

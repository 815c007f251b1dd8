import numpy as np
import pytest
from scipy.optimize import linprog

from pypsa_zonal.clearing.second_stage import _Steering


@pytest.mark.parametrize("seed", range(40))
def test_links_balance_the_areas_with_least_excess_and_then_least_loss(seed):
    """Four areas and nine links, too small for the surpluses in about half of the cases."""
    rng = np.random.default_rng(seed)
    export = np.zeros((4, 9))
    for link, (one, other) in enumerate([(0, 1), (1, 2), (2, 3), *rng.integers(0, 4, (6, 2))]):
        export[one, link] += 1
        export[other, link] -= 1
    effect = rng.normal(size=(9, 5)) * (rng.random((9, 1)) < 0.7)
    gradient, rating = effect @ rng.normal(0, 900, 5), rng.choice([300.0, 600.0, 1400.0], 9)
    surplus = export @ rng.normal(0, 800, 9)
    steering = _Steering(effect @ effect.T, export, np.ones(9, bool))

    flow = steering.choose("now", gradient, surplus, -rating, rating)

    assert export @ flow == pytest.approx(surplus, abs=1e-5)
    least = linprog(
        np.r_[np.zeros(9), np.ones(18)],
        A_eq=np.hstack([export, export, -export]),
        b_eq=surplus,
        bounds=[*zip(-rating, rating, strict=True), *[(0, None)] * 18],
    )
    assert (np.abs(flow) - rating).clip(min=0).sum() == pytest.approx(least.fun, abs=1e-4)
    if least.fun == 0:
        # At a convex minimum, no allowed point lies downhill.
        slope = steering.curvature @ flow + gradient / steering.scale
        lowest = linprog(slope, A_eq=export, b_eq=surplus, bounds=np.c_[-rating, rating])
        assert slope @ flow == pytest.approx(lowest.fun, abs=1e-2)

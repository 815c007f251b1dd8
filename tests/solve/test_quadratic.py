import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import brentq

from pypsa_zonal.solve import quadratic
from pypsa_zonal.solve.options import Solver
from pypsa_zonal.solve.program import Point, Program


@pytest.mark.parametrize("stalled", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_the_price_is_where_the_offers_meet_demand(seed, stalled, monkeypatch):
    """Flat offers a hair apart and sloped ones over five orders of magnitude, against bisection."""
    rng = np.random.default_rng(seed)
    cost, size = 40 + rng.uniform(0, 1e-3, 40), rng.uniform(10, 2000, 40)
    slope = np.where(np.arange(40) < 20, 0, 10 ** rng.uniform(-4, 1, 40))
    demand = np.array([size[:20].sum() / 2])
    program = Program(
        sparse.csr_array(np.ones((1, 40))), demand, demand, np.zeros(40), size, cost,
        np.zeros(40, bool), np.zeros(40), sparse.diags_array(slope, format="csr"),
    )  # fmt: skip
    if stalled:
        far_off = Point(size / 2, np.zeros(1)), "InsufficientProgress"
        monkeypatch.setattr(quadratic, "_interior_point", lambda *_: far_off)

    def excess(price):
        return np.clip((price - cost) / np.maximum(slope, 1e-300), 0, size).sum() - demand[0]

    point = quadratic.solve_quadratic(program, Solver())
    assert point.duals[0] == pytest.approx(brentq(excess, 0, 100, xtol=1e-12), abs=1e-6)
    assert point.x.sum() == pytest.approx(demand[0], abs=1e-6)

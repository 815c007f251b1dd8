import numpy as np
import pytest
from numpy.testing import assert_allclose

from pypsa_zonal.grid.physics import Grid
from pypsa_zonal.inputs.preparation import prepare
from support import random_network


@pytest.mark.parametrize("seed", range(3))
def test_ptdf_equals_pypsas(seed):
    n = prepare(random_network(seed, features=("shifter",)))
    ours = Grid(n).ptdf
    n.determine_network_topology()
    area = n.sub_networks.obj.iloc[0]
    area.calculate_PTDF()
    ours = ours.loc[area.branches_i(), area.buses_o].to_numpy()
    assert_allclose(ours - ours[:, :1], area.PTDF, atol=1e-10)


def test_lodf_equals_taking_the_line_out():
    n = prepare(random_network(1, features=("island",)))
    grid = Grid(n)
    injections = np.random.default_rng(0).normal(size=(1, len(grid.buses)))
    before = grid.flows(injections)[0]
    for at, lost in enumerate(grid.branches):
        if lost == ("Line", "island"):
            assert grid.lodf[lost].isna().all()
        else:
            after = Grid(n, grid.branches.delete(at)).flows(injections)[0]
            assert_allclose(np.delete(before + grid.lodf[lost] * before[at], at), after, atol=1e-10)

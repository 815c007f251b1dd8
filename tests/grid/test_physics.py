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

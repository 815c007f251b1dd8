import matplotlib
import matplotlib.pyplot as plt
import pandas as pd
import pypsa
import pytest

import pypsa_zonal as pz
from pypsa_zonal import compat
from support import random_network

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="package")
def hostile():
    """A name that HTML, JSON in a script, ``str.format`` and Matplotlib would each misread."""
    return "_</script><img src=x onerror=hit()>$^${0}"


@pytest.fixture(scope="package")
def radial(hostile):
    """Two buses without coordinates, whose results can be worked out in the head.

    The line carries 100 MW. Power costs 10 at its start and 50 at its end, where there are 60 MW
    of it. The load is 80, 150 and 200 MW for 1, 2 and 1 hours, so the last snapshot lacks 40 MW.
    """
    n = pypsa.Network(name=hostile)
    n.set_snapshots(pd.date_range("2030-01-01", periods=3, freq="h"))
    n.snapshot_weightings.iloc[1] = 2.0
    n.add("Bus", ["hill", hostile], v_nom=380.0)
    n.add("Line", hostile, bus0="hill", bus1=hostile, x=10.0, r=1.0, s_nom=100.0)
    n.add("Generator", "hydro", bus="hill", p_nom=500.0, marginal_cost=10.0)
    n.add("Generator", "gas", bus=hostile, p_nom=60.0, marginal_cost=50.0)
    n.add("Load", "town", bus=hostile, p_set=pd.Series([80.0, 150.0, 200.0], n.snapshots))
    pz.set_zones(n, {"hill": "H", hostile: hostile})
    pz.add_cut(n, hostile, limit=160.0, flows={hostile: 1.0})
    return n


@pytest.fixture(scope="package")
def shedding(radial, hostile):
    designs = {hostile: pz.Unconstrained(), "Nodal": pz.Nodal()}
    return pz.Comparison.run(radial, designs, scope="system")


@pytest.fixture(scope="package")
def seasons(radial):
    """The same hours in two months, with one zone under one design and two under the other."""
    n = compat.copy_network(radial)
    n.set_snapshots(pd.to_datetime(["2030-01-01", "2030-01-20", "2030-02-01"]))
    n.loads_t.p_set["town"] = [80.0, 150.0, 200.0]
    n.snapshot_weightings = pd.Series([400.0, 300.0, 100.0], n.snapshots)
    nodal = pz.clear(n, pz.Nodal())
    pz.set_zones(n, {"all": n.buses.index})
    market = pz.clear(n, pz.Unconstrained())
    results = {"one zone": market, "nodal": nodal}
    return pz.Comparison(list(results), results, {"one zone": pz.redispatch(market, "system")})


@pytest.fixture(scope="package")
def swept(radial, hostile):
    designs = {hostile: pz.Unconstrained(), "Nodal": pz.Nodal()}
    return pz.sweep(radial, designs, load=[0.75, 0.25, 1.0], redispatch="system", workers=1)


@pytest.fixture(scope="package")
def meshed():
    n = random_network(1, features=("sloped", "elastic", "cut", "hvdc", "gas", "storage"))
    return pz.Comparison.run(n, [pz.Unconstrained(), pz.Nodal()], scope=None)

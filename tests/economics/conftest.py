import tomllib
from pathlib import Path

import pytest

import pypsa_zonal as pz
from support import random_network


@pytest.fixture(scope="session")
def thesis():
    return tomllib.loads((Path(__file__).parent / "data" / "thesis.toml").read_text("utf-8"))


@pytest.fixture(scope="session")
def near(thesis):
    return lambda expected: pytest.approx(expected, abs=thesis["tolerance"])


@pytest.fixture(scope="session")
def triangle():
    return pz.clear(pz.load("three-node"), pz.Nodal())


@pytest.fixture(scope="session")
def meshed():
    """A nodal result with a cut, a phase shifter, lossy links and a second synchronous area."""
    n = random_network(3, hours=2, features=["sloped", "cut", "shifter", "hvdc", "island"])
    pz.add_cut(n, "export", 25, {"cable": 0.5, "l3": 1.0}, {"i0": 0.1}, {"b3": 0.05})
    return pz.clear(n, pz.Nodal())


@pytest.fixture(scope="session")
def zonal(meshed):
    return pz.clear(meshed.inputs, pz.NTCZonal())

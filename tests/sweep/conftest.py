import pytest

import pypsa_zonal as pz
from pypsa_zonal.studies.sweeping import study
from support.networks import two_zones


@pytest.fixture
def windy():
    """`two_zones` in two hours, with 200 MW of wind by the load and an NTC of 150."""
    n = two_zones(hours=2)
    n.add("Generator", "mill", bus="s", carrier="onwind", p_nom=200.0, p_max_pu=[0.25, 0.5])
    pz.add_ntc(n, "N", "S", 150)
    return n


@pytest.fixture
def small_parts(monkeypatch):
    """A part for each design in each scenario of two hours."""
    monkeypatch.setattr(study, "_HOURS_IN_PART", 2)

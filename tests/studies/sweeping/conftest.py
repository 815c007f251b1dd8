import pytest

from pypsa_zonal.studies.sweeping import study


@pytest.fixture
def small_parts(monkeypatch):
    """A part for each design in each scenario of two hours."""
    monkeypatch.setattr(study, "_HOURS_IN_PART", 2)

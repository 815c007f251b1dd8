"""The long AC loops count their work."""

from contextlib import contextmanager

import pytest

import pypsa_zonal as pz
from pypsa_zonal import progress
from pypsa_zonal.ac.load_flow import secure


@pytest.fixture
def bars(monkeypatch):
    """The work done and the total of each bar that has ended, by its label."""
    ended = {}

    @contextmanager
    def counting(what, total):
        steps = []
        try:
            yield steps.append
        finally:
            ended[what] = sum(steps), total

    for module in (progress, secure):
        monkeypatch.setattr(module, "counting", counting)
    return ended


def test_the_check_counts_hours_with_or_without_a_solution(radial, bars):
    pz.check_ac(radial([100, 1000, 200]), engine="pypsa")
    assert bars == {"AC load flows": (3, 3)}


def test_loss_factors_end_their_bar_when_they_fail(radial, bars):
    with pytest.raises(pz.SolverError) as kept:
        pz.loss_factors(radial([100, 1000, 200]))
    # A notebook keeps the traceback, as `kept` does.
    assert kept.tb is not None and bars == {"AC load flows": (1, 3)}


def test_securing_counts_rounds(triangle, bars):
    n = triangle()
    n.lines.loc["ca", "s_nom"] = 130
    ac = pz.check_ac(pz.clear(n, pz.Nodal()), secure=True, engine="pypsa")
    assert ac.rounds > 0 and bars["AC security, at most 20 rounds"] == (ac.rounds, 20)


@pytest.mark.parametrize("design", [pz.ACNodal(), pz.ACZonal()], ids=lambda design: design.name)
def test_the_ac_designs_count_hours(triangle, ipopt, bars, design):
    n = triangle()
    pz.set_zones(n, {"a": "A", "b": "B", "c": "B"})
    pz.clear(n, design)
    assert bars[design.name] == (2, 2)


def test_an_assessment_counts_its_samples(triangle, ipopt, bars):
    pz.assess(triangle(), factors="random", samples=2)
    assert bars["Loss factors"] == (2, 2)

"""Progress bars in a terminal, and silence in a pipe."""

import io
from functools import partial

import pytest
from rich.console import Console

import pypsa_zonal as pz
from pypsa_zonal import progress
from support import one_zone


@pytest.mark.parametrize("terminal", [True, False])
def test_work_shows_its_progress_only_in_a_terminal(terminal, monkeypatch):
    screen = io.StringIO()
    console = partial(
        Console, file=screen, force_terminal=terminal, force_interactive=terminal, width=100
    )
    monkeypatch.setattr(progress, "Console", console)
    monkeypatch.setattr(progress, "_PATIENCE", 0.0)
    monkeypatch.setattr(progress, "_PERIOD", 0.01)
    pz.compare(one_zone(3), [pz.NTCZonal()])
    pz.find_zones(one_zone(), 2)
    shown = [
        word in screen.getvalue()
        for word in ("Designs", "Clearing", "Redispatching", "Improving", "time left")
    ]
    assert shown == [terminal] * 5

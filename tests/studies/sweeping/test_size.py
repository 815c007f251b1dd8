from itertools import count

import numpy as np
import pytest
from typer.testing import CliRunner

import pypsa_zonal as pz
from pypsa_zonal.cli.app import build_app
from pypsa_zonal.compat import memory
from support import two_zones


@pytest.mark.parametrize(
    "axes",
    [
        {"load": range(10**12)},
        {"own": (lambda n, value: None, count())},
        {"load": np.linspace(1, 2, 10_000), "wind": np.linspace(0, 1, 10_000)},
    ],
)
def test_too_many_scenarios_are_refused(windy, tmp_path, axes):
    with pytest.raises(pz.InputError, match=r"100,000.*Take fewer steps"):
        pz.sweep(windy, [pz.Nodal()], out=tmp_path / "out", **axes)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "options",
    [
        "--wind 0:1:1000000000",
        "--load-scale 1:2:10000 --ntc-scale 0:1:10000",
        "--vary own.py:change=0:1:1000000000",
    ],
)
def test_the_command_refuses_them_in_a_line(options, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text("def change(n, value): pass")
    outcome = CliRunner().invoke(build_app(), ["sweep", "three-node", *options.split()])
    assert outcome.exit_code == 2
    [line] = outcome.output.splitlines()
    assert "at most 100,000" in line


def test_results_beyond_the_memory_are_refused(monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 4e9)
    with pytest.raises(pz.InputError, match=r"room for 3\.0 GB\. Keep fewer hourly"):
        pz.sweep(two_zones(hours=8760), [pz.Nodal()], load=np.linspace(1, 2, 20_000))
    with pytest.raises(pz.InputError, match="1,000,000,000 hours would need"):
        pz.with_synthetic_profiles(two_zones(), 10**9)

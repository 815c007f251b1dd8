import pytest
import xarray as xr
from typer.testing import CliRunner

import pypsa_zonal as pz
from pypsa_zonal.cli.app import build_app
from pypsa_zonal.studies.sweeping import running

CHANGES = """
def must_run(n, share):
    n.generators.loc["cheap", "p_min_pu"] = share
"""


@pytest.fixture
def command(windy, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    windy.export_to_netcdf("windy.nc")
    (tmp_path / "changes.py").write_text(CHANGES)
    return lambda line: CliRunner().invoke(build_app(), line.split())


def test_ctrl_c_then_the_same_command_resumes_and_reports_failures(
    command, small_parts, monkeypatch
):
    solve, asked = running.solve_part, []

    def interrupted_once(study, part):
        asked.append(part.scenarios[0])
        if len(asked) == 2:
            raise KeyboardInterrupt
        return solve(study, part)

    monkeypatch.setattr(running, "solve_part", interrupted_once)
    line = "sweep windy.nc -d nodal --scope none --wind 0.5 --workers 1 --out out"
    line += " --vary changes.py:must_run=0:0.9:2"
    assert command(line).exit_code == 130
    ended = command(line)
    assert (ended.exit_code, asked) == (5, [0, 1, 1])
    assert "12,000" in ended.stdout and "Nodal, must_run=0.9, wind=0.5: infeasible" in ended.stdout
    assert xr.load_dataset("out/sweep.nc")["status"].values.ravel().tolist() == ["ok", "infeasible"]
    assert command(line.replace("0.5", "0.6")).exit_code == 2


def test_a_sweep_without_failures_exits_with_0(command):
    ended = command("sweep windy.nc -d ntc --scope none --elasticities -0.1 --reference-price 25")
    # At twice its reference price the load takes 30 MW less from the dear plant, in both hours.
    assert ended.exit_code == 0 and f"{10_500 - 2 * 30 * 50:,}" in ended.stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--wind 0:1", "FROM:TO:COUNT"),
        ("--vary changes.py", "Write it as"),
        ("--vary none.py:f=1", "does not exist"),
        ("--vary changes.py:mustrun=1", "Did you mean 'must_run'"),
        ("--reference-price 40", "Give both"),
        ("--out results.nc", "kept in a folder"),
        ("--seed 3", "Add --synthetic"),
        ("--synthetic 0", "1 or more"),
    ],
)
def test_bad_options_are_explained(command, options, message):
    ended = command(f"sweep windy.nc {options}")
    assert ended.exit_code == 2 and message in ended.stderr


def test_synthesize_saves_a_labelled_network(command):
    assert command("synthesize windy.nc --hours 5 --seed 7 --out year.nc").exit_code == 0
    year = pz.load("year.nc")
    assert len(year.snapshots) == 5 and "seed 7" in year.meta["profiles"]


def test_the_progress_bar_tells_the_time_left(windy, capsys):
    pz.sweep(windy, [pz.Unconstrained()], progress=True)
    printed = capsys.readouterr()
    assert "100%" in printed.err and "time left" in printed.err and printed.out == ""

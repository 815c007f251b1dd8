import subprocess
import sys

import pandas as pd
import pytest
from typer.testing import CliRunner

import pypsa_zonal as pz
from pypsa_zonal.cli.app import build_app


def run(*arguments):
    return CliRunner().invoke(build_app(), [str(argument) for argument in arguments])


def test_compare_prints_and_writes_the_tables(tmp_path):
    outcome = run("compare", "six-bus", "-d", "ntc", "-d", "hybrid:P", "--out", tmp_path)
    assert outcome.exit_code == 0, outcome.output
    for figure in ("38.67", "21,851", "13,068", "6,276", "-8,560"):
        assert figure in outcome.output
    summary = pd.read_csv(tmp_path / "summary.csv", index_col=0, encoding="utf-8-sig")
    assert summary["redispatch_cost"].to_list() == pytest.approx([21851.22, 13068.26], abs=0.005)


@pytest.mark.slow
def test_clear_shows_the_cap_in_bergen_until_its_cuts_are_relaxed(tmp_path):
    def arna(*more):
        outcome = run(
            "clear", "nordic", "--snapshot", 3, "--scope", "none", "--out", tmp_path, *more
        )
        assert outcome.exit_code == 0, outcome.output
        return pd.read_csv(tmp_path / "prices.csv", encoding="utf-8-sig")["Arna"].item()

    assert arna() == pytest.approx(2000)
    assert arna("--relax", "Bergen 1", "--relax", "Bergen 2") < 200


@pytest.mark.slow
def test_compare_splits_a_real_network(shared, tmp_path):
    path = shared / "scigrid-de" / "scigrid-de.nc"
    north = pz.load(path).buses.y > 51
    north.map({True: "north", False: "south"}).rename("zone").rename_axis("bus").to_csv(
        tmp_path / "zones.csv"
    )
    outcome = run(
        "compare",
        path,
        "--zones",
        tmp_path / "zones.csv",
        "--snapshot",
        "17..18",
        "--scope",
        "system",
    )
    assert outcome.exit_code == 0, outcome.output
    assert outcome.output.count("No NTC covers the border 'north–south'") == 1
    assert "cannot" not in outcome.output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["clear", "six-bus", "-d", "nodl"], "Did you mean 'nodal'"),
        (["clear", "six-bus", "-d", "hybrid"], "needs 'nodal'"),
        (["clear", "six-bus", "-d", "hybrid:P,ntx=net"], "Did you mean 'ntc'"),
        (["compare", "six-bus", "--snapshot", "4"], "outside the positions"),
        (["compare", "six-bus", "--zones", "missing.csv"], "missing.csv"),
    ],
)
def test_an_error_is_one_message_unless_debugging(arguments, message):
    outcome = run(*arguments)
    assert outcome.exit_code == 2
    assert message in outcome.output
    assert "Traceback" not in outcome.output
    assert isinstance(run(*arguments, "--debug").exception, pz.InputError)


def test_help_imports_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "pypsa_zonal", "--help"]
    outcome = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in outcome.stderr.splitlines()}
    assert "compare" in outcome.stdout
    assert "typer" in imported
    assert not imported & {"pypsa", "pandas", "numpy"}


def test_a_study_file_and_flags_give_the_operator_its_toolbox(tmp_path):
    n = pz.load("six-bus")
    n.add("Transformer", "pst", bus0="1", bus1="4", x=0.02, s_nom=200.0, phase_shift_step=0.5)
    n.transformers[["phase_shift_min", "phase_shift_max"]] = -20.0, 20.0
    pz.make_inelastic(n)
    n.export_to_netcdf(tmp_path / "grid.nc")
    study = tmp_path / "study.toml"
    study.write_text(
        'version = 1\nnetwork = "grid.nc"\n[redispatch]\ntaps = true\nfast_units = ["supply 1"]\n'
        "outage_rating = 1.3\ngenerator_outages = 0\n"
    )
    options = pz.open_study(study).options
    assert options["remedies"] == pz.Remedies(taps=True)
    assert options["security"] == pz.Security(rating=1.3, fast_units="supply 1", generators=True)

    outcome = run("actions", tmp_path / "grid.nc", "--taps", "--out", tmp_path / "out")
    assert outcome.exit_code == 0, outcome.output
    table = pd.read_csv(tmp_path / "out" / "action_savings.csv", index_col=0, encoding="utf-8-sig")
    assert table.at["phase shifters", "saves"] > 1
    outcome = run("clear", tmp_path / "grid.nc", "-d", "nodal:taps=true")
    assert "Nodal(taps): Remedial actions: 1 phase shifter moved" in outcome.output

import pandas as pd
import pytest
from typer.testing import CliRunner

from pypsa_zonal.cli.app import build_app
from support.operators import UCTE, powsybl

powsybl()


def run(*arguments):
    outcome = CliRunner().invoke(build_app(), [str(argument) for argument in arguments])
    assert outcome.exit_code == 0, outcome.output
    return outcome.output


def table(path):
    return pd.read_csv(path, encoding="utf-8-sig")


def test_flows_checks_a_file_as_it_is(write, tmp_path):
    options = "--security", "--split", "powsybl", "--ac-engine", "pypsa", "--out", tmp_path / "out"
    shown = run("flows", write(UCTE, name="grid.uct"), *options)
    for title in ("Overloads after an outage, MW\n", "Largest loop flows", "1 converged"):
        assert title in shown
    # The 30 MW too many come off 2000 and 1000 MW of capacity.
    positions = table(tmp_path / "out" / "net_positions.csv")[["FR", "BE", "DE"]]
    assert positions.iloc[0].to_list() == pytest.approx([790, -710, -80])
    assert set(table(tmp_path / "out" / "outage_overloads.csv")["name"]) == {"FNORD111 BWEST111 1"}
    assert len(table(tmp_path / "out" / "split_flows.csv")) == 5


def test_a_study_with_costs_is_checked_cleared_and_redispatched(write, tmp_path):
    write(UCTE.replace("0.000000   2000\n##T", "0.000000\n##T"), name="grid.uct")
    write("carrier,cost\nnuclear,10\nthermal,60\n", name="costs.csv")
    study = write('version = 1\nnetwork = "grid.uct"\ncosts = "costs.csv"\n', name="study.toml")
    assert "It has no limit in the file: 'DSUED111 XOUT_A11 1'" in run("check", study)
    run("clear", study, "-d", "unconstrained", "--out", tmp_path / "out")
    assert table(tmp_path / "out" / "dispatch.csv").iloc[0, 1:].to_list() == pytest.approx([980, 0])
    assert table(tmp_path / "out" / "redispatch_violations.csv").empty

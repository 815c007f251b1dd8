from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from typer.testing import CliRunner

import pypsa_zonal as pz
from pypsa_zonal import compat
from pypsa_zonal.cli.app import build_app
from pypsa_zonal.market.elastic import elastic_loads
from pypsa_zonal.market.ntc import stated_interfaces
from pypsa_zonal.market.store import price_cap

VERSION_1 = Path(__file__).parent / "data" / "study" / "study.toml"


def run(*arguments):
    return CliRunner().invoke(build_app(), [str(argument) for argument in arguments])


@pytest.fixture(scope="module")
def grid(bare, tmp_path_factory):
    path = tmp_path_factory.mktemp("grid") / "grid.nc"
    with compat.quiet():
        bare.export_to_netcdf(path)
    return path


def test_a_study_of_version_1_opens():
    study = pz.open_study(VERSION_1)
    assert study.designs == [pz.NTCZonal(), pz.Hybrid(["P"])]
    assert study.options == {
        "solver": pz.Solver(time_limit=60),
        "scope": "system",
        "shed_cost": 400,
    }
    assert price_cap(study.network) == 3000
    assert {i.name: i.limit for i in stated_interfaces(study.network)}["P->C+D"] == 120.5


@pytest.mark.slow
def test_a_command_takes_a_studys_designs_and_settings_unless_told_otherwise(tmp_path):
    outcome = run("clear", VERSION_1, "--curtail-cost", 7, "--save", tmp_path / "r.nc")
    assert outcome.exit_code == 0, outcome.output
    saved = pz.open_result(tmp_path / "r.nc")
    assert saved.market.design == pz.NTCZonal()
    assert [saved.info[key] for key in ("scope", "shed_cost", "curtail_cost")] == ["system", 400, 7]
    assert saved.market.exchanges["P"].sum(axis=1).item() <= 120.5 + 1e-6
    assert "Designs: NTCZonal, Hybrid(P)." in run("check", VERSION_1).output
    assert "Designs: Nodal." in run("check", VERSION_1, "-d", "nodal").output


def test_paths_start_from_the_study_and_windows_may_have_saved_it(grid, write):
    write("bus,zone\nØrskog,N\nGöteborg,S\n001,S\nNA,S\n", name="Ø.csv")
    text = (
        f"version = 1\r\nnetwork = '{grid}'\r\nzones\u00a0= '.\\Ø.csv'\r\nsnapshots = ['1..2']\r\n"
        "designs = 'nodal'\r\n[demand]\r\nelasticity = -0.1\r\nreference_price = { S = 40 }\r\n"
    )
    n = pz.open_study(write(text, "utf-16", "study.toml")).network
    assert (n.buses["zone"].to_list(), len(n.snapshots)) == (["N", "S", "S", "S"], 2)
    assert elastic_loads(n)["reference_price"].to_list() == [40] * 3


def test_check_lists_the_faults_of_the_study_and_of_its_tables_together(write):
    write("from,to,mw\nP,X,1\n")
    text = (
        'version = 1\nnetwork = "six-bus"\nntcs = "t.csv"\ncut = "c.csv"\ndesigns = ["nodl"]\n'
        'scope = "zone"\n[redispatch]\nshed_cost = "a lot"\nscope = "sytem"\n[series]\nbids = "b"\n'
    )
    outcome = run("check", write(text, name="study.toml"))
    assert outcome.exit_code == 2
    for fault in (
        "7 faults",
        "line 4: The key 'cut' is unknown here. Did you mean 'cuts'?",
        "line 6: The key 'scope' is unknown here. Put it under [redispatch].",
        "line 8: shed_cost is 'a lot'. Give a number.",
        "line 11: The key 'bids' is unknown here. Put it above the first section.",
        "t.csv, row 2, column 'to': The zone 'X' is unknown",
        "Did you mean 'nodal'?",
        "Did you mean 'system'?",
    ):
        assert fault in outcome.output


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('network = "six-bus"', "version = 1"),
        ('version = 2\nnetwork = "six-bus"', "Upgrade"),
        ("version = 1", "network is missing"),
        ('version = 1\nnetwork = "C:\\Users\\grid.nc"', "line 2.*with / between folders"),
        ('version = 1\nnetwork = "six-bus"\ndesigns = ["hybrid:Q"]', "unknown zone 'Q'"),
        ('version = 1\nnetwork = "six-bus"\n[format]\ntimezone = "Europe/Olso"', "Europe/Oslo"),
    ],
)
def test_a_wrong_study_is_refused(write, text, message):
    with pytest.raises(pz.InputError, match=message):
        pz.open_study(write(text, name="study.toml"))


@pytest.mark.slow
def test_from_tables_to_a_workbook_on_the_command_line(grid, write, tmp_path):
    tables = {
        "--zones": write("bus;zone\nØrskog;=1+1\nGöteborg;S\n001;S\nNA;S\n", "cp1252", "z.csv"),
        "--ntcs": write("from;to;mw\n=1+1;S;1.000\n", name="n.csv"),
        "--series": "load=" + str(write("time;S\n02/01/2024 00:00;1100\n02/01/2024 01:00;2000")),
    }
    options = [part for pair in tables.items() for part in pair]
    options += ["--decimal", ",", "--dates", "day-first", "--retime", "--scope", "none"]
    outcome = run("clear", grid, "-d", "ntc", *options, "--out", tmp_path / "out.xlsx")
    assert outcome.exit_code == 0, outcome.output
    # Of 1100 MW, wind gives 200 and hydro the rest; of 2000 MW, the NTC leaves 800 to gas.
    prices = pd.read_excel(tmp_path / "out.xlsx", "zonal_prices")
    assert prices[["=1+1", "S"]].to_dict("list") == {"=1+1": [10, 10], "S": [10, 50]}
    assert openpyxl.load_workbook(tmp_path / "out.xlsx")["zonal_prices"]["C1"].data_type == "s"


@pytest.mark.parametrize(
    "option", [("--out", "r.csv"), ("--save", "r.xlsx"), ("--series", "l.csv")]
)
def test_a_wrong_file_option_is_refused_before_solving(option):
    outcome = run("clear", "six-bus", *option)
    assert outcome.exit_code == 2
    assert outcome.output.startswith("Error: ")
    assert option[1] in outcome.output

import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import pypsa_zonal as pz
from pypsa_zonal.cli.app import build_app
from support import two_zones


def run(line):
    return CliRunner().invoke(build_app(), line.split())


def contents():
    return {file: file.read_bytes() for file in Path().rglob("*") if file.is_file()}


@pytest.fixture
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    two_zones().export_to_netcdf("grid.nc")
    Path("link.nc").symlink_to("grid.nc")
    zones = pd.DataFrame({"bus": ["n", "s"], "zone": ["N", "S"]})
    zones.to_excel("a=b.xlsx", sheet_name="zones", index=False)
    Path("own").mkdir()
    zones.to_csv("own/prices.csv", index=False)
    Path("own/s.toml").write_text('version = 1\nnetwork = "../grid.nc"\nzones = "prices.csv"')


@pytest.mark.parametrize(
    "line",
    [
        "clear grid.nc --save own/../grid.nc",
        "compare link.nc --save grid.nc",
        "compare own/s.toml --save grid.nc",
        "synthesize grid.nc --out grid.nc",
        "zones grid.nc --zones a=b.xlsx#zones --out a=b.xlsx",
        "assess grid.nc --factors a=b.xlsx --out a=b.xlsx",
        "congestion grid.nc --series load=a=b.xlsx --out a=b.xlsx",
        "build cee --load grid.nc --out grid.nc",
        "clear own/s.toml --scope none --out own",
    ],
)
def test_no_command_replaces_what_it_reads(inputs, line):
    before, outcome = contents(), run(line)
    assert outcome.exit_code == 2
    assert "is an input of this command" in outcome.output
    assert contents() == before


def test_an_exported_table_that_is_read_is_not_cleared_away(inputs):
    pz.export(pd.DataFrame({"zone": ["N", "S"]}, pd.Index(["n", "s"], name="bus")), "out")
    before, outcome = contents(), run("clear grid.nc --zones out/table.csv --out out")
    assert "table.csv is an input of this command" in outcome.output
    assert contents() == before


def test_tables_may_go_beside_the_inputs(inputs):
    before = contents()
    for _ in range(2):
        assert run("clear grid.nc --scope none --out . --save r.nc").exit_code == 0
    assert before.items() < contents().items()


ON_A_FULL_DISK = """
import json, resource, sys
from typer.testing import CliRunner
from pypsa_zonal.cli.app import build_app
import matplotlib.font_manager

sys.dont_write_bytecode = True
for size, line in json.loads(sys.argv[1]):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))
    outcome = CliRunner().invoke(build_app(), line.split())
    print(outcome.exit_code, outcome.output.splitlines()[-1])
"""


@pytest.mark.slow
def test_a_full_disk_names_the_file_and_the_cause(tmp_path):
    pytest.importorskip("resource")
    cases = {
        "b.nc": (30_000, "synthesize cee --hours 2 --out b.nc"),
        "r.nc": (30_000, "clear three-node --scope none --save r.nc"),
        "t.xlsx": (300, "clear three-node --scope none --out t.xlsx"),
        "summary.csv": (10, "compare three-node -d nodal --scope none --out t"),
        "r.html": (3000, "compare three-node -d nodal --scope none --report r.html"),
        "sweep.json": (10, "sweep three-node -d nodal --scope none --workers 1 --out s"),
    }
    command = [sys.executable, "-c", ON_A_FULL_DISK, json.dumps(list(cases.values()))]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    for name, line in zip(cases, done.stdout.splitlines(), strict=True):
        assert line.startswith("2 Error: ")
        assert f"{name} cannot be written: File too large" in line
    assert "Traceback" not in done.stderr
    assert [file.name for file in tmp_path.rglob("*") if file.is_file()] == [".lock"]

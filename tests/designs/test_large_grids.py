import pandas as pd
import pytest
from typer.testing import CliRunner

import pypsa_zonal as pz
from pypsa_zonal.cli.app import build_app
from pypsa_zonal.cli.market_options import RedispatchOptions
from pypsa_zonal.studies.design_text import parse_design

pytestmark = pytest.mark.slow


def run(folder, table, arguments):
    outcome = CliRunner().invoke(build_app(), [*arguments.split(), "--out", str(folder)])
    assert outcome.exit_code == 0, outcome.output
    return pd.read_csv(folder / f"{table}.csv", index_col=0, encoding="utf-8-sig")


def test_a_minimum_ram_on_cee(tmp_path):
    summary = run(tmp_path, "summary", "clear cee -d flow-based:min_ram=0.7")
    row = summary.loc["FlowBased(min_ram=0.7)"]
    assert row["welfare change"] <= 0
    assert row["redispatch_volume"] > 0


def test_the_command_line_asks_for_a_secure_redispatch():
    assert RedispatchOptions(security=True).arguments()["security"] is True
    assert parse_design("nodal:security=true") == pz.Nodal(pz.Security())
    assert parse_design("nodal:a+b") == pz.Nodal(pz.Security(["a", "b"]))


def test_the_equivalent_of_the_nordic_grid(tmp_path):
    corridors = run(tmp_path, "corridors", "congestion nordic")
    assert (corridors["fit_error"] < corridors["fit_flow"] / 2).all()
    # A radial corridor carries the net export behind it on any grid.
    assert corridors.loc["DK2 – SE4", "market_error"] < 1e-6


def test_scigrid_with_storage(shared):
    n = pz.load(shared / "scigrid-de" / "scigrid-de.nc")
    pz.set_zones(n, (n.buses.y > 51).map({True: "north", False: "south"}))
    r = pz.clear(n, pz.FlowBased(), n.snapshots[10:12])
    assert r.rent["inside"].abs().max(axis=None) < 1e-4
    assert r.shadow_prices["Domain"].max(axis=None) > 0
    assert pz.redispatch(r).violations.empty

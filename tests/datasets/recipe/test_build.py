"""The detailed grids, against figures that the recipe does not read."""

from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import pypsa_zonal as pz
from pypsa_zonal.cli.app import build_app
from pypsa_zonal.datasets.recipe.quality import build_quality
from pypsa_zonal.inputs.borders import ties
from pypsa_zonal.market.cuts import stated_cuts
from pypsa_zonal.market.ntc import stated_interfaces

pytestmark = pytest.mark.slow
both = pytest.mark.parametrize("name", ["nordic", "cee"])


@pytest.mark.parametrize(("name", "in_paper", "areas"), [("nordic", 205, 2), ("cee", 529, 1)])
def test_at_least_the_papers_size(detailed, name, in_paper, areas):
    n = detailed[name]
    assert n.buses.query("substation")["station"].nunique() >= in_paper
    graph = n.graph(branch_components=["Line", "Transformer"])
    assert len(build_quality(n).islands) == nx.number_connected_components(graph) == areas


def test_known_places_are_in_their_zones(detailed):
    zones = {"Samnanger 300": "NO5", "Tjele 380": "DK1", "Ringhals 380": "SE3", "Sege 380": "SE4"}
    assert detailed["nordic"].buses["zone"][list(zones)].to_dict() == zones


def test_a_line_has_the_impedance_and_rating_of_its_type(detailed):
    line = detailed["nordic"].lines.loc["10525"]
    assert (line.bus0, line.bus1, int(line.length)) == ("Dale 300", "Evanger 300", 13)
    assert line.x == pytest.approx(0.265 * line.length)
    assert line.s_nom == pytest.approx(np.sqrt(3) * 300 * 1.935)


@both
def test_every_border_has_an_ntc(detailed, name):
    n = detailed[name]
    limited = set().union(*(interface.borders for interface in stated_interfaces(n)))
    tied = set(ties(n).itertuples(index=False, name=None))
    assert limited == tied | {border[::-1] for border in tied}


def test_the_bergen_cuts_enclose_bergen_and_point_into_it(detailed):
    n = detailed["nordic"]
    for cut in stated_cuts(n):
        lines = n.lines.loc[list(cut.flows["Line"])]
        graph = nx.Graph(n.graph())
        graph.remove_edges_from(zip(lines.bus0, lines.bus1, strict=True))
        inside = nx.node_connected_component(graph, "Fana 300")
        assert {"Arna 300", "Mongstad 300"} < inside and len(inside) <= 6
        assert ("Dale 300" in inside) == (cut.name == "Bergen 1")
        assert cut.flows["Line"] == lines.bus1.isin(inside).map({True: 1, False: -1}).to_dict()


@both
def test_an_ordinary_hour_sheds_nothing_and_converges_in_ac(detailed, name):
    r = pz.clear(detailed[name], pz.Nodal())
    assert r.unserved.sum().sum() == 0
    assert r.prices.max().max() < 100
    ac = pz.check_ac(r)
    assert ac.converged.all()
    assert ac.voltages.min().min() > 0.9 and ac.voltages.max().max() < 1.1
    assert 0.005 < ac.losses.item() / r.consumption.sum().sum() < 0.03


def test_the_2011_fleet_is_that_of_the_hybrid_papers_table_2(sources):
    capacity = build_quality(pz.build("cee", year=2011, source=sources)).capacity
    wind = capacity["wind"] + capacity["offshore wind"]
    assert wind[["CZ", "DE", "SK"]].to_list() == pytest.approx([217, 29071, 3], rel=0.02)
    assert capacity["solar"][["CZ", "DE", "SK"]].to_list() == pytest.approx(
        [1959, 24807, 508], rel=0.05
    )


def test_hourly_tables_add_up_by_country(evening):
    n, load, factors = evening.network, evening.load, evening.factors
    country = n.buses["country"]
    by_country = n.loads_t.p_set.T.groupby(n.loads.bus.map(country)).sum().T
    np.testing.assert_allclose(by_country, load[by_country.columns])
    solar = n.generators.query("carrier == 'solar'")
    power = n.generators_t.p_max_pu[solar.index] * solar.p_nom
    german = power.loc[:, solar.bus.map(country) == "DE"].sum(axis=1)
    np.testing.assert_allclose(german, 40677 * factors.loc[load.index, "DE|PHOT"])
    gas = n.generators_t.marginal_cost["Irsching CCGT"]
    step = 10 / n.generators.efficiency["Irsching CCGT"]
    assert gas.diff().fillna(0).to_numpy() == pytest.approx(step * (gas.index == "2016-11-01"))


def test_the_command_reports_and_stores_its_sources(sources, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("load.csv").write_text("time,NO,SE,FI,DK\n01/03/2010 09:00,16000,17000,10000,4000\n")
    arguments = [
        "build",
        "nordic",
        "--year",
        "2010",
        "--source",
        str(sources),
        "--load",
        "load.csv",
        *("--capacity", "capacity.csv", "--exchanges", "trade.csv", "--support", "stated"),
        *("--dates", "day-first", "--timezone", "Europe/Oslo"),
    ]
    Path("capacity.csv").write_text("zone,type,mw\nFI,Fossil Peat,1500\n")
    Path("trade.csv").write_text("time,RU->FI\n2010-03-01 08:00Z,900\n")
    run = CliRunner().invoke(build_app(), arguments)
    assert run.exit_code == 0, run.output
    n = pz.load("nordic-2010.nc")
    assert list(n.snapshots) == [pd.Timestamp("2010-03-01 08:00")]
    report = build_quality(n)
    assert set(report.notes["kind"]) == {"dropped", "mended", "assumed"}
    for text in [*report.notes["text"], *report.sources["credit"], *report.sources["licence"]]:
        assert text in run.output
    assert "Do not redistribute" in run.output and "OpenStreetMap" in run.output
    assert report.zones["mean load"].sum() == pytest.approx(47000)
    assert report.capacity.loc["FI", "lignite"] == pytest.approx(1500)
    assert n.generators.query("carrier == 'exchange'").eval(
        "p_nom * p_min_pu"
    ).sum() == pytest.approx(900)
    assert n.generators["marginal_cost"].min() == -33
    # The year chooses the plants and the links, and with them an NTC.
    assert report.capacity["wind"].sum() == pytest.approx(423 + 1854 + 171 + 2934)
    assert n.generators.p_nom["Oskarshamn nuclear"] == 2510
    assert not {"Skagerrak 4", "Fenno-Skan 2"} & set(n.links.index)
    assert {each.name: each.limit for each in stated_interfaces(n)}["NO2->DK1"] == 940


@pytest.mark.parametrize(("option", "message"), [("--out=x.csv", ".nc"), ("--year=1990", "2010")])
def test_the_command_explains_bad_options(tmp_path, option, message):
    run = CliRunner().invoke(build_app(), ["build", "cee", f"--source={tmp_path}", option])
    assert run.exit_code == 2 and message in run.output


def test_only_built_grids_have_a_report():
    with pytest.raises(pz.InputError, match="build"):
        build_quality(pz.load("three-node"))

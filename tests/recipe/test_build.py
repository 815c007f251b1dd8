"""The detailed grids, against figures that the recipe does not read."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import pypsa_zonal as pz
from pypsa_zonal.io.recipe import quality
from pypsa_zonal.market.cuts import stated_cuts
from pypsa_zonal.market.ntc import stated_interfaces, ties

pytestmark = pytest.mark.slow
both = pytest.mark.parametrize("name", ["nordic", "cee"])


@pytest.mark.parametrize(("name", "in_paper", "areas"), [("nordic", 205, 2), ("cee", 529, 1)])
def test_at_least_the_papers_size(detailed, name, in_paper, areas):
    n = detailed[name]
    assert n.buses.query("substation")["station"].nunique() >= in_paper
    graph = n.graph(branch_components=["Line", "Transformer"])
    assert len(quality(n).islands) == nx.number_connected_components(graph) == areas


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


def test_the_year_chooses_plants_and_links(detailed, sources):
    early, later = pz.build("nordic", year=2010, source=sources), detailed["nordic"]
    assert set(later.links.index) - set(early.links.index) == {"Skagerrak 4", "Fenno-Skan 2"}
    limits = {interface.name: interface.limit for interface in stated_interfaces(early)}
    assert limits["NO2->DK1"] == 940
    assert (
        early.generators.p_nom["Oskarshamn nuclear"] > later.generators.p_nom["Oskarshamn nuclear"]
    )
    assert early.generators.groupby("carrier").p_nom.sum()["wind"] == pytest.approx(5382)


def test_the_2011_fleet_is_that_of_the_hybrid_papers_table_2(sources):
    capacity = quality(pz.build("cee", year=2011, source=sources)).capacity
    wind = capacity["wind"] + capacity["offshore wind"]
    assert wind[["CZ", "DE", "SK"]].to_list() == pytest.approx([217, 29071, 3], rel=0.02)
    assert capacity["solar"][["CZ", "DE", "SK"]].to_list() == pytest.approx(
        [1959, 24807, 508], rel=0.05
    )


def test_hourly_tables_add_up_by_country(shared, sources):
    load, factors = (
        pd.read_csv(shared / "series-2016" / file, index_col=0, parse_dates=True)
        for file in ("load_mw.csv", "capacity_factors.csv")
    )
    load = load.loc["2016-06-01"]
    n = pz.build("cee", source=sources, load=load, availability=factors, prices={"gas": 40})
    country = n.buses["country"]
    by_country = n.loads_t.p_set.T.groupby(n.loads.bus.map(country)).sum().T
    np.testing.assert_allclose(by_country, load[by_country.columns])
    solar = n.generators.query("carrier == 'solar'")
    power = n.generators_t.p_max_pu[solar.index] * solar.p_nom
    german = power.loc[:, solar.bus.map(country) == "DE"].sum(axis=1)
    np.testing.assert_allclose(german, 40677 * factors.loc[load.index, "DE|PHOT"])
    assert n.generators.query("carrier == 'CCGT'").marginal_cost.min() > 40 / 0.6


def test_credits_and_report_survive_saving(detailed, tmp_path):
    detailed["nordic"].export_to_netcdf(tmp_path / "nordic.nc")
    before, after = quality(detailed["nordic"]), quality(pz.load(tmp_path / "nordic.nc"))
    assert after.notes.equals(before.notes)
    assert set(after.notes["kind"]) == {"dropped", "mended", "assumed"}
    assert after.sources["licence"].str.contains("Do not redistribute").any()
    assert after.sources["credit"].str.contains("OpenStreetMap").any()
    assert after.zones["mean load"].sum() == pytest.approx(44000)


def test_only_built_grids_have_a_report():
    with pytest.raises(pz.InputError, match="build"):
        quality(pz.load("three-node"))

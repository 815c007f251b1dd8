"""JAO's domain on a network of one bus for each zone."""

import io

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pypsa_zonal as pz
from pypsa_zonal.inputs.borders import ties
from pypsa_zonal.inputs.preparation import prepare
from support.domains import HOURS, core_csv, core_market, zonal_market

LINE = "Süd - Nord / Ost 1 / DIRECT"
# The line holds 0.5·DE + 0.25·FR − 0.2·cable, and every plant is marginal.
PRICES = {"BE": 60.0, "DE-LU": 10.0, "FR": 35.0}


def table():
    return pd.read_csv(io.StringIO(core_csv()), sep=";")


@pytest.fixture(scope="module")
def comparison():
    n = core_market()
    both = pz.Comparison.run(n, [pz.FlowBased(ptdf=table()), pz.Unconstrained()], scope=None)
    assert n.links.empty
    return both


@pytest.fixture(scope="module")
def cleared(comparison):
    return comparison.results["FlowBased(own ptdf)"]


def test_the_cable_relieves_the_line_and_prices_follow_the_ptdfs(cleared):
    r, mu = cleared, cleared.shadow_prices["Domain"]
    positions = r.details["positions"]
    assert_allclose(positions["BE – DE-LU (HVDC) at BE"], 100)
    assert_allclose(0.5 * positions["DE-LU"] + 0.25 * positions["FR"], [200, 250, 200])
    assert_allclose(positions[list(PRICES)], r.net_positions, atol=1e-6)
    assert r.zonal_prices.iloc[0].to_dict() == pytest.approx(PRICES)
    assert_allclose(mu[LINE], (60 - 10) / 0.5)
    assert_allclose(mu["External Constraint BE_AL_export"], 0.2 * 100)
    assert (mu.filter(like="Equality") == 0).all(axis=None)
    assert_allclose(r.rent.sum(axis=1), [20_000, 25_000, 20_000])
    assert "its domain is the grid" in r.info["assumptions"][-1]


def test_its_tables_give_the_same_links_again(cleared):
    design = pz.FlowBased(ptdf=cleared.details["ptdf"], ram=cleared.details["ram"])
    for n in (core_market(), cleared.inputs):
        inputs = design.bordered(prepare(n))
        assert inputs.links.index.equals(cleared.inputs.links.index)
        assert inputs.links_t.p_set.empty


def test_it_is_reported_beside_a_design_that_lacks_its_links(comparison, tmp_path):
    assert [r.total(r.cost) for r in comparison.results.values()] == pytest.approx([250e3, 315e3])
    pz.write_report(comparison, tmp_path / "report.html")
    assert "(HVDC)" in (tmp_path / "report.html").read_text("utf-8")


def test_a_redispatch_does_not_leave_the_domain(cleared):
    moves = pz.redispatch(cleared, "system").totals[["up", "down"]]
    assert_allclose(moves, 0, atol=1e-6)


def test_margins_of_a_published_domain(cleared):
    margins = pz.trade_margins(cleared).xs(LINE, level="element")
    assert_allclose(margins["share"], [0.6, 0.725, 0.6])
    assert margins["meets"].to_list() == [False, True, False]


def test_a_saved_result_is_drawn_with_its_point_on_the_line(cleared, tmp_path):
    pz.save(cleared, tmp_path / "r.nc")
    r = pz.open_result(tmp_path / "r.nc")
    assert r.design == cleared.design
    (ax,) = pz.plots.domain(r, "DE->FR", ("FR", "BE"), HOURS[1]).axes
    point, corners = ax.lines[-1].get_xydata()[0], ax.patches[0].get_xy()
    net = r.exchanges.iloc[1]
    assert point[0] == pytest.approx(net["DE-LU", "FR"] - net["FR", "DE-LU"])
    # Either trade loads the line by 0.25, and it is full.
    assert ((corners - point) @ [0.25, 0.25]).max() == pytest.approx(0, abs=1e-4)
    plt.close("all")
    with pytest.raises(pz.InputError, match="two different borders"):
        pz.plots.domain(r, "DE->FR", "FR->DE")
    with pytest.raises(pz.InputError, match="zone 'X' is unknown"):
        pz.plots.domain(r, "DE->FR", "FR->X")


def test_own_links_are_the_cable_or_give_way_and_other_zones_keep_their_ntcs():
    n = zonal_market({**PRICES, "CH": 5.0}, 1000.0)
    ends = {"bus0": ["DE-LU", "DE-LU", "CH"], "bus1": ["BE", "FR", "FR"]}
    n.add("Link", ["ALEGrO", "old", "alps"], **ends, p_nom=[50, 1, 900], efficiency=[0.98, 1, 1])
    pz.add_ntc(n, "CH", "FR", 70)
    pz.add_ntc(n, "DE-LU", "FR", 2)
    ptdf = table().assign(Ptdf_CH=lambda t: 0.1 * t["Cnec"])
    with pytest.warns(pz.MarketWarning) as caught:
        r = pz.clear(n, pz.FlowBased(ptdf=ptdf, allocation_constraints={"BE import": 120}))
    told = " ".join(str(warning.message) for warning in caught)
    assert "link 'old' has no hub" in told
    assert "PTDFs for 'CH'" in told
    assert_allclose(r.flows["Link"][["ALEGrO", "alps"]], [[50, 70]] * 3)
    assert_allclose(r.details["positions"]["ALEGrO at BE"], 49)
    assert_allclose(r.net_positions["BE"], -120)
    assert (r.exchanges["DE-LU", "FR"] > 100).all()
    assert n.links["active"].all()


def test_nordic_hubs_and_a_network_without_dates():
    n = zonal_market({"DK1": 50.0, "NO1": 20.0, "NO2": 10.0}, 100.0, ["now"])
    hubs = {f"ptdf_{hub}": [0.0] for hub in ("DK1", "DK1_SK", "NO1", "NO2")} | {"ptdf_NO2_SK": -1}
    design = pz.FlowBased(ptdf=pd.DataFrame({"dateTimeUtc": HOURS[0], "ram": 30, **hubs}))
    links = ties(design.bordered(prepare(n))).index.get_level_values(1)
    assert sorted(links) == ["DK1 – NO2 (HVDC)", "NO1 – NO2 (AC)"]
    assert pz.add_grid_ntcs(n, design)["NO2", "DK1"].item() == pytest.approx(30)


def test_a_study_finds_the_files_of_its_designs(tmp_path):
    folder = tmp_path / "a, b+c"
    folder.mkdir()
    core_market().export_to_netcdf(folder / "n.nc")
    text = core_csv().replace("2030-01-01T", "01/01/2030 ").replace("Z;", ";")
    (folder / "core.csv").write_text(text.replace("Ptdf_FR", "Ptdf_West"), "utf-8")
    (folder / "lta.csv").write_text("from,to,mw\nDE,FR,950\n")
    (folder / "s.toml").write_text(
        'version = 1\nnetwork = "n.nc"\ndesigns = ["flow-based:ptdf=core.csv,lta=lta.csv"]\n'
        '[format.aliases]\nWest = "FR"\n'
    )
    (design,) = pz.open_study(folder / "s.toml").designs
    assert design.lta.to_dict() == {"DE->FR": 950}
    assert design.ptdf["ptdf_FR"].xs(LINE, level=1).to_dict() == dict.fromkeys(
        HOURS.tz_localize("UTC"), 0.25
    )


def test_ones_own_model_needs_something_to_trade_on():
    n = core_market()
    with pytest.raises(pz.InputError, match="no lines or links"):
        pz.FlowBased(ptdf=table()).define(n, n.snapshots)

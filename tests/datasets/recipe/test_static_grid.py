"""A network from the static model's workbook, its markets, and the examples that use it."""

import importlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pypsa_zonal as pz
from pypsa_zonal.datasets.recipe.assumptions import Recipe
from pypsa_zonal.datasets.recipe.entries import entry_shares
from pypsa_zonal.datasets.recipe.geography import distances
from pypsa_zonal.datasets.recipe.static_model.entries import hold_exchanges
from support.static_model import line, sheets, write

HOURS = pd.to_datetime(["2023-01-15 12:00", "2023-07-15 12:00"])
LOAD = pd.DataFrame({"DE": 6000.0, "PL": 2000.0, "CZ": 1000.0, "SK": 500.0}, HOURS)
TRADE = pd.DataFrame({"DE->AT": [600.0, -200.0], "DE->DK1": -300.0, "DE->BE": 100.0}, HOURS)


@pytest.fixture(scope="module")
def n(sources, tmp_path_factory):
    workbook = write(tmp_path_factory.mktemp("static") / "model.xlsx")
    return pz.build("cee", year=2023, source=sources, grid=workbook, load=LOAD, exchanges=TRADE)


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[3] / "examples")
    return importlib.import_module


def test_the_wires_of_all_zones_and_the_plants_and_load_of_ours(n):
    assert set(n.buses.zone) == {"DE", "PL", "CZ", "SK", "AT", "NL", "BE"}
    plants = n.generators[n.generators.carrier != "exchange"]
    assert set(pd.concat([plants.bus, n.loads.bus]).map(n.buses.zone)) == set(LOAD)
    load = n.get_switchable_as_dense("Load", "p_set").T.groupby(n.loads.bus.map(n.buses.zone))
    pd.testing.assert_frame_equal(load.sum().T[LOAD.columns], LOAD, check_names=False)
    assert n.links.loc["ALEGrO", ["bus0", "bus1"]].to_list() == ["Oberzier 380", "Lixhe 380"]
    offshore = plants[plants.carrier == "offshore wind"]
    assert offshore.bus.to_list() == ["Bentwisch 380"]
    assert offshore.p_nom.sum() == pz.build_quality(n).capacity.loc["DE", "offshore wind"] > 8000


def test_ratings_follow_the_month_and_limit_only_the_region(n):
    limits = n.get_switchable_as_dense("Line", "s_max_pu") * n.lines.s_nom
    amperes = limits / (0.8 * 3**0.5 * 0.4)
    assert amperes["POZNAN - WROCLAW"].to_list() == pytest.approx([4000, 3000])
    assert amperes["Berlin - Dresden/Süd"].to_list() == pytest.approx([4000, 3000])
    assert amperes["Leipzig - Nürnberg"].to_list() == pytest.approx([3000, 3000])
    assert amperes["Linz - Brno"].to_list() == pytest.approx([4000, 4000])
    assert np.isinf(limits[["Linz - Graz", "Bentwisch - Kassoe"]]).all(axis=None)


def test_places_are_towns_or_lie_between_their_neighbours(n):
    towns = pd.DataFrame({"x": [13.74, 11.08, 17.03], "y": [51.05, 49.45, 51.11]})
    found = n.buses.loc[["Dresden/Süd 380", "Nuernberg 380", "Wroclaw 380"]]
    assert distances(found, towns).diagonal().max() < 60
    berlin, between, coast = n.buses.y[["Berlin 380", "Umspannwerk Eins 380", "Bentwisch 380"]]
    assert (between - berlin) / (coast - berlin) == pytest.approx(90 / 210)


def test_a_line_without_reactance_and_length_spans_the_way_between_its_ends(sources, tmp_path):
    rows = sheets()
    rows["Lines"].append(line("PSE", "POZNAN", "KATOWICE", 1) | {"x": None, "km": None})
    n = pz.build("cee", source=sources, grid=write(tmp_path / "model.xlsx", rows))
    km = 1.2 * distances(n.buses.loc[["Poznan 380"]], n.buses.loc[["Katowice 380"]]).item()
    assert km > 200
    assert n.lines.loc["POZNAN - KATOWICE", ["length", "x"]].to_list() == pytest.approx(
        [km, 0.28 * km]
    )
    assert "between their ends: 'POZNAN - KATOWICE'" in " ".join(pz.build_quality(n).notes.text)


def test_the_report_names_what_was_dropped_or_guessed(n):
    report = pz.build_quality(n)
    notes = report.notes.groupby("kind").text.agg(" ".join)
    assert "'Atlantis - Vineta'" in notes["dropped"] and "'TR Berlin 110/400'" in notes["dropped"]
    assert "breslau as wroclaw" in notes["mended"]
    assert "no lines of 'Amprion', 'TransnetBW', 'RTE'" in notes["assumed"]
    assert "'Umspannwerk Eins'" in notes["assumed"]
    assert "JAO" in report.sources.credit[0] and report.zones.loc["AT", "installed"] == 0


def test_a_shift_drives_the_flow_of_its_angle_over_its_loops_reactance(n):
    shifted = n.copy()
    shifted.remove("Generator", n.generators.index)
    shifted.remove("Load", n.loads.index)
    shifted.transformers.loc["PST Dresden/Süd 441", "phase_shift"] = 5.0
    shifted.remove("Line", ["Linz - Brno"])  # leaves one loop, through Poland and Czechia
    shifted.lpf(HOURS[:1])
    ohm = 12 + 70 + 0.28 * 180 + 2 * 30 + 0.28 * 220 + 2 * 17
    flow = shifted.lines_t.p0["Dresden/Süd - Breslau"].iloc[0]
    assert abs(flow) == pytest.approx(np.radians(5) * 380**2 / ohm)


def test_exchanges_enter_abroad_or_at_the_ends_of_ties(n):
    austria = entry_shares(n, "CZ", "AT")
    assert set(austria.index) == {"Linz 380", "Graz 380"} and austria.sum() == pytest.approx(1)
    assert entry_shares(n, "DE", "DK1").to_dict() == {"Kassoe 380": 1}
    assert entry_shares(n, "DE", "DK2").to_dict() == {"Bentwisch 380": 1}
    with pytest.raises(pz.InputError, match="joins DE and CH"):
        entry_shares(n, "DE", "CH")
    too_much = pd.DataFrame({("DE", "BE"): 1200.0}, HOURS)
    with pytest.raises(pz.InputError, match="reaches 1200 MW, but their link carries 1000"):
        hold_exchanges(n.copy(), too_much, Recipe.read("cee", 2023))


def test_zonal_trade_does_not_pass_through_neighbours_but_power_does(n):
    cheap = n.copy()
    cheap.generators.loc[n.generators.bus.map(n.buses.zone) == "CZ", "marginal_cost"] = -50.0
    result = pz.clear(cheap, pz.NTCZonal())
    assert result.exchanges["CZ", "DE"].to_list() == pytest.approx([1800, 1800])
    assert result.exchanges["CZ", "AT"].abs().max() < 1e-6
    assert result.net_positions["AT"].to_list() == pytest.approx(-TRADE["DE->AT"].to_numpy())
    assert result.physical_exchanges["CZ", "AT"].min() > 100


def test_only_cee_and_only_all_of_it(sources, tmp_path):
    rows = {title: [r for r in own if r["tso"] != "SEPS"] for title, own in sheets().items()}
    workbook = write(tmp_path / "model.xlsx", rows)
    for name, message in {"cee": "no lines of 'SK'", "nordic": "no grid of 'DK'"}.items():
        with pytest.raises(pz.InputError, match=message):
            pz.build(name, source=sources, grid=workbook)
    apart = sheets() | {"Transformers": []}
    apart["Tielines"] = [row for row in apart["Tielines"] if row["other"] != "Trnava"]
    with pytest.raises(pz.InputError, match="No tie reaches the lines of 'SK'"):
        pz.build("cee", source=sources, grid=write(workbook, apart))


def test_the_example_s_ptdfs_after_an_outage_are_those_of_the_grid_without_the_line(n, example):
    study, lost = example("core_ptdfs"), ["Berlin - Leipzig", "Linz - Brno"]
    lines = pd.DataFrame(
        {"name": ["another name", *lost], "eic": n.lines.eic[["Leipzig - Nürnberg", *lost]].values}
    ).assign(substation_1=["nurnberg", "", ""], substation_2="")
    means = pd.DataFrame({"line_id": [0], "outage": [[1, 2]]})
    keys = 1 / n.buses.groupby("zone").zone.transform("size")
    found = study.zonal_ptdfs(n, keys, means, study.matched(n, lines)).iloc[0]

    weaker = n.copy()
    weaker.remove("Line", lost)
    weaker.determine_network_topology()
    [grid] = weaker.sub_networks.obj
    grid.calculate_PTDF()
    row = grid.PTDF[grid.branches_i().get_loc(("Line", "Leipzig - Nürnberg"))]
    wanted = -pd.Series(row, grid.buses_o).groupby(n.buses.zone).mean()
    assert (found - found.mean()).to_dict() == pytest.approx((wanted - wanted.mean()).to_dict())


def test_full_ratings_undo_the_margin_of_the_recipe_and_of_the_bundled_grid(n, example):
    at_full_ratings = example("backtest_redispatch").at_full_ratings
    shares = at_full_ratings(n).get_switchable_as_dense("Line", "s_max_pu")
    assert shares["POZNAN - WROCLAW"].to_list() == pytest.approx([1.0, 0.75])
    assert shares["Leipzig - Nürnberg"].to_list() == pytest.approx([1.0, 1.0])
    assert n.lines_t.s_max_pu["POZNAN - WROCLAW"].max() == pytest.approx(0.8)
    assert at_full_ratings(pz.load("cee")).lines.s_max_pu.to_numpy() == pytest.approx(1.0)


def test_the_back_test_writes_the_network_of_all_hours(n, example, sources, tmp_path, monkeypatch):
    study, out = example("backtest_redispatch"), tmp_path / "new" / "core.nc"
    monkeypatch.setattr(study, "year_tables", lambda *_: ({"load": LOAD, "exchanges": TRADE}, LOAD))
    words = [write(tmp_path / "model.xlsx"), "FBMC", "PriceFM", "--source", sources, "--out", out]
    monkeypatch.setattr("sys.argv", ["backtest_redispatch.py", *map(str, words)])
    study.main()
    written = pz.load(out)
    assert written.snapshots.equals(n.snapshots)
    prices = (pz.clear(own, pz.NTCZonal()).zonal_prices[LOAD.columns] for own in (written, n))
    # Under pandas 3, netCDF gives times back in another unit.
    pd.testing.assert_frame_equal(*prices, check_index_type=False)


def test_the_back_test_holds_net_positions_and_scales_to_a_year(n, example):
    study = example("backtest_redispatch")
    year = pd.date_range("2023-01-01", periods=8760, freq="h")
    hours = study.sample(year, 168)
    assert set(hours.hour.value_counts()) == {7} and hours.month.nunique() == 12
    positions = pd.DataFrame({"PL": 300.0, "CZ": [-200.0, 100.0], "SK": 0.0}, HOURS)
    result = study.market(n, positions)
    assert result.net_positions[positions.columns].to_numpy() == pytest.approx(positions, abs=1e-6)
    # The coast's only line is held 100 MW below its flow, so as much must go down behind it.
    coast = ("Line", "Umspannwerk Eins - Bentwisch")
    rd = pz.redispatch(result, limits=result.flows[[coast]].abs() - 100)
    found = study.moved(rd)
    assert result.flows[coast].max() < -100 and result.violations.empty
    assert found[["down", "down in the north", "up"]].to_list() == pytest.approx([0.876] * 3)

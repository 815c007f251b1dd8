"""What each element of an operator's file becomes."""

import re

import numpy as np
import pytest

import pypsa_zonal as pz
from support.operators import UCTE, load_quietly, one_of_everything, powsybl

pp = powsybl()
ROOT_3 = np.sqrt(3)


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    one_of_everything().save(file := tmp_path_factory.mktemp("grid") / "all.xiidm")
    with pytest.warns(pz.MarketWarning, match="left_out lists it.*no limit on its energy: 'cell'"):
        return pz.load(file)


def listed(n, cause):
    table = pz.left_out(n)
    return set(table["name"][table["cause"].str.contains(cause)])


def test_closed_switches_fuse_buses_and_open_ones_do_not(grid):
    assert grid.buses.at["f1a", "source"] == "f1a, f1b"
    assert grid.lines.loc["b", ["bus0", "bus1"]].to_list() == ["f1a", "f2b"]
    assert set(grid.lines.index[~grid.lines["active"]]) == {"stub", "short", "dead"}
    assert grid.lines.at["stub", "bus1"] == "d1a"
    assert listed(grid, "Closed switches") == {"short"}
    assert listed(grid, "Nothing can feed") == {"dead", "dark"}


def test_countries_are_zones_at_inner_and_boundary_points_too(grid):
    zones = grid.buses["zone"]
    assert zones[["f2b", "b1a", "d1a", "three star", "X2"]].to_list() == [
        "FR",
        "BE",
        "DE",
        "FR",
        "BE",
    ]
    assert list(grid.buses.index[grid.buses["boundary"]]) == ["X2"]
    assert grid.loads.loc["X2", ["bus", "p_set"]].to_list() == ["X2", 60]


def test_phase_shifters_have_the_file_s_taps_in_pypsa_s_sign(grid):
    table = grid.transformers.filter(regex="^phase_shift(_min|_max|_taps)?$").sort_index(axis=1)
    assert table.loc["shifter"].to_list() == [-3, 2.5, -3, "4:2.5 5:0.0 6:-3.0"]
    assert table.loc["three leg 2"].to_list() == [1.5, 1.5, 0, "0:0.0 1:1.5"]
    assert table.loc["three leg 1"].to_list() == table.loc["step"].to_list() == [0, 0, 0, ""]
    assert listed(grid, "changes with the phase tap") == {"shifter"}


def test_limits_are_the_least_of_both_ends(grid):
    lines, transformers = (
        t[["s_nom", "temporary_rating"]] for t in (grid.lines, grid.transformers)
    )
    # Just after an outage, one end of `a` may carry 1200 A, but the other only its 1100 A.
    assert lines.loc["a"].to_list() == pytest.approx([ROOT_3 * 400, 1.1])
    assert lines.loc["b"].to_list() == pytest.approx([500, 1.3])
    assert lines.loc["t1 + t2"].to_list() == pytest.approx([450, np.nan], nan_ok=True)
    assert transformers.loc[["c", "three leg 2"], "s_nom"].to_list() == pytest.approx(
        [ROOT_3 * 380, ROOT_3 * 180]
    )
    assert transformers.at["e", "s_nom"] == 700
    assert listed(grid, "No set of its limits") == {"e"}
    assert np.isinf(lines.at["out", "s_nom"])
    assert {"out", "step"} <= listed(grid, "no limit in the file")


def test_hvdc_has_its_range_direction_and_losses(grid):
    link = grid.links.loc["vsc"]
    assert link[["bus0", "bus1", "p_case"]].to_list() == ["b1a", "f1a", -120]
    assert (link["p_nom"] * link[["p_min_pu", "p_max_pu"]]).to_list() == pytest.approx([-250, 150])
    arriving = 0.99 * (118.8 - 3 * (118.8 / 320) ** 2)
    assert grid.loads.loc["vsc loss", ["bus", "p_set"]].to_list() == [
        "b1a",
        pytest.approx(120 - arriving),
    ]


def test_units_are_held_at_the_balanced_dispatch(grid):
    units = grid.generators
    assert (units["p_case"] + units["p_losses"])[["atom", "cell"]].to_list() == pytest.approx(
        [900, -20]
    )
    assert units["p_set"][units["active"]].sum() == pytest.approx(
        grid.loads.query("active")["p_set"].sum()
    )
    assert units.loc[["atom", "cold"], "p_min_pu"].to_list() == [0.25, 0]
    with pytest.raises(pz.InputError, match=r"No generator is free.*costs"):
        pz.clear(grid, pz.Nodal())


def test_all_of_it_survives_saving(grid, tmp_path):
    grid.export_to_netcdf(tmp_path / "grid.nc")
    again = pz.load(tmp_path / "grid.nc")
    assert pz.left_out(again).equals(pz.left_out(grid))
    assert list(again.transformers["phase_shift_taps"]) == list(
        grid.transformers["phase_shift_taps"]
    )
    assert np.allclose(pz.case_dispatch(again).flows, pz.case_dispatch(grid).flows)


def test_a_node_of_ucte_is_in_its_own_country_beyond_a_transformer(write):
    n = pz.load(write(UCTE.replace("Sued", "Süd ").replace("\n", "\r\n"), "cp1252", "grid.UCT"))
    zones = {"FNORD111": "FR", "BWEST111": "BE", "DSUED111": "DE", "XOUT_A11": "DE"}
    assert n.buses["zone"].to_dict() == zones
    assert n.loads.at["DSUED111_load", "p_set"] == 50
    assert pz.left_out(n).empty


def test_lines_without_reactance_in_a_loop_get_a_little(write):
    coupler = "FNORD111 FNORD112 1 2 0.0000 0.0000 0.000000\n"
    both = "".join(f"FNORD111 FNORD112 {k} 0 0.0000 0.0000 0.000000   5000\n" for k in "12")
    grid = pp.network.load(write(UCTE.replace(coupler, both), name="grid.uct"))
    names = ["FNORD111 FNORD112 1", "FNORD111 FNORD112 2"]
    grid.update_lines(id=names, x=[0.0, 0.0])
    n = load_quietly(write(grid.save_to_string(), name="grid.xiidm"))
    flows = pz.case_dispatch(n).flows["Line"].iloc[0][names]
    assert listed(n, "no reactance") == set(names)
    assert flows.iloc[0] == pytest.approx(flows.iloc[1]) != 0


def test_three_lines_to_one_boundary_point_all_meet_there(write):
    grid = one_of_everything()
    place = {"voltage_level_id": "f1", "bus_id": "f1a", "pairing_key": "X1"}
    grid.create_boundary_lines(id="t3", r=0.5, x=5.0, g=0.0, b=0.0, p0=0.0, q0=0.0, **place)
    n = load_quietly(write(grid.save_to_string(), name="grid.xiidm"))
    assert list(n.lines.loc[["t1", "t2", "t3"], "bus1"]) == ["X1"] * 3
    assert "t1 + t2" not in n.lines.index
    assert listed(n, "meets several") == {"t1", "t2", "t3"}


def test_a_dc_grid_in_detail_is_listed(write):
    text = pp.network.create_ac_dc_monopolar_network().save_to_string()
    n = load_quietly(write(text, name="grid.xiidm"))
    assert listed(n, "voltage source converter is not read") == {"conv23", "conv45"}


RAW = """\
0, 100.0, 33, 0, 0, 50.0 / made up
two buses

1, 'A', 400.0, 3, 1, 1, 1, 1.0, 0.0
2, 'B', 380.0, 1, 2, 1, 1, 1.0, 0.0
0
2, '1', 1, 2, 1, 80.0, 10.0
0
0
1, '1', 81.0, 0.0, 99.0, -99.0, 1.0, 0, 100.0
0
1, 2, '1', 0.001, 0.02, 0.0, 250.0
0
0
1, 0, 0.0, 10.0, 'NORTH'
2, 0, 0.0, 10.0, 'SOUTH'
{}2, '7', 1, 1, 2, 2, 1, 1, 1, 1, 10.0, 0.0, 1, 5.0
0
Q
""".format("0 / end\n" * 12)


def test_psse_has_areas_per_unit_lines_and_sections_that_are_skipped(write):
    n = load_quietly(write(RAW, name="grid.raw"))
    assert n.buses["zone"].to_list() == ["NORTH", "SOUTH"]
    line = n.transformers.iloc[0]
    assert [line["tap_ratio"], line["x"] / line["s_nom"]] == pytest.approx([1, 0.02 / 100])
    assert line["s_nom"] == pytest.approx(250)
    assert n.shunt_impedances.empty
    assert n.generators["p_min_pu"].item() == 0  # −9999 stands for no figure
    [record] = listed(n, "induction machines")
    assert record.startswith("2, '7'")


def test_psse_may_not_ask_for_endless_taps(write):
    winding = "1.0, 0.0, 0.0, 9.0, 0.0, 0.0, 1, 0, 1.1, 0.9, 1.1, 0.9, 999999999\n"
    record = f"1, 2, 0, 'T', 1, 1, 1, 0.0, 0.0, 2, 'a, b', 1\n0, 0.1, 100.0\n{winding}1.0, 0.0\n"
    with pytest.raises(pz.InputError, match="limit of 2,000,000 taps"):
        pz.load(write(RAW.replace("250.0\n0\n", f"250.0\n0\n{record}"), name="grid.raw"))


@pytest.fixture(scope="module")
def profiles(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cgmes")
    with_uuids = {"iidm.export.cgmes.naming-strategy": "cgmes"}
    grid = pp.network.create_four_substations_node_breaker_network()
    grid.save(folder / "be", "CGMES", with_uuids)
    return {file.stem[3:]: file.read_text("utf-8") for file in folder.iterdir()}


def test_cgmes_is_read_from_a_folder_with_names_for_its_ids(profiles, write, tmp_path):
    for kind, text in profiles.items():
        write(text, name=f"{kind} of Belgium.xml")
    write("<notes/>", name="notes.xml")
    n = load_quietly(tmp_path)
    assert re.fullmatch(r"[0-9a-f-]{36}", n.lines.at["LINE_S3S4", "source"])
    assert "S1VL2_BBS1" in n.buses.index
    assert n.lines.at["LINE_S3S4", "s_nom"] == pytest.approx(ROOT_3 * 400 * 0.931)
    assert listed(n, "not part of a network") == {"notes.xml"}


def test_cgmes_must_be_whole_and_of_one_time(profiles, write, tmp_path):
    with pytest.raises(pz.InputError, match=r"lacks the CGMES profile of the dispatch \(SSH\)"):
        pz.load(write(profiles["EQ"], name="EQ.xml"))
    write(profiles["SSH"], name="SSH.xml")
    later = write(re.sub(r"(scenarioTime>)\d{4}", r"\g<1>2031", profiles["SSH"]), name="SSH2.xml")
    with pytest.raises(pz.InputError, match="states of several times"):
        pz.load(tmp_path)
    later.unlink()
    write(re.sub(r"(highStep>)\d+", r"\g<1>999999999", profiles["EQ"]), name="EQ.xml")
    with pytest.raises(pz.InputError, match="limit of 2,000,000 taps"):
        pz.load(tmp_path)

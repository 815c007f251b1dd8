import copy

import numpy as np
import pandas as pd
import pytest

import pypsa_zonal as pz

pp = pytest.importorskip("pandapower")
LINE = "490-AL1/64-ST1A 110.0"


@pytest.fixture(scope="module")
def original():
    """A meshed net with one of nearly everything, and bus numbers that are not positions."""
    net = pp.create_empty_network(sn_mva=10)
    for index, kv in {3: 380, 5: 380, 10: 110, 11: 110, 12: 110, 13: 110, 14: 110, 20: 20}.items():
        pp.create_bus(net, kv, index=index, zone="NA" if kv > 110 else "001", geodata=(index, 50))
    pp.create_bus(net, 110, index=1, in_service=False, zone="001")
    pp.create_bus(net, 110, index=30, zone="001")
    pp.create_line(net, 3, 5, 80, "490-AL1/64-ST1A 380.0", parallel=2, df=0.9)
    for ends in [(10, 11), (12, 13), (13, 14), (10, 14), (10, 13), (11, 14), (13, 1)]:
        pp.create_line(net, *ends, 10 + sum(ends), LINE)
    net.line["max_loading_percent"] = [100, 30, 100, 100, 100, 100, 100, 100]
    net.line.loc[6, "in_service"] = False
    pp.create_switch(net, 11, 12, "b")
    pp.create_switch(net, 10, 12, "b", closed=False)
    pp.create_switch(net, 13, 5, "l", closed=False)
    pp.create_switch(net, 14, 30, "b", z_ohm=0.5)

    rating = {"sn_mva": 300, "vkr_percent": 0.3, "vk_percent": 12, "pfe_kw": 60, "i0_percent": 0.3}
    shared = {**rating, "vn_hv_kv": 390, "vn_lv_kv": 115, "tap_neutral": 0}
    shared["max_loading_percent"] = 100
    ratio = {"tap_changer_type": "Ratio", "tap_step_percent": 1.5, "tap_step_degree": 20}
    pp.create_transformer_from_parameters(net, 3, 10, tap_side="lv", tap_pos=-2, **ratio, **shared)
    ideal = {"tap_changer_type": "Ideal", "tap_step_degree": 0.5}
    pp.create_transformer_from_parameters(net, 5, 14, tap_side="hv", tap_pos=3, **ideal, **shared)
    pp.create_transformer_from_parameters(net, 5, 13, **shared)
    pp.create_switch(net, 5, 2, "t", closed=False)
    pp.create_transformer3w_from_parameters(
        net, 5, 13, 20, 380, 110, 20, 200, 150, 50, 10, 11, 12, 0.3, 0.3, 0.3, 30, 0.1,
        tap_side="mv", tap_pos=1, tap_neutral=0, tap_step_percent=1.2, tap_changer_type="Ratio",
        max_loading_percent=100,
    )  # fmt: skip
    pp.create_impedance(net, 10, 30, 0.01, 0.2, 100, bf_pu=0.01, bt_pu=0.03)

    pp.create_ext_grid(net, 3, vm_pu=1.02, min_p_mw=-100, max_p_mw=400)
    pp.create_gen(
        net, 13, 60, vm_pu=1.03, scaling=0.5, min_p_mw=10, max_p_mw=150, controllable=True
    )
    pp.create_gen(net, 14, 90, vm_pu=0.9, min_p_mw=0, max_p_mw=900, in_service=False)
    pp.create_sgen(net, 20, 20, 3, scaling=0.5, type="WP", controllable=False)
    for bus, mw in {11: 90, 12: 50, 14: 80, 20: 25, 30: 15, 1: 500}.items():
        pp.create_load(net, bus, mw, mw / 5, scaling=0.9, controllable=False)
    pp.create_load(net, 10, 999, in_service=False, controllable=False)
    pp.create_load(net, 10, 20, controllable=True, min_p_mw=5, max_p_mw=40)
    pp.create_storage(net, 14, 5, 100, controllable=False)
    pp.create_shunt(net, 12, q_mvar=-10, step=2, max_step=3)
    pp.create_shunt(net, 13, q_mvar=-80, in_service=False)
    pp.create_poly_cost(net, 0, "ext_grid", 20, cp0_eur=7)
    pp.create_poly_cost(net, 0, "gen", 45)
    pp.create_poly_cost(net, 1, "gen", 1)
    pp.create_poly_cost(net, 7, "load", -30)
    return net


@pytest.fixture
def net(original):
    return copy.deepcopy(original)


def by_source(n, attribute):
    flows = pd.concat([n.lines_t[attribute], n.transformers_t[attribute]], axis=1).iloc[0]
    sources = pd.concat([n.lines["source"], n.transformers["source"]])
    return flows.reindex(sources.index).fillna(0.0).groupby(sources).first()


def assert_same_ac_flows(net):
    n = pz.load(net)
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    n.generators["p_set"] = n.generators["p_case"]
    if len(n.links):
        n.links["p_set"] = n.links["p_case"]
    # n.pf wants a generator even on a dead bus.
    n.add("Generator", n.buses.index, suffix=" idle", bus=n.buses.index, p_set=0.0)
    n.lpf()
    n.pf(use_seed=True, x_tol=1e-8)
    for kind, side in {"line": "from", "trafo": "hv", "trafo3w": "hv"}.items():
        for ours, theirs in {"p0": f"p_{side}_mw", "q0": f"q_{side}_mvar"}.items():
            expected = net[f"res_{kind}"][theirs].fillna(0.0)
            flows = by_source(n, ours)[[f"{kind} {index}" for index in expected.index]]
            np.testing.assert_allclose(flows, expected, atol=1e-5)
    return n


def test_ac_flows_and_voltages_equal_pandapower(net):
    pp.create_motor(net, 14, 4, 0.9, efficiency_percent=95)
    pp.create_ward(net, 11, 3, 1, 2, -1)
    pp.create_xward(net, 10, 2, 1, 1, 1, 1, 20, 1.01)
    pp.create_dcline(net, 5, 14, 30, 2, 0.5, 1.02, 1.03, max_p_mw=50)
    n = assert_same_ac_flows(net)
    voltages = n.buses_t.v_mag_pu.iloc[0][["10", "11", "20", "30"]]
    np.testing.assert_allclose(voltages, net.res_bus.vm_pu[[10, 11, 20, 30]], atol=1e-8)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pypsa_zonal.errors.MarketWarning")
def test_flows_of_pandapowers_own_example():
    assert_same_ac_flows(pytest.importorskip("pandapower.networks").example_multivoltage())


@pytest.mark.parametrize("shape", ["quadratic", "piecewise"])
@pytest.mark.slow
def test_dc_optimum_equals_pandapower(net, shape):
    if shape == "quadratic":
        net.poly_cost["cp2_eur_per_mw2"] = [0.05, 0.1, 0, -0.2]
    if shape == "piecewise":
        net.poly_cost.drop(1, inplace=True)
        pp.create_pwl_cost(net, 0, "gen", [[10, 40, 15], [40, 150, 50]])
    n = pz.load(net)
    pp.rundcopp(net, switch_rx_ratio=2)  # as in its power flows
    dispatch = pz.clear(n, pz.Nodal()).dispatch.iloc[0].groupby(n.generators["source"]).sum()
    expected = [net.res_ext_grid.p_mw[0], net.res_gen.p_mw[0], -net.res_load.p_mw[7]]
    np.testing.assert_allclose(dispatch[["ext_grid 0", "gen 0", "load 7"]], expected, atol=1e-3)
    assert dispatch["gen 0"] > 10.1  # the dear unit runs, so the line's limit binds


def test_names_zones_and_what_is_out_of_service(original, net):
    net.line["name"] = list("abcdefgh")
    n = pz.load(net)
    assert n.buses.loc["11", ["source", "zone", "x"]].tolist() == ["bus 11, bus 12", "001", 11]
    assert n.buses.loc["3", "zone"] == "NA"
    assert n.buses.loc["f end", "zone"] == "001"
    assert n.lines.index[~n.lines["active"]].tolist() == ["g"]
    assert n.loads.index[~n.loads["active"]].tolist() == ["load 5", "load 6"]
    assert n.generators.loc["sgen 0", ["carrier", "p_nom", "p_min_pu"]].tolist() == ["wind", 10, 1]
    assert n.generators.loc["ext_grid 0", "fixed_cost"] == 7
    for table in ("ext_grid", "gen", "load"):
        pd.testing.assert_frame_equal(net[table], original[table])


def test_json_file_equals_the_object(original, tmp_path):
    pp.to_json(original, tmp_path / "net.json")
    from_file, from_object = pz.load(tmp_path / "net.json"), pz.load(original)
    for table in ("buses", "lines", "transformers", "generators", "loads"):
        pd.testing.assert_frame_equal(getattr(from_file, table), getattr(from_object, table))
    from_file.export_to_netcdf(tmp_path / "net.nc")
    assert pz.load(tmp_path / "net.nc").buses["zone"].equals(from_object.buses["zone"])

    (tmp_path / "cut.json").write_text((tmp_path / "net.json").read_text()[:5000])
    with pytest.raises(pz.InputError, match=r"cut\.json' as a pandapower network"):
        pz.load(tmp_path / "cut.json")


def test_what_cannot_be_modelled_is_refused_or_announced(net):
    net.load.loc[0, "const_z_p_percent"] = 50
    with pytest.warns(pz.MarketWarning, match="voltage-dependent loads"):
        pz.load(net)
    net.load.loc[0, "const_z_p_percent"] = 0
    net.impedance["xtf_pu"] *= 2
    with pytest.raises(pz.InputError, match="'impedance 0' differs by direction"):
        pz.load(net)
    net.load.loc[2, "bus"] = 99
    with pytest.raises(pz.InputError, match="load '2' has the unknown bus '99'"):
        pz.load(net)
    pp.create_svc(net, 10, 1, -10, 1.0, 140)
    with pytest.raises(pz.InputError, match="'svc'"):
        pz.load(net)
    with pytest.raises(pz.InputError, match="no bus"):
        pz.load(pp.create_empty_network())


def test_an_ideal_phase_shifter_has_its_taps_and_others_have_none(net):
    net.trafo[["tap_min", "tap_max"]] = -2, 4
    n = pz.load(net)
    table = n.transformers.set_index("source")
    assert list(table.index[table["phase_shift_taps"] != ""]) == ["trafo 1"]
    assert table.loc[
        "trafo 1", ["phase_shift_min", "phase_shift", "phase_shift_max"]
    ].to_list() == [-1, 1.5, 2]
    assert not table.drop("trafo 1")[["phase_shift_min", "phase_shift_max"]].any(axis=None)
    taps = dict(pair.split(":") for pair in table.at["trafo 1", "phase_shift_taps"].split())
    assert list(taps) == [str(tap) for tap in range(-2, 5)]

    net.trafo.loc[1, "tap_pos"] = -2
    n.transformers.loc[n.transformers["source"] == "trafo 1", "phase_shift"] = float(taps["-2"])
    columns = ["r", "x", "tap_ratio", "phase_shift"]
    assert np.allclose(n.transformers[columns], pz.load(net).transformers[columns])

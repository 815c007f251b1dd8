import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pypsa_zonal as pz
from pypsa_zonal.io.networks.matpower_case import read_case

SAMPLE = Path(__file__).parent / "data" / "sample.m"
TEXT = SAMPLE.read_text(encoding="utf-8")
PGLIB = ["118_ieee", "300_ieee", "1354_pegase"]


@pytest.fixture(scope="module")
def pypower():
    return pytest.importorskip("pypower.api")


@pytest.fixture(scope="module")
def sample():
    return pz.load(SAMPLE)


@pytest.fixture
def case_file(request):
    if request.param == "sample":
        return SAMPLE
    return request.getfixturevalue("shared") / "pglib" / f"pglib_opf_case{request.param}.m"


@pytest.fixture
def load_text(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "case.m").write_bytes(text.encode(encoding))
        return pz.load(tmp_path / "case.m")

    return load


def pypower_case(path):
    """Read a tidy file without the reader under test."""
    text = re.sub(r"%.*", "", path.read_text(encoding="utf-8"))
    case = {"version": "2", "baseMVA": float(re.search(r"baseMVA = ([\d.]+)", text)[1])}
    for name in ("bus", "gen", "branch", "gencost"):
        rows = re.search(rf"mpc\.{name} = \[(.*?)\];", text, re.S)[1].split(";")[:-1]
        case[name] = np.array([row.split() for row in rows], float)
    # PYPOWER takes a short generator table for format 1 and then misreads the angle limits.
    case["gen"] = np.pad(case["gen"], ((0, 0), (0, 21 - case["gen"].shape[1])))
    return case


def in_file_order(n, case, attribute):
    names = pd.Series([f"{f:.0f}-{t:.0f}" for f, t in case["branch"][:, :2]])
    repeat = names.groupby(names).cumcount()
    names[repeat > 0] += " (" + (repeat[repeat > 0] + 1).astype(str) + ")"
    flows = pd.concat([n.lines_t[attribute], n.transformers_t[attribute]], axis=1).iloc[0]
    return flows.reindex(names).fillna(0.0).to_numpy()


@pytest.mark.slow
@pytest.mark.parametrize("case_file", ["sample", *PGLIB], indirect=True)
def test_dc_cost_and_prices_equal_pypower(pypower, case_file):
    case = pypower_case(case_file)
    expected = pypower.rundcopf(case, pypower.ppoption(VERBOSE=0, OUT_ALL=0))
    assert expected["success"]
    n = pz.load(case_file)
    # To PYPOWER a shunt's conductance is load; to PyPSA's optimiser it is not.
    shunts = n.shunt_impedances
    drawn = shunts.g * shunts.bus.map(n.buses.v_nom) ** 2
    n.add(
        "Load",
        [f"{name} shunt" for name in shunts.index],
        bus=shunts.bus.tolist(),
        p_set=drawn.tolist(),
    )
    result = pz.clear(n, pz.Nodal())
    p = result.dispatch.iloc[0]
    units = n.generators.loc[p.index].query("active")
    cost = units.fixed_cost + units.marginal_cost * p + units.marginal_cost_quadratic * p**2
    assert cost.sum() == pytest.approx(expected["f"], rel=1e-6)
    buses = expected["bus"][expected["bus"][:, 1] != 4]
    prices = result.prices.iloc[0][[f"{bus:.0f}" for bus in buses[:, 0]]]
    np.testing.assert_allclose(prices, buses[:, 13], atol=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("case_file", ["sample", "300_ieee"], indirect=True)
def test_ac_flows_equal_pypower(pypower, case_file):
    case = pypower_case(case_file)
    n = pz.load(case_file)
    n.generators["p_set"] = n.generators["p_case"]
    if case_file == SAMPLE:  # n.pf wants a generator even on a dead bus
        n.add("Generator", "idle", bus="7", p_set=0.0)
    if "300" in case_file.name:  # its set-points have no solution, in either tool
        case["bus"][:, 2:4] *= 0.3
        n.loads[["p_set", "q_set"]] *= 0.3
        share = case["bus"][:, 2].sum() / case["gen"][:, 1].sum()
        case["gen"][:, 1] *= share
        n.generators["p_set"] *= share
    expected, converged = pypower.runpf(case, pypower.ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-10))
    assert converged
    n.pf(x_tol=1e-7)
    for attribute, column in {"p0": 13, "q0": 14, "p1": 15, "q1": 16}.items():
        flows = in_file_order(n, case, attribute)
        np.testing.assert_allclose(flows, expected["branch"][:, column], atol=1e-4)


def test_limits_zones_and_labels(sample):
    assert sample.buses["zone"].to_dict() == {"1": "1", "2": "1", "3": "2", "4": "2", "7": "2"}
    assert sample.buses.loc["3", "label"] == "It's 50% [east]; really"
    assert sample.buses.loc["4", ["v_mag_pu_min", "v_mag_pu_set"]].tolist() == [0.95, 1.01]
    assert sample.lines.loc[["1-2", "1-2 (2)"], "s_nom"].tolist() == [100, np.inf]
    assert sample.lines.loc[["1-2", "1-2 (2)"], "v_ang_max"].tolist() == [30, np.inf]
    assert sample.transformers.loc["1-3", "v_ang_min"] == -np.inf
    assert sample.lines.index[~sample.lines["active"]].tolist() == ["3-4 (2)", "4-7"]
    assert not sample.loads.loc["7", "active"]
    assert sample.generators.loc["G4", ["carrier", "active"]].tolist() == ["wind", False]
    assert sample.generators["p_set"].isna().all()


def test_segments_share_one_units_reactive_power_and_start_up_cost(sample):
    totals = sample.generators.groupby("bid")[["p_nom", "q_max", "start_up_cost"]].sum()
    assert totals.loc["G2"].tolist() == [250, 100, 500]


def test_dc_line_carries_power_with_its_losses(load_text):
    n = load_text(TEXT + "mpc.dcline = [1 3 1 10 0 0 0 1.03 1 50 50 -9 9 -9 9 2 0.04];")
    result = pz.clear(n, pz.Nodal())
    served = 120.5 + 200 + 90
    assert result.dispatch.iloc[0].sum() == pytest.approx(served + 2 + 0.04 * 50, abs=1e-4)
    assert n.generators.loc["DC 1-3 at bus1", ["control", "q_max"]].tolist() == ["PV", 9]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TEXT.replace("\n", "\r\n"), "utf-8"),
        (TEXT.replace("\n", "\r"), "utf-8-sig"),
        (TEXT, "utf-16"),
        (re.sub(r"(?<=\d)\t", ", ", TEXT), "utf-8"),
        (re.sub(r"(?<=\d);\n", " % it's a row; ]\n", TEXT), "utf-8"),
        (TEXT.replace("120.5\t", "1.205d2 ... continued\n").replace("mpc", "grid"), "utf-8"),
        (TEXT + "%{\nmpc.baseMVA = 1;\n%}\nend\n", "utf-8"),
        (TEXT.replace("mpc.", "").replace("mpc =", "[baseMVA, bus, gen, branch] ="), "utf-8"),
    ],
    ids=["windows", "mac", "utf-16", "commas", "comments", "continued", "block", "format 1"],
)
def test_other_spellings_give_the_same_case(tmp_path, text, encoding):
    (tmp_path / "case.m").write_bytes(text.encode(encoding))
    cases = [read_case(path) for path in (tmp_path / "case.m", SAMPLE)]
    assert cases[0].base_mva == 100
    for table in ("bus", "gen", "branch"):
        np.testing.assert_array_equal(*(getattr(case, table) for case in cases))
    np.testing.assert_array_equal(*([row for _, row in case.gencost] for case in cases))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT + "mpc.branch(:, 3) = mpc.branch(:, 3) / 16;", "line 47.*code is not run"),
        (TEXT.replace("0.9;\n];", "0.9;\n] * 2;"), "line 8.*not a plain assignment"),
        (TEXT[: TEXT.index("0.97")], "mpc.branch is never closed"),
        (TEXT.replace("120.5", "120,5"), "line 10.*14 values, not 13"),
        (TEXT.replace("120.5", "241/2"), "line 10: '241/2' is not a number"),
        (TEXT.replace("120.5", "NaN"), "line 10: 'NaN' is not a number"),
        (TEXT.replace("4\t7\t0.01", "4\t8\t0.01"), "line 33: the bus 8 is not in mpc.bus"),
        (TEXT.replace("7\t4\t40", "4\t4\t40"), "bus 4 is listed twice"),
        (TEXT.replace("4950", "2000"), "marginal cost of 'G2' falls"),
        (TEXT.replace("3\t0.01\t12", "4\t0.01\t12"), "G1 is of degree 3"),
        (TEXT.replace("400\t20", "10\t20"), "'G1' has a minimum of 20"),
        (TEXT.replace("\t2\t0\t0\t2\t1\t0\t0\t0\t0\t0;\n", ""), "4 rows for 5 generators"),
        ("x = 3;", "not a MATPOWER case"),
    ],
    ids=lambda value: value if len(value) < 50 else "",
)
def test_faults_are_named(load_text, text, message):
    with pytest.raises(pz.InputError, match=message):
        load_text(text)


def test_a_guessed_code_page_is_announced(load_text):
    with pytest.warns(pz.MarketWarning, match="not in UTF-8"):
        assert load_text(TEXT, "cp1252").buses.loc["2", "label"] == "Süd"


def test_what_is_missing_or_not_read_is_announced(load_text):
    with pytest.warns(pz.MarketWarning) as caught:
        load_text(TEXT.replace("mpc.gencost", "mpc.reserves.cost"))
    assert "'reserves.cost', which is not read" in str(caught[0].message)
    assert "no gencost" in str(caught[1].message)


def test_crossed_limits_matter_only_in_service(load_text):
    n = load_text(TEXT.replace("100\t0\t500\t0;", "100\t0\t500\t600;"))
    assert n.generators.loc["G4", ["p_nom", "p_min_pu"]].tolist() == [500, 1]
    with pytest.raises(pz.InputError, match="above its maximum"):
        load_text(TEXT.replace("100\t0\t500\t0;", "100\t1\t500\t600;"))

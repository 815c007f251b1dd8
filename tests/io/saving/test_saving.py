import json
import shutil
from dataclasses import dataclass, fields, is_dataclass, replace
from pathlib import Path

import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pypsa
import pytest
import shapely
import xarray as xr

import pypsa_zonal as pz
from pypsa_zonal import compat
from pypsa_zonal.io.saving import tree
from pypsa_zonal.io.saving.output import write_tables
from support import random_network

VERSION_1 = Path(__file__).parent / "data" / "result_v1.nc"
HOSTILE = ["=1+1", "+x", "-x", "@x", "\t=x", "'=x", "<script>"]


@dataclass(frozen=True)
class Mine(pz.Nodal):
    margin: float = 0.0
    hook: object = None


def assert_same(one, other):
    if isinstance(one, pd.DataFrame):
        pd.testing.assert_frame_equal(one, other, check_exact=True)
    elif isinstance(one, pd.Series):
        pd.testing.assert_series_equal(one, other, check_exact=True)
    elif isinstance(one, pypsa.Network):
        assert (one.name, one.meta, one.crs) == (other.name, other.meta, other.crs)
        assert_same(one.snapshot_weightings, other.snapshot_weightings)
        for c in one.components:
            twin = other.components[c.name]
            if c.name != "SubNetwork" and len(c.static) + len(twin.static):
                pd.testing.assert_frame_equal(c.static, twin.static, check_like=True)
                assert_same(*({k: v for k, v in d.dynamic.items() if v.size} for d in (c, twin)))
    elif is_dataclass(one):
        assert type(one) is type(other)
        for field in fields(one):
            assert_same(getattr(one, field.name), getattr(other, field.name))
    elif isinstance(one, dict):
        assert one.keys() == other.keys()
        for key in one:
            assert_same(one[key], other[key])
    else:
        np.testing.assert_equal(one, other)
        assert isinstance(one, type(other))


@pytest.fixture
def reopened(tmp_path):
    def reopened(result):
        pz.save(result, tmp_path / "r.nc")
        return pz.open_result(tmp_path / "r.nc")

    return reopened


@pytest.fixture(scope="module")
def small():
    return pz.clear(pz.load("six-bus"), pz.NTCZonal())


def test_a_redispatch_opens_whole(reopened):
    n = random_network(
        1, features=["elastic", "cut", "shifter", "hvdc", "storage", "gas", "inactive"]
    )
    with compat.quiet():
        n.add("Shape", "land", geometry=shapely.box(0, 0, 1 / 3, 1))
        n.add("Link", "chp", bus0="b0", bus1="b1", bus2="b2", efficiency2=0.3, p_nom=5)
    n.buses["note"] = [1, "two", None, *[np.nan] * (len(n.buses) - 3)]
    n.generators.loc["base b0", "p_max_pu"] = 0.5
    n.generators_t.p_max_pu["base b0"] = 1.0
    original = pz.redispatch(pz.clear(n, pz.Hybrid(["A"])), "system")
    opened = reopened(original)
    assert_same(original, opened)
    assert_same(original.cost, opened.cost)


def test_every_design_and_any_details(small, reopened):
    by_bus = pd.Series(0.1, small.prices.columns)
    losses = pz.LossAdjustment(by_bus, "share", withdrawal=small.prices)
    designs = [
        pz.Unconstrained(losses=pz.LossAdjustment({"0": 1.5})),
        pz.Nodal(pz.Security(["0-1", ("Line", "0-2")], 1.2), losses=losses),
        pz.NTCZonal(),
        pz.RedispatchMarket(
            pz.NTCZonal(),
            ["coal"],
            security=pz.Security(fast_units={("Generator", "a"): 5}, pickup=["b"]),
            remedies=pz.Remedies(["pst"], switching=[("Line", "0-1")]),
        ),
        pz.Hybrid(["P"], "net"),
        pz.OptimalZonal("rationing", gap=0.01),
        pz.AreaFlow(areas=small.zones, reactances={("P", "D"): 2.0}),
        pz.FlowBased(base_case=pz.Hybrid(["P"]), region=["P", "D"], shift_keys=by_bus),
        pz.ACNodal(["0"]),
        pz.ACZonal(thorough=True),
        Mine(margin=np.inf),
    ]
    public = {getattr(pz, name) for name in pz.__all__ if name[0].isupper()} - {pz.Design}
    assert {kind for kind in public if issubclass(kind, pz.Design)} <= set(map(type, designs))
    rows = pd.MultiIndex.from_product([pd.date_range("2030", periods=2, tz="CET"), ["NA", ""]])
    mixed = pd.DataFrame(
        {
            "float": [np.nan, np.inf, -0.0, 9.969209968386869e36],
            "bool": [True, False] * 2,
            "text": ["001", "Łagisza", None, ""],
            "odd": [("Line", "a"), 1, pd.NaT, [1.5]],
            "int": pd.array([1, None, 3, 4], "Int64"),
            "kind": pd.Categorical(list("abab"), ordered=True),
            "time": pd.to_datetime(["2030-01-01", None] * 2),
        },
        rows,
    )
    details = {
        "mixed": mixed,
        "a/b": mixed[["float"]].T,
        "a b": small.violations[:0],
        "": pd.DataFrame(),
    }
    info = {"designs": dict(enumerate(designs)), "gap": np.nan, "pair": (1, "a")}
    original = replace(small, details=details, info=info)
    assert_same(original, reopened(original))


def test_a_design_without_its_code_still_opens(small, reopened, monkeypatch):
    with pytest.warns(pz.MarketWarning, match="design/hook holds a function"):
        opened = reopened(replace(small, design=Mine(margin=0.2, hook=lambda: 0)))
    assert (opened.design.name, opened.design.margin) == (Mine().name, 0.2)
    with pytest.raises(pz.InputError, match="saved without its code"):
        pz.clear(opened.inputs, opened.design)
    monkeypatch.setattr(tree, "defined_design", lambda name: None)
    twice = reopened(reopened(replace(small, design=Mine(margin=0.3))))
    assert (twice.design.name, twice.design.margin) == (Mine().name, 0.3)


def test_an_ac_result_keeps_its_class(reopened):
    pytest.importorskip("casadi")
    original = pz.clear(pz.load("ten-bus"), pz.ACNodal())
    opened = reopened(original)
    assert_same(original, opened)
    assert_same(original.loading, opened.loading)


def test_a_comparison_and_an_ac_check(small, bare, reopened, tmp_path):
    failure = pz.InfeasibleError("No prices.")
    original = pz.Comparison(["a", "b"], {"a": small}, {}, {"b": failure}, small)
    opened = reopened(original)
    assert_same(original.table, opened.table)
    assert opened.baseline is opened.results["a"]
    assert isinstance(opened.errors["b"], pz.InfeasibleError)
    check = pz.check_ac(pz.clear(bare, pz.Nodal()), engine="pypsa")
    assert_same(check, reopened(check))
    pz.export(check, tmp_path)
    assert len(pd.read_csv(tmp_path / "ac_voltages.csv")) == 3


def test_a_file_of_version_1_opens_and_keeps_its_origin(tmp_path):
    opened = pz.open_result(VERSION_1)
    assert opened.market.design == pz.NTCZonal()
    assert opened.total(opened.cost).sum() == pytest.approx(21851.22, abs=0.005)
    again = pz.clear(opened.market.inputs, opened.market.design)
    np.testing.assert_allclose(again.prices, opened.market.prices, atol=1e-6)
    pz.save(opened, tmp_path / "again.nc")
    old, new = (xr.load_dataset(path).attrs for path in (VERSION_1, tmp_path / "again.nc"))
    assert new == old
    assert (new["format_version"], new["solver"]) == (1, "auto")
    assert json.loads(new["versions"])["pypsa"] == "1.2.4"
    prices = xr.load_dataset(tmp_path / "again.nc", group="market/prices")["values"]
    np.testing.assert_array_equal(prices.sel(column="3"), opened.market.prices["3"])


def test_other_files_are_refused(tmp_path):
    later, cut, other = (tmp_path / name for name in ("later.nc", "cut.nc", "other.nc"))
    with netCDF4.Dataset(shutil.copy(VERSION_1, later), "a") as root:
        root.format_version = 2
    cut.write_bytes(VERSION_1.read_bytes()[:5000])
    xr.Dataset().to_netcdf(other)
    cases = {later: "Upgrade", cut: "damaged", other: "no saved result", "gone.nc": "not exist"}
    for path, message in cases.items():
        with pytest.raises(pz.InputError, match=message):
            pz.open_result(path)


def test_a_failed_save_leaves_the_old_file(small, tmp_path, monkeypatch):
    def full_disk(*_):
        raise RuntimeError("NetCDF: HDF error")

    (tmp_path / "r.nc").write_text("old")
    monkeypatch.setattr(tree, "write_frame", full_disk)
    with pytest.raises(pz.InputError, match="cannot be written"):
        pz.save(small, tmp_path / "r.nc")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_exports_hold_the_numbers(small, tmp_path):
    for target in ("tables", "tables.xlsx"):
        pz.export(small, tmp_path / target)
    both = {"header": [0, 1], "index_col": 0}
    for flows in (
        pd.read_csv(tmp_path / "tables" / "flows.csv", **both),
        pd.read_excel(tmp_path / "tables.xlsx", "flows", **both),
    ):
        np.testing.assert_allclose(flows[small.flows.columns], small.flows, rtol=1e-14)


def test_names_stay_text_in_every_place_of_a_table(tmp_path):
    labels = pd.MultiIndex.from_arrays([HOSTILE, HOSTILE], names=["=a", "=b"])
    table = pd.DataFrame({"=c": HOSTILE, "mw": -1.5}, labels)
    tables = {"tall": table, "wide": table.T, "zones": pd.DataFrame({"zone": HOSTILE[:4]})}
    for target in ("out", "out.xlsx"):
        write_tables(tables, tmp_path / target)
    for name in ("tall", "wide"):
        cells = (
            pd.read_csv(tmp_path / "out" / f"{name}.csv", header=None, dtype=str).stack().dropna()
        )
        assert {cell for cell in cells if cell.strip()[0] in "=+-@"} == {"-1.5"}
        sheet = openpyxl.load_workbook(tmp_path / "out.xlsx")[name]
        assert {cell.data_type for row in sheet for cell in row} == {"s", "n"}
        assert {cell.value for row in sheet for cell in row} >= {*HOSTILE, -1.5}
    assert pz.read_zones(tmp_path / "out" / "zones.csv").to_list() == HOSTILE[:4]


@pytest.mark.filterwarnings("ignore::pypsa_zonal.MarketWarning")
def test_stored_remedies_redispatch_markets_and_typical_hours_open_whole():
    stored = pz.open_result(VERSION_1.with_name("remedies_v1.nc"))
    n, designs = stored.baseline.inputs, {k: r.design for k, r in stored.results.items()}
    assert len(designs["domain"].base_case.actions)
    assert n.meta["typical_hours"]["version"] == 1
    figures = ["final_welfare", "breach", "windfall_producers"]
    pd.testing.assert_frame_equal(stored.table[figures], pz.compare(n, designs)[figures], atol=1e-2)

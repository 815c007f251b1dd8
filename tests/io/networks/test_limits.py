import json
import os
import sys
import zipfile

import netCDF4
import openpyxl
import pytest

import pypsa_zonal as pz
from pypsa_zonal.compat import memory
from pypsa_zonal.io.networks import limits
from support import two_zones


@pytest.mark.parametrize("suffix", ["m", "json", "xlsx"])
def test_a_large_file_is_refused_unread(tmp_path, suffix):
    with (file := tmp_path / f"grid.{suffix}").open("wb") as opened:
        opened.truncate(3 * 10**8)
    with pytest.raises(pz.InputError, match=r"holds 300\.0 MB, and the limit is"):
        pz.load(file)


@pytest.mark.parametrize(
    ("name", "piece", "times", "named"),
    [
        ("grid.m", "1;", limits.MATPOWER_ROWS, "rows"),
        ("grid.m", "1 ", limits.MATPOWER_WORDS + 1, "words"),
        ("grid.json", "[],", limits.JSON_VALUES // 2, "values"),
    ],
)
def test_a_small_file_of_too_many_values_is_refused(write, name, piece, times, named):
    with pytest.raises(pz.InputError, match=f"more than the limit of [0-9,]+ {named}"):
        pz.load(write(piece * (times + 1), name=name))


def test_a_workbook_counts_as_it_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", 10**6)
    with zipfile.ZipFile(tmp_path / "grid.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 2 * 10**6)
    with pytest.raises(pz.InputError, match=r"unpacked, holds 2\.0 MB"):
        pz.load(tmp_path / "grid.xlsx")


def test_a_stray_cell_is_refused_but_a_stray_format_is_not(tmp_path):
    two_zones().export_to_excel(file := tmp_path / "grid.xlsx")
    book = openpyxl.load_workbook(file)
    book["buses"]["XFD2000"].number_format = "0.0"
    book.save(file)
    assert list(pz.load(file).buses.index) == ["n", "s"]
    book["buses"]["XFD2000"] = "x"
    book.save(file)
    with pytest.raises(pz.InputError, match=r"sheet 'buses'.*5,000,000 cells"):
        pz.load(file)


@pytest.mark.parametrize("read", [pz.load, pz.open_result])
def test_a_tiny_netcdf_file_of_huge_variables_is_refused(tmp_path, read):
    with netCDF4.Dataset(tmp_path / "grid.nc", "w") as root:
        root.createDimension("x", 10**7)
        root.createGroup("inner").createVariable("values", "f8", ("x", "x"), zlib=True)
    with pytest.raises(pz.InputError, match="GB of memory"):
        read(tmp_path / "grid.nc")


def test_a_csv_folder_beyond_the_memory_is_refused(tmp_path, monkeypatch):
    two_zones().export_to_csv_folder(tmp_path)
    monkeypatch.setattr(memory, "memory_limit", lambda: 4e9)
    with (tmp_path / "loads-p_set.csv").open("wb") as opened:
        opened.truncate(10**9)
    with pytest.raises(pz.InputError, match="GB of memory"):
        pz.load(tmp_path)


def test_a_pipe_is_refused(tmp_path):
    os.mkfifo(tmp_path / "grid.m")
    with pytest.raises(pz.InputError, match="a device or a pipe"):
        pz.load(tmp_path / "grid.m")


@pytest.mark.parametrize("depth", [60, 5000])
def test_deep_nesting_is_refused(write, tmp_path, depth):
    nest = "[" * depth + "]" * depth
    for line in (f"designs = {nest}", "a." * depth + "a = 1"):
        with pytest.raises(pz.InputError, match="nested more than 50 levels"):
            pz.open_study(write(f"version = 1\n{line}", name="study.toml"))
    two_zones().export_to_csv_folder(tmp_path / "grid")
    (tmp_path / "grid" / "meta.json").write_text(f'{{"a": {nest}}}')
    with pytest.raises(pz.InputError, match="nested more than 50 levels"):
        pz.load(tmp_path / "grid")
    pytest.importorskip("pandapower")
    with pytest.raises(pz.InputError, match="nested more than 50 levels"):
        pz.load(write(f'{{"bus": {nest}}}', name="grid.json"))


@pytest.fixture
def with_note(tmp_path, monkeypatch):
    """Load a pandapower net with a controller and a further entry, beside a module."""
    pp = pytest.importorskip("pandapower")
    (tmp_path / "bystander.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    net = pp.create_empty_network()
    pp.create_poly_cost(net, pp.create_ext_grid(net, pp.create_bus(net, 110)), "ext_grid", 20)
    pp.control.ConstControl(net, "load", "p_mw", pp.create_load(net, 0, 7.0))
    saved = json.loads(pp.to_json(net))

    def load(note):
        saved["_object"]["note"] = note
        (tmp_path / "net.json").write_text(json.dumps(saved).replace("ESCAPED", r"\u005fmodule"))
        return pz.load(tmp_path / "net.json")

    yield load
    assert "bystander" not in sys.modules


def signed(module, name, content, **more):
    return {"_module": module, "_class": name, "_object": content, **more}


THING = signed("bystander", "Thing", "{}")
CELL = {"columns": ["a"], "index": [0], "data": [[THING]]}


@pytest.mark.parametrize(
    "note",
    [
        THING,
        signed("bystander", "function", "Thing"),
        {"ESCAPED": "bystander", "_class": "Thing"},
        signed("pandas.core.frame", "DataFrame", json.dumps(CELL), orient="split"),
        signed("pandapower.auxiliary", "pandapowerNet", json.dumps({"a": THING})),
        signed(
            "pandapower.control.controller.const_control", "ConstControl", json.dumps({"a": THING})
        ),
    ],
)
def test_json_imports_no_module_that_it_names(with_note, note):
    with pytest.warns(pz.MarketWarning, match=r"names the code 'bystander\.\w+', which"):
        assert with_note(note).loads["p_set"].tolist() == [7]


def test_json_cannot_piece_an_object_together_or_open_a_file(with_note, tmp_path):
    pairs = signed("pandapower.auxiliary", "pandapowerNet", list(THING.items()))
    with pytest.raises(pz.InputError, match="reserved"):
        with_note(signed("numpy", "array", [pairs]))
    (tmp_path / "other.json").write_text(json.dumps(CELL))
    with pytest.raises(pz.InputError, match="as a pandapower network"):
        with_note(signed("pandas", "DataFrame", str(tmp_path / "other.json"), orient="split"))

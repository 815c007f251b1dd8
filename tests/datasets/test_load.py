import logging

import pandas as pd
import pypsa
import pytest

import pypsa_zonal as pz
from pypsa_zonal import compat


@pytest.fixture(scope="module")
def awkward():
    """A network whose names look like numbers or gaps."""
    with compat.quiet():
        n = pypsa.Network()
    n.set_snapshots([0, 1])
    n.add("Bus", ["001", "01", "NA"], zone=["001", "001", "NA"], region=["NA", "EU", "None"])
    n.add("Line", ["1.0", "1.00"], bus0=["001", "01"], bus1=["01", "NA"], x=0.1, s_nom=50)
    n.add("Generator", "007", bus="001", p_nom=80, marginal_cost=10)
    n.add("Load", "02", bus="NA", p_set=[20, 30])
    pz.add_ntc(n, "001", "NA", forward=pd.Series([25, 35], n.snapshots))
    pz.add_cut(n, "cut", 40, flows={"1.00": 1}, generation={"001": 0.1})
    return n


@pytest.mark.parametrize("name", ["folder", "file.nc", "book.xlsx"])
def test_names_and_market_data_survive_a_round_trip_quietly(awkward, tmp_path, caplog, name):
    path = tmp_path / name
    exporters = {"": "export_to_csv_folder", ".nc": "export_to_netcdf", ".xlsx": "export_to_excel"}
    with compat.quiet():
        getattr(awkward, exporters[path.suffix])(path)
    with caplog.at_level(logging.INFO):
        n = pz.load(path)
    assert not caplog.records
    assert type(n) is pypsa.Network
    for column in ("zone", "region"):
        assert n.buses[column].to_dict() == awkward.buses[column].to_dict()
    assert n.lines["bus1"].to_dict() == {"1.0": "01", "1.00": "NA"}
    assert n.loads_t.p_set["02"].to_dict() == {0: 20, 1: 30}
    assert n.meta == awkward.meta


def test_each_call_gives_a_new_network():
    pz.load("six-bus").lines["s_nom"] = 0.0
    assert pz.load("six-bus").lines.loc["0-1", "s_nom"] == 60


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("nordik", "Did you mean 'nordic'"),
        ("CEE", "Did you mean 'cee'"),
        ("atlantis", "Bundled: 'cee', 'nordic'.*'two-markets-joined'"),
        ("", "neither a bundled network nor a path"),
        ("brokn.nc", "does not exist. Did you mean 'broken.nc'"),
        ("broken.nc", "Cannot read 'broken.nc' as a PyPSA netCDF file"),
        ("broken.xlsx", "as a PyPSA workbook"),
        ("broken.json", "not a pandapower network"),
        ("broken.h5", "holds pickles"),
        ("broken.csv", "Give the folder"),
        (".", "no buses.csv. Name one of its files instead: 'broken.nc'"),
        ("semicolons", "separated by semicolons"),
        ("empty", "holds no buses"),
        (None, "Cannot load a NoneType"),
    ],
)
def test_what_is_no_network_is_explained(tmp_path, monkeypatch, source, message):
    monkeypatch.chdir(tmp_path)
    for suffix in ("nc", "xlsx", "json", "h5", "csv"):
        (tmp_path / f"broken.{suffix}").write_text("{}")
    for folder, buses in {"semicolons": "name;v_nom\na;380\n", "empty": "name,v_nom\n"}.items():
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "buses.csv").write_text(buses)
    with pytest.raises(pz.InputError, match=message):
        pz.load(source)

import openpyxl
import pandas as pd
import pypsa
import pytest

import pypsa_zonal as pz
from pypsa_zonal import compat
from support import two_zones

BUSES = ["Ørskog", "Göteborg", "001", "NA"]


@pytest.fixture
def scheduler(tmp_path):
    """The address of a Dask cluster with one worker."""
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        local_directory=tmp_path,
    ) as cluster:
        yield cluster.scheduler_address


@pytest.fixture(scope="session")
def bare():
    """A ring of four buses with awkward names, in three hours, without market data."""
    with compat.quiet():
        n = pypsa.Network(name="ring")
        n.set_snapshots(pd.date_range("2024-01-02", periods=3, freq="h"))
        n.add("Bus", BUSES, v_nom=380.0)
        ends = {"bus0": BUSES, "bus1": [*BUSES[1:], BUSES[0]]}
        n.add("Line", ["a", "b", "c", "d"], **ends, x=10.0, r=1.0, s_nom=[900, 2000, 2000, 2000])
        n.add(
            "Generator", ["hydro", "gas", "mill"], bus=["Ørskog", "Göteborg", "NA"],
            p_nom=[4000, 4000, 200], marginal_cost=[10, 50, 0], carrier=["hydro", "gas", "wind"],
        )  # fmt: skip
        n.add("Load", ["town", "works", "port"], bus=BUSES[1:], p_set=[1500.0, 500.0, 100.0])
    return n


@pytest.fixture
def n(bare):
    return compat.copy_network(bare)


@pytest.fixture
def zoned(n):
    n.buses["zone"] = ["NO", "SE", "SE", "NA"]
    return n


@pytest.fixture
def write(tmp_path):
    def write(text, encoding="utf-8", name="t.csv"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write


@pytest.fixture
def workbook(tmp_path):
    def workbook(name="book.xlsx", **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / name)
        return tmp_path / name

    return workbook


@pytest.fixture
def windy():
    """`two_zones` in two hours, with 200 MW of wind by the load and an NTC of 150."""
    n = two_zones(hours=2)
    n.add("Generator", "mill", bus="s", carrier="onwind", p_nom=200.0, p_max_pu=[0.25, 0.5])
    pz.add_ntc(n, "N", "S", 150)
    return n

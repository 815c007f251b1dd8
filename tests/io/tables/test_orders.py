import gzip

import pandas as pd
import pypsa
import pytest
from typer.testing import CliRunner

import pypsa_zonal as pz
from pypsa_zonal.cli.app import build_app
from pypsa_zonal.inputs.orders import offered, read_blocks

STEPS = """time,zone,side,mw,price
2025-10-26T02:00+02:00,Z,buy,100,300
2025-10-26T02:00+02:00,Z,buy,50,10
2025-10-26T02:00+02:00,Z,sell,200,100
2025-10-26T02:00+01:00,Z,sell,7.5,100
"""
BLOCKS = """Time;Node;Direction;Volume (MW);Price;Block ID;Min ratio
26.10.2025 00:00;a;Sell;60,0;20;007;
26.10.2025 00:00;a;Sell;60,0;30;8;0,9
"""
UTC = pz.TableFormat(network_timezone="UTC")


@pytest.fixture
def grid():
    n = pypsa.Network()
    n.add("Bus", ["a", "b"], zone="Z")
    n.add("Line", "ab", bus0="a", bus1="b", x=1, s_nom=500)
    return n


def test_books_give_an_undated_network_its_snapshots(grid, write, tmp_path):
    (tmp_path / "steps.csv.gz").write_bytes(gzip.compress(STEPS.encode()))
    books = [tmp_path / "steps.csv.gz", write(BLOCKS)]
    pz.add_tables(
        grid, orders=books, order_key=write("bus,weight\na,1\nb,4", name="k.csv"), format=UTC
    )
    assert list(grid.snapshots) == list(pd.date_range("2025-10-26", periods=2, freq="h"))
    assert offered(grid, pd.Index(["b supply #1"])).squeeze().tolist() == [160, 6]
    assert read_blocks(grid).terms["min_ratio"].to_dict() == {"007": 1, "8": 0.9}


def test_an_interval_says_how_long_an_order_lasts(grid, write):
    grid.set_snapshots(pd.date_range("2025-10-01", periods=4, freq="15min"))
    rows = ["00:00 - 01:00,a,sell,8,5", "00:15 - 00:30,a,buy,8,5"]
    text = "time,bus,side,mwh,price\n" + "\n".join(f"2025-10-01 {row}" for row in rows)
    pz.add_tables(grid, orders=write(text))
    assert offered(grid, grid.generators.index).to_dict("list") == {
        "a demand #1": [0, -32, 0, 0],
        "a supply 60 min #1": [8] * 4,
    }


def test_numbered_snapshots_are_matched_by_name(grid, workbook):
    grid.set_snapshots([1, 2])
    rows = [["time", "bus", "side", "mw", "price"], [2, "a", "sell", 5, 1]]
    pz.add_tables(grid, workbook(Orders=rows))
    assert offered(grid, grid.generators.index).squeeze().tolist() == [0, 5]


@pytest.mark.parametrize(
    ("text", "format", "message"),
    [
        (
            BLOCKS.replace("a;Sell;60,0;30", "x;Sell;60,0;30"),
            {},
            r"t.csv.*block '8' in row 3 .*'x' is unknown",
        ),
        (BLOCKS.replace(";30;", ";;"), {}, r"row 3, column 'Price'"),
        (BLOCKS.replace("00:00", "02:00"), {"timezone": "CET"}, "pass this time twice"),
        (BLOCKS.replace("Min ratio", "Min ration"), {}, "Did you mean 'min_ratio'"),
    ],
)
def test_a_fault_has_its_place_and_changes_nothing(grid, write, text, format, message):
    with pytest.raises(pz.InputError, match=message):
        pz.add_tables(
            grid, orders=write(text), format=pz.TableFormat(network_timezone="UTC", **format)
        )
    assert grid.generators.empty
    assert len(grid.snapshots) == 1


def test_a_damaged_or_endless_gzip_file_is_refused(grid, tmp_path, monkeypatch):
    (path := tmp_path / "o.csv.gz").write_bytes(gzip.compress(STEPS.encode() * 99)[:-30])
    with pytest.raises(pz.InputError, match="damaged"):
        pz.add_tables(grid, orders=path)
    path.write_bytes(gzip.compress(STEPS.encode() * 99))
    monkeypatch.setattr("pypsa_zonal.io.tables.decoding.SIZE_LIMIT", 1000)
    with pytest.raises(pz.InputError, match="unpacks to over"):
        pz.add_tables(grid, orders=path)


def test_the_command_and_the_study_take_orders(grid, write, tmp_path):
    grid.export_to_netcdf(tmp_path / "grid.nc")
    books = write(STEPS, name="steps.csv"), write(BLOCKS, name="blocks.csv")
    options = [word for book in books for word in ("--orders", str(book))]
    options += ["--order-key", "flat", "--network-timezone", "UTC", "--mip-gap", "0"]
    outcome = CliRunner().invoke(build_app(), ["clear", str(tmp_path / "grid.nc"), *options])
    assert outcome.exit_code == 0, outcome.output
    for words in ("24,800", "Blocks rejected in the money", "no block may lose"):
        assert words in " ".join(outcome.output.split())
    study = pz.open_study(
        write(
            'version = 1\nnetwork = "grid.nc"\norders = ["steps.csv", "blocks.csv"]\n'
            'order_key = "flat"\n[format]\nnetwork_timezone = "UTC"\n[solving]\nmip_gap = 0.01',
            name="study.toml",
        )
    )
    assert len(read_blocks(study.network).terms) == 2
    assert study.options["solver"].mip_gap == 0.01

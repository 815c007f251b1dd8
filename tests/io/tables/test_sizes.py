import tracemalloc

import numpy as np
import pandas as pd
import pytest

import pypsa_zonal as pz
from pypsa_zonal.io.tables import delimited, headers, hours, rows, sheets


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(rows, "_BLOCK_CELLS", 5000)


def numbers(count, width):
    values = np.arange(count * width).reshape(count, width) % 9973 / 10
    times = pd.date_range("2024-01-01", periods=count, freq="h", name="time")
    return pd.DataFrame(values, times).add_prefix("load ")


def test_a_number_takes_a_few_bytes_and_not_a_hundred(write, small_blocks):
    table = numbers(4000, 50)
    path = write(table.to_csv())
    pz.read_series(write(table[:2].to_csv(), name="first.csv"))  # imports are not counted
    tracemalloc.start()
    try:
        read, (_, peak) = pz.read_series(path), tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert np.array_equal(read, table)
    assert peak / table.size < 30


def test_a_fault_far_down_has_its_row(write, small_blocks):
    table = numbers(3000, 4).astype(object)
    table.iloc[2700, 2] = "x"
    with pytest.raises(pz.InputError, match="row 2702, column 'load 2': 'x' is not a number"):
        pz.read_series(write(table.to_csv()))


@pytest.mark.parametrize(
    ("module", "limit", "text", "message"),
    [
        (delimited, "MOST_ROWS", "bus,zone\n" + "a,b\n" * 9, "over 5 rows"),
        (delimited, "MOST_COLUMNS", "bus,zone\na,b,,,,", "row 2: It has over 5 columns"),
        (headers, "MOST_NAMED_ROWS", "bus,zone\n" + "a,b\n" * 6, "over 5 rows"),
    ],
)
def test_limits_are_named(write, monkeypatch, module, limit, text, message):
    monkeypatch.setattr(module, limit, 5)
    with pytest.raises(pz.InputError, match=message):
        pz.read_zones(write(text))


def test_one_wide_row_above_many_is_refused_before_it_is_filled_out(write):
    path = write("time" + ",a" * 90_000 + "\n" + "2024-01-01,1\n" * 1400)
    with pytest.raises(pz.InputError, match="over 125,000,000 cells"):
        pz.read_series(path)


def test_hourly_limits_are_limited(zoned, write, monkeypatch):
    monkeypatch.setattr(hours, "MOST_LIMITS", 2)
    with pytest.raises(pz.InputError, match="over 2 hourly limits"):
        pz.add_tables(zoned, series={"ntc-limit": write("date,NO>SE\n2024-01-02,1")})


def test_a_workbooks_cells_are_limited(workbook, monkeypatch):
    monkeypatch.setattr(sheets, "MOST_SHEET_CELLS", 5)
    with pytest.raises(pz.InputError, match="over 5 cells"):
        pz.read_zones(workbook(zones=[["bus", "zone"], ["a", "b"], ["c", "d"]]))

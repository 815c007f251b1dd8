"""How long a row lasts."""

import pandas as pd
import pypsa
import pytest

import pypsa_zonal as pz
from pypsa_zonal import compat

HELD = "ignore:.*is held for:pypsa_zonal.MarketWarning"
pytestmark = pytest.mark.filterwarnings("error::pypsa_zonal.MarketWarning", HELD)


@pytest.fixture(scope="module")
def undated():
    n = pypsa.Network()
    n.add("Bus", "b")
    n.add("Load", "town", bus="b")
    pz.add_tables(n, format=pz.TableFormat(network_timezone="UTC"))
    return n


@pytest.fixture
def town(undated):
    return compat.copy_network(undated)


def steps(start, *runs, tz=None):
    times = [pd.Timestamp(start, tz=tz)]
    for count, step in runs:
        times += list(pd.date_range(times[-1], periods=count + 1, freq=step)[1:])
    return pd.DatetimeIndex(times)


def weights(n):
    return n.snapshot_weightings["objective"].to_list()


DAY, AUTUMN = "2024-01-01", "27.10.2024"
BLOCKS = steps("2024-03-30 16:00", (4, "4h")).tz_localize("Europe/Oslo")


@pytest.mark.parametrize(
    ("times", "hours"),
    [
        (steps("2025-01-01", (4, "15min"), (2, "h")), [0.25] * 4 + [1] * 3),
        (steps("2025-01-01", (4, "15min"), (1, "h")), [0.25] * 4 + [1] * 2),
        (steps("2025-01-01", (1, "h"), (3, "15min")), [1] + [0.25] * 4),
        (steps("2025-01-01", (2, "15min"), (1, "h"), (2, "15min")), [0.25] * 6),
        (steps("2025-01-01", (2, "h"), (2, "2h"), (2, "h")), [1] * 7),
        (steps("2025-01-01 22:00", (2, "h"), (2, "D")), [1, 1, 24, 24, 24]),
        (steps("2025-01-01", (2, "3h"), (1, "6h"), (1, "3h")), [3] * 5),
        (BLOCKS, [4, 4, 3, 4, 4]),
        (BLOCKS[:3], [4, 4, 3]),
        (BLOCKS.tz_convert("UTC"), [4, 4, 3, 4, 4]),
        (steps("2024-10-25", (2, "D"), tz="Europe/Oslo"), [24, 24, 25]),
        (steps("2024-01-01", (1, "MS")), [744, 696]),
        (steps("2023-11-01", (1, "MS"), (1, "2MS"), (1, "MS")), [720, 744, 696, 744]),
        (steps("2024-01-01", (2, "MS"), tz="Europe/Oslo"), [744, 696, 743]),
        (steps("2023-04-01", (2, "QS")), [91 * 24, 92 * 24, 92 * 24]),
        (steps("2023-01-01", (1, "YS")), [8760, 8784]),
    ],
)
def test_a_row_lasts_as_its_neighbours_and_the_calendar_say(town, times, hours):
    pz.add_tables(town, series={"load": pd.DataFrame({"time": times, "town": 1.0})})
    assert weights(town) == hours


@pytest.mark.parametrize(
    ("header", "times", "hours"),
    [
        ("time", ["2024-01-01 00:00 - 2024-01-01 00:15", "2024-01-01 00:15 - 06:00"], [0.25, 5.75]),
        ("start,end", [f"{DAY} 00:00,{DAY} 01:00", f"{DAY} 04:00,{DAY} 24:00"], [1, 20]),
        ("start,end", [f"{DAY} 00:00,{DAY} 00:59", f"{DAY} 01:00,{DAY} 03:59:59"], [1, 3]),
        ("from,to", ["2024-01-01,2024-01-10", "2024-01-11,2024-01-31"], [240, 504]),
        ("from,to", ["2024-01-01,2024-01-11", "2024-01-11,2024-01-31"], [240, 480]),
        ("date,hours", [f"{DAY},00 - 08", f"{DAY},08 - 20", f"{DAY},20 - 00"], [8, 12, 4]),
        ("date,from,to", [f"{DAY},00:00,06:00", f"{DAY},06:00,07:00"], [6, 1]),
        ("month", ["2024-02", "2024-04"], [696, 720]),
        ("month", ["Feb 2023"], [672]),
        ("date", [DAY], [24]),
        ("Time (CET)", [f"{AUTUMN} 00:00 - {AUTUMN} 04:00"], [5]),
        ("Start (CET),End (CET)", ["31.03.2024 01:45,31.03.2024 03:00"], [0.25]),
        ("Start (CET),End (CET)", [f"{AUTUMN} 02:00,{AUTUMN} 0{end}:00" for end in "23"], [1, 1]),
        ("DateTime,ResolutionCode", [f"{DAY} 00:00,PT15M", f"{DAY} 00:15,PT30M"], [0.25, 0.5]),
    ],
)
def test_a_row_lasts_as_long_as_it_says(town, write, header, times, hours):
    text = f"{header},town\n" + "".join(f"{time},1\n" for time in times)
    pz.add_tables(town, series={"load": write(text)})
    assert weights(town) == hours


def test_periods_are_times(town):
    months = pd.period_range("2024-01", periods=2, freq="M")
    pz.add_tables(town, series={"load": pd.DataFrame({"town": 1.0}, months)})
    assert weights(town) == [744, 696]


def test_the_last_month_holds_to_its_end_and_no_longer(town):
    months = pd.DataFrame({"time": steps("2023-01-01", (11, "MS")), "town": range(1, 13)})
    town.set_snapshots(steps("2023-12-31 22:00", (1, "h")))
    pz.add_tables(town, series={"load": months})
    assert town.loads_t.p_set["town"].to_list() == [12, 12]
    town.set_snapshots(steps("2023-12-31 23:00", (1, "h")))
    with pytest.raises(pz.InputError, match="No rows cover the snapshot '2024-01-01"):
        pz.add_tables(town, series={"load": months})


def test_hours_after_quarters_fill_hourly_snapshots(town):
    town.set_snapshots(steps("2025-01-01", (3, "h")))
    table = pd.DataFrame({"time": steps("2025-01-01", (4, "15min"), (2, "h")), "town": range(7)})
    pz.add_tables(town, series={"load": table})
    assert town.loads_t.p_set["town"].to_list() == [1.5, 4, 5, 6]


def test_days_with_a_gap_get_the_mean_of_their_hours(town):
    town.set_snapshots(steps("2025-01-01", (1, "D"), (1, "2D")))
    town.snapshot_weightings.iloc[:] = 24.0
    table = pd.DataFrame({"time": steps("2025-01-01", (95, "h")), "town": range(96)})
    pz.add_tables(town, series={"load": table})
    assert town.loads_t.p_set["town"].to_list() == pytest.approx([11.5, 35.5, 83.5])


def test_local_snapshots_span_a_change_of_the_clocks(town):
    town.set_snapshots(BLOCKS.tz_localize(None))
    town.snapshot_weightings.iloc[:] = 4.0
    table = pd.DataFrame({"time": steps(BLOCKS[0].tz_convert("UTC"), (18, "h")), "town": range(19)})
    pz.add_tables(town, series={"load": table}, format=pz.TableFormat(network_timezone="CET"))
    assert town.loads_t.p_set["town"].to_list() == pytest.approx([1.5, 5.5, 9, 12.5, 16.5])


def test_a_row_that_lasts_into_the_next_is_cut_short_with_a_warning(town, write):
    path = write("time,town\n2024-01-01 00:00 - 05:00,1\n2024-01-01 02:00 - 03:00,1")
    with pytest.warns(pz.MarketWarning, match="row 2.*lasts into the next"):
        pz.add_tables(town, series={"load": path})
    assert weights(town) == [2, 1]

import numpy as np
import pandas as pd
import pypsa
import pytest

import pypsa_zonal as pz
from pypsa_zonal import compat
from pypsa_zonal.inputs.borders import interface_limits
from pypsa_zonal.market.components import hourly
from pypsa_zonal.market.cuts import cut_limits, stated_cuts
from pypsa_zonal.market.ntc import stated_interfaces

pytestmark = pytest.mark.filterwarnings("error::pypsa_zonal.MarketWarning")

IN_UTC = pz.TableFormat(network_timezone="UTC")
NIGHTS = {"spring": "2024-03-30 22:00", "autumn": "2024-10-26 22:00"}


def table(header, times, *columns):
    rows = zip(times, *columns, strict=True)
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


def hours(count=3, start="2024-01-02", step="h"):
    return pd.date_range(start, periods=count, freq=step)


@pytest.mark.parametrize(
    "spelling",
    [
        *(
            "%Y-%m-%dT%H:%M:%S",
            "%Y/%m/%d %H:%M",
            "%d.%m.%Y %H.%M",
            "%d.%m.%y %H:%M",
            "%Y%m%d %H:%M",
        ),
        *("%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d-%b-%Y %H:%M", '"%b %d, %Y %I:%M %p"'),
    ],
)
def test_spellings_of_times(write, spelling):
    times = hours(4, "2024-02-03 22:00")
    read = pz.read_series(write(table("time,NO", times.strftime(spelling), range(4))))
    assert read["NO"].to_dict() == dict(zip(times, range(4), strict=True))


def entsoe_old(local):
    """The platform's older layout has an empty row for the hour that spring skips."""
    rows = {}
    for value, start in enumerate(local.tz_localize(None)):
        if start.hour == 3 and start.month == 3:
            rows[-1] = start - pd.Timedelta("1h")
        rows[value] = start
    return '"MTU (CET/CEST)","NO","Currency"\n' + "".join(
        f'"{t:%d.%m.%Y %H:%M} - {t + pd.Timedelta("1h"):%d.%m.%Y %H:%M}",'
        f'"{"" if value < 0 else value}","EUR"\n'
        for value, t in rows.items()
    )


def entsoe_new(local):
    """The newer one marks the zone only around the change."""

    def text(t):
        return f"{t:%d/%m/%Y %H:%M:%S}" + f" ({t:%Z})" * (t.hour == 2)

    spans = [f"{text(t)} - {text(t + pd.Timedelta('1h'))}" for t in local]
    return table("MTU (CET/CEST),Area,Load (MW)", spans, ["NO"] * 6, range(6))


def nord_pool_old(local):
    return "Elspot Prices in EUR/MWh\nData was last updated 31-12-2024\n;Hours;NO\n" + "".join(
        f"{t:%d-%m-%Y};{t:%H}\u00a0-\u00a0{t.hour + 1:02};{value},00\n"
        for value, t in enumerate(local)
    )


def nord_pool_new(local):
    return "Delivery Start (CET);Delivery End (CET);NO\n" + "".join(
        f"{t:%d.%m.%Y %H:%M:%S};{t + pd.Timedelta('1h'):%d.%m.%Y %H:%M:%S};{value}.00\n"
        for value, t in enumerate(local)
    )


def offsets(local):
    return table("time,NO", local, range(6))


def newest_first(local):
    return table("Time (CET),NO", local.tz_localize(None)[::-1], range(6)[::-1])


@pytest.mark.parametrize("night", NIGHTS)
@pytest.mark.parametrize(
    "layout", [entsoe_old, entsoe_new, nord_pool_old, nord_pool_new, offsets, newest_first]
)
def test_exports_across_the_change_of_the_clocks(write, layout, night):
    utc = hours(6, NIGHTS[night]).tz_localize("UTC")
    read = pz.read_series(write(layout(utc.tz_convert("Europe/Oslo"))))
    assert list(read) == ["NO"]
    assert read["NO"].to_dict() == dict(zip(utc, range(6), strict=True))


def test_local_times_without_a_zone_need_one(write):
    utc = hours(6, NIGHTS["autumn"]).tz_localize("UTC")
    path = write(table("time,NO", utc.tz_convert("Europe/Oslo").tz_localize(None), range(6)))
    with pytest.raises(pz.InputError, match=r"row 5.*also in row 4.*give their timezone"):
        pz.read_series(path)
    assert list(pz.read_series(path, pz.TableFormat(timezone="Europe/Oslo")).index) == list(utc)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "time,a\n01/02/2024 00:00,1\n01/02/2024 01:00,1",
            "row 2, column 'time'.*day or the month",
        ),
        ("time,a\n01/01/2024,1\n01/02/2024,1\n01/03/2024,1", "day or the month"),
        ("time,a\n13/01/2024,1\n01/14/2024,1", "row 3.*does not exist"),
        ("Time (CET),a\n2024-03-31 02:00,1", "The clocks skip"),
        ("time,a\n2024-01-01 23:00,1\n2024-01-01 24:00,1", "end of an hour"),
        ("time,a\n2024-01-01 00:00-05:00,1", "offset from UTC or"),
        ("time,a\n2024-01-01T00:00Z,1\n2024-01-01T01:00,1", "row 3.*no zone"),
        ("date,hour,a\n2024-01-01,1,1\n2024-01-01,2,1", "from 0 or from 1"),
        ("time,a\nnoon,1\n2024-01-01 13:00,1", "row 2.*'noon' is not a time"),
        ("time,a,a\n2024-01-01,1,2", "occurs twice"),
        ("time,a\n2999-01-01 00:00,1", "out of range"),
        ("2024-01-01,1\n2024-01-02,1", "No header"),
    ],
)
def test_doubtful_times_are_refused(write, text, message):
    with pytest.raises(pz.InputError, match=message):
        pz.read_series(write(text))


def test_columns_are_chosen_by_their_headings(write):
    path = write("time,DE,DE wind,PL,CZ\n2024-01-01,1,2,3,4")
    assert list(pz.read_series(f"{path}#DE, pl")) == ["DE", "PL"]
    with pytest.raises(pz.InputError, match="'SK' in its heading"):
        pz.read_series(f"{path}#DE,SK")


def test_hours_that_count_from_one(write):
    read = pz.read_series(write(table("Date,Hour,a", ["2024-01-02"] * 24, range(1, 25), range(24))))
    assert read["a"].to_dict() == dict(zip(hours(24), range(24), strict=True))


def test_an_export_in_quarter_hours_is_averaged_and_shared_in_its_zone(zoned, write):
    local = hours(16, step="15min")
    header = "Time (CET/CEST),Forecast [MW] - BZN|SE,Actual Total Load [MW] - BZN|SE"
    path = write(table(header, local.strftime("%d.%m.%Y %H:%M"), [1] * 16, range(0, 1600, 100)))
    with pytest.raises(pz.InputError, match="also gets values"):
        pz.add_tables(zoned, series={"load": path}, format=IN_UTC)
    with pytest.warns(pz.MarketWarning, match="converted to UTC"):
        pz.add_tables(zoned, series={"load": f"{path}#Actual"})
    expected = np.outer([550, 950, 1350], [0.75, 0.25])
    np.testing.assert_allclose(zoned.loads_t.p_set[["town", "works"]], expected)
    in_oslo = pz.TableFormat(network_timezone="Europe/Oslo")
    pz.add_tables(zoned, series={"load": f"{path}#Actual"}, format=in_oslo)
    np.testing.assert_allclose(zoned.loads_t.p_set.sum(axis=1), [150, 550, 950])


def test_steps_that_change_and_snapshots_that_are_longer(n, write):
    times = [*hours(3), *hours(12, "2024-01-02 03:00", "15min")]
    n.set_snapshots(hours(2, step="3h"))
    n.snapshot_weightings.iloc[:] = 3.0
    pz.add_tables(n, series={"load": write(table("time,port", times, range(15)))})
    assert n.loads_t.p_set["port"].to_list() == pytest.approx([1, 8.5])


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        ("load", table("time,town", hours(12, step="15min").delete(6), range(11)), "01:00:00"),
        ("load", table("time,town", hours(), [1, "n/e", 3]), "row 3, column 'town': A number"),
        ("load", table("time,town,port", hours(), [1] * 3, [""] * 3), "'port': The column has no"),
        ("load", table("time,town,NA [MW]", hours(), [1] * 3, ["5 MW"] * 3), "has no numbers"),
        ("load", table("time,tonw", hours(), range(3)), "Did you mean 'town'"),
        ("load", table("time,town (GW)", hours(), range(3)), "The unit is"),
        ("load", table("time,town (MWh)", hours(12, step="15min"), range(12)), "are not MW"),
        ("load", table("time,town", hours(3, "2023-01-02"), range(3)), "option retime"),
        ("availability", table("time,wind", hours(), [0, 1, 35]), "row 4.*35. Give a share"),
        ("ntc-limit", table("time,NO->SEE", hours(), range(3)), "Did you mean 'SE'"),
    ],
)
def test_series_that_do_not_fit_are_refused(zoned, write, kind, text, message):
    with pytest.raises(pz.InputError, match=message):
        pz.add_tables(zoned, series={kind: write(text)})


def test_limits_carriers_and_any_attribute(zoned, write):
    pz.add_ntc(zoned, "SE", "NO", 5, 6)
    pz.add_cut(zoned, "West", 1, flows={"a": 1})
    columns = {
        "ntc-limit": ("BZN|NO > BZN|SE [MW]", [7, 8, 9]),
        "cut-limit": ("West", [3, 2, 1]),
        "availability": ("NA wind", [0.1, 0.2, 0.3]),
        "lines-s_max_pu": ("a", [1, 0.7, 1]),
    }
    files = {
        k: write(table(f"time,{h}", hours(), v), name=f"{k}.csv") for k, (h, v) in columns.items()
    }
    pz.add_tables(zoned, series=files)
    limits = interface_limits(zoned, stated_interfaces(zoned)).to_dict("list")
    assert limits == {"NO->SE": [7, 8, 9], "SE->NO": [5, 5, 5]}
    assert cut_limits(zoned, stated_cuts(zoned))["West"].to_list() == [3, 2, 1]
    assert zoned.generators_t.p_max_pu.to_dict("list") == {"mill": [0.1, 0.2, 0.3]}
    assert zoned.lines_t.s_max_pu["a"].to_list() == [1, 0.7, 1]


def test_elastic_bids_follow_a_new_load(zoned, write):
    path, later = write(table("time,town", hours(), [10, 20, 30])), compat.copy_network(zoned)
    pz.make_elastic(zoned, -0.2, 50)
    for network in (zoned, later):
        pz.add_tables(network, series={"load": path})
    pz.make_elastic(later, -0.2, 50)
    for attribute in ("p_min_pu", "marginal_cost_quadratic"):
        one, other = (hourly(network, "Generator", attribute) for network in (zoned, later))
        pd.testing.assert_frame_equal(one, other, check_like=True)


def test_a_network_takes_the_times_of_its_series(n, write):
    times = hours(4, "2030-01-01", "15min")
    load = write(table("time,town", times, range(4)))
    undated = pypsa.Network()
    undated.add("Bus", "b")
    undated.add("Load", "town", bus="b")
    pz.add_tables(undated, series={"load": load})
    assert list(undated.snapshots) == list(times)
    assert (undated.snapshot_weightings == 0.25).all(axis=None)

    n.generators_t.p_max_pu["gas"], n.generators_t.p_max_pu["mill"] = 0.9, [0.1, 0.2, 0.3]
    with pytest.raises(pz.InputError, match="'mill' has a p_max_pu for the old snapshots only"):
        pz.add_tables(n, series={"load": load}, retime=True)
    wind = write(table("time,mill", times, [0.5] * 4), name="wind.csv")
    pz.add_tables(n, series={"load": load, "availability": wind}, retime=True)
    assert n.generators_t.p_max_pu.to_dict("list") == {"gas": [0.9] * 4, "mill": [0.5] * 4}


@pytest.mark.parametrize("names", [["peak", "night"], [0, 1]])
def test_undated_snapshots_are_matched_by_name(n, write, names):
    n.set_snapshots(names)
    pz.add_tables(n, series={"load": write(table("snapshot,001", names[::-1], [5, 7]))})
    assert n.loads_t.p_set["works"].to_list() == [7, 5]

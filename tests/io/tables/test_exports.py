"""Made-up numbers under the headings that publishers write."""

import warnings
from itertools import pairwise

import pandas as pd
import pypsa
import pytest
from typer.testing import CliRunner

import pypsa_zonal as pz
from pypsa_zonal import compat
from pypsa_zonal.cli.app import build_app
from pypsa_zonal.cli.network_options import NetworkOptions
from pypsa_zonal.inputs.borders import interface_limits
from pypsa_zonal.market.areas import area_code
from pypsa_zonal.market.ntc import stated_interfaces
from pypsa_zonal.market.publishers import TABLE

pytestmark = pytest.mark.filterwarnings("error::pypsa_zonal.MarketWarning")

ZONES = ["NO1", "SE3", "DE", "NL", "Austria"]
IN_UTC = pz.TableFormat(network_timezone="UTC")
IN_CET = pz.TableFormat(timezone="CET", network_timezone="UTC")
SPANS = ["05.02.2024 01:00 - 05.02.2024 02:00", "05.02.2024 02:00 - 05.02.2024 03:00"]
ENDS = [span.replace(" - ", ";") for span in SPANS]
UTC = ["2024-02-05 00:00", "2024-02-05 01:00"]
DELIVERY = "Delivery Start (CET);Delivery End (CET)"
SMARD = (
    "Datum von;Datum bis;Netzlast [MWh] Originalauflösungen;Residuallast [MWh] Originalauflösungen"
)
NINJA = (
    "# Renewables.ninja Wind power (Point API)\n"
    "# Units: time in UTC, local_time in Europe/Oslo, electricity in kW\n"
    '# {"units": {"time": "UTC"}, "params": {"lat": "1.0", "capacity": "20"}}\n'
    "time,local_time,electricity,wind_speed\n"
    "2024-02-05 00:00,2024-02-05 01:00,5,7\n2024-02-05 01:00,2024-02-05 02:00,10,8\n"
)


@pytest.fixture(scope="module")
def chain():
    with compat.quiet():
        n = pypsa.Network(snapshots=pd.to_datetime(UTC))
        buses = ["Oslo", "Bergen", "c", "d", "e"]
        n.add("Bus", buses, v_nom=380.0, zone=["SE3", "NO1", *ZONES[2:]])
        n.add("Line", list("wxyz"), bus0=buses[:-1], bus1=buses[1:], x=10.0, s_nom=500.0)
        n.add("Load", [f"in {zone}" for zone in n.buses["zone"]], bus=buses, p_set=1.0)
        n.add("Generator", ["north", "south"], bus=["Bergen", "c"], p_nom=90.0, carrier="onwind")
    return n


@pytest.fixture
def grid(chain):
    return compat.copy_network(chain)


def rows(header, times, *cells):
    return "\n".join([header, *(f"{time};{own}" for time, own in zip(times, cells, strict=True))])


def loads(n):
    return {name.removeprefix("in "): own for name, own in n.loads_t.p_set.to_dict("list").items()}


def ntcs(n):
    return interface_limits(n, stated_interfaces(n)).to_dict("list")


@pytest.mark.parametrize(
    ("header", "times", "zone"),
    [
        ("Time (CET/CEST);Actual Total Load [MW] - Netherlands (NL)", SPANS, "NL"),
        ("TIME (CET/CEST);ACTUAL TOTAL LOAD [MW] - BZN|no1", SPANS, "NO1"),
        ("Time (CET/CEST);Actual Total Load [MW] - CTA|AT", SPANS, "Austria"),
        ("MTU (CET/CEST);Area;Actual Total Load (MW)", [f"{t};Germany (DE)" for t in SPANS], "DE"),
        (f"{DELIVERY};NO1 Volume (MW)", ENDS, "NO1"),
        (f"{DELIVERY.lower()};se3 volume (mw)", ENDS, "SE3"),
        ("Elspot volumes\n;Hours;Oslo", ["05-02-2024;01 - 02", "05-02-2024;02 - 03"], "NO1"),
        ("utc_timestamp;SE_3_load_actual_entsoe_transparency", UTC, "SE3"),
        (
            "DateTime;ResolutionCode;AreaCode;UpdateTime(UTC);TotalLoadValue",
            [f"{t}:00.000;PT60M;10YNL----------L;2024-03-01 12:00:00" for t in UTC],
            "NL",
        ),
        ("region;SE_3\nvariable;load\nattribute;actual\nunit;MW\nutc_timestamp;", UTC, "SE3"),
        ("time;germany", UTC, "DE"),
        ("time;10Y1001A1001A46L [MW]", UTC, "SE3"),
        ("time;AT00", UTC, "Austria"),
    ],
)
def test_headings_of_load(grid, write, header, times, zone):
    pz.add_tables(grid, series={"load": write(rows(header, times, 70, 80))}, format=IN_UTC)
    assert loads(grid) == {zone: [70, 80]}


@pytest.mark.parametrize(
    ("header", "times"),
    [
        (
            "Time (CET);Germany (DE) > Netherlands (NL) [MW];Netherlands (NL) > Germany (DE) [MW]",
            SPANS,
        ),
        ("MTU (CET/CEST);BZN|DE > BZN|NL [MW];BZN|NL > BZN|DE [MW]", SPANS),
        (
            f"{DELIVERY};NL DE->NL Import (MW);NL NL->DE Export (MW);NL NL-DE Net Position (MW)",
            ENDS,
        ),
        ("DateTimeUtc;border_DE_NL;border_NL_DE", UTC),
        ("time;DE00-NL00;nl00-de00", UTC),
    ],
)
def test_headings_of_borders(grid, write, header, times):
    net = ";-5" * ("Net Position" in header)
    path = write(rows(header, times, f"1;3{net}", f"2;4{net}"))
    pz.add_tables(grid, series={"ntc-limit": path}, format=IN_UTC)
    assert ntcs(grid) == {"DE->NL": [1, 2], "NL->DE": [3, 4]}


@pytest.mark.parametrize("heading", ["datetimeutc", "time (utc+0)", "mtu (wet/west)"])
def test_a_long_table_of_borders_in_small_letters(grid, write, heading):
    ways = [f"{time};{way}" for way in ("de;nl", "nl;de") for time in UTC]
    path = write(rows(f"{heading};from;to;mw", ways, 1, 2, "3.000E0", 4))
    pz.add_tables(grid, series={"ntc-limit": path}, format=IN_CET)
    assert ntcs(grid) == {"DE->NL": [1, 2], "NL->DE": [3, 4]}


def test_other_quantities_and_areas_of_an_export_are_left_out(grid, write):
    names = ["DE_load_forecast", "DE_LU_load_actual", "DE_load_actual", "DE_50hertz_load_actual"]
    header = ";".join(["utc_timestamp", *names, "FR_load_actual", "NL_solar_generation_actual"])
    path = write(rows(header, UTC, "1;2;3;4;5;6", "1;2;30;4;5;6"))
    with pytest.warns(pz.MarketWarning, match="Left out.*50hertz.*FR_load.*DE_LU"):
        pz.add_tables(grid, series={"load": path})
    assert loads(grid) == {"DE": [3, 30]}
    pz.add_tables(grid, series={"load": f"{path}#forecast"})
    assert loads(grid) == {"DE": [1, 1]}


def test_much_the_same_area_stands_in_with_a_warning(grid, write):
    path = write(rows("Time (UTC);Actual Total Load [MW] - BZN|DE-LU", UTC, 7, 8))
    with pytest.warns(pz.MarketWarning, match="not quite DE"):
        pz.add_tables(grid, series={"load": path})
    assert loads(grid) == {"DE": [7, 8]}


@pytest.mark.parametrize(
    ("header", "times", "message"),
    [
        ("Time (UTC);Actual Total Load [MW] - CTA|DE(50Hertz)", UTC, r"'DE\(50Hertz\)' is unknown"),
        ("Time (UTC);Actual Total Load [MW] - CTA|DE(Elsewhere)", UTC, "is unknown"),
        ("time;FR", UTC, "'FR' is unknown"),
        ("utc_timestamp;DE_solar_generation_actual", UTC, "No column is Open Power System Data's"),
        ("time;NO1 Price (EUR)", UTC, "that of a price"),
        ("Datum von;Datum bis;Netzlast [MWh]", ENDS, "write #Netzlast=NAME"),
    ],
)
def test_a_column_of_something_else_is_not_taken_for_a_zones_load(
    grid, write, header, times, message
):
    with pytest.raises(pz.InputError, match=message):
        pz.add_tables(grid, series={"load": write(rows(header, times, 7, 8))}, format=IN_CET)


def test_smard_is_named_by_the_user_and_its_energy_becomes_power(grid, write):
    starts = pd.date_range("2024-02-05 01:00", periods=9, freq="15min").strftime("%d.%m.%Y %H:%M")
    spans = [f"{start};{end}" for start, end in pairwise(starts)]
    path = write(rows(SMARD, spans, *["1.000;1"] * 4, *["2.000;1"] * 4))
    pz.add_tables(grid, series={"load": f"{path}#=DE"}, format=IN_CET)
    assert loads(grid) == {"DE": [4000, 8000]}
    assert pz.read_series(f"{path}#Netzlast=DE", IN_CET)["DE"].iloc[0] == 4000
    with pytest.warns(pz.MarketWarning, match="taken as CET, as SMARD"):
        assert pz.read_series(path).iloc[0].to_list() == [1000, 1]


@pytest.mark.parametrize(
    "text",
    [
        rows(
            "Datum;Anfang;Ende;Gesamt (Netzlast) [MWh]",
            ["05.02.2024"] * 2,
            "01:00;02:00;1.500",
            "02:00;03:00;7",
        ),
        rows(
            "Start date;End date;grid load [MWh] Calculated resolutions",
            [f"Feb 5, 2024 {hour}:00 AM;Feb 5, 2024 {hour + 1}:00 AM" for hour in (1, 2)],
            *("1,500", "7"),
        ),
    ],
)
def test_smards_other_layouts(grid, write, text):
    pz.add_tables(grid, series={"load": f"{write(text)}#=DE"}, format=IN_CET)
    assert loads(grid) == {"DE": [1500, 7]}


def test_ninjas_output_is_a_share_of_its_capacity(grid, write):
    path = write(NINJA)
    assert pz.read_series(path, IN_CET)["electricity"].to_dict() == dict(
        zip(pd.to_datetime(UTC, utc=True), [5, 10], strict=True)
    )
    pz.add_tables(grid, series={"availability": f"{path}#=Germany onwind"})
    assert grid.generators_t.p_max_pu.to_dict("list") == {"south": [0.25, 0.5]}
    with pytest.raises(pz.InputError, match="The unit is kW"):
        pz.add_tables(grid, series={"load": f"{path}#electricity=DE"})


@pytest.mark.parametrize(
    ("header", "choice"),
    [
        ("utc_timestamp;DE_wind_onshore_profile", ""),
        ("Renewables.ninja Wind (hourly data)\ntime;DE_ON", ""),
        ("time;DE", "#=* onwind"),
    ],
)
def test_availability_by_area_and_carrier(grid, write, header, choice):
    pz.add_tables(grid, series={"availability": f"{write(rows(header, UTC, 0.1, 0.2))}{choice}"})
    assert grid.generators_t.p_max_pu.to_dict("list") == {"south": [0.1, 0.2]}


def test_rows_are_chosen_by_what_they_hold(grid, write):
    kinds = [f"{time};BZN|{area};{kind}" for area in ("NL", "DE") for kind in "AB" for time in UTC]
    path = write(rows("MTU (UTC);Area;Production Type;Generation (MW)", kinds, *range(8)))
    with pytest.raises(pz.InputError, match="rows of 'A' and of 'B'"):
        pz.add_tables(grid, series={"load": path})
    pz.add_tables(grid, series={"load": f"{path}#Germany,B"})
    assert loads(grid) == {"DE": [6, 7]}


def test_a_column_is_named_on_the_command_line_and_in_a_study(grid, write, tmp_path):
    with compat.quiet():
        grid.export_to_netcdf(tmp_path / "grid.nc")
    path = write(rows("time;Last;Vest", UTC, "1;3", "2;4"))
    expected = {"DE": [1, 2], "NO1": [3, 4]}
    study = write(
        'version = 1\nnetwork = "grid.nc"\n[series]\nload = "t.csv#Last=DE,Vest"\n'
        '[format.aliases]\nVest = "NO1"\n',
        name="study.toml",
    )
    assert loads(NetworkOptions(str(study)).open()) == expected
    options = NetworkOptions(str(study), series=[f"load={path}"], alias=["last=DE"])
    assert loads(options.open()) == expected
    run = CliRunner().invoke(build_app(), ["check", str(study), "--alias", "Vest"])
    assert "Give both names" in f"{run.output}{run.exception}"


@pytest.mark.parametrize("header", ["MTU", "Delivery Start", "local_time", "Time"], ids=str)
def test_times_that_look_local_get_a_warning_until_they_have_a_zone(grid, write, header):
    path = write(rows(f"{header};NO1", ["05.02.2024 00:00 - 05.02.2024 01:00", *SPANS], 1, 2, 3))
    with pytest.warns(pz.MarketWarning, match="name no time zone.*option timezone"):
        pz.add_tables(grid, series={"load": path})
    assert loads(grid) == {"NO1": [1, 2]}
    pz.add_tables(grid, series={"load": path}, format=IN_CET)
    assert loads(grid) == {"NO1": [2, 3]}


def test_a_skipped_hour_in_spring_looks_local(write):
    path = write(rows("time;a", [f"2024-03-31 0{hour}:00" for hour in (0, 1, 3)], 1, 2, 3))
    with pytest.warns(pz.MarketWarning, match="name no time zone"):
        pz.read_series(path)


def test_marks_around_the_change_tell_the_zone_of_all_rows(write):
    spans = [
        "27/10/2024 00:00 - 27/10/2024 01:00",
        "27/10/2024 01:00 - 27/10/2024 02:00 (CEST)",
        "27/10/2024 02:00 (CEST) - 27/10/2024 02:00 (CET)",
        "27/10/2024 02:00 (CET) - 27/10/2024 03:00",
    ]
    read = pz.read_series(write(rows("MTU;a", spans, *range(4))))
    assert list(read.index) == list(pd.date_range("2024-10-26 22:00Z", periods=4, freq="h"))


TYNDP_ROWS = "Node/Line;Parameter;Year;Value\n" + "".join(
    f"DE00-NL00;{parameter};{year};{mw}\n"
    for year, more in ((2030, 0), (2040, 1))
    for parameter, mw in (("Export Capacity", 400 + more), ("Import Capacity", -300), ("Flow", 9))
)


@pytest.mark.parametrize(
    ("text", "choice", "remark"),
    [
        (",Export Capacity (MW),Import Capacity (MW)\nDE00-NL00,400.0,-300.0", "", ""),
        ("Border,Summary Direction 1,Summary Direction 2\nNL00-DE00,300,400", "", ""),
        ("border,mw\nGermany - Netherlands,400\nnl > de,300", "", ""),
        (TYNDP_ROWS, "#2030", ""),
        ("DE;NL;400\nNL;DE;300", "", "no header"),
        (
            ",Export Capacity,Import Capacity\nDE00-NL00,400,300\n"
            "DE00-NL00 Real 1,5,5\nDE00-DEKF,5,5",
            "",
            "Left out.*'DE00-NL00 Real 1', 'DE00-DEKF'",
        ),
    ],
)
def test_lists_of_borders(grid, write, text, choice, remark):
    with pytest.warns(pz.MarketWarning, match=remark) if remark else warnings.catch_warnings():
        pz.add_tables(grid, ntcs=f"{write(text)}{choice}")
    assert {i.name: i.limit for i in stated_interfaces(grid)} == {"DE->NL": 400, "NL->DE": 300}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TYNDP_ROWS, r"more than one Year \('2030', '2040'\)"),
        (",Export Capacity\nDE00-NL00,4\nNO1-SE9,5", "row 3.*'SE9' is unknown"),
        (",Export Capacity,Export Capacity\nDE00-NL00,4,5", "occurs twice"),
        (",Export Capacity\nFR00-BE00,4", "'FR00-BE00' is no direction"),
        ("DE;NL;1;2\nNL;NO1;3;4\nNO1;SE3;5;6", "^[^\n]*Add or mend the header.$"),
    ],
)
def test_doubtful_lists_of_borders_are_refused(grid, write, text, message):
    with pytest.raises(pz.InputError, match=message):
        pz.add_tables(grid, ntcs=write(text))


def test_export_capacities_alone_hold_both_ways_with_a_warning(grid, write):
    path = write(",Export Capacity (MW)\nNOS0-SE03,400.0")
    with pytest.warns(pz.MarketWarning, match="one way only"):
        pz.add_tables(grid, ntcs=path, format=pz.TableFormat(aliases={"nos0": "NO1"}))
    assert ntcs(grid) == {"NO1->SE3": [400, 400], "SE3->NO1": [400, 400]}


def test_every_spelling_is_of_one_area_and_every_eic_code_has_its_check_character():
    letters = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ-"
    for code, names in TABLE["areas"].items():
        assert {area_code(name) for name in (code, *names)} == {code}
        for eic in (name for name in names if name[:2].isdigit() and len(name) == 16):
            total = sum(letters.index(own) * (16 - at) for at, own in enumerate(eic[:15]))
            assert letters[36 - (total - 1) % 37] == eic[15], eic

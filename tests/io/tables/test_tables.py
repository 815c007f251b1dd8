import zipfile
from datetime import datetime

import openpyxl
import pandas as pd
import pytest

import pypsa_zonal as pz
from pypsa_zonal import compat
from pypsa_zonal.io.tables import decoding
from pypsa_zonal.io.tables.readers import read_values
from pypsa_zonal.market.cuts import stated_cuts
from pypsa_zonal.market.ntc import stated_interfaces

pytestmark = pytest.mark.filterwarnings("error::pypsa_zonal.MarketWarning")

ZONES = "bus,zone\nØrskog,NO\nGöteborg,001\n001,001\nNA,NA\n"
EXPECTED = {"Ørskog": "NO", "Göteborg": "001", "001": "001", "NA": "NA"}
NTCS = {"NO->SE": 1200.5, "SE->NO": 1000, "NA->NO": 300, "NO->NA": 0}


def faults(n, *workbook, **tables):
    with pytest.raises(pz.InputError) as caught:
        pz.add_tables(n, *workbook, **tables)
    return str(caught.value)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *[(ZONES, name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp850")],
        (ZONES.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        ("sep=;\n" + ZONES.replace(",", " ; ").replace("\n", "\r"), "utf-8"),
        ("Zones, 2024\nBy us, in May\n\n" + ZONES.replace(",", ";") + ";\nSource: us\n", "utf-8"),
        (ZONES.replace("bus,zone", " Node , Bidding Zone ").replace("ö", "o\u0308"), "utf-8"),
        ("".join(f'"{line}"\n' for line in ZONES.splitlines()), "utf-8"),
        (ZONES.replace("bus,", ",").replace("Ørskog", "ØRSKOG"), "utf-8"),
    ],
)
def test_zones_are_the_same_however_they_are_saved(n, write, text, encoding):
    pz.add_tables(n, zones=write(text, encoding))
    assert n.buses["zone"].to_dict() == EXPECTED


def test_a_code_page_is_known_by_its_letters_or_else_is_not_guessed_in_silence(write):
    assert pz.read_zones(write("bus;zone\nŁagisza;PL\n", "cp1250")).index[0] == "Łagisza"
    czech = write("bus;zone\nŘeporyje;CZ\n", "cp1250")
    with pytest.warns(pz.MarketWarning, match="'Øeporyje' where cp1250 has 'Řeporyje'"):
        pz.read_zones(czech)
    assert pz.read_zones(czech, pz.TableFormat(encoding="cp1250")).index[0] == "Řeporyje"
    czech.write_bytes("bus,zone\nØrskog,NO\n".encode() + "Göteborg,SE\n".encode("cp1252"))
    with pytest.raises(pz.InputError, match="row 3: A letter is not utf-8"):
        pz.read_zones(czech)


@pytest.mark.parametrize(
    "text",
    [
        "from,to,forward,backward\nNO,SE,1200.5,1000\nNA,NO,300,0\n",
        'From Zone,To Zone,NTC (MW)\nNO,SE,"1,200.5"\nSE,NO,"1,000"\nNA,NO,300\nNO,NA,0\n',
        "from;to;forward;backward\n;;MW;MW\nNO;SE;1.200,5;1.000\nNA;NO;3E2;0\nTotal;;1500,5;1000\n",
        "NTC, winter\n\nfrom\\to;NO;SE;NA\nNO;-;1\u00a0200,5;0\nSE;1\u00a0000;-;\nNA;300;;0\n",
        "to\\from,NO,SE,NA\nNO,,1000,300\nSE,1200.5,,\nNA,0,,\n",
        "NA,SE,NO,From\n(MW),MW,MW,\n0,1200.5,,NO\n,,1000,SE\n,,300,NA\n",
        ",,To,,\n,,NO,SE,NA\nFrom,NO,,1200.5,0\n,SE,1000,,\n,NA,300,,\n",
    ],
)
def test_ntcs_as_a_list_or_a_matrix(zoned, write, text):
    pz.add_tables(zoned, ntcs=write(text))
    assert {i.name: i.limit for i in stated_interfaces(zoned)} == NTCS


def test_a_joint_interface_and_a_dataframe(zoned):
    pz.add_tables(zoned, ntcs=pd.DataFrame({"from": ["NO"], "to": ["SE + NA"], "mw": [700]}))
    assert {i.name: i.limit for i in stated_interfaces(zoned)} == {
        "NO->NA+SE": 700,
        "NA+SE->NO": 700,
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from;to;mw\nNO;SE;1.200\n", "row 2, column 'mw': '1.200' may be 1.2 or 1200"),
        ('from,to,mw\nNO,SE,"1,200"\n', "may be 1200 or 1.2"),
        ("from;to;mw\nNO;SE;1,5\nSE;NO;2,5\nNA;NO;2.5\n", "row 4, column 'mw': '2.5' does not"),
        ("from,to,mw\nNO,SE,1,5\n", "row 2: The row has more cells"),
        ("from,to,mw,note\nSE,NO,7,\nNO,SE,1,5,\n", "row 3: The row has more cells"),
        ("from,to,NTC [GW]\nNO,SE,1.2\n", "The unit is [GW]"),
        ("from,to,forward,backwrad\nNO,SE,1,2\n", "Did you mean 'backward'"),
        ("from,to,forward,backward\nNO,SE,1,n/a\n", "column 'backward': A number is missing"),
        ("from,to,mw,mw\nNO,SE,1,2\n", "occurs twice"),
        ("from,to,mw\nNO,SE,1\nNO,SE,2\n", "NO->SE also has 1 MW, in row 2"),
        ("from,to,mw\nNO,SE,-1\n", "0 or more"),
        ("from,to,mw\nNO,SE,#REF!\n", "spreadsheet error #REF!"),
        ('from,to,mw,note\nNO,SE,1,"oops\nNA,NO,2,\n', "row 2: A quotation mark"),
        (",NO,SE,NA\nNO,,5,7\nSE,6,,\n", "NA->NO, has no number"),
        (",NO,SEE,NA\nNO,,5,7\n", "'SEE' is unknown. Did you mean 'SE'"),
        ("from,to,mw\n", "no rows"),
        ("a,b\n1,2\n", "No header has the columns 'from'"),
        ("", "empty"),
    ],
)
def test_what_is_doubtful_is_refused_with_its_place(zoned, write, text, message):
    found = faults(zoned, ntcs=write(text))
    assert message in found
    assert "t.csv" in found


def test_the_option_decimal_settles_a_doubt(zoned, write):
    pz.add_tables(
        zoned, ntcs=write("from;to;mw\nNO;SE;1.200\n"), format=pz.TableFormat(decimal=",")
    )
    assert stated_interfaces(zoned)[0].limit == 1200


def test_cuts_and_bids_equal_those_added_in_python(n, write):
    cuts = "Cut;Limit;Kind;Element;Weight\nWest;670,5;;a;1\n;;line;d;-0,5\n;;generation;NA;0,1\n"
    bids = (
        "name,bus,side,mw,price\n007,001,Sell,0,2.5\n007,001,Sell,200,9\n"
        "smelter,NA,buy,50,80\n,,,50,40\n,,,90,40\n"
    )
    expected = compat.copy_network(n)
    pz.add_tables(n, cuts=write(cuts), bids=write(bids, name="b.csv"))
    pz.add_cut(expected, "West", 670.5, flows={"a": 1, "d": -0.5}, generation={"NA": 0.1})
    pz.add_bid(expected, "007", "001", "supply", [(0, 2.5), (200, 9)])
    pz.add_bid(expected, "smelter", "NA", "demand", [(50, 80), (50, 40), (90, 40)])
    assert stated_cuts(n) == stated_cuts(expected)
    pd.testing.assert_frame_equal(n.generators, expected.generators)


def test_all_faults_of_all_files_are_listed_at_once_and_nothing_is_changed(n, write):
    found = faults(
        n,
        zones=write("bus,zone\nOrskog,NO\nGöteborg,SE\n1,SE\nNA,no\n", name="z.csv"),
        ntcs=write("from,to,mw\n\nNO,SW,many\n", name="n.csv"),
        cuts=write("cut,limit,element\nWest,5,a\nWest,6,z\nEast,,b\n", name="c.csv"),
        bids=write("name,bus,side,mw,price\ngas,NA,supply,9,5\ngas,NA,supply,8,4\n", name="b.csv"),
        series={"load": write("time,town\n2024-01-02 00:00,x\n2024-01-32 01:00,1\n"), "lod": "x"},
    )
    expected = [
        "z.csv, row 2, column 'bus': The bus 'Orskog' is unknown. Did you mean 'Ørskog'?",
        "z.csv, row 4, column 'bus': The bus '1' is unknown. Did you mean '001'?",
        "z.csv, row 5, column 'zone': 'no' is also written 'NO'",
        "z.csv: The bus 'Ørskog', '001' has no zone",
        "n.csv, row 3, column 'to': The zone 'SW' is unknown",
        "n.csv, row 3, column 'mw': 'many' is not a number",
        "c.csv, row 3, column 'limit': The cut 'West' has the limit 5 in row 2",
        "c.csv, row 3, column 'element': The branch 'z' is unknown",
        "c.csv, row 4, column 'limit': The cut 'East' has no limit",
        "b.csv, row 2, column 'name': 'gas' is taken",
        "b.csv, row 3, column 'mw': The curve goes back",
        "b.csv, row 3, column 'price': The supply curve goes from 5 to 4",
        "t.csv, row 2, column 'town': 'x' is not a number",
        "t.csv, row 3, column 'time': The date '2024-01-32 01:00' does not exist",
        "The series 'lod' is unknown. Did you mean 'load'?",
    ]
    assert [text for text in expected if text not in found] == []
    assert found.startswith(f"The input has {len(expected)} faults.")
    faults(n, zones=write(ZONES), ntcs="missing.csv")
    assert "zone" not in n.buses
    assert not n.meta


def test_one_workbook_holds_everything(n, workbook):
    hours = [[datetime(2024, 1, 2, hour), 100 * hour] for hour in range(3)]
    path = workbook(
        Notes=[["Our market"]],
        Zones=[[], [None, "Bus", "Zone"], *([None, *pair] for pair in EXPECTED.items())],
        NTC=[["From/To", "NO", "NA"], ["NO", None, 5], ["NA", "6,5", None]],
        Load=[["Time", "Works"], *hours],
        Lod=[["Time"]],
    )
    book = openpyxl.load_workbook(path)
    book["Zones"]["B5"], book["Zones"]["B5"].number_format = 1, "000"
    book.save(path)
    with pytest.warns(pz.MarketWarning, match="'Lod' is left out. Did you mean 'load'"):
        pz.add_tables(n, path)
    assert n.buses["zone"].to_dict() == EXPECTED
    assert [i.limit for i in stated_interfaces(n)] == [5, 6.5]
    assert n.loads_t.p_set["works"].to_list() == [0, 100, 200]


def test_sheets_are_chosen_and_formulas_need_values(zoned, workbook):
    header = ["from", "to", "forward", "backward"]
    path = workbook(Winter=[header, ["NO", "SE", 9, 8]], Summer=[header, ["NO", "SE", 7, "=C2/2"]])
    assert "book.xlsx#Winter" in faults(zoned, ntcs=path)
    assert "Did you mean 'Winter'" in faults(zoned, ntcs=f"{path}#Wintr")
    assert "'Summer', row 2, column 'backward': The formula" in faults(zoned, ntcs=f"{path}#Summer")
    pz.add_tables(zoned, ntcs=f"{path}#winter")
    assert [i.limit for i in stated_interfaces(zoned)] == [9, 8]


def test_a_file_past_the_limit_is_refused_unread(n, tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(decoding.SIZE_LIMIT + 10**6)
    assert "251 MB, and the limit is 250 MB" in faults(n, zones=tmp_path / "huge.csv")
    monkeypatch.setattr(decoding, "SIZE_LIMIT", 10**6)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as packed:
        packed.writestr("xl/sharedStrings.xml", " " * 2 * 10**6)
    assert "unpacked: It holds 2 MB" in faults(n, zones=tmp_path / "packed.xlsx")


def test_a_number_by_bus(write):
    path = write("Bus;Factor\n001;0,5\nNA;−1\n")
    assert read_values(path, "bus", "factor", EXPECTED).to_dict() == {"001": 0.5, "NA": -1}

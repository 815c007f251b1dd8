import io
import json

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import pypsa_zonal as pz
from pypsa_zonal.studies.design_text import parse_design
from support.domains import HOURS, RAMS, core_csv

LINE = "Süd - Nord / Ost 1 / DIRECT"


def records():
    table = pd.read_csv(io.StringIO(core_csv()), sep=";")
    table = table.rename(columns=lambda name: name[0].lower() + name[1:])
    return [
        row | {"contingencies": [{"n": 1}]} for row in json.loads(table.to_json(orient="records"))
    ]


@pytest.fixture
def core(write):
    return pz.read_domain(write(core_csv(), name="core.csv"))


def test_the_presolved_rows_are_read_by_hour(core, write):
    assert core.index.unique(0).equals(HOURS.tz_localize("UTC"))
    assert len(core) == 3 * 7
    line = core.xs(LINE, level=1)
    assert line["ram"].to_list() == list(RAMS)
    assert line.iloc[0][["ptdf_ALBE", "ptdf_DE", "fmax", "fuaf"]].to_list() == [-0.1, 0.5, 400, 60]
    assert (core.xs("External Constraint BE_AL_import", level=1)["ptdf_DE"] == 0).all()
    with pytest.warns(pz.MarketWarning, match="'Watched / DIRECT' is only monitored"):
        assert len(pz.read_domain(write(core_csv()), redundant=True)) == 3 * 8


def test_json_pages_and_other_spellings_give_the_same(core, write):
    rows = records()
    whole = write(json.dumps({"data": rows, "totalRowsWithFilter": len(rows)}), name="a.json")
    assert_frame_equal(pz.read_domain(whole), core)
    pages = [write(json.dumps(own), name=f"{len(own)}.json") for own in (rows[:9], rows[9:])]
    assert_frame_equal(pz.read_domain(pages), core)
    assert parse_design(f"flow-based:ptdf={pages[0]}+{pages[1]}").ptdf.equals(core)
    german = core_csv().replace(".", ",").replace("True", "WAHR").replace("False", "FALSCH")
    assert_frame_equal(pz.read_domain(write(german, "utf-16")), core)
    for prefix in ("hub_", "PTDF "):
        assert_frame_equal(pz.read_domain(write(core_csv().replace("Ptdf_", prefix))), core)
    local = core_csv().replace("DateTimeUtc", "MTU").replace("Z;", ";")
    moved = pz.read_domain(write(local), pz.TableFormat(timezone="CET", aliases={"FR": "West"}))
    assert moved.index[0][0] == pd.Timestamp("2029-12-31 23:00Z")
    assert "ptdf_West" in moved
    with pytest.warns(pz.MarketWarning, match="27 of 500 rows"):
        pz.read_domain(write(json.dumps({"data": rows, "totalRowsWithFilter": 500})))


def test_a_table_of_ones_own(write):
    table = pz.read_domain(write("element,N,S,RAM\n001,0.5,0,60\n"))
    assert table.to_dict("index") == {"001": {"N": 0.5, "S": 0, "ram": 60}}
    with pytest.warns(pz.MarketWarning, match="'iva' is no hub"):
        table = pz.read_domain(write("cb,ram,iva,ALBE,BE\nA-B,60,5,0.1,0.2\n"))
    assert table.to_dict("index") == {"A-B": {"ptdf_ALBE": 0.1, "ptdf_BE": 0.2, "ram": 60}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (core_csv().replace(";180;", ";lots;"), "row 2, column 'Ram'"),
        (core_csv().replace(";230;", ";;"), "row 11, column 'Ram': It is empty"),
        (core_csv().replace("True;True", "maybe;True"), "'maybe' is neither true nor false"),
        (core_csv().replace("Ptdf_CH", "ptdf_de"), "The heading occurs twice"),
        (core_csv().replace("True;", "False;"), "No row is presolved"),
        (core_csv().replace("Ram", "Rest"), "No header has the column 'ram'"),
        ("MTU (CET);Ram;Ptdf_A\n2030-10-27 02:00;5;1\n", "pass this time twice"),
        ("CneName;Ram\nA;5\n", "There are no PTDFs"),
        ('{"data": [{"ram": 1}', "not valid JSON"),
        ('{"data": []}', "no records"),
    ],
    ids=range(10),
)
def test_faults_are_named(write, text, message):
    with pytest.raises(pz.InputError, match=message):
        pz.read_domain(write(text))


def test_allocations_as_lists_and_as_jao_gives_them(write):
    lta = pz.read_allocations(write("from,to,mw\nA,B,100\nB,A,50\n"))
    assert lta.to_dict() == {"A->B": 100, "B->A": 50}
    limits = pz.read_allocations(write("zone;import;export\nPL;;300\n"))
    assert limits.fillna(np.inf).to_dict() == {"PL import": np.inf, "PL export": 300}
    timed = pz.read_allocations(write("time,from,to,lta\n2030-01-01,A,B,1\n2030-01-02,A,B,2\n"))
    assert timed["A->B"].to_dict() == {HOURS[0]: 1, pd.Timestamp("2030-01-02"): 2}
    rows = [{"id": 7, "dateTimeUtc": f"{hour}Z", "border_AT_DE": hour.hour} for hour in HOURS]
    found = pz.read_allocations(write(json.dumps({"data": rows})))
    assert found.to_dict("list") == {"border_AT_DE": [0, 1, 2]}
    with pytest.raises(pz.InputError, match=r"(?s)earlier row has this.*zero or more"):
        pz.read_allocations(write("from,to,mw\nA,B,100\nA,B,-5\n"))

"""From the rows of the static model's workbook to circuits and transformers."""

import itertools
import zipfile

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook, load_workbook

import pypsa_zonal as pz
from pypsa_zonal.datasets.recipe.assumptions import Recipe
from pypsa_zonal.datasets.recipe.static_model import names
from pypsa_zonal.datasets.recipe.static_model.circuits import circuits
from pypsa_zonal.datasets.recipe.static_model.ratings import MONTHS, monthly_currents
from pypsa_zonal.datasets.recipe.static_model.transformers import put_in_series, units
from pypsa_zonal.datasets.recipe.static_model.workbook import read_release
from support.static_model import eic, line, sheets, shifter, transformer, write


@pytest.fixture
def read(tmp_path):
    def rows(lines=(), ties=(), transformers=()):
        given = {"Lines": lines, "Tielines": ties, "Transformers": transformers}
        return read_release(write(tmp_path / "model.xlsx", given))

    return rows


@pytest.fixture
def recipe():
    return Recipe.read("cee", 2023)


def notes(recipe):
    return " ".join(note["text"] for note in recipe.notes)


def test_a_release_is_a_workbook_a_zip_or_one_workbook_for_each_operator(tmp_path):
    rows, folder = sheets(), tmp_path / "operators"
    folder.mkdir()
    for tso in {row["tso"] for row in rows["Lines"]}:
        own = {title: [row for row in each if row["tso"] == tso] for title, each in rows.items()}
        write(folder / f"{tso}.xlsx", own)
    (folder / "~$PSE.xlsx").write_text("Excel's lock")
    whole = write(tmp_path / "model.xlsx")
    with zipfile.ZipFile(tmp_path / "release.zip", "w") as archive:
        archive.write(whole, "release/model.xlsx")
        archive.writestr("release/handbook.pdf", "%PDF")
    for other in (folder, tmp_path / "release.zip"):
        for found, wanted in zip(read_release(other), read_release(whole), strict=True):
            tables = (
                t.sort_values(["name", "operator"], ignore_index=True) for t in (found, wanted)
            )
            pd.testing.assert_frame_equal(*tables)


def test_empty_workbooks_and_copies_are_passed_over_but_two_versions_refused(tmp_path):
    rows = sheets()
    wanted = read_release(write(tmp_path / "all.xlsx"))
    own = {title: [r for r in each if r["tso"] == "50HERTZ"] for title, each in rows.items()}
    write(tmp_path / "copy.xlsx", own)
    write(tmp_path / "template.xlsx", dict.fromkeys(rows, ()))
    (tmp_path / "empty.xlsx").touch()
    blank = Workbook()
    blank.active.title = "Lines"
    blank.save(tmp_path / "blank.xlsx")
    for found, table in zip(read_release(tmp_path), wanted, strict=True):
        pd.testing.assert_frame_equal(found, table, check_dtype=False)

    write(
        tmp_path / "more.xlsx", {"Lines": [line("50Hertz Transmission GmbH", "Gera", "Jena", 40)]}
    )
    lines, _ = read_release(tmp_path)
    assert lines.set_index("name").loc["Gera - Jena", "operator"] == "50HERTZ"

    own["Transformers"][0]["x"] = 41
    write(tmp_path / "copy.xlsx", own)
    with pytest.raises(pz.InputError, match=r"copy.xlsx.*50Hertz are also in .*all.xlsx.*differ"):
        read_release(tmp_path)


def test_an_operator_s_own_workbook_has_more_columns(tmp_path):
    book = load_workbook(write(tmp_path / "model.xlsx"))
    wanted = read_release(tmp_path / "model.xlsx")
    for sheet in (book["Lines"], book["Tielines"]):
        for at in (6, 5):
            sheet.insert_cols(at, 3)
            for column, heading in enumerate(["Short_name", "Longitude", "Latitude"], at):
                sheet.cell(2, column, heading)
                sheet.cell(3, column, 9.5)
        for cell in sheet[2]:
            cell.value = cell.value.replace(" ", "")
    book.create_sheet("Change Log").append(["Date", "SGM version", "TSO"])
    book.save(tmp_path / "own.xlsx")
    pd.testing.assert_frame_equal(read_release(tmp_path / "own.xlsx")[0], wanted[0])


def test_numbers_as_operators_type_them(read):
    typed = line("APG", "Linz", "Graz", 100, x="28,5", b="229,238\u202c", p1=";", fixed="2 000")
    lines, transformers = read([typed], transformers=[shifter("APG", "PST Linz", step="0,9/0")])
    assert lines.loc[0, ["x", "b", "fixed"]].to_list() == [28.5, 229.238, 2000]
    assert np.isnan(lines.loc[0, "period 1"]) and transformers.loc[0, "step"] == 0.9


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"x": "high"}, "sheet 'Lines', column 'Reactance', row 3: 'high' is not a number"),
        ({"fixed": "2.500"}, "row 3: '2.500' may be 2.5 or 2500"),
        ({"tso": "Swissgrid"}, "row 3: 'Swissgrid' is no operator"),
    ],
)
def test_a_bad_cell_is_named(read, cells, message):
    with pytest.raises(pz.InputError, match=message):
        read([line("APG", "Linz", "Graz", 100) | cells])


def test_other_files_are_refused(tmp_path):
    (tmp_path / "lines.csv").write_text("NE_name,TSO")
    write(tmp_path / "part.xlsx", {"Lines": []})
    refusals = {"lines.csv": "no whole .xlsx", "part.xlsx": "no sheet 'Tielines'", "x": "not exist"}
    with zipfile.ZipFile(tmp_path / "map.zip", "w") as archive:
        archive.writestr("map.html", "<html>")
    refusals["map.zip"] = "holds no .xlsx file"
    for name, message in refusals.items():
        with pytest.raises(pz.InputError, match=message):
            read_release(tmp_path / name)


@pytest.mark.parametrize(
    "spellings",
    [
        ["Röhrsdorf", "Roehrsdorf", "ROHRSDORF "],
        ["Hamburg/Nord", "Hamburg/N 50H", "Hamburg Nord"],
        ["St.Peter", "Saint Peter", "St. Peter"],
        ["Großgartach C2", "Grossgartach  2"],
        ["Mikułowa", "MIKULOWA"],
        ["Meeden", "Meeden 380", "Meeden 220", "Meeden380", "MEEDEN 400 kV"],
    ],
)
def test_spellings_of_one_name(spellings):
    assert len(set(map(names.key, spellings))) == 1


def test_ties_reach_substations_that_inner_lines_name_with_their_voltage(read, recipe):
    inner = [
        line("TENNET NL", "Arnhem 380", "Breda 380", 100),
        line("TENNET NL", "Arnhem 220", "Zwolle 220", 60, kv=220),
    ]
    ties = [line("TENNET NL", "Arnhem", "Endrup", 300)]
    found = circuits(read(inner, ties)[0], recipe)
    assert set(found["station0"]) == {"NL arnhem"} and found["station1"][2] == "DK1 endrup"
    assert set(names.labels(found)) == {"Arnhem", "Breda", "Zwolle", "Endrup"}


def test_a_namesake_in_another_country_and_a_similar_name_stay_apart(read, recipe):
    inner = [
        line("Amprion GmbH", "St. Peter", "Meitingen", 10),
        line("APG", "St. Peter", "Linz", 10),
        line("TENNETGMBH", "Pirach", "Isar", 10),
    ]
    ties = [
        line("TENNETGMBH", "Pirach", "St. Peter", 10, 1),
        line("APG", "St.Peter", "Pirach", 10, 1),
        line("APG", "Linz", "Meiningen", 10),
    ]
    found = circuits(read(inner, ties)[0], recipe).set_index("name")[["bus0", "bus1"]]
    assert found.loc["Pirach - St. Peter"].to_list() == ["DE pirach|380", "AT stpeter|380"]
    assert found.loc["Linz - Meiningen", "bus1"] == "AT meiningen|380"


@pytest.mark.parametrize(
    ("ours", "theirs", "whole"),
    [
        ((14, 30), (14, 70), 28),  # a half each
        ((14, 30), (28, 100), 28),  # a half, and the whole
        ((2, 7), (26, 93), 26),  # a short end, and nearly all
        ((2, 7), (14, 93), 28),  # a short end, and a half
        ((14, 30), (None, 70), 28),  # a half, and a blank
        ((None, 30), (None, 70), 28),  # only the lengths
        ((14, 30), None, 28),
    ],
)
def test_a_tie_is_one_line_with_its_whole_reactance(read, recipe, ours, theirs, whole):
    inner = [line("APG", "Linz", "Graz", 100), line("CEPS", "Brno", "Kladno", 100)]
    ties = [line("APG", "Linz", "Brno", ours[1], 1, x=ours[0])]
    if theirs:
        ties.append(line("CEPS", "Brno", "Lintz", theirs[1], 1, x=theirs[0], fixed=1000))
    [tie] = circuits(read(inner, ties)[0], recipe).query("tie").itertuples()
    assert (tie.bus0, tie.bus1, tie.x) == ("AT linz|380", "CZ brno|380", pytest.approx(whole))


def test_forked_circuits_keep_their_own_tees_and_repeats_are_dropped(read, recipe):
    def leg(own, others, circuit):
        return line("APG", own, "Y-Linz", 10, name=f"Y-{own} (-{others}) {circuit}")

    ends = {"Linz": "Graz - Wels", "Graz": "Linz - Wels", "Wels": "Graz - Linz"}
    rows = [leg(own, others, circuit) for circuit in "NS" for own, others in ends.items()]
    rows += [line("APG", "Linz", "Graz", 100, 1, name=None)] * 2
    rows += [line("APG", None, "Wels", 100, name="Wels - Graz 7", x=0)]
    found = circuits(read(rows)[0], recipe)
    assert found["bus1"][:6].value_counts().to_list() == [3, 3] and len(found) == 8
    assert found.iloc[-1][["bus0", "bus1"]].to_list() == ["AT wels|380", "AT graz|380"]
    assert found["x"].iloc[-1] == pytest.approx(28)
    assert "repeat a line, or a piece of it: 'Linz - Graz'" in notes(recipe)
    assert "typical reactance: 'Wels - Graz 7'" in notes(recipe)


def test_a_missing_voltage_is_that_of_the_ends_or_of_the_fork(read, recipe):
    rows = [line("APG", "Linz", "Graz", 100, kv=kv) for kv in (220, 380)]
    rows += [
        line("APG", "Graz", "Villach", 100, kv=220),
        line("APG", "Villach", "Linz", 100, kv=None),
        line("APG", "Graz", "Linz", 100, kv=None),
        line("APG", "Linz", "Graz", 90, name="Y-Linz (-Graz - Wels) S"),
        line("APG", "Graz", "Graz", 1, name="Y-Graz (-Linz - Wels) S"),
        line("APG", "Wels", "Graz", 9, name="Y-Wels (-Linz -Graz) S", kv=None),
    ]
    found = circuits(read(rows)[0], recipe).set_index("name")
    assert found.loc["Villach - Linz", "kv"] == 220
    assert found["bus0"][-3:].to_list() == ["AT linz|380", "AT graz|380", "AT wels|380"]
    assert found["bus1"][-3:].nunique() == 1
    assert "their ends: 'Villach - Linz', 'Y-Wels (-Linz -Graz) S'" in notes(recipe)
    assert "list no voltage: 'Graz - Linz'" in notes(recipe)


def test_a_known_reactance_holds_where_a_whole_tie_is_taken_for_its_half(read, recipe):
    ties = [
        line("Amprion GmbH", "Ganderkesee", "St. Huelfe", 10, 1, x=0.4),
        line("TENNETGMBH", "Ganderkesee", "St. Huelfe", 70, 1, x=13),
    ]
    assert circuits(read(ties=ties)[0], recipe)["x"].to_list() == pytest.approx([12])


def test_limits_by_month(read):
    periods = {"p1": 900, "p2": 700, "p3": 500, "p4": 800}
    rows = [
        line("PSE", "A", "B", 1, **periods, least=100, most=2000),
        line("RTE", "A", "B", 1, **periods),
        line("CEPS", "A", "B", 1, fixed=0, least=1000, most=2000),
        line("CEPS", "A", "B", 1, fixed=1200, most=2000),
        line("CEPS", "A", "B", 1, fixed=1500),
    ]
    found = monthly_currents(read(rows)[0]).iloc[:, [0, 3, 6, 10]].to_numpy().tolist()
    assert found == [
        [900, 700, 500, 800],
        [900, 700, 500, 700],
        [2000, 1500, 1000, 1500],
        [2000, 1600, 1200, 1600],
        [1500] * 4,
    ]


@pytest.mark.parametrize(
    ("current", "x", "per_unit"),
    [
        (500e3 / 3**0.5 / 400, 0.14 * 400**2 / 500, 0.14),
        (500e3 / 3**0.5 / 231, 0.17 * 400**2 / 500, 0.17),
        (500e3 / 3**0.5 / 231, 0.12 * 231**2 / 500, 0.12),
        (500, 0.12 * 231**2 / 500, 0.12),
    ],
)
def test_500_mva_in_each_operator_s_habit(read, recipe, current, x, per_unit):
    lines, transformers = read(
        [line("PSE", "OLSZTYN MATKI", "OLSZTYN", 10, kv=kv) for kv in (220, 380)],
        transformers=[transformer("PSE", "TR OLSZTYN-MATK-A1", fixed=current, x=x)],
    )
    found = units(transformers, circuits(lines, recipe), recipe).iloc[0]
    assert found["station"] == "PL olsztynmatki"
    assert found[MONTHS].to_list() == pytest.approx([500] * 12)
    # On the levels' base of 380 and 220 kV, as the lines are.
    assert found["x"] == pytest.approx(per_unit * 1.105, rel=0.005)


def test_a_transformer_stands_at_home_and_not_at_a_namesake_abroad(read, recipe):
    towns = ["Aue", "Berg", "Dorf", "Eck", "Feld", "Hof", "Kirch", "Tal"]
    inner, ties = [], []
    for town, kv in itertools.product(towns, (220, 380)):
        inner += [line(tso, town, f"Bad {tso}", 10, kv=kv) for tso in ("Amprion GmbH", "APG")]
        code = len(ties) + 1
        ties += [line(tso, "Isar", town, 10, code, kv=kv) for tso in ("TENNETGMBH", "APG")]
    lines, rows = read(inner, ties, [transformer("Amprion GmbH", f"TR {town}") for town in towns])
    lines = circuits(lines, recipe)
    assert lines.query("operator == 'TENNETGMBH'")["station1"].str.startswith("AT").all()
    assert units(rows, lines, recipe)["station"].str[:2].to_list() == ["DE"] * len(towns)


def test_shifters_stand_in_series_with_their_lines(read, recipe):
    rows = [line("PSE", "MIKULOWA", far, 50, code) for code, far in enumerate("ABC", 1)]
    shifters = [
        shifter("PSE", "PST MIKULOWA-PF1", comment=f"line {eic(1)}", taps="<-6; +8>"),
        shifter("PSE", "PSTMIKULOWA-PF2", comment=f"line {eic(1)}", symmetry="ASYM", theta=60),
        shifter("PSE", "PST A", comment=f"line {eic(1)}", taps=None),
        shifter("PSE", "PST B"),
    ]
    lines, transformers = read(rows, transformers=shifters)
    lines = circuits(lines, recipe)
    found, lines = put_in_series(units(transformers, lines, recipe), lines, recipe)
    first, second, far = found.itertuples()
    path = [first.bus0, first.bus1, second.bus1, far.bus1, far.bus0]
    assert [second.bus0, *lines.loc[0, ["bus0", "bus1"]]] == path[1:4] and len(set(path)) == 5
    assert set(lines["bus0"][1:]) == {first.bus0}
    # A quadrature voltage of 8 % between equal voltages; one of 10 % at 60° to the first.
    assert first.phase_shift_max == pytest.approx(np.degrees(2 * np.arctan(0.04)))
    assert first.phase_shift_min == pytest.approx(-6 * first.phase_shift_step)
    assert second.phase_shift_max == pytest.approx(np.degrees(np.arctan(0.0866 / 1.05)), 1e-4)
    assert far.phase_shift_min == far.phase_shift_max == 0
    assert "shifters on no line: 'PST B'" in notes(recipe)

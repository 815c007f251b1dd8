"""Installed capacity from the user's table, and the years since the plant list."""

import pandas as pd
import pytest

import pypsa_zonal as pz
from pypsa_zonal.datasets.recipe.assumptions import Recipe
from pypsa_zonal.datasets.recipe.capacity import stated_capacity
from pypsa_zonal.datasets.recipe.costs import yearly_prices
from pypsa_zonal.datasets.recipe.kind_files import read_by_kind
from pypsa_zonal.datasets.recipe.kinds import described


def stated(given, region="nordic"):
    recipe = Recipe.read(region, 2023)
    found = stated_capacity(given, recipe)
    return {described(cells): mw for cells, mw in found.items()}, str(recipe.notes)


def test_a_wider_entry_keeps_what_the_narrower_leave():
    given = {"SE wind": 900, "SE3 Wind Onshore": 200, "FI gas": 50, "FI CCGT": 30}
    found, notes = stated(given | {"FI biomass": 5, "FI Geothermal": 1, "FI Other": 1, "FR oil": 1})
    assert found == {
        "SE1+SE2+SE4 wind": 700,
        "SE3 wind": 200,
        "FI CCGT": 30,
        "FI OCGT": 20,
        "FI biomass": 6,
    }
    assert "'FI Other', 'FR oil'" in notes


@pytest.mark.parametrize(
    "text",
    [
        "zone,type,mw\nDE,lignite,18000.5\nPL,solar,7\n",
        "Area;Production Type;Installed Capacity (MW)\n"
        "BZN|DE-LU;Fossil Brown coal/Lignite;18000,5\nBZN|PL;Solar;7\nBZN|PL;Nuclear;n/e\n",
        ",DE_LU,PL\nbrown_coal,18000.5,\nsolar,,7\n",
        "type,Germany [MW],Poland [MW]\nlignite,18000.5,\nsolar,,7\n",
        "zone,lignite,solar\nDE,18000.5,\nPL,,7\n",
    ],
)
def test_lists_and_matrices_say_the_same(tmp_path, text):
    (file := tmp_path / "capacity.csv").write_text(text)
    assert stated(read_by_kind(file), "cee")[0] == {"DE lignite": 18000.5, "PL solar": 7}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("zone,type,mw\nDE,oil,many\n", "row 2"),
        ("zone,type,capacity (GW)\nDE,oil,4\n", "GW"),
        ("zone,type,mw\nDE,oil,4\nDE,oil,5\n", "same plants"),
        ("a,b\n1,2\n", "No header"),
    ],
)
def test_bad_files_are_refused(tmp_path, text, message):
    (file := tmp_path / "capacity.csv").write_text(text)
    with pytest.raises(pz.InputError, match=message):
        stated(read_by_kind(file), "cee")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"SE3 wnd": 1}, "Did you mean 'SE3 wind'"),
        ({"SE5 wind": 1}, "not a zone or country"),
        ({"wind": 1}, "does not say where"),
        ({"SE wind": -1}, "zero or more"),
        ({"SE wind": "1 GW"}, "zero or more"),
        ({"SE wind": 1, "SE3 wind": 2}, "more than it"),
        ({"SE CCGT": 5, "SE3 gas": 2}, "overlaps"),
        ({"DE wind": 1}, "Nothing"),
        ([1, 2], "must be a mapping"),
    ],
)
def test_bad_capacity_is_refused_before_any_file_is_read(tmp_path, given, message):
    with pytest.raises(pz.InputError, match=message):
        pz.build("nordic", source=tmp_path, capacity=given)


def test_gas_was_dearest_in_2022():
    gas = pd.Series({year: yearly_prices(year)["gas"] for year in range(2010, 2026)})
    assert gas.idxmax() == 2022 and gas.notna().all()


@pytest.mark.slow
def test_the_fleet_of_2025_has_the_stated_totals(sources):
    given = {"SE wind": 20000, "SE1 wind": 4000, "DK coal": 0, "FI biomass": 6000, "NO1 oil": 120}
    n = pz.build("nordic", year=2025, source=sources, capacity=given)
    mw = pz.build_quality(n).capacity
    assert mw["wind"].filter(like="SE").sum() == pytest.approx(20000)
    found = [mw.loc[zone, kind] for zone, kind in [("SE1", "wind"), ("FI", "biomass")]]
    assert [*found, mw.loc["NO1", "oil"], mw["coal"]["DK1"]] == pytest.approx([4000, 6000, 120, 0])
    assert mw.loc["FI", ["nuclear", "wind"]].to_list() == pytest.approx([3370 + 992, 9400])
    oil = n.generators.query("carrier == 'oil'")
    assert oil["efficiency"].between(0.3, 0.39).all() and oil["marginal_cost"].min() > 100

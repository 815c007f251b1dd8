import pandas as pd
import pytest

import pypsa_zonal as pz


@pytest.fixture
def held(zoned):
    zoned.generators["p_set"] = [1500.0, 550.0, 50.0]
    zoned.generators["marginal_cost"] = 0.0
    return zoned


def limits(n, name):
    unit = n.generators.loc[name]
    return [unit["p_nom"] * unit[end] for end in ("p_min_pu", "p_max_pu")]


def test_the_narrowest_name_wins_wherever_it_stands(held, write):
    held.add("Generator", ["g2", "g3"], bus=["001", "NA"], p_nom=9.0)
    held.generators.loc[["gas", "g2", "g3"], "carrier"] = "oil"
    held.buses.loc["NA", "zone"] = "FI"
    pz.add_tables(held, costs=write("name;cost\nFI;4\noil;3\nse oil;2\nGöteborg;1,5\nNO;5\n"))
    costs = {"hydro": 5, "gas": 1.5, "mill": 4, "g2": 2, "g3": 3}
    assert held.generators["marginal_cost"].to_dict() == costs
    assert held.generators["p_set"].isna().all()


def test_a_column_of_zones_slopes_and_limits(held, write):
    text = "zone,carrier,cost,slope,min,max\nNO,,10,0.02,,5000\nSE,gas,50,,100,\n,wind,0,,,\n"
    pz.add_tables(held, costs=write(text))
    assert held.generators["marginal_cost_quadratic"].to_list() == [0.01, 0, 0]
    assert limits(held, "hydro") == [0, 5000]
    assert limits(held, "gas") == [100, 4000]
    assert limits(held, "mill") == [0, 50]  # the wind of the case


def test_a_unit_without_a_cost_stays_where_it_is(held):
    costs = pd.DataFrame({"generator": ["hydro", "mill"], "cost": [10, 80]})
    with pytest.warns(pz.MarketWarning, match="'gas' has no cost and keeps its p_set"):
        pz.add_tables(held, costs=costs)
    dispatch = pz.clear(held, pz.Unconstrained()).dispatch.iloc[0]
    assert dispatch.to_list() == pytest.approx([1550, 550, 0])


def test_faults_come_together_and_change_nothing(held, write):
    text = "generator,cost,slope,min,max\nhidro,1,,,\ngas,2,-1,,\ngas,3,,,\nmill,x,,60,\n"
    with pytest.raises(pz.InputError) as error:
        pz.add_tables(held, costs=write(text))
    for cause in (
        "mean 'hydro'",
        "negative",
        "values in row 3",
        "row 5, column 'cost'",
        "60 and 50",
    ):
        assert cause in str(error.value)
    assert held.generators["p_set"].notna().all()


def test_a_sheet_of_costs_is_by_generator_or_by_time(held, workbook):
    pz.add_tables(held, workbook(costs=[["zone", "cost"], ["NO", 7], ["SE", 8], ["NA", 9]]))
    assert held.generators["marginal_cost"].to_list() == [7, 8, 9]
    rows = [[str(time), "gas", 30 + at] for at, time in enumerate(held.snapshots)]
    pz.add_tables(held, workbook(costs=[["time", "name", "cost"], *rows]))
    assert held.generators_t.marginal_cost["gas"].to_list() == [30, 31, 32]

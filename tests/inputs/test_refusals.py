import numpy as np
import pandas as pd
import pytest

import pypsa_zonal as pz
from support import random_network, two_zones


def put(component, name, **values):
    def change(n):
        for attribute, value in values.items():
            n.components[component].static.loc[name, attribute] = value

    return change


def gap_in_series(n):
    n.loads_t.p_set["town"] = [300.0, np.nan]


def cut_on_removed_bus(n):
    n.add("Bus", "x", zone="S")
    pz.add_cut(n, "cut", 1, generation={"x": 1})
    n.remove("Bus", "x")


def several_periods(n):
    n.investment_periods = [2030, 2040]


def weightless(n):
    n.snapshot_weightings.iloc[1] = 0.0


def loop_without_reactance(n):
    n.lines["x"] = 0.0
    n.add("Line", "twin", bus0="n", bus1="s", s_nom=1)


FAULTS = [
    (put("Generator", "dear", marginal_cost=np.nan), "'dear' has NaN in marginal_cost"),
    (put("Line", "tie", x=np.nan), "'tie' has NaN in x"),
    (put("Line", "tie", type="nonsense"), "nonsense"),
    (put("Generator", "dear", marginal_cost_quadratic=-1.0), "'dear' has a falling supply curve"),
    (put("Generator", "dear", p_nom=-1.0), "'dear' has a negative p_nom"),
    (put("Load", "town", bus="z"), "'town' is at the unknown bus 'z'"),
    (gap_in_series, "'town' has NaN in p_set, first at 2030-01-01 01:00"),
    (lambda n: n.add("Bus", "new"), "bus 'new' has no zone"),
    (cut_on_removed_bus, "cut 'cut' names the unknown bus 'x'"),
    (lambda n: n.set_scenarios(["dry", "wet"]), "Stochastic"),
    (several_periods, "Multi-period"),
    (weightless, "01:00:00' has a weight"),
    (lambda n: n.add("Link", "ship", bus0="n", bus1="s", delay=1), "'ship' has a delay"),
    (loop_without_reactance, "form a loop with no reactance"),
]


@pytest.mark.parametrize(("spoil", "message"), FAULTS, ids=[message for _, message in FAULTS])
def test_a_faulty_network_is_refused_by_name(spoil, message):
    n = two_zones(2)
    spoil(n)
    with pytest.raises(pz.InputError, match=message):
        pz.clear(n, pz.Nodal())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"design": pz.Nodal}, r"Nodal\(\)"),
        ({"design": pz.Hybrid(["n"])}, "unknown zone 'n'. Did you mean 'N'"),
        ({"design": pz.Nodal(), "snapshots": "2031-01-01"}, "unknown snapshot"),
        ({"design": pz.Nodal(), "solver": "abacus"}, "'abacus' is not installed"),
        ({"design": pz.Nodal(), "overlap": 2}, "needs a window"),
    ],
)
def test_a_wrong_argument_is_refused(arguments, message):
    with pytest.raises(pz.InputError, match=message):
        pz.clear(two_zones(), **arguments)


def test_only_zonal_designs_need_zones():
    n = two_zones()
    del n.buses["zone"]
    assert pz.clear(n, pz.Nodal()).zonal_prices["system"].item() == pytest.approx(50)
    with pytest.raises(pz.InputError, match="NTCZonal needs zones"):
        pz.clear(n, pz.NTCZonal())


@pytest.mark.parametrize("features", [(), ("sloped",)])
def test_an_unfinished_solve_returns_no_number(features):
    with pytest.raises(pz.SolverError, match="time limit"):
        pz.clear(
            random_network(1, 1, features=features), pz.Nodal(), solver=pz.Solver(time_limit=1e-9)
        )


def test_an_unbounded_market_is_an_error():
    n = two_zones()
    n.generators.loc["cheap", "p_nom"] = np.inf
    n.add("Generator", "sink", bus="n", sign=-1, p_nom=np.inf, marginal_cost=-20)
    with pytest.raises(pz.SolverError, match="unbounded"):
        pz.clear(n, pz.Nodal())


def test_an_infeasible_quadratic_hour_is_named():
    n = two_zones(3)
    n.generators["marginal_cost_quadratic"] = 0.01
    n.generators_t.p_min_pu["cheap"] = pd.Series([0, 0.5, 0], n.snapshots)
    with pytest.raises(pz.InfeasibleError, match=r"01:00:00.*Line 'tie'"):
        pz.clear(n, pz.Nodal())

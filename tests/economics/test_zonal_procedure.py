import numpy as np
import pytest

import pypsa_zonal as pz
from pypsa_zonal import economics
from support import two_zones


def zoned(name, first):
    n = pz.load(name)
    pz.set_zones(n, {bus: "A" if bus in first else "B" for bus in n.buses.index})
    return n


def test_it_reaches_the_optimal_prices_of_table_7_2(thesis, near):
    n = pz.load("five-node")
    for first, *expected in thesis["five_nodes"]["zones"]:
        pz.set_zones(n, {bus: "A" if bus in first else "B" for bus in n.buses.index})
        run = economics.zonal_procedure(n, optimal=False)
        figures = run.summary[["welfare", "grid_revenue"]].iloc[0]
        assert [*figures, *run.prices["procedure"].iloc[0]] == near(expected)
        assert list(run.prices["system"].iloc[0]) == near(
            [thesis["five_nodes"]["system_price"]] * 2
        )


def test_it_fails_where_the_surplus_area_needs_the_high_price():
    """The bids and the limit of figure 7-7."""
    n = zoned("four-node-extended", "134")
    n.lines.loc["1-2", "s_nom"] = 20
    n.generators.loc["supply 2", "marginal_cost_quadratic"] = 0.2 / 2
    run = economics.zonal_procedure(n)
    assert run.steps["net_position"].iloc[1] > 0
    assert run.prices["optimal", "B"].iloc[0] > run.prices["optimal", "A"].iloc[0]
    assert not run.converged
    assert run.prices["procedure"].isna().all(axis=None)
    assert "No convergence" in repr(run) and "Line 1-2" in repr(run)


def test_it_fails_where_no_two_prices_exist():
    n = zoned("five-node", "15")
    n.lines.loc["2-5", "s_nom"] = 15
    run = economics.zonal_procedure(n)
    assert (run.converged, run.optimal) == (False, None)
    assert run.note.startswith("No optimal zonal prices")


def test_stepped_bids_inelastic_load_and_a_link():
    n = two_zones(hours=2)
    n.add("Link", "cable", bus0="n", bus1="s", p_nom=50, p_min_pu=-1)
    n.loads_t.p_set["town"] = [120.0, 300.0]
    run = economics.zonal_procedure(n)
    assert list(run.summary["steps"] > 0) == [False, True]
    assert run.prices["procedure"].to_numpy().tolist() == [[10, 10], [10, 50]]
    assert np.allclose(run.summary["welfare"], run.summary["optimal_welfare"], rtol=0, atol=0.01)
    assert run.summary["grid_revenue"].iloc[1] == pytest.approx(150 * 40)

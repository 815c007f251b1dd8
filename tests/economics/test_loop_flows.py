from dataclasses import replace

import numpy as np
import pypsa
import pytest

import pypsa_zonal as pz
from pypsa_zonal import economics


def parts_of(table, name):
    row = table.xs(name, level="name").iloc[0]
    return row[row.abs() > 1e-9].to_dict()


def test_every_kind_on_a_ring_worked_by_hand():
    """A serves 40 MW of its own load and sends 80 MW to B; a quarter and a half go through C."""
    n = pypsa.Network()
    buses = ["a0", "a1", "b", "c"]
    n.add("Bus", buses, zone=["A", "A", "B", "C"])
    n.add("Line", buses, bus0=buses, bus1=[*buses[1:], "a0"], x=1, s_nom=500)
    n.add("Bus", ["c1"], zone="C")
    n.lines.loc["c", ["bus1", "x"]] = "c1", 0.5
    n.add("Line", "c1", bus0="c1", bus1="a0", x=0.5, s_nom=500)
    n.add("Generator", "g", bus="a0", p_nom=500, marginal_cost=1)
    n.add("Load", ["a1", "b"], bus=["a1", "b"], p_set=[40, 80])
    table = economics.split_flows(pz.clear(n, pz.Nodal()))
    assert parts_of(table, "a0") == pytest.approx({("internal", "A"): 30, ("export", "A"): 40})
    assert parts_of(table, "a1") == pytest.approx({("loop", "A"): -10, ("export", "A"): 40})
    assert parts_of(table, "b") == pytest.approx({("loop", "A"): -10, ("import", "A"): -40})
    assert parts_of(table, "c") == pytest.approx({("loop", "A"): -10, ("transit", "A"): -40})


def test_parts_add_up_with_links_shifters_and_synchronous_areas(meshed, zonal):
    for result in (meshed, zonal):
        table = economics.split_flows(result)
        assert np.allclose(table.sum(axis=1), result.flows.to_numpy().ravel())
        assert (table["steered"].abs().max() > 1).all()
        cable = table.xs("cable", level="name")
        assert np.allclose(cable[["internal", "loop", "steered"]], 0)
        assert np.allclose(cable["export", "I"], result.flows["Link", "cable"])


def test_flows_that_break_the_voltage_law_are_refused(triangle):
    with pytest.raises(pz.InputError, match="linear power flow"):
        economics.split_flows(replace(triangle, flows=triangle.flows + np.array([1, -1, 1])))


def test_the_flow_from_node_2_to_node_3_runs_against_prices(triangle, thesis, near):
    (row,) = economics.adverse_flows(triangle).to_dict("records")
    _, two, three = thesis["three_nodes"]["prices"]
    assert (row["from"], row["to"], row["price_drop"]) == ("2", "3", near(two - three))

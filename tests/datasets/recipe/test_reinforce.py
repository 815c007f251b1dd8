import pandas as pd
import pypsa
import pytest

from pypsa_zonal.datasets.recipe.assumptions import Recipe
from pypsa_zonal.datasets.recipe.reinforce import reinforce


def reinforced(supply, load):
    """Reinforce the chain a - b - c, whose circuits carry 400 MW each."""
    n = pypsa.Network()
    n.add("Bus", list("abc"), v_nom=220)
    line = {"type": "Al/St 240/40 2-bundle 220.0", "length": 50, "s_nom": 500, "s_max_pu": 0.8}
    n.add("Line", ["ab", "bc"], bus0=["a", "b"], bus1=["b", "c"], **line)
    recipe = Recipe.read("cee", 2016)
    reinforce(n, pd.Series(supply), pd.Series(load), recipe)
    return n.lines, [note["text"] for note in recipe.notes]


def test_a_pocket_gets_the_circuits_it_needs_and_they_are_reported():
    lines, notes = reinforced({"a": 2000.0}, {"b": 600.0, "c": 300.0})
    assert lines["num_parallel"].to_list() == [3, 1]
    assert lines["s_nom"].to_list() == pytest.approx([1500, 500])
    assert notes == ["Line ab, a to b, has 3 circuits, not 1, to serve the peak load."]


def test_congestion_that_local_plants_can_relieve_stays():
    lines, notes = reinforced({"a": 2000.0, "c": 600.0}, {"b": 600.0, "c": 300.0})
    assert lines["added_circuits"].sum() == 0
    assert not notes


def test_a_lack_of_plants_is_reported_and_not_mended():
    lines, notes = reinforced({"a": 100.0}, {"c": 900.0})
    assert lines["added_circuits"].sum() == 0
    assert "800 MW short" in notes[0]

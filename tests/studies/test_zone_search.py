import json
from itertools import combinations

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.cluster import hierarchy
from typer.testing import CliRunner

import pypsa_zonal as pz
from pypsa_zonal.clearing.settings import Settings
from pypsa_zonal.cli.app import build_app
from pypsa_zonal.designs.optimal_zonal.hours import read_hours
from pypsa_zonal.inputs.preparation import prepare
from pypsa_zonal.io.tables.readers import read_zones
from pypsa_zonal.studies.zone_search import clustering
from pypsa_zonal.studies.zone_search.scoring import Scorer
from support import random_network


@pytest.fixture(scope="module")
def large():
    n = random_network(3, hours=1, buses=36, features=("elastic", "sloped"))
    return n, pz.find_zones(
        n, 2, rule="rationing", contiguous=True, split=["A", "C"], time_limit=None
    )


def test_local_search_beats_its_clusterings(large):
    _, best = large
    assert not best.exact
    loss = best.table["loss"]
    assert 0 < loss["best"] < loss.filter(like="clustering").min() - 1
    assert loss["best"] < loss["present zones"]


def test_only_named_zones_are_split_into_connected_parts(large):
    n, best = large
    assert sorted(set(best.zones)) == ["A-1", "A-2", "B", "C-1", "C-2"]
    assert best.zones.str[0].to_list() == n.buses["zone"].to_list()
    grid = nx.Graph(n.lines[["bus0", "bus1"]].to_numpy().tolist())
    for _, zones in best.partitions.items():
        for buses in zones.groupby(zones).groups.values():
            assert nx.is_connected(grid.subgraph(buses))


def test_gains_add_up_to_the_change_in_welfare(large):
    _, best = large
    change = best.table.drop(columns="error").pipe(lambda t: t - t.loc["present zones"])
    by_zone = best.gains_by_zone().groupby("candidate").sum()
    by_participant = best.gains_by_participant().sum()
    for label, gains in by_zone.iterrows():
        assert gains.to_list() == pytest.approx(change.loc[label].iloc[:5].to_list(), abs=1e-4)
        assert by_participant[label] + gains["grid"] == pytest.approx(gains["total"], abs=1e-4)
    assert best.gains_by_zone("nodal").loc["best", "total"].sum() == pytest.approx(
        -best.table.loc["best", "loss"]
    )


def test_geojson_gives_the_zones_back(large, tmp_path):
    n, best = large
    best.to_geojson(tmp_path / "zones.geojson")
    copy = n.copy()
    pz.set_zones(copy, read_zones(tmp_path / "zones.geojson"))
    assert copy.buses["zone"].to_list() == best.zones.to_list()
    assert best.shapes().is_valid.all()


def test_clustering_is_wards():
    points = np.random.default_rng(0).normal(size=(40, 3))
    ours = clustering.agglomerate(clustering._moments(points, np.ones(40)), clustering._variance, 4)
    theirs = hierarchy.cut_tree(hierarchy.ward(points), 4).ravel()
    assert list(pd.factorize(ours)[0]) == list(pd.factorize(theirs)[0])


def test_outliers_get_no_zone_of_their_own_under_a_least_size():
    points = np.r_[np.arange(6), 20 + np.arange(6), 500][:, None]
    rows = clustering._moments(points, np.ones(13))
    free, sized = (clustering.agglomerate(rows, clustering._variance, 2, least=m) for m in (1, 4))
    assert free.tolist() == [0] * 12 + [1] and sized.tolist() == [0] * 6 + [1] * 7


def test_the_best_zones_of_a_least_size_are_those_of_brute_force():
    n = pz.load("five-node")
    best = pz.find_zones(n, 2, rule="rationing", min_buses=2)
    scorer = Scorer(list(read_hours(prepare(n), Settings())), "rationing")
    pairs = (np.isin(range(5), pair).astype(int) for pair in combinations(range(5), 2))
    least = min(scorer.cheaper(zones, None, np.inf).cost for zones in pairs)
    assert best.exact and sorted(best.zones.value_counts()) == [2, 3]
    assert best.table.loc["best", "loss"] == pytest.approx(least - scorer.floors.sum(), abs=1e-3)


def test_no_feasible_partition_names_the_line():
    with pytest.raises(pz.InfeasibleError, match=r"No partition .* exists.*'1-2' by 18.5"):
        pz.find_zones(pz.load("five-node"), 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"k": 0}, "whole number"),
        ({"k": 6}, "5 electric bus"),
        ({"k": 2, "split": "A"}, "zone 'A' has 1 electric bus"),
        ({"k": 2, "split": ["b"]}, "Did you mean 'B'"),
        ({"k": 2, "split": []}, "empty"),
        ({"k": 2, "min_buses": 0}, "whole number of buses"),
        ({"k": 2, "min_buses": 3}, "too few for 2 zones of 3 or more"),
        ({"k": 2, "time_limit": -1}, "time limit"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(pz.InputError, match=message):
        pz.find_zones(pz.load("five-node"), **arguments)


def test_the_command(tmp_path):
    outcome = CliRunner().invoke(
        build_app(), ["zones", "five-node", "-k", "2", "--out", str(tmp_path)]
    )
    assert outcome.exit_code == 0, outcome.output
    assert "3,537.57" in outcome.output and "No partition is better" in outcome.output
    assert read_zones(tmp_path / "zones.csv").to_list() == ["Z1", "Z2", "Z2", "Z2", "Z2"]
    features = json.loads((tmp_path / "zones.geojson").read_text(encoding="utf-8"))["features"]
    assert [feature["properties"]["buses"] for feature in features] == [["1"], ["2", "3", "4", "5"]]

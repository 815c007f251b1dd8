import numpy as np
import pypsa
import pytest
from typer.testing import CliRunner

import pypsa_zonal as pz
from pypsa_zonal import economics
from pypsa_zonal.cli.app import build_app


def test_load_factors_are_those_of_table_3_1(triangle, thesis):
    factors = economics.load_factors(triangle.inputs, hub="3")
    assert 3 * factors.to_numpy() == pytest.approx(np.array(thesis["three_nodes"]["load_factors"]))


def test_hub_and_chao_peck_price_of_the_thesis(triangle, thesis, near):
    case, explained = thesis["three_nodes"], economics.explain_prices(triangle, hub="3")
    assert explained.limit_prices.iloc[0].to_dict() == near({("Line", "1-2"): case["limit_price"]})
    assert list(explained.at("1").iloc[0]) == near([case["prices"][2], -case["limit_price"] / 3])
    assert list(explained.prices.iloc[0]) == near(case["prices"])


@pytest.mark.parametrize("hub", [None, "b5", "i1"])
def test_parts_add_up_across_cuts_shifters_and_synchronous_areas(meshed, hub):
    explained = economics.explain_prices(meshed, hub)
    assert {"Line", "Cut", "Link cost"} <= set(explained.limit_prices.columns.unique("kind"))
    assert np.allclose(explained.prices, meshed.prices, atol=1e-6)
    for bus in meshed.prices:
        assert np.allclose(explained.at(bus).sum(axis=1), meshed.prices[bus], atol=1e-6)


def test_link_cost_is_the_value_of_its_losses(meshed):
    cost = economics.explain_prices(meshed).limit_prices["Link cost", "cable"]
    assert np.allclose(cost, 0.03 * meshed.prices["b3"])


def test_prices_add_up_at_a_bus_that_is_cut_off_and_beside_a_closed_line():
    n = pypsa.Network()
    n.add("Bus", ["a", "b", "c", "d"])
    n.add("Line", ["ab", "ac", "cb"], bus0=list("aac"), bus1=list("bcb"), x=1, s_nom=[10, 500, 500])
    n.add("Line", "ad", bus0="a", bus1="d", x=1, s_nom=0)
    n.add("Generator", ["a", "d"], bus=["a", "d"], p_nom=500, marginal_cost=[10, 30])
    n.add("Load", ["b", "c", "d"], bus=["b", "c", "d"], p_set=[50, 100, 5])
    result = pz.clear(n, pz.Nodal())
    assert list(result.prices.iloc[0]) == [10, 4000, 4000, 30]
    for hub in "ab":
        assert np.allclose(economics.explain_prices(result, hub).prices, result.prices)
    parts = economics.explain_prices(result, "a").at("b").iloc[0]
    assert (parts["Line", "ab"], parts["Price cap", ""]) == pytest.approx((7980, -3990))


def test_prices_that_limits_do_not_explain_are_refused(zonal, triangle):
    with pytest.raises(pz.InputError, match="NTCZonal"):
        economics.explain_prices(zonal)

    def own_limit(n, snapshots):
        n.model.add_constraints(n.model["Line-s"].sel(name="1-3") <= 60, name="own")

    result = pz.clear(triangle.inputs, pz.Nodal(), extra_functionality=own_limit)
    with pytest.raises(pz.InputError, match="unexplained"):
        economics.explain_prices(result)
    with pytest.raises(pz.InputError, match="are connected"):
        economics.explain_prices(triangle, ["1", "2"])


def test_command_prints_the_parts_and_names_an_unknown_bus():
    def run(*options):
        return CliRunner().invoke(build_app(), ["explain", "three-node", *options])

    rows = [line.split() for line in run("--bus", "1", "--hub", "3").output.splitlines()]
    assert ["Hub", "3", "–", "–", "33.241"] in rows
    assert ["Line", "1-2", "31.034", "0.333", "-10.345"] in rows
    assert ["Price", "1", "–", "–", "22.897"] in rows
    failed = run("--bus", "7")
    assert (failed.exit_code, "unknown bus '7'" in failed.output) == (2, True)

import numpy as np
import pandas as pd
import pytest
from scipy.stats import wasserstein_distance
from typer.testing import CliRunner

import pypsa_zonal as pz
from pypsa_zonal import compat
from pypsa_zonal.cli.app import build_app
from pypsa_zonal.inputs.preparation import prepare
from pypsa_zonal.inputs.time_links import couplings
from pypsa_zonal.studies.typical.features import features
from pypsa_zonal.studies.typical.plate import merged_plate
from pypsa_zonal.studies.typical.record import hours_by_month
from support import hydro_year, random_network, two_zones

pytestmark = pytest.mark.filterwarnings("ignore::pypsa_zonal.MarketWarning")
KINDS = np.random.default_rng(0).integers(0, 4, 60)


@pytest.fixture(scope="module")
def repeating():
    """Sixty days of four kinds, of which two differ only in an NTC and two only in a cut."""
    n = two_zones()
    n.set_snapshots(pd.date_range("2030-01-01", periods=60, freq="D"))
    n.snapshot_weightings.iloc[:] = np.arange(1.0, 61)[:, None]

    def by_kind(*values):
        return pd.Series(np.array(values, float)[KINDS], n.snapshots)

    n.loads_t.p_set["town"] = by_kind(300, 300, 150, 150)
    pz.add_ntc(n, "N", "S", by_kind(20, 90, 90, 90))
    pz.add_cut(n, "cut", by_kind(95, 95, 95, 40), {"tie": 1.0})
    pz.make_elastic(n, -0.25, 40.0)
    return n


@pytest.fixture(scope="module")
def four(repeating):
    return pz.typical_hours(repeating, 10)


def test_hours_that_repeat_give_the_totals_of_all(repeating, four):
    assert len(four.snapshots) == 4
    kind = pd.Series(KINDS, repeating.snapshots)
    expected = repeating.snapshot_weightings.groupby(kind).sum().loc[kind[four.snapshots]]
    assert (four.snapshot_weightings.to_numpy() == expected.to_numpy()).all()
    whole, typical = (pz.compare(n, [pz.NTCZonal()]) for n in (repeating, four))
    pd.testing.assert_frame_equal(typical, whole, atol=1e-3)
    assert whole.loc["NTCZonal", "redispatch_volume"] > 0


def test_a_published_domain_of_all_hours_holds(repeating, four):
    ptdf = pd.DataFrame({"N": [1.0], "S": [0.0]}, ["tie"])
    ram = pd.DataFrame({"tie": np.arange(60.0) + 1}, repeating.snapshots)
    r = pz.clear(four, pz.FlowBased(ptdf=ptdf, ram=ram))
    assert r.net_positions["N"].tolist() == pytest.approx(ram["tie"][four.snapshots].tolist())


def test_the_hours_keep_their_months_through_a_file_and_a_second_reduction(
    repeating, four, tmp_path
):
    four.export_to_netcdf(tmp_path / "four.nc")
    months = repeating.snapshot_weightings["objective"].resample("MS").sum().tolist()
    two = pz.typical_hours(pz.load(tmp_path / "four.nc"), 2)
    assert len(two.snapshots) == 2
    assert hours_by_month(two).sum().tolist() == pytest.approx(months)


def test_the_first_stored_record_is_read():
    n = two_zones()
    months = {"2030-01-01 00:00:00": {"2030-03": 0.25, "2030-01": 0.75}}
    n.meta["typical_hours"] = {"version": 1, "fit": {}, "months": months}
    assert hours_by_month(n).iloc[0].to_dict() == {"2030-01": 0.75, "2030-03": 0.25}


def test_the_fit_is_what_the_hours_miss_and_the_network_is_untouched():
    n = hydro_year(0, 2000)
    n.remove("StorageUnit", n.storage_units.index)
    before = compat.copy_network(n)
    typical = pz.typical_hours(n, 16)
    assert n.equals(before) and n.meta == before.meta
    wind = n.generators_t.p_max_pu["wind"] * n.generators.p_nom["wind"]
    weights, chosen = typical.snapshot_weightings["objective"], wind[typical.snapshots]
    assert typical.generators_t.p_max_pu.equals(n.generators_t.p_max_pu.loc[typical.snapshots])
    fit = typical.meta["typical_hours"]["fit"]["wind"]
    assert fit["mean"] == pytest.approx(wind.mean())
    assert fit["typical mean"] == pytest.approx(weights @ chosen / 2000)
    assert fit["duration error"] == pytest.approx(wasserstein_distance(wind, chosen, None, weights))
    # Sixteen hours at random would miss the mean by about 20 %.
    assert fit["typical mean"] == pytest.approx(fit["mean"], rel=0.01)
    assert 0.7 < fit["explained"] < 1


def test_dividing_an_asset_does_not_change_how_hours_differ():
    n = random_network(0, hours=5)
    halved = compat.copy_network(n)
    halved.loads_t.p_set["load b0"] /= 2
    halved.add("Load", "other half", bus="b0", p_set=halved.loads_t.p_set["load b0"])
    one, other = (features(prepare(own), pd.Index([]))["load"].points for own in (n, halved))
    assert one @ one.T == pytest.approx(other @ other.T, rel=1e-4)


def test_storage_that_bids_its_water_values_reproduces_their_market():
    # With slopes everywhere, prices and the output of plants are unique.
    n = random_network(2, hours=8, features=("sloped", "storage"))
    n.storage_units[["inflow", "state_of_charge_initial"]] = 1.0, 0.0
    n.generators_t.marginal_cost = n.get_switchable_as_dense("Generator", "marginal_cost")
    n.generators_t.marginal_cost.iloc[:3] *= 0.3
    pz.add_cut(n, "at the pump", 110, {"l3": 1.0}, {"b4": 0.5}, {"b4": 0.2})
    real = pz.clear(n, pz.Nodal())
    typical = pz.typical_hours(n, 8, schedule=real)
    assert not list(couplings(typical))
    bidding = pz.clear(typical, pz.Nodal())
    assert real.operation["StorageUnit-p_store"].max(axis=None) > 1
    assert real.shadow_prices["Cut"].max(axis=None) > 1
    assert bidding.prices.to_numpy() == pytest.approx(real.prices.to_numpy(), abs=1e-3)
    plants = n.generators.index[n.generators["marginal_cost_quadratic"] > 0]
    assert bidding.dispatch[plants].to_numpy() == pytest.approx(real.dispatch[plants], abs=0.02)


def test_the_merged_plate_has_the_water_values_of_the_whole_network():
    n = random_network(1, hours=12, features=("elastic",))
    n.generators.loc[n.generators.index.str.startswith("base"), "marginal_cost"] = [10, 20, 40] * 3
    n.add(
        "StorageUnit", ["a", "b", "c"], bus=["b0", "b5", "b7"], p_nom=[90, 180, 50],
        max_hours=[2, 2, 5], efficiency_store=0.9, cyclic_state_of_charge=True,
    )  # fmt: skip
    plate, like = merged_plate(prepare(n))
    assert like.tolist() == ["a", "a", "c"] and len(plate.loads) == len(plate.buses) == 1
    whole, merged = (pz.clear(own, pz.Unconstrained()) for own in (n, plate))
    assert merged.prices.iloc[:, 0].tolist() == pytest.approx(whole.prices["b0"].tolist(), abs=1e-3)
    with pytest.warns(pz.MarketWarning, match="'a', 'b', 'c' bids .* from a copper plate"):
        bidding = pz.clear(pz.typical_hours(n, 12), pz.Unconstrained())
    assert bidding.prices["b0"].tolist() == pytest.approx(whole.prices["b0"].tolist(), abs=1e-3)


def test_ramps_commitment_and_blocks_are_left_out_aloud():
    n = two_zones(3)
    n.loads_t.p_set["town"] = [300.0, 300.0, 100.0]
    n.generators.loc["dear", ["committable", "p_min_pu", "ramp_limit_up"]] = True, 0.9, 0.1
    pz.add_ntc(n, "N", "S", 100, ramp=1)
    book = {"time": n.snapshots, "bus": "s", "side": "sell", "mw": 30, "price": 20, "block": "B"}
    pz.add_orders(n, pd.DataFrame(book))
    with pytest.warns(pz.MarketWarning) as caught:
        r = pz.clear(pz.typical_hours(n, 2), pz.NTCZonal())
    said = " ".join(str(warning.message) for warning in caught)
    assert all(name in said for name in ("block 'B'", "generator 'dear'", "border 'N->S'"))
    assert r.total(r.cost) == pytest.approx(2 * (100 * 10 + 30 * 20 + 170 * 50) + 100 * 10)
    assert "3 snapshots are reduced to 2 typical hours" in r.info["assumptions"][-1]
    pz.add_orders(n, pd.DataFrame(book).assign(block=["C", "D", "E"], group="one of"))
    with pytest.raises(pz.InputError, match="exclusive group"):
        pz.typical_hours(n, 2)


def test_bad_arguments():
    n = random_network(2, features=("storage",))
    for count in (0, 2.5, True):
        with pytest.raises(pz.InputError, match="whole one"):
            pz.typical_hours(n, count)
    without = pz.clear(two_zones(3), pz.Nodal())
    with pytest.raises(pz.InputError, match="no water value for 'pump', 'tank'"):
        pz.typical_hours(n, 2, schedule=without)
    with pytest.raises(pz.InputError, match="other snapshots"):
        pz.typical_hours(random_network(2, 4, features=("storage",)), 2, schedule=without)
    with pytest.raises(pz.InputError, match="not a str"):
        pz.typical_hours(two_zones(), 2, schedule="nodal")


def test_the_commands_take_typical_hours(repeating, tmp_path):
    repeating.export_to_netcdf(path := tmp_path / "year.nc")
    for command, *more in (["compare", "-d", "unconstrained", "--scope", "none"], ["zones"]):
        outcome = CliRunner().invoke(
            build_app(), [command, str(path), "--typical-hours", "3", *more]
        )
        assert outcome.exit_code == 0, outcome.output
        assert "60 snapshots are reduced to 3 typical hours" in outcome.output

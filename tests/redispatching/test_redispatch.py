import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pypsa_zonal as pz
from support import one_zone, two_zones


def test_redispatch_curtails_and_sheds_at_a_penalty():
    n = two_zones()
    pz.set_zones(n, {"Z": ["n", "s"]})
    n.generators.loc["cheap", ["carrier", "marginal_cost"]] = "Wind Onshore", 0.0
    n.generators.loc["dear", "p_nom"] = 150
    rd = pz.redispatch(pz.clear(n, pz.NTCZonal()))
    assert rd.totals.loc["Z"].to_dict() == approx(
        {"cost": 7500, "up": 150, "down": 200, "curtailed": 200, "shed": 50}
    )


def test_redispatch_takes_tighter_limits():
    n = two_zones(3)
    pz.add_cut(n, "cut", 500, {"tie": 2})
    r = pz.clear(n, pz.Nodal())
    limits = pd.DataFrame(
        {("Line", "tie"): [70, np.nan, 90], ("Cut", "cut"): [np.nan, np.nan, 80]}, r.snapshots
    )
    assert pz.redispatch(r, "system", limits=limits).flows["Line", "tie"].to_list() == approx(
        [70, 100, 40]
    )


@pytest.mark.parametrize("burner", ["storage", "links"])
@pytest.mark.slow
def test_redispatch_does_not_burn_wind_to_dodge_the_penalty(burner):
    n = one_zone()
    n.generators.loc["cheap", ["carrier", "marginal_cost"]] = "wind", 0.0
    if burner == "storage":
        n.add("StorageUnit", "pump", bus="n", p_nom=900, max_hours=0, efficiency_store=0.7)
    else:
        n.add("Bus", "e", zone="Z")
        n.add("Link", ["out", "back"], bus0=["n", "e"], bus1=["e", "n"], p_nom=900, efficiency=0.97)
    rd = pz.redispatch(pz.clear(n, pz.NTCZonal()))
    assert rd.curtailed["Z"].item() == approx(200)
    assert rd.info["losses_penalised"]


@pytest.mark.slow
def test_redispatch_volume_counts_storage():
    n = one_zone()
    n.add("StorageUnit", "lake", bus="s", p_nom=80, state_of_charge_initial=80, marginal_cost=20)
    totals = pz.redispatch(pz.clear(n, pz.NTCZonal())).totals.loc["Z"]
    assert totals[["up", "down", "cost"]].to_list() == approx([200, 200, 80 * 10 + 120 * 40])


@pytest.mark.parametrize("rating", [900.0, 480.0])
@pytest.mark.slow
def test_redispatch_in_windows_looks_as_far_ahead_as_the_market(rating):
    """The dear plant must start early to reach 350 MW in the last hour."""
    n = one_zone(4)
    n.lines["s_nom"] = rating
    n.generators.loc["dear", ["p_nom", "ramp_limit_up"]] = 500.0, 0.25
    n.loads_t.p_set["town"] = [300.0, 300, 300, 850]
    r = pz.clear(n, pz.NTCZonal(), window=2, overlap=2)
    assert r.dispatch["dear"].iloc[1] > 0
    whole = pz.redispatch(pz.clear(n, pz.NTCZonal()))
    assert pz.redispatch(r).dispatch.to_numpy() == approx(whole.dispatch.to_numpy())
    assert (whole.cost.sum().item() > 0) == (rating < 500)

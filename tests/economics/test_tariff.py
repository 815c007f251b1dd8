import numpy as np
import pytest

import pypsa_zonal as pz
from pypsa_zonal import economics
from support import two_zones

RATES = economics.TariffRates(11_000, 14_000, 45_000, 63_000)


def test_a_pure_injection_point_pays_56_nok_a_kw(triangle):
    table = economics.fixed_tariff(triangle, RATES, capacity={"1": 200})
    assert table.at["1", "total"] == 56 * 200_000
    assert table.at["3", "total"] == pytest.approx((14 + 63) * 168_966, rel=1e-5)


def test_consumption_counts_in_the_peak_hour_of_its_own_zone():
    n = two_zones(hours=2)
    n.add("Bus", "t", zone="S")
    n.add("Load", ["north", "mill"], bus=["n", "t"])
    n.loads_t.p_set[["town", "north", "mill"]] = np.array([[700.0, 10, 5], [600.0, 400, 50]])
    table = economics.fixed_tariff(n, RATES)
    assert list(table["consumption"]) == [400, 700, 5]
    assert list(table["net_load"]) == [45_000 * 100, 63_000 * 200, 63_000 * 5]
    assert table.at["s", "access"] == 11_000 * 500 + 14_000 * 700


def test_refusals(triangle):
    with pytest.raises(pz.InputError, match="'demand 3' consumes"):
        economics.fixed_tariff(triangle.inputs, RATES)
    n = two_zones()
    n.generators.loc["dear", "p_nom"] = np.inf
    with pytest.raises(pz.InputError, match="bus 's' is infinite"):
        economics.fixed_tariff(n, RATES)

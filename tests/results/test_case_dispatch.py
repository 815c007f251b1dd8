import numpy as np
import pytest

import pypsa_zonal as pz


def test_running_units_share_each_hour_s_imbalance_by_their_size(n):
    n.generators["p_set"] = [1500.0, 610.0, 0.0]
    n.generators.loc["gas", "p_nom"] = 1000.0
    n.loads_t.p_set["town"] = [1500.0, 1510.0, 4300.0]
    dispatch = pz.case_dispatch(n)
    assert dispatch.imbalance["Ørskog"].to_list() == pytest.approx([10, 0, -2790])
    expected = np.array([[1492, 608, 0], [1500, 610, 0], [3900, 1000, 0]])
    assert dispatch.dispatch.to_numpy() == pytest.approx(expected)

    n.generators_t.p_set = dispatch.dispatch.copy()
    n.lpf()
    assert dispatch.flows["Line"].to_numpy() == pytest.approx(n.lines_t.p0.to_numpy())


def test_what_the_units_cannot_balance_is_cut_with_a_warning(n):
    n.generators["p_case"] = [1000.0, np.nan, np.nan]
    n.generators.loc["hydro", "p_nom"] = 1050.0
    with pytest.warns(pz.MarketWarning, match=r"'Ørskog' cannot balance it by up to 1,050\.0 MW"):
        dispatch = pz.case_dispatch(n, n.snapshots[0])
    assert dispatch.unserved.iloc[0].to_list() == pytest.approx([0, 750, 250, 50])
    assert "1 snapshot(s)" in repr(dispatch)


def test_a_network_without_a_dispatch_is_refused(n):
    with pytest.raises(pz.InputError, match="no dispatch of its own"):
        pz.case_dispatch(n)

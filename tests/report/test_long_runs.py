from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pypsa_zonal as pz
from pypsa_zonal import compat
from pypsa_zonal.report import congestion
from pypsa_zonal.report.comparison_page import comparison_page
from pypsa_zonal.report.congestion import Congestion
from pypsa_zonal.report.months import monthly
from support import random_network


def table(page, start):
    (found,) = (own for name, own in page.tables.items() if name.startswith(start))
    return found


def test_months_and_congestion_are_those_worked_out_by_hand(seasons, hostile):
    page = comparison_page(seasons, {})
    months = table(page, "Totals by month").loc["one zone"]
    # January has 400 h at 80 MW and 300 h at 150 MW, February 100 h at 200 MW.
    assert months.index.tolist() == ["2030-01", "2030-02"]
    assert months["Hours"].tolist() == [700, 100]
    assert months["Redispatch cost"].tolist() == pytest.approx([300 * 50 * 40, 100 * 2000])
    assert months["Lost load"].tolist() == pytest.approx([0, 100 * 40], abs=1e-3)
    paid = monthly(seasons.results["nodal"])["Price paid"]
    assert paid.tolist() == pytest.approx([(32_000 * 10 + 45_000 * 50) / 77_000, 4000])
    assert table(page, "The most congested").iloc[0].to_dict() == {
        "between": f"hill – {hostile}",
        "one zone: hours congested": 400,
        "one zone: hours overloaded": 400,
        "one zone: overload, MWh": pytest.approx(300 * 50 + 100 * 100),
        "nodal: hours congested": 400,
    }
    assert {"Means by month", "Price duration", "Loading duration"} <= set(page.charts)


def test_the_plots_draw_means_and_durations(seasons):
    axes = {ax.get_title(): ax for ax in pz.plots.months(seasons).axes}
    assert "Unused wind and solar" not in axes
    assert axes["Lost load"].lines[0].get_ydata().tolist() == pytest.approx([0, 40], abs=1e-6)
    hours, loading = pz.plots.loading_duration(seasons).axes[0].lines[0].get_data()
    assert hours.tolist() == [0, 100, 400, 800]
    assert loading.tolist() == pytest.approx([200, 150, 80, 80])


def test_typical_hours_count_in_the_months_that_they_stand_for(seasons):
    r = seasons.results["nodal"]
    n = compat.copy_network(r.inputs)
    n.meta["typical_hours"] = {
        "version": 1,
        "fit": {"load": {"explained": 0.5}},
        "months": {str(time): {"2030-06": 0.25, "2030-07": 0.75} for time in n.snapshots},
    }
    page = comparison_page(pz.Comparison(["nodal"], {"nodal": replace(r, inputs=n)}), {})
    assert table(page, "Totals by month")["Hours"]["nodal"].to_dict() == {
        "2030-06": 200,
        "2030-07": 600,
    }
    assert table(page, "How well").at["load", "explained"] == 0.5
    assert page.atlas.hours[0] == "2030-01-01 00:00, for 400 h"


def test_congestion_after_outages_is_that_of_the_security_check():
    r = pz.clear(random_network(4, hours=6), pz.Unconstrained())
    found, overloads = Congestion(r, pz.Security()), pd.concat([pz.check_security(r), r.violations])
    worst = overloads.groupby(["component", "name", "snapshot"])["overload"].max()
    mwh = worst.mul(r.weights, level="snapshot").groupby(["component", "name"]).sum()
    assert len(mwh) > r.violations["name"].nunique()
    shown = congestion.most_congested({"r": found}, len(mwh))["r", congestion.OVERLOAD]
    assert shown.to_dict() == pytest.approx(mwh.to_dict()) and shown.is_monotonic_decreasing
    branch = mwh.idxmax()
    beyond = (found.loading(branch) / 100 - 1) * r.inputs.lines.s_nom[branch[1]]
    assert beyond[beyond > 0].to_numpy() == pytest.approx(worst[branch].to_numpy())


def test_refusals(seasons):
    r = seasons.results["nodal"]
    with pytest.raises(pz.InputError, match="No branch reaches"):
        pz.plots.loading_duration(replace(r, flows=r.flows * np.float64(0.5)))
    with pytest.raises(pz.InputError, match="whole one"):
        pz.plots.loading_duration(r, 0)
    with pytest.raises(pz.InputError, match="no dates"):
        pz.plots.months(pz.clear(pz.load("three-node"), pz.Unconstrained()))


def test_the_page_lists_the_shifters_that_move_and_the_windfall():
    n = random_network(1, hours=2, features=("shifter",))
    n.transformers[["phase_shift_min", "phase_shift_max"]] = -3.0, 3.0
    comparison = pz.Comparison.run(n, {"game": pz.RedispatchMarket(pz.NTCZonal())})
    page, rd = comparison_page(comparison, {}), comparison.redispatches["game"]
    moved = table(page, "Phase shifters").loc["game", "shifter"]
    assert moved["most degrees"] == pytest.approx((rd.phase_shifts["shifter"] - 0.5).abs().max())
    assert table(page, "Windfall").loc["game"].to_numpy() == pytest.approx(
        rd.ledger.windfall.to_numpy()
    )


def test_the_findings_name_no_price_that_nobody_pays(radial, hostile):
    page = comparison_page(pz.Comparison.run(radial, [pz.Nodal()], scope=None), {})
    assert not any("Zones differ" in str(finding) for finding in page.findings)


def test_a_period_that_keeps_all_its_hours_is_not_called_typical():
    n = random_network(1, hours=4)
    for count, typical in ((4, False), (3, True)):
        once = pz.typical_hours(n, count)
        for hours in (once, pz.typical_hours(once, count)):
            page = comparison_page(pz.Comparison.run(hours, [pz.Nodal()], scope=None), {})
            assert table(page, "How well").empty != typical


def test_ticks_of_billions_are_short(seasons):
    axis = pz.plots.surplus(seasons).axes[0].xaxis
    axis.axes.set_xlim(-2e10, 2e10)
    assert [axis.get_major_formatter()(at) for at in (0, 2e10)] == ["0", "20,000 M"]

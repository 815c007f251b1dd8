from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import LineCollection, PatchCollection, PathCollection
from matplotlib.colors import to_hex
from matplotlib.patches import StepPatch

import pypsa_zonal as pz
from pypsa_zonal import compat
from pypsa_zonal.report import measures
from pypsa_zonal.report.colours import GRADIENT, LOADING, Range
from pypsa_zonal.report.plots import prices
from pypsa_zonal.report.sketch import Sketch

plots = pz.plots
LAST = "2030-01-01 02:00"


def drawn(ax, kind):
    return [artist for artist in ax.get_children() if type(artist) is kind]


def widths(ax):
    return [bar.get_width() for bars in ax.containers for bar in bars]


@pytest.mark.parametrize("name", sorted({*plots.__all__} - {"storage", "domain"}))
@pytest.mark.slow
def test_every_plot_renders_odd_names_without_coordinates(name, shedding, swept, hostile):
    source = swept if name == "sweep_curves" else shedding
    if name == "voltages":
        source = {hostile: pz.check_ac(shedding.results["Nodal"], engine="pypsa")}
    figure = getattr(plots, name)(source)
    # Drawing raises if a name is taken for mathematics.
    figure.draw_without_rendering()
    assert figure.get_suptitle()
    assert name.endswith("_map") or all(ax.get_xlabel() for ax in figure.axes)


def test_price_map_has_one_scale_for_all_designs(shedding):
    uniform, nodal, bar = plots.price_map(shedding, "2030-01-01 01:00").axes
    colours = [
        [to_hex(colour) for colour in drawn(ax, PatchCollection)[-1].get_facecolors()]
        for ax in (uniform, nodal)
    ]
    lowest, highest = to_hex(GRADIENT(0.0)), to_hex(GRADIENT(1.0))
    assert colours[0] == [lowest, lowest] and sorted(colours[1]) == [lowest, highest]
    assert bar.get_ylim() == pytest.approx((10, 50)) and bar.get_ylabel() == "currency/MWh"


def test_a_price_at_the_cap_does_not_take_the_scale():
    span = Range.of([np.linspace(30, 40, 100), np.array([4000.0, np.nan])])
    assert span == Range(30.0, 40.0, below=False, above=True)
    noise = Range.of([np.array([50.0, 50.0 + 1e-9])])
    assert noise.high - noise.low == pytest.approx(0.1)


def test_loading_map_tells_a_full_line_from_an_overloaded_one(shedding):
    found = [
        to_hex(drawn(ax, LineCollection)[0].get_colors()[0])
        for ax in plots.loading_map(shedding).axes
    ]
    assert found == [LOADING[3].colour.lower(), LOADING[2].colour.lower()]


def test_loading_agrees_with_the_violations_at_the_margin(shedding):
    r = shedding.results["Nodal"]
    edge = replace(r, flows=r.flows * 0 + np.array([[100.0], [100.00001], [100.001]]))
    overloaded = measures.loading(edge).iloc[:, 0] >= LOADING[3].least
    assert overloaded.to_list() == r.snapshots.isin(edge.violations["snapshot"]).tolist()
    assert overloaded.to_list() == [False, False, True]


def test_redispatch_map_keeps_shed_load_apart_from_generation(shedding, hostile):
    ax = plots.redispatch_map(shedding.redispatches[hostile], LAST).axes[0]
    up, down, shed = (marks.get_sizes()[0] for marks in drawn(ax, PathCollection))
    assert (up / down, shed / down) == pytest.approx((0.6, 0.4))


@pytest.mark.parametrize("most_columns", [2000, 7])
def test_the_area_under_the_price_curve_is_what_consumers_pay(meshed, monkeypatch, most_columns):
    monkeypatch.setattr(prices, "_MOST_COLUMNS", most_columns)
    r = meshed.results["Nodal"]
    heights, edges, _ = drawn(plots.price_curve(r).axes[0], StepPatch)[-1].get_data()
    electric = r.inputs.buses.index[r.inputs.buses.carrier == "AC"]
    paid = r.total((r.prices * r.consumption)[electric]).sum()
    assert heights @ np.diff(edges) == pytest.approx(paid)
    assert len(heights) <= most_columns and (np.diff(heights) > -1e-3).all()


def test_price_duration_counts_weighted_hours(shedding, hostile):
    _, nodal = plots.price_duration(shedding, hostile).axes[0].lines
    assert nodal.get_xdata() == pytest.approx([0, 1, 3, 4])
    assert nodal.get_ydata() == pytest.approx([4000, 50, 10, 10])


def test_border_flows_are_net_means(meshed):
    r = meshed.results["Unconstrained"]
    ax = plots.border_flows(r).axes[0]
    borders = [label.get_text().split(" → ") for label in ax.get_yticklabels()]
    assert len(borders) == 3
    for bars in ax.containers:
        exports = pd.Series(0.0, list("ABC"))
        for (start, end), bar in zip(borders, bars, strict=True):
            exports[[start, end]] += np.array([1, -1]) * bar.get_width()
        # Both the schedule and the physical flows add up to the net positions.
        wanted = r.total(r.net_positions)[exports.index] / r.weights.sum()
        assert exports.to_list() == pytest.approx(wanted.to_list())


def test_utilisation_of_lines_and_cuts(shedding):
    uniform, nodal = plots.line_utilisation(shedding).axes
    between = [[bar.get_height() for bar in ax.containers[1]] for ax in (uniform, nodal)]
    assert between == [[0] * 10 + [1], [0] * 9 + [1, 0]]
    cuts = plots.cut_utilisation(shedding).axes
    assert [widths(ax)[0] for ax in cuts] == pytest.approx([125, 62.5])


def test_bid_curves_show_curtailment_at_the_cap(shedding, hostile):
    ax = plots.bid_curves(shedding.results["Nodal"], bus=hostile).axes[0]
    _, supply, produced, demand, consumed = (line.get_xydata().tolist() for line in ax.lines)
    assert [0, 50] in supply and [60, 50] in supply
    assert [200, 4000] in demand and [0, 4000] in demand
    assert produced[0] + consumed[0] == pytest.approx([60, 4000, 160, 4000])


def test_every_bus_clears_on_its_bid_curves(meshed):
    r = meshed.results["Nodal"]
    for bus in r.inputs.buses.index[:9:2]:
        _, *lines = plots.bid_curves(r, bus=bus, snapshot=r.snapshots[1]).axes[0].lines
        for curve, point in (lines[:2], lines[2:]):
            (volume, price), (volumes, levels) = point.get_xydata()[0], curve.get_data()
            near = np.interp([price - 1e-4, price + 1e-4], levels, volumes)
            assert near.min() - 1e-3 <= volume <= near.max() + 1e-3


def test_surplus_is_measured_from_the_unconstrained_market(shedding):
    (ax,) = plots.surplus(shedding).axes
    # Gas earns 3950 on 60 MWh, and the line 40 on 200 MWh and 3990 on 100 MWh.
    assert widths(ax) == pytest.approx([237_000, -810_000, 407_000, -166_000])
    (ax,) = plots.surplus(shedding, against="Nodal").axes
    assert widths(ax)[-1] == pytest.approx(166_000)


def test_sweep_curves_sort_the_axis_and_ring_shed_load(swept):
    (ax,) = plots.sweep_curves(swept, "redispatch_cost").axes
    assert ax.lines[0].get_xdata() == pytest.approx([0.25, 0.75, 1.0])
    assert ax.lines[0].get_ydata() == pytest.approx([0, 3000, 6000])
    assert [marks.get_offsets().tolist() for marks in ax.collections] == [[[1.0, 6000.0]]]
    assert len(plots.sweep_curves(swept.sel(design="Nodal"), "price").axes) == 2


def test_voltages_mark_the_broken_limit(radial, hostile):
    n = compat.copy_network(radial)
    n.remove("Generator", "gas")
    n.buses.loc[hostile, "v_mag_pu_min"] = 0.9999
    check = pz.check_ac(pz.clear(n, pz.Nodal()), engine="pypsa")
    (ax,) = plots.voltages(check, LAST).axes
    assert ax.lines[0].get_ydata() == pytest.approx(sorted(check.voltages.iloc[-1]))
    assert ax.collections[0].get_offsets().tolist() == [[1, 0.9999]]


def test_buses_without_coordinates_stay_by_their_neighbours():
    n = pz.load("nordic")
    whole = Sketch.of(n)
    n.buses.loc["Arna", ["x", "y"]] = 0.0
    partial = Sketch.of(n)
    assert np.abs(partial.places - whole.places).max().max() < 0.1
    assert "1 bus" in partial.note and not whole.note
    assert (n.buses.loc["Arna", ["x", "y"]] == 0).all()


@pytest.mark.parametrize("size", [6, 25])
def test_a_schematic_layout_unfolds_a_lattice(size):
    at = np.arange(size**2).reshape(size, size)
    pairs = [*zip(at[:-1].flat, at[1:].flat), *zip(at[:, :-1].flat, at[:, 1:].flat)]  # noqa: B905
    sketch = Sketch.schematic(pd.Index(at.ravel()), pd.DataFrame(pairs, columns=["bus0", "bus1"]))
    assert np.hypot(*(sketch.at("bus0") - sketch.at("bus1")).T).max() < 2.5 / size


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: plots.price_map(c.table), "compare returns only a table"),
        (lambda c: plots.price_map({}), "no result to draw"),
        (lambda c: plots.price_map(c, "2031-01-01"), "unknown snapshot"),
        (lambda c: plots.redispatch_map(c.results["Nodal"]), "no redispatch for 'Nodal'"),
        (lambda c: plots.bid_curves(c, bus="hil"), "Did you mean 'hill'"),
        (lambda c: plots.bid_curves(c, bus="hill", zone="H"), "a zone or a bus"),
        (lambda c: plots.surplus(c, against="nodel"), "Did you mean 'Nodal'"),
        (lambda c: plots.price_duration(c, "Z"), "unknown zone"),
        (lambda c: plots.sweep_curves(c), "Dataset"),
        (lambda c: plots.voltages(c), "check_ac"),
    ],
)
def test_refusals(shedding, call, message):
    with pytest.raises(pz.InputError, match=message):
        call(shedding)

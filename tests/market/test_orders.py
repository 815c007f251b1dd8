import json
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa
import pytest

import pypsa_zonal as pz
from pypsa_zonal.inputs.orders import read_blocks
from support.order_books import random_book, triangle

HOURS = pd.date_range("2025-10-01", periods=2, freq="h")
QUARTERS = pd.date_range("2025-10-01", periods=8, freq="15min")


def network(snapshots=HOURS):
    n = pypsa.Network()
    n.set_snapshots(snapshots)
    n.snapshot_weightings *= (snapshots[1] - snapshots[0]) / pd.Timedelta("1h")
    n.add("Bus", ["a", "b", "c"])
    n.add("Line", ["ab", "bc"], bus0=["a", "b"], bus1=["b", "c"], x=1, s_nom=1000)
    pz.set_zones(n, {"a": "X", "b": "X", "c": "Y"})
    return n


def book(**columns):
    return pd.DataFrame({"time": HOURS, "bus": "a", "side": "sell", "mw": 10, "price": 5} | columns)


def test_steps_and_slopes_clear_as_their_curves_cross():
    n = network()
    pz.add_orders(n, book(mw=100, price=[0, 20], price_end=[50, 20]))
    pz.add_orders(n, book(side="Buy", bus="c", mw=[80, 40], price=[70, 90], price_end=[30, 90]))
    pz.add_orders(n, book(side="demand", bus="c", mw=[0, 30], price=25).iloc[1:])
    r = pz.clear(n, pz.Nodal())
    assert r.prices["a"].tolist() == pytest.approx([35, 20])
    assert r.orders["accepted_mw"].tolist() == pytest.approx([70, 70, 70, 40, 30])
    assert r.orders["price_end"].tolist() == pytest.approx([50, 30, 20, 90, 25])
    assert r.total(r.welfare)["total"] == pytest.approx(70 * 70 / 2 + 40 * 70 + 30 * 5)


def test_days_that_are_added_one_by_one_share_their_generators():
    n = network()
    for time in HOURS:
        pz.add_orders(n, book(time=time, mw=[10, 20 + time.hour], price=[5, 7]))
    assert n.generators["p_nom"].tolist() == [10, 21]
    assert (n.generators_t.p_max_pu * n.generators.p_nom).to_numpy().tolist() == [
        [10, 20],
        [10, 21],
    ]


def test_a_zones_orders_are_spread_by_the_key():
    n = network()
    n.add("Generator", ["g", "h"], bus=["a", "b"], p_nom=[30, 10], active=False)
    n.add("Load", "l", bus="b", p_set=50, active=False)
    orders = book(side=["sell", "buy"], zone="X", mw=100).drop(columns="bus")
    for key, expected in [
        ("assets", {"a supply": 75, "b supply": 25, "b demand": 100}),
        ({"sell": {"a": 1}, "buy": "flat"}, {"a supply": 100, "a demand": 50, "b demand": 50}),
    ]:
        pz.add_orders(copy := n.copy(), orders, key)
        assert copy.generators.iloc[2:].groupby("bid")["p_nom"].sum().to_dict() == expected
    with pytest.raises(pz.InputError, match="'X' has 2 buses"):
        pz.add_orders(n, orders)
    with pytest.raises(pz.InputError, match="its supply cannot be spread"):
        pz.add_orders(n, orders.iloc[:1], {"c": 1})


def test_a_block_of_a_zone_is_one_block_at_its_mean_price():
    n = network()
    n.lines.loc["ab", "s_nom"] = 0.0
    pz.add_orders(n, book(time=HOURS[0], bus=["a", "b"], side="buy", mw=99, price=[10, 50]))
    zonal = book(time=HOURS[0], zone="X", price=[39, 41], block=["in", "out"]).drop(columns="bus")
    pz.add_orders(n, zonal, {"a": 1, "b": 3})
    blocks = pz.clear(n, pz.Nodal(), HOURS[0]).details["blocks"]
    assert blocks["accepted"].tolist() == [1, 0]
    assert blocks["surplus_if_accepted"].tolist() == pytest.approx([10, -10])


def quarter_hours():
    n = network(QUARTERS)
    prices = [10, 20, 30, 80, 10, 20, 30, 40]
    pz.add_orders(n, book(time=QUARTERS, bus="c", side="buy", mw=100, price=prices))
    pz.add_orders(n, book(mw=30, price=34, minutes=60))
    return n


def test_an_hourly_order_is_accepted_alike_in_its_quarters_at_their_mean_price():
    n = quarter_hours()
    pz.add_orders(n, book(bus="b", mw=170, price=34, minutes=60))
    pz.add_ntc(n, "X", "Y", 1000)
    r = pz.clear(n, pz.NTCZonal())
    sold = r.orders.query("side == 'sell'").pivot(index="time", columns="bus", values="accepted_mw")
    assert sold.to_numpy() == pytest.approx(np.repeat([[15, 85], [0, 0]], 4, axis=0))
    assert r.prices["a"][:4].mean() == pytest.approx(34)
    assert pz.redispatch(r).moves.abs().max(axis=None) == pytest.approx(0)
    with pytest.raises(pz.InputError, match="Only a part of the order"):
        pz.clear(n, pz.Nodal(), QUARTERS[:6])


def test_volumes_in_mwh_are_divided_by_their_length():
    n = network(QUARTERS)
    pz.add_orders(n, book(minutes=[15, 60], block="b").rename(columns={"mw": "Volume (MWh)"}))
    assert read_blocks(n).steps["mw"].tolist() == [40, 10, 10, 10, 10]


def test_price_takers_share_a_shortage_and_a_curtailed_zone_exports_nothing():
    n = network()
    pz.add_ntc(n, "X", "Y", 1000)
    pz.add_orders(n, book(mw=[90, 150]))
    for bus, mw in {"b": 100, "c": 200}.items():
        pz.add_orders(n, book(bus=bus, side="buy", mw=mw, price=4000))
    r = pz.clear(n, pz.NTCZonal())
    assert r.consumption[["b", "c"]].to_numpy() == pytest.approx(np.array([[90, 0], [100, 50]]))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"bus": ["a", "z"]}, "row 1 .* bus 'z' is unknown"),
        ({"bus": "X"}, "It is a zone"),
        ({"bus": ["a", None]}, "row 1 has no bus or zone"),
        (
            {"time": HOURS + pd.Timedelta("1h"), "block": "B7"},
            "'B7' in row 1 .* 02:00:00, which is no snapshot",
        ),
        ({"time": [HOURS[0], None]}, "row 1 .* no snapshot"),
        ({"block": ["p", "q"], "parent": ["q", "p"]}, "'[pq]', '[pq]' form a loop"),
        ({"block": "p", "parent": "p"}, "'p' form a loop"),
        ({"block": "p", "parent": "x"}, "'p' names the unknown parent 'x'"),
        ({"block": "p", "min_ratio": [0.2, 0.3]}, "'p' has more than one min_ratio"),
        ({"block": "p", "min_ratio": 2}, "outside 0 to 1"),
        ({"block": "p", "min_ratio": 0.5, "fixed_sum": 9}, "beside a minimum income"),
        ({"block": "p", "min_mw": 11}, "min_mw above all"),
        ({"block": "p", "mw": 0}, "'p' has no volume"),
        ({"block": "p", "time": HOURS[0], "price": [1, 2]}, "several prices in one period"),
        ({"block": "p", "price_end": 9}, "is sloped"),
        ({"group": "g"}, "only a block can have"),
        ({"side": "both"}, "Write buy or sell"),
        ({"mw": [1, -1]}, "row 1 has negative MW"),
        ({"price": [1, np.inf]}, "no finite number as its price"),
        ({"mw": ["1", "x"]}, "no finite number as its mw"),
        ({"price_end": 1}, "slopes the wrong way"),
        ({"minutes": 15}, "lasts 15 minutes"),
        ({"minutes": 120}, "row 1 lasts 120 minutes"),
    ],
)
def test_a_fault_is_named_and_changes_nothing(columns, message):
    n = network()
    meta = json.dumps(n.meta)
    with pytest.raises(pz.InputError, match=message):
        pz.add_orders(n, book(**columns))
    assert n.generators.empty
    assert json.dumps(n.meta) == meta


def test_names_are_not_used_twice_and_columns_not_dropped_in_silence():
    n = network()
    with pytest.warns(pz.MarketWarning, match="'min_ration' .* not used. Did you mean 'min_ratio'"):
        pz.add_orders(n, book(block=[7.0, np.nan], min_ration=0.5))
    with pytest.raises(pz.InputError, match="block '7' is in the network already"):
        pz.add_orders(n, book(block="7"))
    pz.add_bid(n, "b supply", "b", "supply", [(1, 1)])
    with pytest.raises(pz.InputError, match="'b supply', which is taken"):
        pz.add_orders(n, book(bus="b"))


def test_a_blocks_generator_has_no_volume_of_its_own():
    n = network()
    pz.add_orders(n, book(block=["b", None]))
    n.generators_t.p_max_pu["a supply blocks #1"] = 1.0
    with pytest.raises(pz.InputError, match="belongs to no block"):
        pz.clear(n, pz.Nodal())


@pytest.mark.parametrize("name", ["n.nc", "folder"])
def test_orders_survive_saving(name, tmp_path):
    n = triangle(random_book(1).replace({"block": r"\.", "parent": r"\."}, "", regex=True))
    (n.export_to_netcdf if "." in name else n.export_to_csv_folder)(tmp_path / name)
    before, after = read_blocks(n), read_blocks(pz.load(tmp_path / name))
    pd.testing.assert_frame_equal(before.terms, after.terms)
    pd.testing.assert_frame_equal(before.steps, after.steps)


def test_only_orders_that_an_older_release_would_misread_raise_the_version():
    n = network()
    pz.add_orders(n, book())
    assert n.meta["pypsa_zonal"]["version"] == 1
    assert quarter_hours().meta["pypsa_zonal"]["version"] == 2


def test_market_data_of_version_2_still_clears():
    r = pz.clear(pz.load(Path(__file__).with_name("orders_v2")), pz.Nodal())
    assert r.details["blocks"]["accepted"].to_dict() == {
        "parent": 1,
        "child": 1,
        "rival": 0,
        "income": 1,
    }
    assert r.total(r.welfare)["total"] == pytest.approx(10 * (-1 + 5) + 20 * 10 - 25 + 30 * 1)


def test_snapshots_that_are_added_later_have_no_orders():
    n = network(QUARTERS[:2])
    pz.add_orders(n, book(time=QUARTERS[:2], block=["b", None]))
    n.set_snapshots(QUARTERS[:4])
    assert pz.clear(n, pz.Nodal()).orders["time"].tolist() == list(QUARTERS[:2])
    pz.add_orders(n, book(time=QUARTERS[3:4], bus="b").set_index("time"))
    assert n.generators_t.p_max_pu.sum(axis=1).tolist() == [1, 1, 0, 1]


def test_a_book_that_was_removed_leaves_no_terms_behind():
    n = network()
    pz.add_orders(n, book(block=["old", "again"], fixed_sum=999))
    n.remove("Generator", n.generators.index)
    pz.add_orders(n, book(block="again"))
    assert read_blocks(n).terms["fixed_sum"].to_dict() == {"again": 0}


def test_a_sweep_gives_orders_no_availability():
    n = network()
    pz.add_orders(n, book(carrier="wind"))
    with pytest.raises(pz.InputError, match="use the axis wind_capacity"):
        pz.sweep(n, [pz.Nodal()], wind=[0.5], workers=1)

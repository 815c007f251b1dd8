import numpy as np
import pandas as pd
import pypsa
import pytest

import pypsa_zonal as pz
from pypsa_zonal.solve import narrowing
from support.order_books import PERIODS, BruteForce, random_book, triangle

COLUMNS = ["time", "side", "mw", "price", "block"]


def market(rows, **columns):
    """Return one bus with the rows of `COLUMNS`; other columns are given by block."""
    book = pd.DataFrame([(*row, "")[:5] for row in rows], columns=COLUMNS).assign(bus="A")
    n = pypsa.Network()
    n.set_snapshots(sorted(set(book["time"])))
    n.add("Bus", "A")
    pz.add_orders(n, book.assign(**{k: book["block"].map(own) for k, own in columns.items()}))
    return n


def case_a(time=0):
    return [(time, "buy", 10, 300), (time, "buy", 14, 10), (time, "sell", 13, 100)]


def case_b(start, p, block):
    rows = [
        (t, *row) for t in (start, start + 1) for row in (("buy", 1000, 3000), ("sell", 1000, 100))
    ]
    rows += [(start, "sell", 1000, p), (start + 1, "sell", 1000, 50)]
    return rows + [(t, "sell", 100, 45, block) for t in (start, start + 1)]


def case_c(start, p, parent, child):
    steps = [
        ("buy", 999, 3000),
        ("sell", 1000, 100),
        ("sell", 100, p, parent),
        ("sell", 100, 75, child),
    ]
    return [(t, *step) for t in (start, start + 1) for step in steps]


def case_d(time=0):
    steps = [("buy", 100, 300), ("buy", 50, 10), ("sell", 200, 100)]
    return [
        (time, *step) for step in (*steps, ("sell", 60, 20, "at 20"), ("sell", 60, 30, "at 30"))
    ]


@pytest.fixture(scope="module")
def cases():
    rows = [*case_a(), (0, "sell", 12, 40, "A"), *case_b(1, 41, "B41"), *case_b(3, 39, "B39")]
    rows += [*case_c(5, 120, "P120", "C120"), *case_c(7, 130, "P130", "C130"), *case_d(9)]
    n = market(rows, min_ratio={"A": 11 / 12}, parent={"C120": "P120", "C130": "P130"})
    return pz.clear(n, pz.Nodal())


def test_the_reference_cases(cases):
    blocks = cases.details["blocks"]
    assert list(blocks.index[blocks["accepted"] == 1]) == ["B41", "P120", "C120", "at 20"]
    assert set(blocks["accepted"]) == {0, 1}
    assert cases.prices["A"].tolist() == pytest.approx([100, 41, 50, 39, 50, *[100] * 5])
    assert cases.welfare["total"][[0, 9]].tolist() == pytest.approx([2_000, 24_800])
    assert list(blocks.index[blocks["rejected_in_the_money"]]) == ["A", "C130", "at 30"]
    assert blocks["surplus"][["B41", "P120", "C120"]].tolist() == pytest.approx([100, -4000, 5000])
    # Both blocks of D would give 27,200, and A's at its ratio 2,570.
    assert cases.info["block_rule_cost"] == pytest.approx(27_200 - 24_800 + 2_570 - 2_000)
    assert cases.info["block_gap"] == 0


def test_a_result_with_blocks_is_saved_and_exported(cases, tmp_path):
    pz.save(cases, tmp_path / "r.nc")
    again = pz.open_result(tmp_path / "r.nc")
    pd.testing.assert_frame_equal(again.details["blocks"], cases.details["blocks"])
    pd.testing.assert_frame_equal(again.orders, cases.orders)
    assert again.info["block_rule_cost"] == cases.info["block_rule_cost"]
    pz.export(again, tmp_path / "tables")
    assert len(pd.read_csv(tmp_path / "tables" / "blocks.csv")) == 9


@pytest.fixture(scope="module")
def books():
    return [random_book(seed, blocks=5) for seed in range(12)]


@pytest.mark.parametrize(
    ("grid", "designs"),
    [
        ("none", [pz.Unconstrained()]),
        ("ntc", [pz.NTCZonal(), pz.Hybrid(["A"])]),
        (
            "nodal",
            [
                pz.Nodal(),
                pz.FlowBased(reliability_margin=0, base_case="unconstrained", min_ram=None),
            ],
        ),
    ],
)
def test_random_books_against_brute_force(books, grid, designs, monkeypatch):
    best, unpriced = np.array([BruteForce(book, grid).best() for book in books]).T
    assert (unpriced > best + 1).sum() >= 4
    n = triangle(pd.concat(books, ignore_index=True))
    for design in designs:
        r = pz.clear(n, design)
        welfare = r.ledger.welfare.groupby(n.snapshots // PERIODS).sum()
        assert welfare.to_numpy() == pytest.approx(best)
        assert r.info["block_rule_cost"] == pytest.approx((unpriced - best).sum())
        assert_prices_hold(r, pd.concat(books))
        # The next design also takes the path of large books.
        monkeypatch.setattr(narrowing, "_LEAST_SAVING", 1)


def assert_prices_hold(r, book):
    steps = r.orders[r.orders["block"] == ""]
    prices = r.prices.stack().loc[list(zip(steps["time"], steps["bus"], strict=True))].to_numpy()
    margin = (prices - steps["price"]) * np.where(steps["side"] == "sell", 1, -1)
    assert (margin[steps["accepted_mw"] > 1e-6] > -1e-6).all()
    assert (margin[steps["accepted_mw"] < steps["mw"] - 1e-6] < 1e-6).all()
    surplus = r.details["blocks"]["surplus"].copy()
    for child, parent in book.groupby("block")["parent"].first()[::-1].items():
        if parent:
            surplus[parent] += surplus[child]
    assert surplus.min() > -1e-5


def test_a_price_that_no_step_fixes_is_the_lowest_that_pays_the_blocks():
    rows = [(t, *step) for t in (0, 1) for step in (("buy", 10, 90), ("sell", 10, 40, "b"))]
    rows += [(0, "buy", 5, 20), (0, "sell", 5, 20), (1, "buy", 5, 5), (1, "sell", 5, 80)]
    r = pz.clear(market(rows), pz.Nodal(), price_range=True)
    assert r.prices["A"].tolist() == pytest.approx([20, 60])
    assert r.details["price_range"].loc[1].tolist() == pytest.approx([60, 80])


def test_sloped_steps_set_the_share_of_a_block_at_the_money():
    n = market([(0, "sell", 60, 50, "half"), (1, "sell", 60, 50, "whole")], min_ratio={"half": 0.5})
    demand = {"time": [0, 1], "bus": "A", "side": "buy", "mw": 100, "price": 100, "price_end": 0}
    pz.add_orders(n, pd.DataFrame(demand))
    r = pz.clear(n, pz.Nodal())
    assert r.details["blocks"]["accepted"].tolist() == pytest.approx([50 / 60, 0])
    assert r.prices["A"].tolist() == pytest.approx([50, 100])


def test_of_blocks_that_are_alike_the_first_are_taken():
    twins = [(0, "sell", 10, 20, f"b{number}") for number in range(30)]
    n = market([(0, "buy", 155, 300), (0, "buy", 50, 5), (0, "sell", 200, 90), *twins])
    blocks = pz.clear(n, pz.Nodal(), solver=pz.Solver(time_limit=60)).details["blocks"]
    assert blocks["accepted"].tolist() == [1] * 15 + [0] * 15


def test_a_block_is_judged_at_the_prices_of_the_best_commitment():
    n = market(
        [(0, "buy", 100, 300), (0, "buy", 50, 10), (0, "sell", 200, 100), (0, "sell", 60, 30, "b")]
    )
    n.add("Generator", "unit", bus="A", p_nom=60, p_min_pu=1, marginal_cost=20, committable=True)
    r = pz.clear(n, pz.Nodal())
    assert r.details["blocks"]["accepted"].tolist() == [0]
    assert r.welfare["total"].tolist() == pytest.approx([24_800])


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_named_solvers_give_the_same(solver):
    r = pz.clear(market(case_d()), pz.Nodal(), solver=solver)
    assert r.details["blocks"]["accepted"].tolist() == [1, 0]
    assert r.prices["A"].tolist() == pytest.approx([100])


def test_the_gap_and_the_time_limit(monkeypatch):
    n = triangle(random_book(3, blocks=14))
    exact, rough = (pz.clear(n, pz.Nodal(), solver=pz.Solver(mip_gap=gap)) for gap in (0, 0.5))
    behind = exact.total(exact.ledger.welfare - rough.ledger.welfare)
    assert exact.info["block_gap"] == 0
    assert rough.info["block_gap"] > max(behind, 0)

    ticks = iter(range(10**6))
    monkeypatch.setattr("pypsa_zonal.solve.deadline.Clock.elapsed", lambda _: next(ticks))
    with pytest.raises(pz.SolverError, match=r"time limit.*lacks at most .* MIP gap of"):
        pz.clear(n, pz.Nodal(), solver=pz.Solver(time_limit=20))


def test_a_must_run_that_only_a_losing_block_can_take_is_infeasible():
    n = market([(0, "buy", 20, 10, "b"), (0, "sell", 20, 50)])
    n.add("Generator", "must", bus="A", p_nom=5, p_min_pu=1)
    with pytest.raises(pz.InfeasibleError, match="leaves one at a loss"):
        pz.clear(n, pz.Nodal())


def test_outages_hold_with_blocks(books):
    n = triangle(pd.concat(books[:4], ignore_index=True))
    secure = pz.clear(n, pz.Nodal(security=True))
    # After any outage, each bus of the triangle may hang on its weaker line.
    for bus, limit in {"A": 20, "B": 15, "C": 15}.items():
        assert secure.injections[bus].abs().max() <= limit + 1e-6
    assert secure.info["block_gap"] == pytest.approx(0, abs=0.1)
    assert_prices_hold(secure, pd.concat(books[:4]))


@pytest.mark.parametrize("window", [{"window": 3, "overlap": 1}, {"window": pz.Foresight(3, 1)}])
def test_windows_end_between_blocks(books, window):
    n = triangle(pd.concat(books[:5], ignore_index=True))
    apart = pz.clear(n, pz.NTCZonal())
    n.add("Generator", "idle", bus="A", p_nom=1, marginal_cost=999, ramp_limit_up=0.5)
    rolled = pz.clear(n, pz.NTCZonal(), **window)
    assert rolled.rolled
    assert rolled.total(rolled.ledger.welfare) == pytest.approx(apart.total(apart.ledger.welfare))
    assert rolled.info["block_rule_cost"] == pytest.approx(apart.info["block_rule_cost"])


def test_a_block_is_cleared_whole_or_not_at_all(cases):
    n = cases.inputs
    assert list(pz.clear(n, pz.Nodal(), [1, 2]).details["blocks"].index) == ["B41"]
    with pytest.raises(pz.InputError, match="Only a part of the block 'B41'"):
        pz.clear(n, pz.Nodal(), [0, 1])
    with pytest.raises(pz.InputError, match="block 'A'"):
        pz.clear(n.copy(), pz.ACNodal())


def test_the_builder_holds_the_volumes_in_a_users_own_solve():
    n = market(case_d())
    n.optimize(extra_functionality=pz.constraints.define_orders, include_objective_constant=False)
    assert n.objective == pytest.approx(-27_200)


def congested():
    """Return a zone whose north has a block of 100 MW and a step, behind a line of 80."""
    n = pypsa.Network()
    n.set_snapshots(range(3))
    n.add("Bus", ["north", "south"])
    n.add("Line", "line", bus0="north", bus1="south", x=1, s_nom=80)
    n.add("Load", "load", bus="south", p_set=pd.Series([130, 130, 60]))
    n.add(
        "Generator", "dear", bus="south", p_nom=100, p_max_pu=pd.Series([1, 1, 0]), marginal_cost=90
    )
    pz.set_zones(n, {"north": "Z", "south": "Z"})
    rows = [(0, 70, 30, "fits"), (0, 100, 40, ""), (1, 100, 30, "large"), (2, 70, 30, "idle")]
    book = pd.DataFrame(rows, columns=["time", "mw", "price", "block"])
    pz.add_orders(n, book.assign(bus="north", side="sell"))
    return n


def test_redispatch_moves_a_block_only_for_the_grid_or_for_load():
    rd = pz.redispatch(pz.clear(congested(), pz.NTCZonal()))
    blocks = rd.dispatch.filter(like="blocks").sum(axis=1)
    assert rd.market.details["blocks"]["accepted"].tolist() == [1, 1, 0]
    assert blocks.tolist() == pytest.approx([70, 80, 60])
    assert rd.cost["Z"].tolist() == pytest.approx([50 * 50, 20 * 60, 60 * 30])
    assert rd.ledger.lost_load.sum() == pytest.approx(0)


def test_compare_and_sweep_agree_and_count_the_fixed_sums(books):
    n, designs = triangle(pd.concat(books[:3], ignore_index=True)), [pz.NTCZonal(), pz.Nodal()]
    comparison = pz.Comparison.run(n, designs)
    table = comparison.table
    assert table.at["Nodal", "final_welfare"] == pytest.approx(
        sum(BruteForce(book, "nodal").best()[0] for book in books[:3])
    )
    paid = comparison.who_pays["total"].groupby("design").sum()
    assert paid[table.index].tolist() == pytest.approx(table["final_welfare"].tolist())
    assert any("no block may lose" in note for note in comparison.notes)
    swept = pz.sweep(n, designs, load=[1.0], redispatch=True, workers=1)
    assert swept["final_welfare"].to_numpy().ravel() == pytest.approx(table["final_welfare"])

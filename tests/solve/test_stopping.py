"""Ctrl-C and time limits. The clock is a counter here, so nothing depends on the machine."""

import _thread
import signal
import threading
from contextlib import contextmanager
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

import pypsa_zonal as pz
from pypsa_zonal.ac.opf import stopping
from pypsa_zonal.solve import deadline, highs, interrupts, quadratic, scip
from pypsa_zonal.solve.program import Program
from support import random_network


@pytest.fixture
def ctrl_c():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield _thread.interrupt_main
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def market_split():
    """A small program that takes any solver hours: Cornuéjols and Dawande's."""
    sizes = np.random.default_rng(0).integers(1, 100, (6, 50))
    half, zeros = (sizes.sum(axis=1) // 2).astype(float), np.zeros(50)
    matrix = sparse.csr_array(sizes.astype(float))
    return Program(matrix, half, half, zeros, zeros + 1, zeros, zeros == 0, zeros)


@pytest.mark.parametrize("name", ["highs", "scip"])
def test_ctrl_c_stops_a_search_for_integers(name, ctrl_c, monkeypatch):
    ended = threading.Event()

    def pressed_soon(run, stop):
        threading.Timer(0.3, ctrl_c).start()
        interrupts.run_stoppably(lambda: (run(), ended.set()), stop)

    if name == "scip":
        pytest.importorskip("pyscipopt")
    monkeypatch.setattr({"highs": highs, "scip": scip}[name], "run_stoppably", pressed_soon)
    with pytest.raises(KeyboardInterrupt):
        if name == "scip":
            scip.solve_by_scip(market_split(), pz.Solver(name))
        else:
            highs.WarmHighs(pz.Solver()).solve(market_split())
    assert ended.wait(120)


def test_short_solves_start_no_thread(monkeypatch):
    monkeypatch.delattr(highs, "run_stoppably")
    assert pz.clear(random_network(1), pz.Nodal()).prices.notna().all(axis=None)


@pytest.mark.parametrize("design", [pz.Nodal, pz.ACNodal])
def test_ctrl_c_stops_clarabel_and_ipopt_at_their_next_iteration(design, ctrl_c, monkeypatch):
    iterations = []

    @contextmanager
    def pressed_in_second_iteration():
        with interrupts.deferring_ctrl_c() as pressed:

            def look():
                iterations.append(len(iterations))
                if len(iterations) == 2:
                    signal.raise_signal(signal.SIGINT)
                return pressed()

            yield look

    if design is pz.ACNodal:
        pytest.importorskip("casadi")
    home = stopping if design is pz.ACNodal else quadratic
    monkeypatch.setattr(home, "deferring_ctrl_c", pressed_in_second_iteration)
    with pytest.raises(KeyboardInterrupt):
        pz.clear(pz.load("ten-bus"), design())
    assert iterations == [0, 1]


@pytest.fixture
def ticks(monkeypatch):
    """Each look at the clock takes 100 s."""
    monkeypatch.setattr(deadline, "time", SimpleNamespace(monotonic=count(step=100).__next__))


@pytest.mark.parametrize(
    ("features", "design", "more"),
    [
        (["sloped", "commitment"], pz.Nodal(), {"snapshots": slice(0, 2)}),
        (["storage"], pz.Nodal(), {"window": 1}),
        ([], pz.Nodal(), {}),
        ([], pz.Nodal(security=True), {"snapshots": slice(0, 1)}),
    ],
)
@pytest.mark.filterwarnings("ignore::pypsa_zonal.MarketWarning")
def test_a_time_limit_covers_all_rounds_windows_and_hours(ticks, features, design, more):
    n = random_network(1, 4, features=features)
    if "snapshots" in more:
        more = {"snapshots": n.snapshots[more["snapshots"]]}
    with pytest.raises(pz.SolverError, match="time limit of 150 s"):
        pz.clear(n, design, solver=pz.Solver(time_limit=150), **more)


def test_a_time_limit_covers_all_hours_of_ipopt(ticks):
    pytest.importorskip("casadi")
    for solver in (pz.Solver(time_limit=150), pz.Solver("ipopt", options={"max_wall_time": 150})):
        with pytest.raises(pz.SolverError, match="time limit of 150 s"):
            pz.clear(pz.load("ten-bus"), pz.ACNodal(), solver=solver)


def test_each_problem_has_the_whole_limit(ticks):
    for _ in range(2):
        with deadline.one_problem():
            assert deadline.seconds_left(250) == 150
            with deadline.one_problem():
                assert pz.Solver("scip", 250).options_now() == {"limits/time": 50}

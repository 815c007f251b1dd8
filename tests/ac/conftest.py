import json
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa
import pytest

import pypsa_zonal as pz
from pypsa_zonal.ac.load_flow.engines import ENGINES
from pypsa_zonal.compat import copy_network


def build_varied_grid(seed=0, hours=2):
    """Two areas with every kind of AC equipment, an HVDC link, storage and a lone bus."""
    rng = np.random.default_rng(seed)
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-07 05:00", periods=hours, freq="h"))
    levels = {"a": 380, "b": 380, "c": 380, "d": 220, "e": 220, "f": 110, "g": 400}
    levels |= {"x": 400, "y": 400, "z": 400, "lone": 400}
    n.add("Bus", list(levels), v_nom=list(levels.values()))
    n.buses["v_mag_pu_set"] = rng.uniform(1.0, 1.02, len(levels))
    for name, (r, x) in {
        "a-b": (3, 30), "b-c": (4, 35), "d-e": (3, 15), "c-g": (2, 20),
        "x-y": (3, 25), "y-z": (5, 40), "x-z": (2, 30),
    }.items():  # fmt: skip
        bus0, bus1 = name.split("-")
        n.add("Line", name, bus0=bus0, bus1=bus1, r=r, x=x, b=2e-4, g=1e-6, s_nom=900)
    typed = {"type": "Al/St 240/40 4-bundle 380.0", "length": 150, "num_parallel": 2}
    n.add("Line", "a-c", bus0="a", bus1="c", s_nom=900, **typed)
    n.add("Line", "spare", bus0="a", bus1="g", r=1, x=10, s_nom=900, active=False)
    common = {"s_nom": 600, "r": 0.004, "x": 0.12, "g": 0.001}
    tap, shift = rng.uniform(0.95, 1.05, 2), rng.uniform(-5, 5, 2)
    n.add("Transformer", "a-d", bus0="a", bus1="d", tap_ratio=tap[0], phase_shift=shift[0],
          b=-0.01, model="t", **common)  # fmt: skip
    n.add("Transformer", "e-c", bus0="e", bus1="c", tap_ratio=tap[1], phase_shift=shift[1],
          b=0.02, model="pi", tap_side=1, **common)  # fmt: skip
    n.add("Transformer", "e-f", bus0="e", bus1="f", type="100 MVA 220/110 kV", tap_position=-2)
    n.add("ShuntImpedance", "bank", bus="e", b=6e-4, g=1e-5)
    n.add("Link", "hvdc", bus0="b", bus1="y", p_nom=200, p_min_pu=-1, efficiency=0.97)
    n.add("Link", "feeder", bus0="x", bus1="lone", p_nom=50)
    plants = {"a": (900, 10), "c": (500, 30), "x": (500, 40), "z": (300, 50)}
    for bus, (size, cost) in plants.items():
        n.add("Generator", bus, bus=bus, p_nom=size, marginal_cost=cost,
              marginal_cost_quadratic=0.01)  # fmt: skip
    loads = {"b": 250, "e": 300, "f": 50, "g": 150, "y": 300, "z": 100, "lone": 20}
    for bus, size in loads.items():
        p_set = pd.Series(size * rng.uniform(0.8, 1.1, hours), n.snapshots)
        n.add("Load", bus, bus=bus, p_set=p_set, q_set=0.0 if bus == "lone" else size / 5)
    return n


def dispatch_by_hand(n):
    """Balance the varied grid without a solver, with a battery that discharges."""
    n.add("StorageUnit", "battery", bus="d", p_nom=60)
    load = n.loads_t.p_set
    first, second = (
        load[["b", "e", "f", "g"]].sum(axis=1) + 60,
        load[["y", "z", "lone"]].sum(axis=1),
    )
    n.loads_t.p = load.copy()
    n.storage_units_t.p = pd.DataFrame({"battery": 40.0}, n.snapshots)
    n.links_t.p0 = pd.DataFrame({"hvdc": 100.0, "feeder": load["lone"]})
    n.links_t.p1 = -n.links_t.p0 * n.links.efficiency
    n.generators_t.p = pd.DataFrame(
        {"a": 0.7 * first, "c": 0.3 * first, "x": second - 147, "z": 50.0}
    )
    return n


@pytest.fixture(scope="session")
def varied_grid():
    return build_varied_grid


@pytest.fixture(scope="session")
def dispatched():
    """Shared: copy it before changing it."""
    return dispatch_by_hand(build_varied_grid())


@pytest.fixture(params=ENGINES)
def engine(request):
    pytest.importorskip(request.param)
    return request.param


@pytest.fixture(scope="session")
def ipopt():
    pytest.importorskip("casadi")


@pytest.fixture(scope="session")
def triangle():
    """Three buses in a ring: a cheap plant at a, a dear one at b, and load at b and c."""

    def build():
        n = pypsa.Network()
        n.set_snapshots(range(2))
        n.add("Bus", ["a", "b", "c"], v_nom=220, v_mag_pu_set=[1.03, 1.01, 1.0],
              v_mag_pu_max=[1.1, 1.08, 1.1])  # fmt: skip
        n.add("Line", ["ab", "bc", "ca"], bus0=["a", "b", "c"], bus1=["b", "c", "a"],
              r=[3, 2, 4], x=[25, 20, 30], b=1e-4, s_nom=600)  # fmt: skip
        n.add("Generator", ["cheap", "dear"], bus=["a", "b"], p_nom=[500, 300],
              marginal_cost=[10, 14], marginal_cost_quadratic=[0.02, 0.03])  # fmt: skip
        n.add("Load", "village", bus="b", p_set=80, q_set=10)
        n.add("Load", "town", bus="c", p_set=pd.Series([300.0, 220.0]), q_set=90)
        return n

    return build


@pytest.fixture(scope="session")
def radial():
    """A plant feeding loads, one for each snapshot, over a line of 0.1 p.u. on 100 MVA."""

    def build(loads, r=0.0, **plant):
        n = pypsa.Network()
        n.set_snapshots(range(len(loads)))
        n.add("Bus", ["plant", "town"], v_nom=100)
        n.add("Line", "line", bus0="plant", bus1="town", r=r, x=10, s_nom=300)
        n.add("Generator", "plant", bus="plant", p_nom=2000, marginal_cost=10, **plant)
        n.add("Load", "town", bus="town", p_set=pd.Series(loads, n.snapshots, dtype=float))
        n.loads_t.p = n.loads_t.p_set.copy()
        n.generators_t.p = n.loads_t.p.set_axis(["plant"], axis=1)
        return n

    return build


@pytest.fixture(scope="session")
def paper_case():
    """Return the ten-bus network and the printed figures of one of the cases A to D."""
    cases = json.loads((Path(__file__).parent / "data" / "ten_bus.json").read_text())["cases"]
    ten_bus = pz.load("ten-bus")

    def build(name):
        n, case = copy_network(ten_bus), cases[name]
        n.lines.loc["7-8", "s_nom"] = case["limit"]
        shared = {bus: f"zone {buses[0]}" for buses in case["zones"] for bus in buses}
        pz.set_zones(n, {bus: shared.get(bus, bus) for bus in n.buses.index})
        return n, case

    return build

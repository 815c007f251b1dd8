from functools import wraps

import numpy as np
import pandas as pd
import pypsa
from scipy.signal import lfilter

import pypsa_zonal as pz
from pypsa_zonal import compat

ZONES = ["A", "B", "C"]


def built_once(make):
    """Hand out copies, which take a tenth of the time that PyPSA needs to add the components."""
    built = {}

    @wraps(make)
    def copied(*args, **kwargs):
        if (key := repr((args, kwargs))) not in built:
            built[key] = make(*args, **kwargs)
        return compat.copy_network(built[key])

    return copied


@built_once
def random_network(seed, hours=3, buses=9, features=()):
    """A congested meshed grid in zones A, B and C, with NTCs and wind.

    Features: sloped, elastic, cut, shifter, hvdc, island, storage, ramps, commitment, gas,
    inactive. Dear local plants can always serve all load.
    """
    rng = np.random.default_rng(seed)
    n = pypsa.Network(name=f"random {seed}")
    n.set_snapshots(pd.date_range("2030-01-01", periods=hours, freq="h"))
    n.snapshot_weightings.iloc[:] = rng.choice([1.0, 2.0, 3.0], (hours, 1))
    names = pd.Index([f"b{i}" for i in range(buses)])
    zones = {bus: ZONES[i * 3 // buses] for i, bus in enumerate(names)}

    def series(low, high, columns):
        return pd.DataFrame(rng.uniform(low, high, (hours, len(columns))), n.snapshots, columns)

    n.add("Bus", names, v_nom=380.0, x=rng.uniform(5, 15, buses), y=rng.uniform(48, 54, buses))
    ends = [(i, (i + 1) % buses) for i in range(buses)]
    ends += [tuple(rng.choice(buses, 2, replace=False)) for _ in range(buses // 2)]
    reactance = rng.uniform(5, 30, len(ends))
    n.add(
        "Line",
        [f"l{i}" for i in range(len(ends))],
        bus0=[names[one] for one, _ in ends],
        bus1=[names[other] for _, other in ends],
        x=reactance,
        r=reactance / 10,
        s_nom=rng.uniform(60, 160, len(ends)),
    )
    sloped = "sloped" in features
    for kind, size, cost in [("base", (0, 300), (5, 60)), ("peak", (300, 350), (70, 150))]:
        n.add(
            "Generator",
            f"{kind} " + names,
            bus=names,
            p_nom=rng.uniform(*size, buses),
            marginal_cost=rng.uniform(*cost, buses),
            marginal_cost_quadratic=rng.uniform(0.01, 0.1, buses) * sloped,
        )
    wind = "wind " + names[:2]
    n.add(
        "Generator", wind, bus=names[:2], p_nom=300, carrier="wind", p_max_pu=series(0, 1, wind),
        marginal_cost=[0.1, 0.2],
    )  # fmt: skip
    n.add("Load", "load " + names, bus=names, p_set=series(20, 200, "load " + names))

    if "shifter" in features:
        n.add(
            "Transformer", "shifter", bus0="b0", bus1=names[buses // 2], x=0.02, s_nom=150,
            tap_ratio=1.05, phase_shift=0.5,
        )  # fmt: skip
    if "hvdc" in features:
        n.add("Link", "inner", bus0="b0", bus1="b2", p_nom=50, p_min_pu=-1)
        n.add(
            "Link", "lossy", bus0="b1", bus1=names[-2], p_nom=70, efficiency=0.95, marginal_cost=0.3
        )
    if "island" in features:
        n.add("Bus", ["i0", "i1"], v_nom=380.0)
        n.add("Line", "island", bus0="i0", bus1="i1", x=10, r=1, s_nom=80)
        n.add("Generator", ["cheap", "dear"], bus=["i0", "i1"], p_nom=300, marginal_cost=[3, 95])
        n.add("Load", "island", bus="i1", p_set=100)
        n.add("Link", "cable", bus0="i0", bus1="b3", p_nom=90, efficiency=0.97)
        zones |= {"i0": "I", "i1": "I"}
    if "storage" in features:
        n.add(
            "StorageUnit", "pump", bus="b4", p_nom=60, max_hours=4, efficiency_store=0.9,
            efficiency_dispatch=0.9, marginal_cost=0.5, state_of_charge_initial=50,
            standing_loss=0.01,
        )  # fmt: skip
        n.add(
            "Store",
            "tank",
            bus="b1",
            e_nom=80,
            e_initial=10,
            marginal_cost_storage=0.02,
            standing_loss=0.02,
        )
    if "ramps" in features:
        n.generators.loc["base " + names, ["ramp_limit_up", "ramp_limit_down"]] = 0.15
    if "commitment" in features:
        n.add(
            "Generator", "block", bus="b5", p_nom=150, p_min_pu=0.5, marginal_cost=18,
            committable=True, start_up_cost=900, stand_by_cost=60, up_time_before=0, min_up_time=2,
        )  # fmt: skip
    if "gas" in features:
        n.add("Bus", ["gas", "heat"], carrier=["gas", "heat"])
        n.add("Generator", "well", bus="gas", p_nom=2000, marginal_cost=12)
        n.add("Load", "heating", bus="heat", p_set=40)
        n.add("Link", "boiler", bus0="gas", bus1="heat", p_nom=100, efficiency=0.9)
        n.add(
            "Link",
            "chp",
            bus0="gas",
            bus1="b3",
            bus2="heat",
            p_nom=80,
            efficiency=0.4,
            efficiency2=0.4,
        )
        n.add(
            "Link",
            "turbine",
            bus0="gas",
            bus1=names[-1],
            p_nom=200,
            efficiency=0.45,
            marginal_cost=1,
        )
    if "inactive" in features:
        n.add("Generator", "closed", bus="b2", p_nom=900, marginal_cost=-5, active=False)
        n.add("Line", "planned", bus0="b0", bus1="b5", x=1, s_nom=900, active=False)
        n.add("Link", "mothballed", bus0="b0", bus1="b6", p_nom=900, active=False)
        n.add("Load", "gone", bus="b2", p_set=900, active=False)

    pz.set_zones(n, zones)
    for one, other in ["AB", "BC", "CA"]:
        pz.add_ntc(n, one, other, *rng.uniform(20, 70, 2))
    if "island" in features:
        pz.add_ntc(n, "I", zones["b3"], 70, 70)
    if "cut" in features:
        pz.add_cut(n, "cut", 60, {"l0": 1.0, "l1": 0.35}, {"b0": 0.1}, {"b1": 0.05})
    if "elastic" in features:
        pz.make_elastic(n, -0.25, 50.0)
    return n


@built_once
def two_zones(hours=1):
    """Cheap power at ``n`` in zone N, and dear power and 300 MW of load at ``s`` in zone S."""
    n = pypsa.Network(name="two zones")
    n.set_snapshots(pd.date_range("2030-01-01", periods=hours, freq="h"))
    n.add("Bus", ["n", "s"], v_nom=380.0, x=[10.0, 10.0], y=[54.0, 48.0])
    n.add("Line", "tie", bus0="n", bus1="s", x=10.0, r=1.0, s_nom=100.0)
    n.add("Generator", ["cheap", "dear"], bus=["n", "s"], p_nom=500.0, marginal_cost=[10.0, 50.0])
    n.add("Load", "town", bus="s", p_set=300.0)
    pz.set_zones(n, {"n": "N", "s": "S"})
    return n


def plain_optimum(n, **arguments):
    """Solve a copy with PyPSA alone."""
    solved = compat.copy_network(n)
    with compat.quiet():
        status = solved.optimize(
            solver_options={"output_flag": False, "mip_rel_gap": 1e-9},
            io_api="direct",
            include_objective_constant=False,
            **arguments,
        )
    assert status == ("ok", "optimal")
    return solved


@built_once
def one_zone(hours=1):
    n = two_zones(hours)
    pz.set_zones(n, {"Z": ["n", "s"]})
    return n


@built_once
def hydro_year(seed, hours=8760, features=()):
    """Two zones: seasonal reservoirs in the north, and plants, wind and a battery in the south.

    Features: co2, budget, tank, open (the reservoirs are not cyclic).
    """
    rng, n = np.random.default_rng(seed), pypsa.Network(name="hydro")
    n.set_snapshots(pd.date_range("2030-01-01", periods=hours, freq="h"))
    season, day = 2 * np.pi * np.arange(hours) / hours, 2 * np.pi * np.arange(hours) / 24

    def weather(memory):
        noise = lfilter([1], [1, 1 / memory - 1], rng.normal(size=hours))
        return noise / noise.std()

    n.add("Bus", ["n", "s"], v_nom=380.0, zone=["N", "S"])
    n.add("Line", "tie", bus0="n", bus1="s", x=10.0, s_nom=500.0)
    pz.add_ntc(n, "N", "S", 550)
    for bus, size in {"n": 400, "s": 900}.items():
        shape = 1 + 0.2 * np.cos(season) - 0.15 * np.cos(day) + 0.05 * weather(48)
        n.add("Load", bus, bus=bus, p_set=size * shape)
    n.add("Carrier", ["coal", "gas"], co2_emissions=[0.9, 0.4])
    n.add(
        "Generator", ["base", "coal", "gas", "old gas", "peak"], bus="s",
        p_nom=[200, 250, 250, 250, 900], carrier=["", "coal", "gas", "gas", "gas"],
        marginal_cost=[9, 30, 55, 70, 180] * rng.uniform(0.9, 1.1, 5),
    )  # fmt: skip
    wind = (0.33 + 0.08 * np.cos(season) + 0.28 * weather(40)).clip(0, 1)
    n.add("Generator", "wind", bus="s", p_nom=rng.uniform(500, 1200), p_max_pu=wind, carrier="wind")
    for name, size, share in (("lake", 600, 0.25), ("pond", 200, 0.02)):
        melt = 0.3 + 2.5 * np.exp(-((season - 2.7) ** 2) / 0.4)
        n.add(
            "StorageUnit", name, bus="n", p_nom=size, p_min_pu=0, max_hours=share * hours,
            inflow=0.55 * size * melt * np.exp(0.3 * weather(100)), efficiency_dispatch=0.9,
            cyclic_state_of_charge="open" not in features,
            state_of_charge_initial=size * share * hours / 2,
        )  # fmt: skip
    n.add(
        "StorageUnit", "battery", bus="s", p_nom=100, max_hours=4, efficiency_store=0.9,
        cyclic_state_of_charge=True,
    )  # fmt: skip
    if "tank" in features:
        n.add("Bus", "H2", carrier="H2")
        n.add(
            "Store",
            "cavern",
            bus="H2",
            e_nom=10.0 * hours,
            e_min_pu=0.1,
            e_cyclic=True,
            standing_loss=1e-5,
        )
        n.add("Link", ["in", "out"], bus0=["s", "H2"], bus1=["H2", "s"], p_nom=200, efficiency=0.65)
    if "co2" in features:
        n.add(
            "GlobalConstraint",
            "co2",
            carrier_attribute="co2_emissions",
            sense="<=",
            constant=260.0 * hours,
        )
    if "budget" in features:
        n.generators.loc["base", "e_sum_max"] = 120.0 * hours
        n.generators.loc["old gas", "e_sum_min"] = 40.0 * hours
    return n

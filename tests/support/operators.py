"""Made-up grids in operators' formats, and pypowsybl's own flows on them."""

import warnings

import pandas as pd
import pytest

import pypsa_zonal as pz

# France feeds Belgium over a line and a phase shifter, and through Germany by the X-node XFD.
UCTE = """\
##C 2007.05.01
##N
##ZFR
FNORD111 Nord         0 2 400.00 0.00000 0.00000 -910.00 0.00000 0.00000 -2000.0 900.000 -900.00                               N
FNORD112 Nord         0 0        100.000 0.00000 0.00000 0.00000
##ZBE
BWEST111 West         0 2 400.00 800.000 0.00000 -100.00 0.00000 0.00000 -1000.0 900.000 -900.00                               G
##ZDE
DSUED111 Sued         0 0        50.0000 0.00000 0.00000 0.00000
##ZXX
XFD_AB11              0 0        0.00000 0.00000 0.00000 0.00000
XOUT_A11              0 0        30.0000 0.00000 0.00000 0.00000
##L
FNORD111 FNORD112 1 2 0.0000 0.0000 0.000000
FNORD111 BWEST111 1 0 1.0000 10.000 0.000000    600
FNORD112 XFD_AB11 1 0 0.4000 4.0000 0.000000   2000
XFD_AB11 DSUED111 1 0 0.6000 6.0000 0.000000   1000
DSUED111 BWEST111 1 0 1.0000 10.000 0.000000   2000
DSUED111 XOUT_A11 1 0 0.1000 1.0000 0.000000   2000
##T
BWEST111 FNORD112 2 0 400.0 400.0 1000. 0.1000 20.000 0.000000 0.0000   2000
##R
BWEST111 FNORD112 2                    1.000 90.00  2  -1       SYMM
"""  # noqa: E501


def powsybl():
    return pytest.importorskip("pypowsybl")


def load_quietly(path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pz.MarketWarning)
        return pz.load(path)


def their_flows(grid, n):
    """Return the MW of pypowsybl's last load flow, for the lines and transformers of `n`."""
    ends = [grid.get_lines()["p1"], grid.get_2_windings_transformers()["p1"]]
    mw = {**ends[0], **ends[1], **grid.get_boundary_lines()["p"]}
    for one, other in grid.get_tie_lines()[["boundary_line1_id", "boundary_line2_id"]].to_numpy():
        mw |= {f"{one} + {other}": mw[one], f"{other} + {one}": mw[other]}
    legs = grid.get_3_windings_transformers()
    found = {}
    for component in ("Line", "Transformer"):
        table = n.c[component].static.query("active")
        for name, id in table.get("source", {}).items():
            found[component, name] = legs.at[id, f"p{name[-1]}"] if id in legs.index else mw[id]
    return pd.Series(found)


def _rows(columns, *rows, **same):
    return pd.DataFrame(rows, columns=columns.split()).assign(**same).set_index(columns.split()[0])


def _placed(table):
    """Add the voltage level of each bus, which is the first two letters of its name."""
    for column in table.filter(regex=r"^bus\d?_id"):
        table[column.replace("bus", "voltage_level")] = table[column].str[:2]
    return table


def one_of_everything():
    """A meshed grid of three countries with each kind of element, switch state and limit."""
    grid = powsybl().network.create_empty()
    kv = {"f1": 400, "f2": 400, "f3": 225, "f4": 20, "b1": 380, "b2": 380, "d1": 400, "d2": 400}
    grid.create_substations(id=["F", "B", "D"], country=["FR", "BE", "DE"])
    levels = [(name, name[0].upper(), float(own)) for name, own in kv.items()]
    grid.create_voltage_levels(
        _rows("id substation_id nominal_v", *levels, topology_kind="BUS_BREAKER")
    )
    buses = [*(f"{name}a" for name in kv), "f1b", "f2b", "d2b"]
    grid.create_buses(id=buses, voltage_level_id=[bus[:2] for bus in buses])
    switches = ("shut", "f1", "f1a", "f1b", False), ("gap", "f2", "f2a", "f2b", True)
    grid.create_switches(
        _rows("id voltage_level_id bus1_id bus2_id open", *switches, kind="BREAKER")
    )
    lines = [
        *[("a", "f1a", "f2a", 12.0), ("b", "f1b", "f2b", 9.0), ("c", "f2b", "b1a", 15.0)],
        *[("e", "b2a", "d1a", 11.0), ("stub", "f2a", "d1a", 20.0), ("short", "f1a", "f1b", 1.0)],
        ("dead", "d2a", "d2b", 5.0),
    ]
    shunts = {"g1": 1e-6, "b1": 6e-5, "g2": 0.0, "b2": 2e-5}
    grid.create_lines(_placed(_rows("id bus1_id bus2_id x", *lines, r=1.0, **shunts)))
    grid.update_lines(id="stub", connected2=False)
    halves = [
        *[("t1", "f2a", "X1", 4.0, 70.0), ("t2", "d1a", "X1", 7.0, -70.0)],
        ("out", "b2a", "X2", 3.0, 60.0),
    ]
    grid.create_boundary_lines(
        _placed(_rows("id bus_id pairing_key x p0", *halves, r=0.5, g=0.0, b=3e-5, q0=5.0))
    )
    grid.create_tie_lines(id="t1 + t2", boundary_line1_id="t1", boundary_line2_id="t2")
    _add_transformers(grid)
    _add_injections(grid)
    _add_hvdc(grid)
    limits = [
        *[("a", "ONE", "CURRENT", 1000.0, -1), ("a", "ONE", "CURRENT", 1200.0, 1200)],
        *[("a", "ONE", "CURRENT", 1500.0, 60), ("a", "TWO", "CURRENT", 1100.0, -1)],
        *[("b", "ONE", "APPARENT_POWER", 500.0, -1), ("b", "ONE", "APPARENT_POWER", 650.0, 600)],
        *[("c", "ONE", "CURRENT", 1000.0, -1), ("c", "TWO", "CURRENT", 1000.0, -1)],
        *[("t1", "NONE", "CURRENT", 900.0, -1), ("t2", "NONE", "ACTIVE_POWER", 450.0, -1)],
        ("three", "TWO", "CURRENT", 800.0, -1),
    ]
    table = _rows("element_id side type value acceptable_duration", *limits)
    grid.create_loading_limits(table.assign(name=table["acceptable_duration"].astype(str)))
    seasons = [
        ("e", "ONE", "winter", 800.0),
        ("e", "ONE", "summer", 700.0),
        ("b", "ONE", "hot", 1.0),
    ]
    same = {"type": "APPARENT_POWER", "acceptable_duration": -1, "name": "permanent"}
    grid.create_loading_limits(_rows("element_id side group_name value", *seasons, **same))
    return grid


def _add_transformers(grid):
    pairs = ("shifter", "b1a", "b2a", 390.0, 380.0, 14.0), ("step", "f2a", "f3a", 400.0, 230.0, 9.0)
    grid.create_2_windings_transformers(
        _placed(_rows("id bus1_id bus2_id rated_u1 rated_u2 x", *pairs, r=0.2, g=1e-6, b=-4e-6))
    )
    legs = {"rated_u0": 400.0}
    for leg, (bus, kv, x) in enumerate([("f1a", 405, 20), ("f3a", 225, 12), ("f4a", 21, 30)], 1):
        legs |= {f"bus{leg}_id": bus, f"rated_u{leg}": float(kv), f"x{leg}": float(x)}
        legs |= {f"r{leg}": 0.3, f"g{leg}": 0.0, f"b{leg}": -1e-6}
    grid.create_3_windings_transformers(_placed(_rows("id", ("three",), **legs)))
    still = {"r": 0.0, "g": 0.0, "b": 0.0}
    changer = {"regulation_mode": "CURRENT_LIMITER", "regulating": False, "target_deadband": 0.0}
    steps = [("shifter", -2.5, 1.0, 10.0), ("shifter", 0.0, 1.0, 0.0), ("shifter", 3.0, 1.01, 10.0)]
    grid.create_phase_tap_changers(
        _rows("id low_tap tap", ("shifter", 4, 6), **changer),
        _rows("id alpha rho x", *steps, **still),
    )
    grid.create_phase_tap_changers(
        _rows("id low_tap tap side", ("three", 0, 1, "TWO"), **changer),
        _rows("id alpha", ("three", 0.0), ("three", -1.5), rho=1.0, x=0.0, **still),
    )
    grid.create_ratio_tap_changers(
        _rows("id low_tap tap", ("step", 0, 1), oltc=True, regulating=False),
        _rows("id rho x", ("step", 1.0, 0.0), ("step", 0.98, 5.0), **still),
    )


def _add_injections(grid):
    plants = [
        ("atom", "f1a", "NUCLEAR", 900.0, 300.0, 1200.0, 408.0, True),
        ("tight", "d1a", "THERMAL", 202.0, 200.0, 600.0, 404.0, True),
        ("mill", "b1a", "WIND", 80.0, 0.0, 300.0, 380.0, False),
        ("cold", "b2a", "THERMAL", 0.0, 100.0, 400.0, 390.0, True),
        ("apart", "f2a", "HYDRO", 500.0, 0.0, 500.0, 400.0, True),
    ]
    columns = "id bus_id energy_source target_p min_p max_p target_v voltage_regulator_on"
    grid.create_generators(_placed(_rows(columns, *plants, target_q=10.0)))
    grid.update_generators(id="apart", connected=False)
    grid.create_extensions("activePowerControl", id="mill", participate=True, droop=8.0)
    grid.create_batteries(
        _placed(
            _rows(
                "id bus_id", ("cell", "f4a"), min_p=-50.0, max_p=50.0, target_p=-20.0, target_q=2.0
            )
        )
    )
    loads = ("city", "f3a", 300.0), ("port", "b2a", 450.0), ("works", "d1a", 290.0)
    grid.create_loads(_placed(_rows("id bus_id p0", *loads, ("dark", "d2a", 40.0), q0=30.0)))
    grid.create_shunt_compensators(
        _placed(_rows("id bus_id", ("bank", "f3a"), section_count=2, model_type="LINEAR")),
        _rows("id", ("bank",), g_per_section=0.0, b_per_section=4e-4, max_section_count=3),
    )
    svc = {"b_min": -1e-3, "b_max": 1e-3, "regulating": True, "target_v": 400.0, "target_q": 15.0}
    grid.create_static_var_compensators(
        _placed(_rows("id bus_id", ("svc", "f2b"), regulation_mode="REACTIVE_POWER", **svc))
    )


def _add_hvdc(grid):
    voltage = {"voltage_regulator_on": False, "target_q": 8.0, "loss_factor": 1.0}
    grid.create_vsc_converter_stations(
        _placed(_rows("id bus_id", ("v1", "b1a"), ("v2", "f1a"), **voltage))
    )
    grid.create_lcc_converter_stations(
        _placed(_rows("id bus_id", ("l1", "f2a"), ("l2", "d1a"), power_factor=0.9, loss_factor=0.7))
    )
    lines = [
        ("vsc", "v1", "v2", "SIDE_1_INVERTER_SIDE_2_RECTIFIER", 120.0),
        ("lcc", "l1", "l2", "SIDE_1_RECTIFIER_SIDE_2_INVERTER", 50.0),
    ]
    columns = "id converter_station1_id converter_station2_id converters_mode target_p"
    grid.create_hvdc_lines(_rows(columns, *lines, r=3.0, nominal_v=320.0, max_p=300.0))
    grid.create_extensions(
        "hvdcOperatorActivePowerRange",
        id="vsc",
        opr_from_cs1_to_cs2=150.0,
        opr_from_cs2_to_cs1=250.0,
    )

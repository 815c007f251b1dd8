"""From PyPSA to pandapower."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from pypsa_zonal.ac.load_flow.grid import BASE_MVA, ACGrid
from pypsa_zonal.ac.load_flow.schedule import Schedule
from pypsa_zonal.ac.load_flow.terminals import NO_LIMIT
from pypsa_zonal.compat.extras import require
from pypsa_zonal.errors import MarketWarning, listing

FREQUENCY = 50.0


def convert(grid: ACGrid, schedule: Schedule, hour: int) -> Any:
    """Return one hour of a schedule as a pandapower network whose buses keep their positions."""
    pp = require("pandapower", "The conversion to pandapower")
    grid = _one_level_a_node(grid, schedule)
    net = pp.create_empty_network(f_hz=FREQUENCY, sn_mva=BASE_MVA, add_stdtypes=False)
    pp.create_buses(
        net, len(grid.buses), grid.v_nom, name=grid.buses.to_numpy(),
        min_vm_pu=grid.v_min, max_vm_pu=grid.v_max,
    )  # fmt: skip
    is_line = grid.branches.get_level_values("component") == "Line"
    one_voltage = grid.v_nom[grid.start] == grid.v_nom[grid.end]
    coupler = grid.impedance == 0
    for add, chosen in (
        (_add_lines, is_line & one_voltage & ~coupler),
        (_add_impedances, is_line & ~one_voltage),
        (_add_transformers, ~is_line & ~coupler),
        (_add_switches, coupler),
    ):
        if chosen.any():
            add(pp, net, grid, np.flatnonzero(chosen))
    _add_shunts(pp, net, np.arange(len(grid.buses)), grid.shunt, grid.buses.to_numpy())
    _add_injections(pp, net, schedule, hour)
    _add_voltage_control(pp, net, schedule, hour)
    return net


def _one_level_a_node(grid: ACGrid, schedule: Schedule) -> ACGrid:
    """pandapower has no ideal transformer, but in per unit that is a switch."""
    v_nom = schedule.nodes.merged.v_nom[schedule.nodes.of_bus]
    if not (moved := v_nom != grid.v_nom).any():
        return grid
    warnings.warn(
        f"A branch without impedance joins the bus {listing(grid.buses[moved])} to another voltage "
        "level, whose vn_kv it gets in pandapower. Results hold in per unit and MVA, not in kA.",
        MarketWarning,
        stacklevel=4,
    )
    return replace(grid, v_nom=v_nom)


def _names(grid: ACGrid, chosen: np.ndarray) -> np.ndarray:
    return grid.branches.get_level_values("name").to_numpy()[chosen]


def _add_lines(pp: Any, net: Any, grid: ACGrid, chosen: np.ndarray) -> None:
    v_nom = grid.v_nom[grid.start[chosen]]
    base_ohm = v_nom**2 / BASE_MVA
    ohm, siemens = grid.impedance[chosen] * base_ohm, grid.charging[chosen] / base_ohm
    pp.create_lines_from_parameters(
        net,
        grid.start[chosen],
        grid.end[chosen],
        length_km=1.0,
        r_ohm_per_km=ohm.real,
        x_ohm_per_km=ohm.imag,
        c_nf_per_km=siemens.imag / (2 * np.pi * FREQUENCY) * 1e9,
        g_us_per_km=siemens.real * 1e6,
        max_i_ka=grid.rating[chosen] / (np.sqrt(3) * v_nom),
        name=_names(grid, chosen),
    )


def _add_impedances(pp: Any, net: Any, grid: ACGrid, chosen: np.ndarray) -> None:
    # PyPSA lets a line join two voltage levels; pandapower has the per-unit impedance for that.
    impedance, half = grid.impedance[chosen], grid.charging[chosen] / 2
    pp.create_impedances(
        net,
        grid.start[chosen],
        grid.end[chosen],
        rft_pu=impedance.real,
        xft_pu=impedance.imag,
        gf_pu=half.real,
        bf_pu=half.imag,
        sn_mva=BASE_MVA,
        name=_names(grid, chosen),
    )


def _add_transformers(pp: Any, net: Any, grid: ACGrid, chosen: np.ndarray) -> None:
    start, end, names = grid.start[chosen], grid.end[chosen], _names(grid, chosen)
    tap_start, tap_end = grid.tap_start[chosen], grid.tap_end[chosen]
    rating = np.where(grid.rating[chosen] > 0, grid.rating[chosen], BASE_MVA)
    percent = 100 * grid.impedance[chosen] * rating / BASE_MVA
    off_nominal = tap_start * tap_end - 1
    pp.create_transformers_from_parameters(
        net,
        start,
        end,
        sn_mva=rating,
        vn_hv_kv=grid.v_nom[start],
        vn_lv_kv=grid.v_nom[end],
        vkr_percent=percent.real,
        vk_percent=np.copysign(np.abs(percent), percent.imag),
        pfe_kw=0.0,
        i0_percent=0.0,
        shift_degree=np.degrees(grid.shift[chosen]),
        tap_changer_type="Ratio",
        tap_side=np.where(tap_end == 1, "hv", "lv"),
        tap_neutral=0,
        tap_pos=np.sign(off_nominal),
        tap_step_percent=100 * np.abs(off_nominal),
        name=names,
    )
    # pandapower's magnetising branch can only be inductive, so shunts stand for it.
    _add_charging(pp, net, grid, chosen)


def _add_switches(pp: Any, net: Any, grid: ACGrid, chosen: np.ndarray) -> None:
    start, end = grid.start[chosen], grid.end[chosen]
    rated_ka = grid.rating[chosen] / (np.sqrt(3) * grid.v_nom[start])
    pp.create_switches(net, start, end, et="b", name=_names(grid, chosen), in_ka=rated_ka)
    _add_charging(pp, net, grid, chosen)


def _add_charging(pp: Any, net: Any, grid: ACGrid, chosen: np.ndarray) -> None:
    half, names = grid.charging[chosen] / 2, _names(grid, chosen)
    _add_shunts(pp, net, grid.start[chosen], half / grid.tap_start[chosen] ** 2, names)
    _add_shunts(pp, net, grid.end[chosen], half / grid.tap_end[chosen] ** 2, names)


def _add_shunts(
    pp: Any, net: Any, buses: np.ndarray, admittance: np.ndarray, names: np.ndarray
) -> None:
    if (present := admittance != 0).any():
        drawn = np.conj(admittance[present]) * BASE_MVA
        v_nom = net.bus.vn_kv.to_numpy()[buses[present]]
        pp.create_shunts(
            net, buses[present], drawn.imag, drawn.real, vn_kv=v_nom, name=names[present]
        )


def _add_injections(pp: Any, net: Any, schedule: Schedule, hour: int) -> None:
    table, power = schedule.terminals.table, schedule.injections[hour]
    is_load = (table.component == "Load").to_numpy()
    for create, chosen, sign in ((pp.create_loads, is_load, -1), (pp.create_sgens, ~is_load, 1)):
        if chosen.any():
            create(
                net,
                table.bus.to_numpy()[chosen],
                p_mw=sign * power[chosen].real,
                q_mvar=sign * power[chosen].imag,
                name=table.name.to_numpy()[chosen],
                type=table.component.to_numpy()[chosen],
            )


def _add_voltage_control(pp: Any, net: Any, schedule: Schedule, hour: int) -> None:
    """Add one `gen` a bus, which pools its units' reactive ranges and their share of losses."""
    grid, shares = schedule.grid, schedule.shares[hour]
    q_min, q_max = schedule.q_min[hour], schedule.q_max[hour]
    # pandapower does not limit the reference machine, so it is the one with the widest range.
    widest_first = np.lexsort((-shares, q_min - q_max))
    slack = np.zeros(len(shares), bool)
    slack[widest_first[np.unique(grid.area[widest_first], return_index=True)[1]]] = True
    buses = np.flatnonzero(slack | (q_min < q_max) | (shares > 0))
    pp.create_gens(
        net,
        buses,
        p_mw=0.0,
        vm_pu=schedule.v_set[hour, buses],
        min_q_mvar=q_min[buses].clip(min=-NO_LIMIT),
        max_q_mvar=q_max[buses].clip(max=NO_LIMIT),
        slack=slack[buses],
        slack_weight=shares[buses],
        name=grid.buses.to_numpy()[buses],
    )

"""From the voltages of a load flow to flows, losses and broken limits."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_zonal.ac.load_flow.grid import BASE_MVA, bus_power
from pypsa_zonal.ac.load_flow.hours import load_flows
from pypsa_zonal.ac.load_flow.outcome import ACCheck
from pypsa_zonal.ac.load_flow.schedule import Schedule, branch_limits
from pypsa_zonal.ac.load_flow.terminals import NO_LIMIT
from pypsa_zonal.grid.operation import cut_flows
from pypsa_zonal.grid.physics import whole_grid
from pypsa_zonal.inputs.cuts import flow_cuts, within_half_turn
from pypsa_zonal.market.components import inelastic_load
from pypsa_zonal.market.cuts import cut_limits

# In MVA, MW, per unit, MVAr and degrees; wider than the error of a solver at a binding limit.
TOLERANCES = {"loading": 1e-3, "cut": 1e-3, "voltage": 1e-6, "reactive": 1e-3, "angle": 1e-4}


def examine(n: pypsa.Network, engine: str, reactive_limits: bool) -> ACCheck:
    """Run the load flows of a checked, solved network and hold them against its limits."""
    schedule = Schedule.of(n)
    grid, hours = schedule.grid, list(load_flows(schedule.merged, engine, reactive_limits))
    voltage = np.array([hour.voltage for hour in hours])[:, schedule.nodes.of_bus]
    sent, ends = _powers(schedule, voltage)
    balancing = _balancing(n, schedule, np.where(grid.meshed, sent - schedule.power, 0))
    coupled = schedule.nodes.flows(schedule.power + balancing - sent)
    ends[:, :, schedule.nodes.couplers] += np.stack([coupled, -coupled], axis=1)

    def by_bus(values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values, n.snapshots, grid.buses).loc[:, grid.electric]

    def by_branch(values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values, n.snapshots, grid.branches)

    voltages, reactive = by_bus(np.abs(voltage)), by_bus(balancing.imag)
    flows, loading = by_branch(ends[:, 0].real), by_branch(np.abs(ends).max(axis=1))
    unshifted = voltage[:, grid.start] * voltage[:, grid.end].conj() * np.exp(-1j * schedule.shift)
    across = by_branch(np.degrees(np.angle(unshifted) + within_half_turn(schedule.shift)))
    limits, cuts = branch_limits(n, grid), flow_cuts(n)
    over_cuts = _cut_flows(n, flows, pd.DataFrame(balancing.real, n.snapshots, grid.buses))
    enforced = cut_limits(n, [cut for cut in cuts if not cut.relaxed])
    violations = [
        _broken("loading", loading, -np.inf, limits),
        _broken("cut", over_cuts[enforced.columns], -np.inf, enforced.to_numpy()),
        _broken("voltage", voltages, grid.v_min[grid.electric], grid.v_max[grid.electric]),
        _broken("reactive", reactive[grid.buses[grid.meshed]], *_reactive_range(schedule)),
        _broken("angle", across, np.degrees(grid.angle_min), np.degrees(grid.angle_max)),
    ]
    return ACCheck(
        engine=engine,
        reactive_limits_held=reactive_limits,
        diagnosis=pd.Series([hour.diagnosis for hour in hours], n.snapshots, name="diagnosis"),
        voltages=voltages,
        angles=by_bus(np.angle(voltage, deg=True)),
        reactive_power=reactive,
        loading=loading,
        relative_loading=loading / limits,
        flows=flows,
        dc_error=_linear_flows(n, schedule) - flows,
        cut_flows=over_cuts,
        losses=pd.Series(sent.real.sum(axis=1), n.snapshots, name="losses"),
        violations=pd.concat(
            [v for v in violations if len(v)] or violations[:1], ignore_index=True
        ),
    )


def _powers(schedule: Schedule, voltage: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the MVA that buses send and that enter the ends of branches, couplers' flows apart."""
    grid, sent, ends = schedule.grid, [], []
    for shift, phasors in zip(schedule.shift, voltage, strict=True):
        grid = grid.shifted(shift)
        sent.append(bus_power(grid.admittance, phasors))
        ends.append(grid.branch_power(phasors))
    return np.array(sent) * BASE_MVA, np.array(ends) * BASE_MVA


def _balancing(n: pypsa.Network, schedule: Schedule, needed: np.ndarray) -> np.ndarray:
    """Return the MVA that each bus adds to its schedule, from what the buses of its node need.

    Reactive power is shared by the room that is left in each range. It starts from none, or from
    the reactive power that the dispatch has planned, as that of an AC design has.
    """
    nodes, q_min, q_max = schedule.nodes, schedule.q_min, schedule.q_max
    planned = n.c.buses.dynamic["q"].reindex(n.snapshots, columns=schedule.grid.buses)
    base = np.nan_to_num(planned.to_numpy(float) - schedule.power.imag).clip(q_min, q_max)
    room = np.where(nodes.pooled(needed.imag - base) > 0, q_max - base, base - q_min)
    weights = (room.clip(max=NO_LIMIT), (q_max - q_min).clip(max=NO_LIMIT), schedule.shares)
    reactive = base + nodes.share_out(needed.imag - base, *weights)
    return nodes.share_out(needed.real, schedule.shares) + 1j * reactive


def _reactive_range(schedule: Schedule) -> tuple[np.ndarray, np.ndarray]:
    meshed = schedule.grid.meshed
    return schedule.q_min[:, meshed], schedule.q_max[:, meshed]


def _linear_flows(n: pypsa.Network, schedule: Schedule) -> pd.DataFrame:
    linear = whole_grid(n)
    at_buses = schedule.lossless[:, schedule.grid.buses.get_indexer(linear.buses)]
    flows = linear.flows(at_buses, linear.phase_shifts(n))
    return pd.DataFrame(flows, n.snapshots, linear.branches)[schedule.grid.branches]


def _cut_flows(n: pypsa.Network, flows: pd.DataFrame, covering: pd.DataFrame) -> pd.DataFrame:
    """Return the cuts' flows, counting the generation that is `covering` the losses."""
    load, storage = inelastic_load(n), n.storage_units_t.p
    withdrawn = n.loads_t.p.reindex(columns=load.columns, fill_value=0.0)
    operation = {
        "Generator-p": n.generators_t.p,
        "StorageUnit-p_dispatch": storage.clip(lower=0),
        "StorageUnit-p_store": -storage.clip(upper=0),
        "Store-p": n.stores_t.p,
        "Link-p": n.links_t.p0,
        "Load-shed": load + withdrawn * n.loads.sign[load.columns],
    }
    cuts = flow_cuts(n)
    total = cut_flows(n, cuts, operation, flows)
    for cut in cuts:
        total[cut.name] += covering[list(cut.generation)] @ np.array([*cut.generation.values()])
    return total


def _broken(
    kind: str, table: pd.DataFrame, lowest: np.ndarray | float, highest: np.ndarray
) -> pd.DataFrame:
    values = table.to_numpy(float)
    nearest = np.clip(values, lowest, highest)
    rows, columns = np.nonzero(np.abs(values - nearest) > TOLERANCES[kind])
    labels = table.columns[columns]
    component = "Cut" if kind == "cut" else "Bus"
    return pd.DataFrame(
        {
            "snapshot": table.index[rows],
            "kind": kind,
            "component": labels.get_level_values(0) if labels.nlevels > 1 else component,
            "name": labels.get_level_values(-1),
            "value": values[rows, columns],
            "limit": nearest[rows, columns],
            "excess": np.abs(values - nearest)[rows, columns],
        }
    )

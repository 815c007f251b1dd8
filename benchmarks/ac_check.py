"""Time `check_ac` beside plain loops over the libraries that it uses.

    python benchmarks/ac_check.py FOLDER [--only runpp|lightsim2grid]

FOLDER holds scigrid-de/ and pglib/, as for speed.py. Times are CPU seconds.
"""

import argparse
import logging
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

import numpy as np
import workloads

import pypsa_zonal as pz
from pypsa_zonal.ac.load_flow.convert import convert
from pypsa_zonal.ac.load_flow.engines import MAX_ITERATIONS, TOLERANCE, area_equipment
from pypsa_zonal.ac.load_flow.grid import BASE_MVA
from pypsa_zonal.ac.load_flow.schedule import Schedule, solved_network
from pypsa_zonal.compat.lightsim import grid_model

Voltages = Callable[[], np.ndarray]


def beside_runpp(data: Path) -> None:
    """A day of SciGRID-DE. Both sides hold reactive limits and distribute the slack."""
    import pandapower as pp

    n = pz.load(data / "scigrid-de" / "scigrid-de.nc")
    n.lines["s_max_pu"] = 0.8
    n = pz.clear(n, pz.Nodal(), n.snapshots[:24]).network
    pp.runpp(pz.to_pandapower(n), numba=False)  # loads what pandapower imports late

    def afresh() -> np.ndarray:
        # It reads the PyPSA network only once too, which is in its favour.
        schedule, voltages = Schedule.of(solved_network(n)), []
        for hour in range(len(n.snapshots)):
            net = convert(schedule.grid, schedule, hour)
            options = {"numba": False, "lightsim2grid": False}
            pp.runpp(net, distributed_slack=True, enforce_q_lims=True, **options)
            voltages.append(net.res_bus.vm_pu.to_numpy())
        return np.array(voltages)

    sides = {engine: checking(n, engine, True) for engine in ("pandapower", "lightsim2grid")}
    compare("SciGRID-DE, 24 hours, reactive limits held", {"runpp afresh": afresh} | sides, 1)


def beside_lightsim2grid(data: Path) -> None:
    """A week on 1,354 buses. Both sides distribute the slack and hold no reactive limits."""
    result = pz.clear(workloads.pglib(data, "case1354_pegase", 168), pz.Nodal())
    sides = {
        "bare loop": bare_loop(Schedule.of(solved_network(result))),
        "lightsim2grid": checking(result, "lightsim2grid", False),
    }
    compare("PGLib's 1,354 buses, 168 hours, no reactive limits", sides, 5)


def bare_loop(schedule: Schedule) -> Voltages:
    """Return a loop that gets its arrays ready made, and works out nothing but voltages.

    It starts each hour from the last and has the Jacobian analysed once, which is twice as fast as
    calling lightsim2grid's solver on arrays.
    """
    grid, every = schedule.grid, np.arange(len(schedule.grid.buses))
    equipment, drawn = area_equipment(grid, every), -schedule.power / BASE_MVA
    plants = np.flatnonzero(schedule.q_min[0] < schedule.q_max[0])
    weights = (schedule.shares[:, plants] * 1e12 + 1e-6).tolist()
    start = schedule.v_set[0] * np.exp(1j * grid.linear_angles(schedule.lossless[0] / BASE_MVA))
    scale = grid_model(equipment).get_sn_mva()
    p, q = (np.ascontiguousarray(part * scale) for part in (drawn.real, drawn.imag))
    changes_p, changes_q = (_changes(part) for part in (p, q))

    def run() -> np.ndarray:
        model, none = grid_model(equipment), np.zeros(len(plants))
        model.init_loads(p[0], q[0], every)
        model.init_generators(none, schedule.v_set[0, plants], none, none, plants)
        voltages = [start]
        for hour, shares in enumerate(weights):
            for bus, value in changes_p[hour]:
                model.change_p_load(bus, value)
            for bus, value in changes_q[hour]:
                model.change_q_load(bus, value)
            for plant, share in enumerate(shares):
                model.add_gen_slackbus(plant, share)
            voltages.append(model.ac_pf(voltages[-1].copy(), MAX_ITERATIONS, TOLERANCE * scale))
        return np.abs(voltages[1:])

    return run


def _changes(values: np.ndarray) -> list[list[tuple[int, float]]]:
    changed = np.diff(values, axis=0, prepend=values[:1]) != 0
    return [
        list(zip(np.flatnonzero(where).tolist(), row[where].tolist(), strict=True))
        for row, where in zip(values, changed, strict=True)
    ]


def checking(dispatch: object, engine: str, reactive_limits: bool) -> Voltages:
    def run() -> np.ndarray:
        ac = pz.check_ac(dispatch, engine=engine, reactive_limits=reactive_limits)
        if not ac.converged.all():
            raise SystemExit(str(ac))
        return ac.voltages.to_numpy()

    return run


def compare(title: str, sides: dict[str, Voltages], repeats: int) -> None:
    """Run the sides in turn, and print their median times and voltages against the first's."""
    times, voltages = {label: [] for label in sides}, {}
    for _ in range(repeats):
        for label, run in sides.items():
            start = time.process_time()
            voltages[label] = run()
            times[label].append(time.process_time() - start)
    print(title)
    first = next(iter(sides))
    for label in sides:
        seconds, gap = median(times[label]), np.abs(voltages[label] - voltages[first]).max()
        ratio = seconds / median(times[first])
        print(f"{label:>14}  {seconds:6.2f} s  {ratio:6.3f}×  voltages within {gap:.0e} p.u.")


def main() -> None:
    rows = {"runpp": beside_runpp, "lightsim2grid": beside_lightsim2grid}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, metavar="FOLDER")
    parser.add_argument("--only", choices=rows)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    for name in [arguments.only] if arguments.only else rows:
        rows[name](arguments.data)


if __name__ == "__main__":
    main()

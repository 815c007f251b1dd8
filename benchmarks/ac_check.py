"""Time `check_ac` over a day beside converting and running `runpp` afresh each hour.

Run: python benchmarks/ac_check.py NETWORK, with a network of one synchronous area such as
SciGRID-DE. Both sides hold reactive limits and distribute the slack. Times are CPU seconds.
"""

import argparse
import logging
import time

import numpy as np
import pandapower as pp

import pypsa_zonal as pz
from pypsa_zonal.ac.load_flow.convert import convert
from pypsa_zonal.ac.load_flow.schedule import Schedule, solved_network


def measure(result: pz.Result) -> dict[str, float]:
    """Return both times, their ratio and the largest difference between the voltages."""
    n = result.network
    pp.runpp(pz.to_pandapower(n), numba=False)  # loads what pandapower imports late

    start = time.process_time()
    ac = pz.check_ac(n, engine="pandapower")
    ours = time.process_time() - start

    # The baseline reads the PyPSA network only once too, which is in its favour.
    start, voltages = time.process_time(), []
    schedule = Schedule.of(solved_network(n))
    for hour in range(len(n.snapshots)):
        net = convert(schedule.grid, schedule, hour)
        pp.runpp(net, distributed_slack=True, enforce_q_lims=True, numba=False)
        voltages.append(net.res_bus.vm_pu.to_numpy())
    afresh = time.process_time() - start
    if not ac.converged.all():
        raise SystemExit(str(ac))
    gap = np.abs(ac.voltages.to_numpy() - voltages).max()
    return {"check_ac": ours, "runpp afresh": afresh, "ratio": afresh / ours, "voltage gap": gap}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", help="a network file")
    logging.disable(logging.WARNING)
    n = pz.load(parser.parse_args().network)
    n.lines["s_max_pu"] = 0.8
    result = pz.clear(n, pz.Nodal(), n.snapshots[:24])
    print(f"{len(n.buses)} buses, {len(result.snapshots)} hours")
    for label, value in measure(result).items():
        print(f"{label:>14}  {value:.3g}")


if __name__ == "__main__":
    main()

"""CPU seconds for one hour of OptimalZonal to a gap of 0.01 %, beside Nodal on the same hour.

    python benchmarks/optimal_zonal.py [scigrid-de.nc]

Times are of the whole of `clear`. An infeasible case includes its proof and its diagnosis.
"""

import sys
import time
from collections.abc import Iterator

import pandas as pd
from pypsa import Network

import pypsa_zonal as pz


def cases(scigrid: str | None) -> Iterator[tuple[str, Network, object]]:
    cee = pz.load("cee")
    yield "cee", cee, cee.snapshots[0]
    split = pz.find_zones(cee, 3, split="PL", contiguous=True, time_limit=0)
    pz.set_zones(cee, split.zones)
    yield "cee, PL in three", cee, cee.snapshots[0]
    nordic = pz.load("nordic")
    for snapshot in nordic.snapshots:
        yield f"nordic, {snapshot:%B}", nordic, snapshot
    if scigrid:
        n = pz.load(scigrid)
        n.storage_units["active"] = False
        evening = n.snapshots[18]
        pz.set_zones(n, pz.find_zones(n, 4, evening, time_limit=0).zones)
        yield "SciGRID-DE, four clusters", n, evening
        pz.set_zones(n, 2 * (n.buses["y"] > 51.5) + (n.buses["x"] > 10))
        yield "SciGRID-DE, four quadrants", n, evening
        pz.make_elastic(n, elasticity=-0.25, reference_price=40.0)
        yield "SciGRID-DE, four quadrants, elastic", n, evening


def timed(n: Network, design: pz.Design, snapshot: object) -> tuple[float, pz.Result | None]:
    start = time.process_time()
    try:
        result = pz.clear(n, design, snapshot)
    except pz.InfeasibleError:
        result = None
    return time.process_time() - start, result


def main() -> None:
    rows = {}
    for name, n, snapshot in cases(sys.argv[1] if len(sys.argv) > 1 else None):
        nodal, _ = timed(n, pz.Nodal(), snapshot)
        for rule in ("equilibrium", "rationing"):
            seconds, result = timed(n, pz.OptimalZonal(rule, gap=1e-4), snapshot)
            row = {"seconds": f"{seconds:.1f}", "times Nodal": f"{seconds / nodal:.1f}"}
            if result is None:
                rows[name, rule] = row | {"gap": "infeasible", "nodes": ""}
            else:
                nodes = result.details["optimality"]["nodes"].item()
                rows[name, rule] = row | {
                    "gap": f"{result.info['gap']:.4%}",
                    "nodes": f"{nodes:.0f}",
                }
    print(pd.DataFrame(rows).T.to_string())


if __name__ == "__main__":
    main()

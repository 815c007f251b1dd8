"""Print the tables of docs/security.md: N-1 beside PyPSA's own, and on large grids.

    python benchmarks/security.py [--data FOLDER] [--large FOLDER] [--only ROW ...]

--data holds scigrid-de/scigrid-de.nc, and --large PGLib's pglib_opf_case6470_rte.m and
pglib_opf_case13659_pegase.m. Each side runs in a fresh process, in CPU seconds and within 8 GB.
"""

import argparse
import resource
from collections.abc import Callable
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import workloads as w
from pypsa import Network
from scipy.sparse.csgraph import reverse_cuthill_mckee
from speed import in_fresh_process

import pypsa_zonal as pz
from pypsa_zonal import compat
from pypsa_zonal.grid.outages import Outages
from pypsa_zonal.grid.physics import Grid
from pypsa_zonal.inputs.preparation import prepare

MOST_BYTES = 8_000_000_000
WHOLE_BRANCHES = pz.Security(all_circuits=True)
SOFT = pz.Security(penalty=1000)


def for_both(n: Network) -> Network:
    """Add what PyPSA needs: generators in place of lost load, and outages that split nothing."""
    n.add("Generator", "spare " + n.buses.index, bus=n.buses.index, p_nom=1e4, marginal_cost=1e3)
    n.meta["outages"] = list(Outages(prepare(n), WHOLE_BRANCHES).lost)
    return n


def cee(_: Path) -> Network:
    n = pz.load("cee")
    n = compat.copy_network(n, n.snapshots[:1])
    pz.make_inelastic(n)
    return for_both(n)


def germany(data: Path, hours: int, storage: bool = False) -> Network:
    n = w.germany(data, hours, storage)
    n.lines["s_max_pu"] = 1.0  # the criterion takes the place of the margin
    return for_both(n)


def pglib(folder: Path, case: str) -> Network:
    """A case with its own zones, or else in four bands of neighbouring buses."""
    n = pz.load(folder / f"pglib_opf_{case}.m")
    if n.buses["zone"].nunique() == 1:
        touching = abs(Grid(prepare(n)).incidence)
        order = reverse_cuthill_mckee((touching @ touching.T).tocsr())
        bands = 4 * np.arange(len(order)) // len(order)
        pz.set_zones(n, pd.Series(bands.astype(str), n.buses.index[order]))
    return n


def ours(n: Network) -> w.Outcome:
    r = pz.clear(n, pz.Nodal(WHOLE_BRANCHES))
    return r.total(r.cost), r.prices


def plain(n: Network) -> w.Outcome:
    _, most = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(
        resource.RLIMIT_AS, (MOST_BYTES if most < 0 else min(most, MOST_BYTES), most)
    )
    n.optimize.optimize_security_constrained(
        branch_outages=pd.MultiIndex.from_tuples(n.meta["outages"]),
        io_api="direct",
        solver_options={"output_flag": False},
    )
    return n.objective, n.buses_t.marginal_price


def checked(n: Network) -> w.Outcome:
    r = pz.clear(n, pz.Nodal())
    return len(pz.check_security(r)), r.prices


def domain(n: Network, design: pz.FlowBased) -> w.Outcome:
    r = pz.clear(n, design)
    return len(r.details["ptdf"]), r.prices


BESIDE_PYPSA: dict[str, tuple[str, Callable[[Path], Network]]] = {
    "cee": ("`cee`, one hour", cee),
    "hour": ("SciGRID-DE, one hour", partial(germany, hours=1)),
    "day": ("SciGRID-DE, a day", partial(germany, hours=24)),
    "storage": ("The same with storage", partial(germany, hours=24, storage=True)),
}
RTE, PEGASE = "case6470_rte", "case13659_pegase"
LARGE = {
    "check": ("`Nodal()` and `check_security`", PEGASE, checked),
    "domain": ("`FlowBased()`", PEGASE, partial(domain, design=pz.FlowBased())),
    "secure": (
        "`FlowBased` with a penalty",
        PEGASE,
        partial(domain, design=pz.FlowBased(security=SOFT)),
    ),
    "rte": ("`FlowBased` with a penalty", RTE, partial(domain, design=pz.FlowBased(security=SOFT))),
}


def beside_pypsa(row: str, data: Path) -> str:
    label, make = BESIDE_PYPSA[row]
    mine = in_fresh_process(make, ours, data)
    start = f"| {label} | {mine.seconds:.1f} s, {mine.gigabytes:.2f} GB |"
    try:
        other = in_fresh_process(make, plain, data)
    except (MemoryError, BrokenProcessPool) as error:
        return f"{start} {type(error).__name__} | | |"
    return (
        f"{start} {other.seconds:.1f} s, {other.gigabytes:.2f} GB | "
        f"{other.seconds / mine.seconds:.1f}× | {abs(mine.objective / other.objective - 1):.0e} |"
    )


def large(row: str, folder: Path) -> str:
    label, case, work = LARGE[row]
    run = in_fresh_process(partial(pglib, case=case), work, folder)
    return (
        f"| {label} | {case} | {run.objective:,} | {run.seconds:.0f} s | {run.gigabytes:.2f} GB |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--large", type=Path, help="without it, the large grids are left out")
    parser.add_argument("--only", nargs="+", choices=[*BESIDE_PYPSA, *LARGE])
    given = parser.parse_args()
    rows = given.only or [*BESIDE_PYPSA, *(LARGE if given.large else ())]
    if given.large is None and LARGE.keys() & rows:
        parser.error("The rows of the large grids need --large FOLDER.")
    if some := [row for row in rows if row in BESIDE_PYPSA]:
        print("| N-1 nodal | pypsa-zonal | PyPSA | Faster | Objective gap |\n" + "|---" * 5 + "|")
        for row in some:
            print(beside_pypsa(row, given.data), flush=True)
    if some := [row for row in rows if row in LARGE]:
        print("\n| Work | Case | Rows found | Time | Memory |\n" + "|---" * 5 + "|")
        for row in some:
            print(large(row, given.large), flush=True)


if __name__ == "__main__":
    main()

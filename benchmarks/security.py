"""Time an N-1 nodal market beside PyPSA's own security-constrained optimisation.

Run: python benchmarks/security.py [NETWORK], by default the bundled cee with inelastic load. Both
sides lose whole branches, in the first snapshot. Times are CPU seconds.
"""

import argparse
import logging
import time

import pandas as pd

import pypsa_zonal as pz
from pypsa_zonal import compat


def measure(network: str) -> dict[str, float]:
    """Return both times and objectives, and how many limits after outages each side wrote."""
    n = pz.load(network)
    n = compat.copy_network(n, n.snapshots[:1])
    pz.make_inelastic(n)
    # PyPSA sheds no load by itself, so both sides get generators for that.
    n.add("Generator", "reserve " + n.buses.index, bus=n.buses.index, p_nom=1e4, marginal_cost=1e3)
    pz.clear(n, pz.Nodal())  # loads what is imported late

    start = time.process_time()
    result = pz.clear(n, pz.Nodal(pz.Security(all_circuits=True)))
    ours = time.process_time() - start

    skipped = pd.MultiIndex.from_frame(result.details["skipped_outages"])
    outages = result.flows.columns.drop(skipped).drop("Link", errors="ignore")
    start = time.process_time()
    with compat.quiet():
        n.optimize.optimize_security_constrained(
            branch_outages=outages, solver_options={"output_flag": False}, io_api="direct"
        )
    theirs = time.process_time() - start
    return {
        "seconds": ours,
        "seconds, PyPSA": theirs,
        "ratio": theirs / ours,
        "cost": result.total(result.cost),
        "cost, PyPSA": n.objective,
        "outages": len(outages),
        "limits": result.info["contingencies"],
        "limits, PyPSA": sum(
            c.size for name, c in n.model.constraints.items() if "security" in name
        ),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", nargs="?", default="cee", help="a bundled name or a file")
    logging.disable(logging.WARNING)
    for label, value in measure(parser.parse_args().network).items():
        print(f"{label:>15}  {value:,.2f}")


if __name__ == "__main__":
    main()

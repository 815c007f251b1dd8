"""Print how much sooner a nodal year of SciGRID-DE ends on all cores than on one.

python benchmarks/workers.py [--data FOLDER]
"""

import argparse
import logging
import time
from pathlib import Path

import workloads as w

import pypsa_zonal as pz
from pypsa_zonal.parallel.workers import available_cores


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    logging.disable(logging.WARNING)
    n, seconds, prices = w.germany(parser.parse_args().data, 8760), [], []
    for workers in (1, available_cores()):
        start = time.perf_counter()
        prices.append(pz.clear(n, pz.Nodal(), workers=workers).prices)
        seconds.append(time.perf_counter() - start)
    print(
        f"{available_cores()} cores are {seconds[0] / seconds[1]:.1f}× as fast as one, and prices "
        f"differ by at most {(prices[0] - prices[1]).abs().max(axis=None):g}."
    )


if __name__ == "__main__":
    main()

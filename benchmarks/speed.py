"""Print the speed table: pypsa-zonal beside plain PyPSA, each run in a fresh process on one core.

    python benchmarks/speed.py [--data FOLDER] [--only ROW ...]

FOLDER holds scigrid-de/scigrid-de.nc and pglib/*.m. The whole table takes about an hour and
9 GB, most of it plain PyPSA's.
"""

import argparse
import gc
import logging
import os
import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path

import highspy
import numpy as np
import pandas as pd
import workloads as w
from pypsa import Network

import pypsa_zonal as pz

Maker = Callable[[Path], Network]
Work = Callable[[Network], w.Outcome]


def elastic(data: Path, hours: int, storage: bool = False) -> Network:
    n = w.germany(data, hours, storage)
    pz.make_elastic(n, elasticity=-0.25, reference_price=40.0)
    return n


@cache
def germany(hours: int, storage: bool = False) -> Maker:
    return partial(w.germany, hours=hours, storage=storage)


ROWS: dict[str, tuple[str, Maker, Work, Work]] = {
    "week": ("Nodal, 168 hours", germany(168), w.nodal, w.plain_nodal),
    "month": ("Nodal, 720 hours", germany(720), w.nodal, w.plain_nodal),
    "elastic": (
        "Elastic demand, 24 hours",
        partial(elastic, hours=24),
        w.nodal_by_hour,
        w.plain_hour_by_hour,
    ),
    "redispatch": (
        "NTC and redispatch, 168 hours",
        germany(168),
        w.ntc_and_redispatch,
        w.plain_two_networks,
    ),
    "storage": (
        "Storage, 7 daily windows",
        germany(168, True),
        partial(w.nodal, window=24),
        w.plain_rolling,
    ),
    "storage-ntc": (
        "NTC and redispatch with storage, against that nodal run",
        germany(168, True),
        w.ntc_in_windows,
        w.plain_rolling,
    ),
    "sweep": ("50 wind levels × 3 designs", germany(1), w.wind_sweep, w.plain_wind_loop),
    **{
        case: (
            f"Nodal, PGLib {case}, 168 hours",
            partial(w.pglib, case=case, hours=168),
            w.nodal,
            w.plain_nodal,
        )
        for case in ("case118_ieee", "case300_ieee", "case1354_pegase")
    },
}


@dataclass
class Run:
    seconds: float
    in_highs: float
    gigabytes: float
    objective: float | pd.Series
    prices: pd.DataFrame


def measure(make: Maker, work: Work, data: Path) -> Run:
    """Time `work` in this process, after a small solve has loaded what loads late."""
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # HiGHS prints its banner from C
    pz.clear(pz.load("three-node"), pz.Nodal())
    n, in_highs, run = make(data), [0.0], highspy.Highs.run

    def timed_run(highs: highspy.Highs) -> highspy.HighsStatus:
        start = time.process_time()
        status = run(highs)
        in_highs[0] += time.process_time() - start
        return status

    highspy.Highs.run = timed_run
    gc.collect()  # so that neither side pays for the garbage of the imports
    start = time.process_time()
    objective, prices = work(n)
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    return Run(seconds, in_highs[0], peak / 1e9, objective, prices)


@cache
def in_fresh_process(make: Maker, work: Work, data: Path) -> Run:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(measure, make, work, data).result()


def compare(row: str, data: Path) -> str:
    label, make, *works = ROWS[row]
    ours, plain = (in_fresh_process(make, work, data) for work in works)
    gaps = (ours.prices.loc[plain.prices.index] - plain.prices).abs().to_numpy()
    gaps = gaps if ours.prices.size else gaps[:0]
    if failed := len(ours.prices) - len(plain.prices):
        label += f" (PyPSA fails in {failed})"
    return (
        f"| {label} | {ours.seconds:.1f} s, {ours.gigabytes:.2f} GB "
        f"| {plain.seconds:.1f} s, {plain.gigabytes:.2f} GB | {plain.seconds / ours.seconds:.1f}× "
        f"| {pd.Series(np.abs(ours.objective / plain.objective - 1)).max():.0e} "
        f"| {f'{np.mean(gaps < 1e-3):.2%}' if gaps.size else '–'} |"
    )


def year(data: Path) -> None:
    print("\n| Hours | Time | Per hour | Over the HiGHS solves | Memory |\n|---|---|---|---|---|")
    for hours in (2190, 4380, 8760):
        run = in_fresh_process(germany(hours), w.nodal, data)
        print(
            f"| {hours} | {run.seconds:.1f} s | {1000 * run.seconds / hours:.1f} ms "
            f"| {run.seconds / run.in_highs:.2f}× | {run.gigabytes:.2f} GB |",
            flush=True,
        )


def storage_year(data: Path) -> None:
    print(
        "\n| Daily windows with storage | Hours | Time | Per day | Memory |\n|---|---|---|---|---|"
    )
    works = {"Nodal": partial(w.nodal, window=24), "NTC and redispatch": w.ntc_in_windows}
    for label, work in works.items():
        run = in_fresh_process(germany(8760, True), work, data)
        print(
            f"| {label} | 8760 | {run.seconds:.0f} s | {run.seconds / 365:.2f} s "
            f"| {run.gigabytes:.2f} GB |",
            flush=True,
        )


def elastic_storage(data: Path) -> None:
    work = partial(w.nodal, window=24)
    makers = germany(168, True), partial(elastic, hours=168, storage=True)
    firm, bidding = (in_fresh_process(make, work, data).seconds for make in makers)
    print(
        f"\nA week with storage takes {firm:.1f} s with firm load, "
        f"and {bidding / firm:.1f}× that with elastic demand."
    )


def ac_check(data: Path) -> None:
    print(flush=True)
    subprocess.run(
        [
            sys.executable,
            Path(__file__).with_name("ac_check.py"),
            data / "scigrid-de" / "scigrid-de.nc",
        ],
        check=True,
    )


def start_up(data: Path) -> None:
    command = [sys.executable, "-X", "importtime", "-m", "pypsa_zonal", "--help"]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = "pypsa" in {line.rpartition("|")[2].strip() for line in log.splitlines()}
    print(f"\n`pypsa-zonal --help` imports PyPSA: {'yes' if imported else 'no'}")


def main() -> None:
    others = {
        "year": year,
        "storage-year": storage_year,
        "elastic-storage": elastic_storage,
        "ac": ac_check,
        "help": start_up,
    }
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--only", nargs="+", choices=[*ROWS, *others], default=[*ROWS, *others])
    chosen = parser.parse_args()
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", POLARS_MAX_THREADS="1")
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    print("| Work | pypsa-zonal | Plain PyPSA | Faster | Objective gap | Equal prices |")
    print("|---|---|---|---|---|---|")
    for row in chosen.only:
        if row in ROWS:
            print(compare(row, chosen.data), flush=True)
    for name, section in others.items():
        if name in chosen.only:
            section(chosen.data)


if __name__ == "__main__":
    main()

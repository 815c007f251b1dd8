"""Time `ACNodal` beside PYPOWER's `runopf` and pandapower's `runopp`.

Run: python benchmarks/ac_opf.py CASE.m ..., with MATPOWER cases such as PGLib's. Each time is the
CPU seconds of the whole call on a loaded case, from a flat start, with the tool's own defaults.
pandapower limits currents rather than MVA, so its objective differs a little.
"""

import argparse
import copy
import logging
import re
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.converter.pypower import from_ppc
from pypower.api import ppoption, runopf

import pypsa_zonal as pz

Run = Callable[[], float]


def read_case(path: Path) -> dict:
    text = re.sub(r"%.*", "", path.read_text(encoding="utf-8"))
    case = {"version": "2", "baseMVA": float(re.search(r"baseMVA = ([\d.]+)", text)[1])}
    for table, rows in re.findall(r"mpc\.(bus|gen|branch|gencost) = \[(.*?)\];", text, re.S):
        case[table] = np.loadtxt(rows.replace(";", "").splitlines(), ndmin=2)
    # PYPOWER takes a short generator table for an older format.
    case["gen"] = np.pad(case["gen"], ((0, 0), (0, 21 - case["gen"].shape[1])))
    return case


def with_ac_nodal(path: Path) -> Run:
    n = pz.load(path)
    return lambda: pz.clear(n, pz.ACNodal()).cost.iloc[0] + n.generators.fixed_cost.sum()


def with_pypower(path: Path) -> Run:
    case = read_case(path)

    def run() -> float:
        solved = runopf(copy.deepcopy(case), ppoption(VERBOSE=0, OUT_ALL=0))
        return solved["f"] if solved["success"] else np.nan

    return run


def with_pandapower(path: Path) -> Run:
    net = from_ppc(read_case(path))
    net.ext_grid["controllable"] = True

    def run() -> float:
        try:
            pp.runopp(net, numba=False)
        except pp.OPFNotConverged:
            return np.nan
        return net.res_cost

    return run


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", type=Path)
    paths = parser.parse_args().cases
    logging.disable(logging.ERROR)
    warnings.simplefilter("ignore")
    pz.clear(pz.load("ten-bus"), pz.ACNodal())  # loads Ipopt
    tools = {"ACNodal": with_ac_nodal, "PYPOWER": with_pypower, "pandapower": with_pandapower}
    rows = {}
    for path in paths:
        for tool, prepare in tools.items():
            run, start = prepare(path), time.process_time()
            rows[path.stem, tool] = {"objective": run(), "seconds": time.process_time() - start}
    table = pd.DataFrame(rows).T
    ours = table["seconds"].groupby(level=0).transform("first")
    table["ratio"] = (table["seconds"] / ours).where(table["objective"].notna())
    print(table.to_string(float_format="{:,.2f}".format, na_rep="failed"))


if __name__ == "__main__":
    main()

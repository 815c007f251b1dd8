"""Print the table of docs/remedial-actions.md: a day of SciGRID-DE with and without each action.

    python benchmarks/remedies.py --data FOLDER [--only ROW ...]

--data holds scigrid-de/scigrid-de.nc. Each figure is the least CPU time of fresh processes.
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd
import workloads as w
from pypsa import Network
from speed import in_fresh_process

import pypsa_zonal as pz
from pypsa_zonal import compat
from pypsa_zonal.grid.physics import Grid

TEMPORARY = 1.3


def with_shifters(data: Path, storage: bool = False, loading: float = 0.8) -> Network:
    """Return the day with its ten most congested lines in loops made phase shifters of ±20°."""
    n = w.germany(data, 24, storage)
    with compat.quiet():
        r = pz.clear(w.germany(data, 24), pz.Nodal())
        grid = Grid(r.inputs)
        rent = r.shadow_prices[grid.branches[grid.meshed]]["Line"].sum().sort_values()
        lines = r.inputs.lines.loc[rent.index[-10:]]
        n.remove("Line", lines.index)
        n.add(
            "Transformer",
            "shifter " + lines.index,
            **{name: lines[name].to_numpy() for name in ("bus0", "bus1", "s_nom")},
            x=(lines["x_pu_eff"] * lines["s_nom"]).to_numpy(),
            s_max_pu=loading,
            phase_shift_min=-20.0,
            phase_shift_max=20.0,
            phase_shift_step=1.25,
        )
    n.lines["s_max_pu"] = loading
    # The lines that are next in congestion, and the largest gas plants.
    n.meta["candidates"] = [("Line", name) for name in rent.index[-20:-10]]
    n.meta["fast"] = list(n.generators.query("carrier == 'Gas'").p_nom.nlargest(10).index)
    return n


def nodal(n: Network, **terms: object) -> w.Outcome:
    r = pz.clear(n, pz.Nodal(**terms))
    return r.total(r.cost), pd.DataFrame()


def redispatch(n: Network, **terms: object) -> w.Outcome:
    rd = pz.redispatch(pz.clear(n, pz.NTCZonal()), "system", curtail_cost=0.0, **terms)
    return rd.total(rd.production_cost).sum(), pd.DataFrame()


def switching(n: Network) -> w.Outcome:
    return nodal(n, remedies=pz.Remedies(False, switching=n.meta["candidates"], most_open=2))


def curative(n: Network) -> w.Outcome:
    return nodal(n, security=pz.Security(rating=TEMPORARY, fast_units=n.meta["fast"]))


Work = Callable[[Network], w.Outcome]
FIXED, MOVING = partial(nodal, remedies=False), nodal
ROWS: dict[str, tuple[dict[str, object], Work, Work]] = {
    "Nodal, ten shifters": ({}, FIXED, MOVING),
    "The same with storage": ({"storage": True}, FIXED, MOVING),
    "NTC and redispatch, ten shifters": ({}, partial(redispatch, remedies=False), redispatch),
    "Nodal, in whole taps": ({}, FIXED, partial(nodal, remedies=pz.Remedies(taps=True))),
    "Nodal, two of ten lines open": ({}, FIXED, switching),
    "N-1 with shifters, curative": ({"loading": 1.0}, partial(nodal, security=True), curative),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--only", type=int, nargs="+", default=range(len(ROWS)))
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    print("| Work | Without | With | Ratio | Cost saved |\n|---|---|---|---|---|")
    for title, (terms, *sides) in (list(ROWS.items())[row] for row in arguments.only):
        make, repeats = partial(with_shifters, **terms), range(arguments.repeats)
        runs = [[in_fresh_process(make, work, arguments.data) for work in sides] for _ in repeats]
        plain, acting = (min(own, key=lambda run: run.seconds) for own in zip(*runs, strict=True))
        ratio, saved = acting.seconds / plain.seconds, 1 - acting.objective / plain.objective
        times = f"{plain.seconds:.1f} s | {acting.seconds:.1f} s"
        print(f"| {title} | {times} | {ratio:.2f} | {saved:.1%} |", flush=True)


if __name__ == "__main__":
    main()

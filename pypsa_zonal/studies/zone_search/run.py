"""`find_zones`: from clusterings, through local search, to a proof where the grid is small."""

import time
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, Literal

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal import compat
from pypsa_zonal.clearing.settings import Settings
from pypsa_zonal.constraints.price_ladder import ladders_of
from pypsa_zonal.designs.nodal import Nodal
from pypsa_zonal.designs.optimal_zonal.design import OptimalZonal
from pypsa_zonal.designs.optimal_zonal.hours import Hour, read_hours, require_simple_bids
from pypsa_zonal.designs.optimal_zonal.search import PriceSearch, Stop, deadline_in
from pypsa_zonal.designs.optimal_zonal.settlement import assemble, joined, settle
from pypsa_zonal.errors import InfeasibleError, InputError
from pypsa_zonal.inputs.preparation import prepare
from pypsa_zonal.inputs.time_links import couplings
from pypsa_zonal.market.store import finite_number
from pypsa_zonal.market.zones import bus_zones, has_zones, set_zones
from pypsa_zonal.progress import counted, timing
from pypsa_zonal.results.result import Result
from pypsa_zonal.solve.options import Solver
from pypsa_zonal.solve.session import Session
from pypsa_zonal.studies.zone_search.clustering import clusterings
from pypsa_zonal.studies.zone_search.exact import best_of_all
from pypsa_zonal.studies.zone_search.findings import BEST, NODAL, PRESENT, ZoneSearch
from pypsa_zonal.studies.zone_search.local import improve
from pypsa_zonal.studies.zone_search.partitions import Partitions
from pypsa_zonal.studies.zone_search.scoring import GAP, Scored, Scorer

MOST_BUSES_FOR_PROOF = 20


def find_zones(
    n: Network,
    k: int,
    snapshots: Any = None,
    *,
    rule: Literal["equilibrium", "rationing"] = "equilibrium",
    contiguous: bool = False,
    split: str | Sequence[str] | None = None,
    time_limit: float | None = 60.0,
    storage: Literal["refuse", "nodal"] = "refuse",
    min_buses: int = 1,
) -> ZoneSearch:
    """Find the `k` bidding zones in which `OptimalZonal` gives the highest welfare.

    Equations 7-7 to 7-18 of Bjørndal, *Topics on Electricity Transmission Pricing*. Clusterings on
    nodal prices, PTDFs and lost welfare are improved by local search. With up to 20 buses to
    place, a branch and bound then covers all partitions. The network is left untouched.

    Parameters
    ----------
    n : pypsa.Network
    k : int
        The number of zones; with `split`, the number into which each named zone is cut.
    snapshots : optional
        As for `clear`. One partition serves them all, and they count by their weights.
    rule, storage
        As for `OptimalZonal`.
    contiguous : bool
        Whether each new zone must be connected by its own branches.
    split : str or list of str, optional
        Zones of the network to cut up. The others stay as they are.
    time_limit : float or None
        Seconds for improving on the clusterings, which are always valued in full.
    min_buses : int
        The fewest buses in a new zone. Without it, the best zones of a large grid are often a few
        buses behind one weak line.

    Raises
    ------
    InputError, InfeasibleError, SolverError
    """
    design = OptimalZonal(rule, GAP, storage=storage)
    split = _checked(k, min_buses, split, time_limit)
    inputs = prepare(n, snapshots)
    partitions = Partitions(inputs, int(k), split, contiguous, int(min_buses))
    require_simple_bids(inputs, "find_zones", storage == "nodal")
    hours = list(counted(read_hours(inputs, Settings()), "Clearing", len(inputs.snapshots)))
    nodal, scorer = _nodal(inputs, hours), Scorer(hours, rule)
    starts = clusterings(nodal, scorer, partitions)
    candidates = {label: partitions.named(zones) for label, zones in starts.items()}
    if has_zones(inputs):
        present = candidates[PRESENT] = bus_zones(inputs)
        numbers = pd.factorize(present)[0]
        if split is None and present.nunique() == k and partitions.can_complete(numbers):
            starts[PRESENT] = numbers

    if not starts:
        raise InputError(
            f"No clustering has {k} zones of {min_buses} buses or more. Lower min_buses."
        )

    best, exact, scores = _search(list(starts.values()), scorer, partitions, time_limit)
    candidates = {BEST: partitions.named(best.zones), **candidates}
    solved = {tuple(partitions.named(s.zones)): s.solutions for s in (*scores, best) if s.feasible}
    results, errors = _clear_each(design, inputs, hours, candidates, solved)
    if BEST in errors:
        raise InfeasibleError(
            f"No partition with feasible prices {'exists' if exact else 'was found'} for k={k}. "
            f"For the closest one found: {errors[BEST]}"
        )
    floor = scorer.floors.sum()
    reached = results[BEST].total(results[BEST].details["optimality"]["objective"])
    gap = float(max(reached - floor, 0.0) / max(abs(floor), 1.0))
    table = pd.DataFrame(candidates).rename_axis(index="bus", columns="candidate")
    return ZoneSearch(table, results | {NODAL: nodal}, errors, exact, gap, scorer.tried)


def _checked(
    k: int, min_buses: int, split: str | Sequence[str] | None, time_limit: float | None
) -> list[str] | None:
    for name, count, what in (("k", k, "zones"), ("min_buses", min_buses, "buses")):
        if isinstance(count, bool) or not isinstance(count, Integral) or count < 1:
            raise InputError(f"{name} is {count!r}. Give a whole number of {what}, 1 or more.")
    if time_limit is not None and finite_number(time_limit, "The time limit") < 0:
        raise InputError(f"The time limit is {time_limit:g}. Give zero or more seconds.")
    if split is None:
        return None
    if not (names := [split] if isinstance(split, str) else list(map(str, split))):
        raise InputError("The list of zones to split is empty. Name one, or leave it out.")
    return names


def _search(
    starts: list[np.ndarray], scorer: Scorer, partitions: Partitions, seconds: float | None
) -> tuple[Scored, bool, list[Scored]]:
    """Return the best partition, feasible or not; whether none is better; and the starts."""
    distinct = np.unique([partitions.canonical(zones) for zones in starts], axis=0)
    valued = counted(distinct, "Valuing clusterings", len(distinct))
    scores = sorted(filter(None, (scorer.better(zones, None, np.inf) for zones in valued)))
    best = min(scores, default=Scored(np.inf, np.inf, starts[0]))
    with timing("Improving the zones", seconds):
        return *_improved(best, scores, scorer, partitions, deadline_in(seconds)), scores


def _improved(
    best: Scored, scores: list[Scored], scorer: Scorer, partitions: Partitions, deadline: float
) -> tuple[Scored, bool]:
    provable = (partitions.region >= 0).sum() <= MOST_BUSES_FOR_PROOF
    for done, start in enumerate(scores):
        if not scorer.reaches_nodal(best):
            share = (deadline - time.monotonic()) / (len(scores) - done + 2 * provable)
            best = min(best, improve(start, scorer, partitions, deadline_in(share)))
    if scorer.reaches_nodal(best) or partitions.k == 1:
        return best, True
    if not provable:
        return best, False
    proven, exact = best_of_all(best if best.feasible else None, scorer, partitions, deadline)
    return proven or best, exact


def _nodal(inputs: Network, hours: list[Hour]) -> Result:
    if any(couplings(inputs)):
        # With storage held fast, an hour's duals need not be prices at which it would so operate.
        return Nodal(remedies=False).clear(inputs, Settings())
    solution = joined(inputs, [hour.labelled(hour.nodal.x, hour.nodal.duals) for hour in hours])
    return Nodal().read(inputs, solution, Settings())


def _clear_each(
    design: OptimalZonal,
    inputs: Network,
    hours: list[Hour],
    candidates: dict[str, pd.Series],
    solved: dict[tuple, list[np.ndarray]],
) -> tuple[dict[str, Result], dict[str, InfeasibleError]]:
    results: dict[str, Result] = {}
    errors: dict[str, InfeasibleError] = {}
    for label, zones in candidates.items():
        if twins := [results[other] for other in results if candidates[other].equals(zones)]:
            results[label] = replace(twins[0])
            continue
        zoned = compat.copy_network(inputs)
        set_zones(zoned, zones)
        try:
            if known := solved.get(tuple(zones)):
                results[label] = _settled(design, zoned, hours, known)
            else:
                results[label] = design.clear_hours(zoned, hours, Solver())
        except InfeasibleError as error:
            errors[label] = error
            if label == BEST:
                break
    return results, errors


def _settled(
    design: OptimalZonal, zoned: Network, hours: list[Hour], solutions: list[np.ndarray]
) -> Result:
    """Return the market of a partition whose best `solutions` the search has already proved."""
    zones, session, settled = bus_zones(zoned), Session(Solver()), []
    for hour, x in zip(hours, solutions, strict=True):
        ladders = ladders_of(hour.bids(design.rule), pd.factorize(zones, sort=True)[0])
        # A start that prices support ends the search at once.
        search = PriceSearch(hour.program, list(ladders.values()), Stop(design.gap), x)
        settled.append(settle(hour, zones, ladders, search, session))
    return assemble(zoned, design, settled, {"finished": True})

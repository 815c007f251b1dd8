"""What a partition is worth, and what moving a bus would roughly gain."""

from dataclasses import dataclass, field

import numpy as np

from pypsa_zonal.constraints.price_ladder import ladders_of, on_rungs
from pypsa_zonal.designs.optimal_zonal.hours import Hour
from pypsa_zonal.designs.optimal_zonal.search import PriceSearch, Stop, deadline_in
from pypsa_zonal.errors import SolverError
from pypsa_zonal.solve.options import Solver
from pypsa_zonal.solve.program import NoSolution, Program
from pypsa_zonal.solve.session import Session

GAP = 1e-8
"""Partitions differ by a tiny share of the objective, so each is valued this closely."""
# An overload only steers the search towards feasible partitions, so a rough one will do.
_OVERLOAD_GAP, _OVERLOAD_SECONDS = 0.05, 10.0


@dataclass(frozen=True, order=True)
class Scored:
    """A partition, ranked by the MWh of overload that its prices cannot avoid, then by cost."""

    overload: float
    cost: float
    zones: np.ndarray = field(compare=False)
    solutions: list[np.ndarray] = field(compare=False, default_factory=list)

    @property
    def feasible(self) -> bool:
        return self.overload == 0


class Scorer:
    """Solves the hours of one network under one partition after another."""

    def __init__(self, hours: list[Hour], rule: str) -> None:
        self.hours, self.bids = hours, [hour.bids(rule) for hour in hours]
        self.weights = np.array([hour.weight for hour in hours])
        self.floors = self.weights * [hour.full.objective(hour.nodal.x) for hour in hours]
        self.tolerance = 2 * GAP * np.abs(self.floors).sum() + 1e-5
        self.tried = 0
        self._session = Session(Solver())

    def reaches_nodal(self, scored: Scored) -> bool:
        return scored.feasible and scored.cost <= self.floors.sum() + self.tolerance

    def traded(self) -> np.ndarray:
        """Return the mean MW that each bus buys and sells under nodal prices."""
        volumes = [
            np.bincount(
                bids.bus, abs(bids.injections(hour.nodal.x) - bids.idle), len(hour.balances)
            )
            for hour, bids in zip(self.hours, self.bids, strict=True)
        ]
        return np.average(volumes, axis=0, weights=self.weights)

    def cheaper(self, zones: np.ndarray, rival: Scored | None, deadline: float) -> Scored | None:
        """Return the score if the partition is feasible and beats `rival`."""
        self.tried += 1
        cutoff = np.inf if rival is None else rival.cost - self.tolerance
        found = self._solve(zones, Stop(GAP, deadline, cutoff), softened=False)
        return None if found is None else Scored(0.0, found[0], zones, found[1])

    def better(self, zones: np.ndarray, rival: Scored | None, deadline: float) -> Scored | None:
        """Return the score if the partition beats `rival`, though it may be infeasible too."""
        if (scored := self.cheaper(zones, rival, deadline)) or (rival and rival.feasible):
            return scored
        cutoff = np.inf if rival is None else rival.overload * (1 - 1e-3)
        stop = Stop(_OVERLOAD_GAP, min(deadline, deadline_in(_OVERLOAD_SECONDS)), cutoff)
        found = self._solve(zones, stop, softened=True)
        return None if found is None else Scored(max(found[0], 1e-9), np.inf, zones, found[1])

    def _solve(self, zones: np.ndarray, stop: Stop, softened: bool) -> tuple[float, list] | None:
        floors = self.floors * (not softened)
        total, solutions = floors.sum(), []
        for hour, bids, floor in zip(self.hours, self.bids, floors, strict=True):
            own = Stop(stop.gap, stop.deadline, (stop.cutoff - total + floor) / hour.weight)
            ladders = list(ladders_of(bids, zones).values())
            nodal = None if softened else hour.nodal.x
            search = PriceSearch(_program(hour, softened), ladders, own, nodal)
            if search.x is None or not (search.finished or softened):
                return None
            total += hour.weight * search.objective - floor
            solutions.append(search.x)
        return total, solutions

    def gains(self, scored: Scored, count: int) -> np.ndarray:
        """Return, by bus and for each of the first `count` zones, the gain of moving there.

        It is a first-order estimate: the zonal prices stand, and what the bus then injects is
        valued at the dual of its balance.
        """
        buses = np.arange(len(scored.zones))
        worth = np.zeros((len(buses), max(count, scored.zones.max() + 1)))
        for hour, bids, x in zip(self.hours, self.bids, scored.solutions, strict=True):
            ladders, program = ladders_of(bids, scored.zones), _program(hour, not scored.feasible)
            rungs = [ladder.rung_of(x) for ladder in ladders.values()]
            try:
                point = self._session.solve(on_rungs(program, list(ladders.values()), rungs))
            except (NoSolution, SolverError):
                continue  # The estimate only orders the moves, so it can do without an hour.
            prices = dict(zip(ladders, point.x[len(program.cost) :], strict=True))
            dual = hour.bus_duals(point.duals)[bids.bus]
            for zone in range(count):
                price = prices.get(zone, dual)
                if scored.feasible:
                    profit = bids.worth(dual, price)
                else:
                    profit = np.max(dual * np.array(bids.allowed(price)), axis=0)
                worth[:, zone] += hour.weight * np.bincount(bids.bus, profit, len(buses))
        return worth[:, :count] - worth[buses, scored.zones, None]


def _program(hour: Hour, softened: bool) -> Program:
    return hour.softened if softened else hour.program

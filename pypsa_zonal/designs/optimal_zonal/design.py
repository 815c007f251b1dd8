"""Optimal zonal pricing: one price for each zone, on the full grid."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.design import Design
from pypsa_zonal.clearing.settings import Settings
from pypsa_zonal.constraints import define_cuts, define_grid
from pypsa_zonal.constraints.price_ladder import Ladder, ladders_of
from pypsa_zonal.constraints.uniform_prices import RULES, define_uniform_prices
from pypsa_zonal.designs.optimal_zonal.diagnosis import no_uniform_prices
from pypsa_zonal.designs.optimal_zonal.hours import Hour, read_hours, require_simple_bids
from pypsa_zonal.designs.optimal_zonal.search import PriceSearch, Stop, deadline_in
from pypsa_zonal.designs.optimal_zonal.settlement import assemble, settle
from pypsa_zonal.errors import InputError, MarketWarning, SolverError, listing, require_known
from pypsa_zonal.market.store import finite_number
from pypsa_zonal.market.zones import bus_zones, require_zones
from pypsa_zonal.progress import counted
from pypsa_zonal.results.result import Result
from pypsa_zonal.solve.deadline import one_problem, seconds_left
from pypsa_zonal.solve.options import Solver
from pypsa_zonal.solve.session import Session


@dataclass(frozen=True)
class OptimalZonal(Design):
    """Maximum welfare on the full grid, with its cuts, under one price for each zone.

    Equations 7-1 to 7-6 of Bjørndal, *Topics on Electricity Transmission Pricing*, and 1 to 10 of
    Bjørndal, Bjørndal and Gribkovskaia, *A Nodal Pricing Model for the Nordic Electricity Market*.

    Where a range of prices supports the dispatch, the zone gets the one nearest to the median of
    its nodal prices. The result's ``details`` hold ``price_range``, the MW ``held_back`` and their
    ``lost_profit`` by participant, and ``optimality`` by snapshot; ``info["gap"]`` is the largest
    gap.

    Parameters
    ----------
    rule : {"equilibrium", "rationing"}
        Whether everyone is on their own bid curve at the zonal price, or merely nobody trades at
        a loss, so that a bid in the money may be held back.
    gap : float
        The relative gap at which the search stops.
    time_limit : float, optional
        Seconds of search for each snapshot. After them the best feasible prices so far are
        taken, with a warning and their gap.
    storage : {"refuse", "nodal"}
        Storage has no bid curve for a single hour. ``"nodal"`` holds it to its schedule under
        nodal prices, whatever the zonal price.
    """

    rule: Literal["equilibrium", "rationing"] = "equilibrium"
    gap: float = 1e-8
    time_limit: float | None = None
    storage: Literal["refuse", "nodal"] = "refuse"

    def __post_init__(self) -> None:
        require_known([self.rule], RULES, "rule", "OptimalZonal")
        require_known([self.storage], ["refuse", "nodal"], "treatment of storage", "OptimalZonal")
        if not 0 <= finite_number(self.gap, "The gap") < 1:
            raise InputError(f"The gap is {self.gap:g}. Give a share, such as 1e-4 for 0.01 %.")
        if self.time_limit is not None and finite_number(self.time_limit, "The time limit") <= 0:
            raise InputError(f"The time limit is {self.time_limit:g}. Give a positive number.")

    @property
    def name(self) -> str:
        return "OptimalZonal" + ("(rationing)" if self.rule == "rationing" else "")

    def define(self, n: Network, snapshots: pd.Index) -> None:
        define_grid(n, snapshots)
        define_cuts(n, snapshots)
        define_uniform_prices(n, snapshots, self.rule)

    def check(self, inputs: Network) -> None:
        require_zones(inputs, "OptimalZonal")
        require_simple_bids(inputs, "OptimalZonal", self.storage == "nodal")

    @one_problem()
    def clear(self, inputs: Network, settings: Settings) -> Result:
        self.check(inputs)
        return self.clear_hours(inputs, read_hours(inputs, settings), settings.solver)

    def clear_hours(self, inputs: Network, hours: Iterable[Hour], solver: Solver) -> Result:
        """Clear the hours of a prepared network. They do not depend on its zones."""
        zones, session = bus_zones(inputs), Session(solver)
        numbers = pd.factorize(zones, sort=True)[0]
        settled, unfinished = [], []
        for hour in counted(hours, "Searching for zonal prices", len(inputs.snapshots)):
            ladders = ladders_of(hour.bids(self.rule), numbers)
            search = self._search(hour, list(ladders.values()), solver)
            settled.append(settle(hour, zones, ladders, search, session))
            if not search.finished:
                unfinished.append(hour.snapshot)
        result = assemble(inputs, self, settled, {"finished": not unfinished})
        if unfinished:
            warnings.warn(
                f"The time limit ended the search in snapshot {listing(unfinished)}. The prices "
                f"are feasible, with a gap of up to {result.info['gap']:.2g}.",
                MarketWarning,
                stacklevel=4,
            )
        return result

    def _search(self, hour: Hour, ladders: list[Ladder], solver: Solver) -> PriceSearch:
        own, solvers = self.time_limit or np.inf, seconds_left(solver.time_limit)
        stop = Stop(self.gap, deadline_in(min(own, solvers)))
        search = PriceSearch(hour.program, ladders, stop, hour.nodal.x)
        if not search.finished and (search.x is None or solvers < own):
            raise SolverError(
                f"The time limit ended the search for zonal prices in snapshot "
                f"{str(hour.snapshot)!r}. Raise the time limit or the gap."
            )
        if search.x is None:
            raise no_uniform_prices(hour, ladders, self.rule)
        return search

"""Lossy ties that run one way at a time.

Where power is worth less than nothing, a linear model sends it both ways at once to be rid of it.
So it is solved again, with a choice of direction wherever it did. An optimum that wastes nothing
under some of these choices is the optimum under all.
"""

from collections.abc import Callable
from functools import partial, wraps

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.settings import Builder, Settings
from pypsa_zonal.clearing.solutions import spliced
from pypsa_zonal.constraints.directions import bundles, define_directions
from pypsa_zonal.errors import InfeasibleError, listing
from pypsa_zonal.grid.border_flows import ENDS, lost_at
from pypsa_zonal.inputs.border_terms import loss_shares
from pypsa_zonal.solve.model import Solution

_NOTHING = 1e-5  # MW


def one_way_at_a_time(solve: Callable[..., Solution]) -> Callable[..., Solution]:
    """Make `pipeline.solve_network` go on until no tie loses power in both directions."""

    @wraps(solve)
    def solved(
        inputs: Network,
        define: Builder,
        settings: Settings,
        recorded: bool,
        hours: pd.Index | None = None,
    ) -> Solution:
        solution = solve(inputs, define, settings, recorded, hours)
        if (lossy := loss_shares(inputs).index).empty:
            return solution
        hours = inputs.snapshots if hours is None else hours
        apart = settings.takes_hours_apart(inputs)
        chosen = pd.DataFrame(False, hours, lossy)
        while (new := _both_ways(inputs, solution, chosen) & ~chosen).any(axis=None):
            again = hours[new.any(axis=1)]
            # Waste that has moved on once would try every other tie in turn.
            new.loc[new.any(axis=1) & chosen.any(axis=1)] = True
            chosen = chosen | new
            directed = partial(_directed, define=define, chosen=chosen)
            try:
                found = solve(inputs, directed, settings, False, again if apart else hours)
            except InfeasibleError:
                raise InfeasibleError(
                    f"No feasible schedule exists in or around snapshot {listing(again, most=1)}, "
                    "unless power is wasted by sending it both ways over "
                    f"{listing(name for _, name in lossy[new.any()])}. Let some supply give way."
                ) from None
            solution = spliced(solution, found, again, hours) if apart else found
        return solution

    return solved


def _directed(n: Network, snapshots: pd.Index, define: Builder, chosen: pd.DataFrame) -> None:
    define(n, snapshots)
    define_directions(n, snapshots, chosen)


def _both_ways(n: Network, solution: Solution, like: pd.DataFrame) -> pd.DataFrame:
    at0, at1 = (lost_at(n, solution.primal, end, like.columns).loc[like.index].T for end in ENDS)
    bundled = bundles(n)
    groups, flipped = [like.columns.get_level_values(0), bundled["first"]], bundled["flipped"]
    ways = at0.mask(flipped, at1, axis=0), at1.mask(flipped, at0, axis=0)
    return np.minimum(*(way.groupby(groups).transform("sum") for way in ways)).T > _NOTHING

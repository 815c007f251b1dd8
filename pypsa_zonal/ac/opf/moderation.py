"""Keep costs and capacities that stand for "never" and "no limit" away from Ipopt.

Ipopt scales a program by its largest gradient, so one idle unit at 1e9 would blur all prices. The
program is solved with such bids made milder and such bounds left out. If those bids stay idle and
those bounds hold, that is an optimum of the true program too, with the same prices.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pypsa_zonal.ac.load_flow.grid import BASE_MVA
from pypsa_zonal.ac.load_flow.terminals import NO_LIMIT
from pypsa_zonal.ac.opf.nlp import Data, Point
from pypsa_zonal.market.store import DEFAULT_PRICE_CAP

# Load is this dear in most networks, so a bid made as mild leaves the scale as it is.
FIRST_CEILING = DEFAULT_PRICE_CAP
_HEADROOM = 4.0
_IDLE = 1e-8  # per unit


def solve_moderately(solve: Callable[[Data], Point], data: Data) -> Point:
    """Return what `solve` finds for `data`, to a precision that idle extremes do not affect."""
    lower, upper = (np.asarray(bound) for bound in data.bounds["power"])
    linear, movable = data.parameters["linear"], lower < upper
    start, end = (_marginal_cost(data, bound) for bound in (lower, upper))
    ceiling, reach = FIRST_CEILING, NO_LIMIT / BASE_MVA
    while True:
        dear, wanted = movable & (start > ceiling), movable & (end < -ceiling)
        excess = np.select([dear, wanted], [start - ceiling, end + ceiling], 0.0)
        low = np.where(movable & ~dear & (lower <= -reach), -np.inf, lower)
        high = np.where(movable & ~wanted & (upper >= reach), np.inf, upper)
        parameters = data.parameters | {"linear": linear - excess}
        point = solve(Data(parameters, data.bounds | {"power": (low, high)}, data.start))
        power = point.values["power"]
        resting = np.select([dear, wanted], [lower, upper], power)
        in_use = np.abs(power - resting) > _IDLE
        if ((power < lower) & (low < lower) | (power > upper) & (high > upper)).any():
            reach = np.inf
        elif not point.optimal:
            return point
        elif in_use.any():
            ceiling = _HEADROOM * (ceiling + np.abs(excess[in_use]).min())
        else:
            # At its true cost, even the solver's trace of an idle unit would show in the accounts.
            true = replace(point.data, parameters=point.data.parameters | {"linear": linear})
            return replace(point, values=point.values | {"power": resting}, data=true)


def _marginal_cost(data: Data, bound: np.ndarray) -> np.ndarray:
    """An infinite bound is no place to rest, so it gets no extreme cost."""
    finite = np.isfinite(bound)
    rise = 2 * data.parameters["quadratic"] * np.where(finite, bound, 0.0)
    return np.where(finite, data.parameters["linear"] + rise, 0.0)

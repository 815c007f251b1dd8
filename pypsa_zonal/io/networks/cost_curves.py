"""Turn units with power limits and a cost function into native generators."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_zonal.errors import InputError
from pypsa_zonal.io.networks.per_unit import add_table

# What only one of a unit's segments may carry, lest it count several times.
_ONCE = {
    **dict.fromkeys(["p_case", "q_set", "q_min", "q_max", "fixed_cost"], 0.0),
    **dict.fromkeys(["start_up_cost", "shut_down_cost"], 0.0),
    "control": "PQ",
}
# Breakpoints are printed with few digits, so that a straight cost can seem to bend down.
_SLOPE_ROUNDING = 1e-4


@dataclass(frozen=True)
class Polynomial:
    """The cost ``fixed + linear·p + quadratic·p²`` of injecting p MW for an hour."""

    fixed: float = 0.0
    linear: float = 0.0
    quadratic: float = 0.0


@dataclass(frozen=True)
class Piecewise:
    """A cost by straight lines through points; the first and the last line go on."""

    mw: np.ndarray
    cost: np.ndarray


Cost = Polynomial | Piecewise
_Segment = tuple[float, float, Polynomial]


def add_units(n: pypsa.Network, units: pd.DataFrame, costs: Mapping[str, Cost]) -> None:
    """Add generators for `units`, one for each straight piece of a cost.

    `units` is indexed by name and has ``p_min`` and ``p_max`` in MW, besides generator
    attributes. An infinite limit becomes the sum of all load and all finite limits, so the loads
    must be in `n` already.
    """
    limits = units[["p_min", "p_max"]]
    reach = n.loads["p_set"].abs().sum() + limits.abs().replace(np.inf, 0).sum().sum() + 1
    units = units.assign(**limits.clip(-np.ceil(reach), np.ceil(reach)))
    rows = {}
    for name, unit in units.to_dict("index").items():
        low, high = unit.pop("p_min"), unit.pop("p_max")
        if not unit.get("active", True):
            low = min(low, high)
        if low > high:
            raise InputError(
                f"The generator {name!r} has a minimum of {low:g} MW, above its maximum of "
                f"{high:g} MW. Correct its limits."
            )
        segments = list(_segments(name, low, high, costs.get(name, Polynomial())))
        for number, segment in enumerate(segments, start=1):
            repeated = {key: _ONCE[key] for key in _ONCE.keys() & unit.keys() if number > 1}
            label = name if len(segments) == 1 else f"{name} #{number}"
            rows[label] = unit | repeated | _attributes(*segment) | {"bid": name}
    add_table(n, "Generator", pd.DataFrame.from_dict(rows, "index"))


def _attributes(low: float, high: float, cost: Polynomial) -> dict[str, Any]:
    p_nom = max(abs(low), abs(high))
    return {
        "p_nom": p_nom,
        "p_min_pu": low / p_nom if p_nom else 0.0,
        "p_max_pu": high / p_nom if p_nom else 1.0,
        "marginal_cost": cost.linear,
        "marginal_cost_quadratic": cost.quadratic,
        "fixed_cost": cost.fixed,
    }


def _segments(name: str, low: float, high: float, cost: Cost) -> Iterator[_Segment]:
    """Split the range at the cost's kinks. Segments grow outwards from the power nearest zero."""
    if isinstance(cost, Polynomial):
        if cost.quadratic < 0:
            raise _not_convex(name)
        yield low, high, cost
        return
    if len(cost.mw) < 2 or (np.diff(cost.mw) <= 0).any():
        raise InputError(f"The cost of {name!r} needs two or more points with rising MW.")
    slopes = np.diff(cost.cost) / np.diff(cost.mw)
    if (np.diff(slopes) < -_SLOPE_ROUNDING * np.abs(slopes).max()).any():
        raise _not_convex(name)

    def piece_at(mw: float) -> int:
        return int(np.searchsorted(cost.mw[1:-1], mw))

    anchor = min(max(0.0, low), high)
    piece = piece_at(anchor)
    cost_at_anchor = cost.cost[piece] + slopes[piece] * (anchor - cost.mw[piece])
    edges = sorted({low, high, anchor, *(mw for mw in cost.mw[1:-1] if low < mw < high)})
    spans = list(pairwise(edges)) or [(low, high)]
    spans.sort(key=lambda span: min(abs(edge - anchor) for edge in span))
    for number, (start, end) in enumerate(spans):
        slope = slopes[piece_at((start + end) / 2)]
        if number == 0:
            yield start, end, Polynomial(cost_at_anchor - slope * anchor, slope)
        elif start >= anchor:
            yield 0.0, end - start, Polynomial(linear=slope)
        else:
            yield start - end, 0.0, Polynomial(linear=slope)


def _not_convex(name: str) -> InputError:
    return InputError(
        f"The marginal cost of {name!r} falls as its output rises, which a market cannot price. "
        "Give it a convex cost."
    )

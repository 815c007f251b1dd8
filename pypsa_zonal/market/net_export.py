"""An area known only by its price as a function of its net export."""

from itertools import pairwise

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError, require_known
from pypsa_zonal.market.bids import Curve, add_bids
from pypsa_zonal.market.names import respelled
from pypsa_zonal.market.store import finite_number


def add_net_export_curve(n: Network, name: str, bus: str, curve: Curve) -> None:
    """Add a price against net-export curve, as the bids ``{name} export`` and ``{name} import``.

    Section 3.3 of Grande and others, *Alternative model for Area Price determination in the Nordic
    system*. Surpluses are then the gains from trade. A curve that does not reach 0 MW also adds the
    load `name`, for the export or import that it cannot go below.

    Parameters
    ----------
    n : pypsa.Network
    name, bus : str
    curve : list of (MW, price)
        Net exports, negative for imports, joined by straight lines. Neither may fall.
    """
    owner = f"The net-export curve {name!r}"
    (bus,) = respelled([str(bus)], n.c.buses.static.index)
    require_known([bus], n.c.buses.static.index, "bus", owner)
    try:
        pairs = [(mw, price) for mw, price in curve]
    except (TypeError, ValueError):
        raise InputError(f"{owner} needs (MW, price) pairs.") from None
    points = np.array([[finite_number(v, f"{owner}: a value") for v in pair] for pair in pairs])
    if len(points) < 2 or (np.diff(points, axis=0) < 0).any() or points[0, 0] == points[-1, 0]:
        raise InputError(f"{owner} needs points whose MW rise, and whose prices do not fall.")
    fixed = float(np.clip(0.0, points[0, 0], points[-1, 0]))
    if fixed and name in n.c.loads.static.index:
        raise InputError(f"The name {name!r} is taken by a load. Choose another.")
    points[:, 0] -= fixed
    halves = {
        ("export", "supply"): _from_zero(points),
        ("import", "demand"): _from_zero(points[::-1] * [-1, 1]),
    }
    rows = [
        (f"{name} {direction}", bus, side, mw, price)
        for (direction, side), half in halves.items()
        for mw, price in half
    ]
    add_bids(n, pd.DataFrame(rows, columns=["name", "bus", "side", "mw", "price"]))
    if fixed:
        n.add("Load", name, bus=str(bus), p_set=-fixed)


def _from_zero(points: np.ndarray) -> list[tuple[float, float]]:
    """Return the part of a curve that lies beyond 0 MW."""
    for at, ((mw0, price0), (mw1, price1)) in enumerate(pairwise(points), start=1):
        if mw1 > 0:
            return [(0.0, np.interp(0.0, [mw0, mw1], [price0, price1])), *map(tuple, points[at:])]
    return []

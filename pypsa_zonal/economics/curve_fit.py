"""A straight line through each area's bids, as its price against its net export."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.economics.hourly_market import require_hourly
from pypsa_zonal.economics.limits import NOTHING
from pypsa_zonal.errors import InputError, require_known
from pypsa_zonal.grid.areas import Areas, bid_areas
from pypsa_zonal.inputs.bids import Bids
from pypsa_zonal.inputs.offers import read_offers
from pypsa_zonal.inputs.preparation import prepare
from pypsa_zonal.inputs.roles import with_role
from pypsa_zonal.market.components import active, inelastic_load
from pypsa_zonal.market.store import price_cap

Range = tuple[float, float]
_COLUMNS = ["intercept", "slope", "min_mw", "max_mw", "rms_error", "max_error"]
_ENDLESS = 1e8  # MW


def fit_net_export_curves(
    n: Network,
    areas: Areas | None = None,
    snapshots: Any = None,
    *,
    prices: Range | Mapping[str, Range] | None = None,
    mw: Range | Mapping[str, Range] | None = None,
) -> pd.DataFrame:
    """Fit ``price = intercept + slope · net export`` to the bids of each area and snapshot.

    The linear regression of section 3.3 of Grande and others, *Alternative model for Area Price
    determination in the Nordic system*. Every MW of the curve counts alike, however the bids
    divide it. Inelastic load is served; lost load and sinks are no part of the curve.

    Parameters
    ----------
    n : pypsa.Network
        Without storage, ramp limits, commitment or other energy carriers.
    areas : str, mapping or Series, optional
        As for `AreaFlow`. The default is the zones.
    snapshots : optional
    prices, mw : (lowest, highest), or a mapping of those by area, optional
        Fit only the part of the curve within these prices and net exports. The default is all of
        it between minus the price cap and the cap.

    Returns
    -------
    DataFrame
        By ``(snapshot, area)``: the ``intercept`` and ``slope``; the net exports ``min_mw`` and
        ``max_mw`` between which they were fitted; the ``rms_error`` and ``max_error`` per MWh; and
        the ``curve`` to give to `add_net_export_curve`. An area with no bid in the range has NaN
        and an empty curve.
    """
    n = prepare(n, snapshots)
    require_hourly(n, "fit_net_export_curves")
    area = bid_areas(n, areas)
    names, cap = sorted(set(area)), price_cap(n)
    price_range = _ranges(prices, names, (-cap, cap), "prices")
    mw_range = _ranges(mw, names, (-np.inf, np.inf), "mw")
    units = active(n, "Generator").drop(with_role(n, "Generator", "lost load", "sink"))
    home, load_home = (assets["bus"].map(area).to_numpy() for assets in (units, active(n, "Load")))
    offers, load, rows = read_offers(n), inelastic_load(n).to_numpy(), []
    for hour in range(len(n.snapshots)):
        bids = offers.bids(hour, "Generator-p", units.index)
        for name in names:
            export, price = _corners(bids[home == name], price_range[name])
            export = export - load[hour, load_home == name].sum()
            ends = export[[0, -1]].clip(*mw_range[name])
            if np.abs(ends).max() > _ENDLESS / 2:
                raise InputError(
                    f"The bids of {name!r} have next to no limit, so one of them would decide the "
                    "fit. Give the range of net exports in mw."
                )
            rows.append(_fit(export, price, *ends))
    index = pd.MultiIndex.from_product([n.snapshots, names], names=["snapshot", "area"])
    table = pd.DataFrame(rows, index, _COLUMNS)
    table["curve"] = [
        [(x, intercept + slope * x) for x in (low, high)] if high > low else []
        for intercept, slope, low, high, *_ in table.to_numpy().tolist()
    ]
    return table


def _ranges(given: Any, names: list[str], default: Range, what: str) -> dict[str, Range]:
    stated = given if isinstance(given, Mapping) else dict.fromkeys(names, given)
    require_known(stated, names, "area", what)
    ranges = dict.fromkeys(names, default)
    for name, pair in stated.items():
        try:
            low, high = default if pair is None else map(float, pair)
        except (TypeError, ValueError):
            low = high = np.nan
        if not low < high:
            raise InputError(f"{what} is {pair!r}. Give (lowest, highest).")
        ranges[name] = low, high
    return ranges


def _corners(bids: Bids, prices: Range) -> tuple[np.ndarray, np.ndarray]:
    """Return the MW and the price at each corner of the bids' joint curve, within some prices."""
    if not len(bids):
        return np.zeros(1), np.zeros(1)
    bids = bids.within(_ENDLESS)
    price = np.unique(np.r_[bids.start, bids.end].clip(*prices))
    # Measured from each bid's point nearest to 0 MW, so that a huge one costs no digits.
    near = np.clip(0.0, bids.lower, bids.upper)
    selling, buying = (
        replace(bids, lower=near),
        replace(bids, upper=near).feeding(-np.ones(len(near))),
    )
    sold = np.sum(selling.wanted(price[:, None], 0.0), axis=2)
    bought = np.sum(buying.wanted(-price[:, None], 0.0), axis=2)[::-1]
    return (sold - bought - near.sum()).T.ravel(), price.repeat(2)


def _fit(export: np.ndarray, price: np.ndarray, low: float, high: float) -> list[float]:
    """Return the line of least squares through the corners' curve from `low` to `high` MW."""
    kept = export.clip(low, high)
    at = np.flatnonzero(np.diff(kept) > NOTHING)
    if not len(at):
        return [np.nan] * len(_COLUMNS)
    # Simpson's rule is exact for squares of straight pieces.
    x = np.array([kept[at], (kept[at] + kept[at + 1]) / 2, kept[at + 1]])
    weight = np.outer([1, 4, 1], x[2] - x[0])
    y = price[at] + (x - export[at]) * np.diff(price)[at] / np.diff(export)[at]
    mean_x, mean_y = (np.average(values, weights=weight) for values in (x, y))
    slope = (
        max((weight * (x - mean_x) * (y - mean_y)).sum(), 0.0) / (weight * (x - mean_x) ** 2).sum()
    )
    error = y - mean_y - slope * (x - mean_x)
    rms = np.sqrt(np.average(error**2, weights=weight))
    return [mean_y - slope * mean_x, slope, low, high, rms, np.abs(error).max()]

"""The socio-economic congestion cost of the area paper."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_zonal.clearing.run import clear
from pypsa_zonal.designs.area_flow.design import AreaFlow
from pypsa_zonal.designs.unconstrained import Unconstrained
from pypsa_zonal.errors import InputError
from pypsa_zonal.grid.areas import Areas, bid_areas
from pypsa_zonal.grid.operation import assets_by_bus, sum_by, values
from pypsa_zonal.inputs.roles import transmission_links
from pypsa_zonal.market.components import hourly
from pypsa_zonal.redispatching.run import settings_like
from pypsa_zonal.results.acting import costs_by_bus
from pypsa_zonal.results.result import Result, require_lossless, require_result

_NO_CHANGE = 1e-6  # MW


def congestion_cost(
    result: Result, areas: Areas | None = None, *, reference: Result | None = None
) -> pd.DataFrame:
    """Return what each area's share is of the welfare that a market loses to congestion.

    Section 2.2 of Grande and others, *Alternative model for Area Price determination in the Nordic
    system*: the area between an area's price curve and the system price, from its net export in
    `result` to that at the system price.

    Parameters
    ----------
    result : Result
        Of any design.
    areas : str, mapping or Series, optional
        As for `AreaFlow`. The default is the result's own bid areas, or else its zones.
    reference : Result, optional
        Another market on the same network, such as the paper's base case, whose prices and net
        exports give the slopes in equation 3. The default is `result` itself.

    Returns
    -------
    DataFrame
        Money per hour by snapshot, with columns ``("exact" | "linear", area)``. The exact costs add
        up to the loss of welfare. The linear ones are equation 3, and add up to equation 4; they
        are NaN where `reference` gives no slope.
    """
    for given in (result, result if reference is None else reference):
        require_result(given, "congestion_cost")
        if not (given.snapshots.equals(result.snapshots) and given.zones.equals(result.zones)):
            raise InputError(
                "The reference needs the same buses, zones and snapshots as the result."
            )
    require_lossless(result, "congestion_cost")
    if areas is None and isinstance(result.spot, AreaFlow):
        areas = result.spot.areas
    area = bid_areas(result.inputs, areas).reindex(result.zones.index).fillna(result.zones)
    names = pd.Index(sorted(set(area)), name="area")
    like = settings_like(result, None)
    free = clear(result.inputs, Unconstrained(), window=like.window, overlap=like.overlap)

    def by_area(frame: pd.DataFrame) -> pd.DataFrame:
        return sum_by(frame, area, names)

    def triangle(r: Result) -> pd.DataFrame:
        return by_area((free.prices - r.prices) * (free.injections - r.injections) / 2)

    def shortfall(r: Result) -> pd.DataFrame:
        change = by_area(free.injections - r.injections)
        return change.where(change.abs() > _NO_CHANGE, 0.0)

    linear = triangle(result)
    if reference is not None:
        stretch = (shortfall(result) / shortfall(reference)).replace([np.inf, -np.inf], np.nan)
        linear = (triangle(reference) * stretch**2).where(shortfall(result) != 0, 0.0)
    exact = by_area(_surplus_at(free, free.prices) - _surplus_at(result, free.prices))
    return pd.concat({"exact": exact, "linear": linear}, axis=1, names=["method", "area"]) + 0.0


def _surplus_at(r: Result, prices: pd.DataFrame) -> pd.DataFrame:
    """Return by bus what the schedule of `r` would earn at other prices; links count at bus0."""
    n, surplus = r.inputs, replace(r, prices=prices, details={}).agent_surplus
    total = assets_by_bus(n, surplus) - costs_by_bus(n, r.operation)
    if len(links := transmission_links(n)):
        at0, at1 = (prices[n.c.links.static.loc[links, end]].to_numpy() for end in ("bus0", "bus1"))
        margin = hourly(n, "Link", "efficiency", links) * at1 - at0
        earned = values(n, r.operation, "Link-p")[links] * margin - r.asset_costs["Link"][links]
        total += r.by_bus(earned, "Link")
    return total

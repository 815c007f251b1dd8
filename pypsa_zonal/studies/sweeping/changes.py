"""What the built-in axes do to a private copy of a network."""

from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.inputs.borders import default_ntcs, interfaces
from pypsa_zonal.inputs.orders import curve_generators
from pypsa_zonal.inputs.roles import demand_bids, weather_driven, with_role
from pypsa_zonal.market import store
from pypsa_zonal.market.buses import consumer_buses
from pypsa_zonal.market.components import hourly, is_set, set_hourly
from pypsa_zonal.market.elastic import bid_for_loads, elastic_loads, make_inelastic
from pypsa_zonal.market.zones import require_zones
from pypsa_zonal.studies.grid_ntcs import add_tie_ntcs


def set_availability(kind: str, n: Network, level: float) -> None:
    """Make a share of the wind or solar capacity available in every snapshot."""
    before = _availability(n, kind)
    _offer(n, before, pd.DataFrame(level, before.index, before.columns))


def scale_profile(kind: str, n: Network, factor: float) -> None:
    """Multiply the wind or solar availability, up to the installed capacity."""
    before = _availability(n, kind)
    _offer(n, before, np.minimum(before * factor, before.clip(lower=1.0)))


def scale_capacity(kind: str, n: Network, factor: float) -> None:
    """Multiply the installed wind or solar capacity."""
    _stretch_bids(n, _plants(n, kind), factor)


def scale_load(n: Network, factor: float) -> None:
    """Multiply electric loads, and what demand bids other than exports buy at each price."""
    electric, generators = consumer_buses(n), n.c.generators.static
    names = with_role(n, "Load", "demand").union(elastic_loads(n).index, sort=False)
    bids = generators.loc[demand_bids(n), ["bus", "carrier"]]
    exports = bids["carrier"].astype(str).str.contains("export", case=False)
    buying = bids.index[bids["bus"].isin(electric) & ~exports]
    if names.empty and buying.empty:
        raise InputError("The network has no load or demand bid to scale. Leave out the load axis.")
    for attribute in ("p_set", "q_set"):
        _multiply(n, "Load", attribute, names, factor)
    _stretch_bids(n, buying, factor)


def scale_ntcs(n: Network, factor: float) -> None:
    """Multiply every NTC, those that default to the ties' ratings included."""
    require_zones(n, "The ntc axis")
    if defaults := default_ntcs(n):
        interfaces(n, defaults)  # warns of them
        add_tie_ntcs(n)

    def scaled(limit: Any) -> Any:
        if isinstance(limit, dict):
            return {snapshot: scaled(value) for snapshot, value in limit.items()}
        return limit * factor if factor else 0.0

    entries = [
        entry | {side: scaled(entry[side]) for side in ("forward", "backward")}
        for entry in store.read(n, "ntcs", [])
    ]
    store.write(n, "ntcs", entries)


def set_elasticity(n: Network, elasticity: float) -> None:
    """Turn the elastic loads' demand curves about their reference points; 0 makes them firm."""
    settings = elastic_loads(n)
    if settings.empty:
        raise InputError(
            "The elasticity axis needs reference prices, and no load has one. Call make_elastic "
            "first, or give --reference-price."
        )
    if elasticity:
        bid_for_loads(n, settings.assign(elasticity=elasticity))
    else:
        make_inelastic(n)


def _availability(n: Network, kind: str) -> pd.DataFrame:
    names = _plants(n, kind)
    if len(orders := curve_generators(n)["bid"].filter(items=names).unique()):
        raise InputError(
            f"The orders {listing(orders)} have volumes, and no availability. To scale them, use "
            f"the axis {kind}_capacity."
        )
    return hourly(n, "Generator", "p_max_pu", names)


def _plants(n: Network, kind: str) -> pd.Index:
    names = weather_driven(n, kind)
    if names.empty:
        carriers = listing(sorted(set(n.c.generators.static["carrier"]) - {""})) or "none"
        raise InputError(
            f"No generator has {kind!r} in its carrier, so there is no {kind} to vary. "
            f"The carriers are: {carriers}."
        )
    if (fixed := is_set(n, "Generator", "p_set")[names]).any():
        raise InputError(
            f"The generator {listing(names[fixed])} is held at p_set, so its {kind} cannot vary. "
            "Set p_set to NaN."
        )
    return names


def _offer(n: Network, before: pd.DataFrame, after: pd.DataFrame) -> None:
    """Replace the availability; what must run stays the same share of it."""
    least = hourly(n, "Generator", "p_min_pu", before.columns)
    if (must_run := least > 0).any(axis=None):
        set_hourly(n, "Generator", "p_min_pu", least.mask(must_run, least / before * after))
    set_hourly(n, "Generator", "p_max_pu", after)


def _stretch_bids(n: Network, names: pd.Index, factor: float) -> None:
    """Multiply the MW that generators bid at each price."""
    _multiply(n, "Generator", "q_set", names, factor)
    _multiply(n, "Generator", "p_set", names, factor)
    if factor:
        _multiply(n, "Generator", "p_nom", names, factor)
        _multiply(n, "Generator", "marginal_cost_quadratic", names, 1 / factor)
    else:
        n.c.generators.static.loc[names, "p_nom"] = 0.0


def _multiply(n: Network, component: str, attribute: str, names: pd.Index, factor: float) -> None:
    data = n.components[component]
    data.static[attribute] *= np.where(data.static.index.isin(names), factor, 1.0)
    if (series := data.dynamic.get(attribute)) is not None and not series.empty:
        data.dynamic[attribute] = series * np.where(series.columns.isin(names), factor, 1.0)

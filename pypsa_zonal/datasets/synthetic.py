"""A year of hours for a network that has only a few, with no download."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal import compat
from pypsa_zonal.compat.memory import require_memory
from pypsa_zonal.datasets import weather
from pypsa_zonal.datasets.reservoirs import add_reservoirs
from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.inputs.global_limits import scale_budgets
from pypsa_zonal.inputs.preparation import prepare
from pypsa_zonal.inputs.roles import weather_driven, with_role
from pypsa_zonal.market import store
from pypsa_zonal.market.buses import electric_buses
from pypsa_zonal.market.components import hourly, set_hourly
from pypsa_zonal.market.elastic import bid_for_loads, elastic_loads

_YEAR = 365.25
_BYTES_AN_ASSET_HOUR = 40


def with_synthetic_profiles(
    n: Network, hours: int = 8760, seed: int = 0, start: Any = None, reservoirs: bool = False
) -> Network:
    """Return a copy of a network with synthetic hourly load, wind and solar.

    The profiles look like European weather but are no year's data; the network's name and
    ``meta["profiles"]`` say so. Each load is scaled to its highest value in the network's own
    snapshots, and elastic demand follows it. Other data that varies, such as water values, is
    interpolated over the seasons.

    Parameters
    ----------
    n : pypsa.Network
        With dated snapshots, and buses at longitudes and latitudes: ``cee`` or ``nordic``.
    hours : int
        A shorter run is the beginning of a longer one with the same seed and start.
    seed : int
    start : date or text, optional
        The default is New Year of the network's first snapshot.
    reservoirs : bool
        Whether generators of the carrier ``hydro`` become storage units with seasonal inflow, so
        that the market finds the value of water. Clear such a year with ``window="auto"``.
    """
    given = prepare(n)
    _check(given, hours, seed)
    times = _times(given, hours, start)
    year = _interpolated(given, times)
    kinds = ("load", "wind", "solar", "inflow")
    streams = dict(zip(kinds, np.random.default_rng(seed).spawn(len(kinds)), strict=True))
    _shape_loads(year, given, streams["load"])
    for kind, shape in {"wind": weather.wind, "solar": weather.solar}.items():
        if len(names := weather_driven(year, kind)):
            sites = _sites(year, "Generator", names)
            available = pd.DataFrame(shape(times, sites, streams[kind]), times, names)
            set_hourly(year, "Generator", "p_max_pu", available)
    with compat.quiet():
        bid_for_loads(year, elastic_loads(year))
        if reservoirs:
            add_reservoirs(year, streams["inflow"], _sites)
    year.name = f"{n.name} with synthetic profiles"
    made = "wind, solar, reservoirs and inflow" if reservoirs else "wind and solar"
    year.meta = year.meta | {"profiles": f"Synthetic load, {made}; seed {seed}."}
    return year


def _check(n: Network, hours: int, seed: int) -> None:
    if not (isinstance(hours, Integral) and hours > 0):
        raise InputError(f"The number of hours is {hours!r}. Give 1 or more.")
    assets = sum(len(n.components[name].static) for name in ("Generator", "Load"))
    require_memory(_BYTES_AN_ASSET_HOUR * assets * int(hours), f"{hours:,} hours", "Take fewer.")
    if not (isinstance(seed, Integral) and seed >= 0):
        raise InputError(f"The seed is {seed!r}. Give a whole number, 0 or more.")
    buses = n.c.buses.static.loc[electric_buses(n)]
    placed = buses["x"].between(-180, 180) & buses["y"].between(-90, 90)
    if not placed.all() or not buses[["x", "y"]].any(axis=None):
        raise InputError(
            f"The bus {listing(buses.index if placed.all() else buses.index[~placed])} has no "
            "longitude and latitude in x and y, which synthetic weather needs."
        )
    if not isinstance(n.snapshots, pd.DatetimeIndex):
        raise InputError(
            "Synthetic profiles need to know the season and hour of the network's loads. "
            "Give it dated snapshots, as the grids 'cee' and 'nordic' have."
        )


def _times(n: Network, hours: int, start: Any) -> pd.DatetimeIndex:
    try:
        first = pd.Timestamp(f"{n.snapshots[0].year}-01-01" if start is None else start)
        return pd.date_range(first.tz_localize(None), periods=hours, freq="h", name="snapshot")
    except (TypeError, ValueError) as error:
        raise InputError(f"The start is {start!r}. Give a date, such as 2012-06-01.") from error


def _interpolated(given: Network, times: pd.DatetimeIndex) -> Network:
    """Return the network in other hours, with all that varies interpolated by day of the year."""
    known, wanted = (t.dayofyear + t.hour / 24 for t in (given.snapshots, times))

    def spread(values: Any) -> np.ndarray:
        return np.interp(wanted, known, values, period=_YEAR)

    n = compat.copy_network(given)
    with compat.quiet():
        n.set_snapshots(times)
    n.snapshot_weightings.loc[:, :] = 1.0
    for component in given.components:
        for attribute, series in component.dynamic.items():
            if not series.empty:
                columns = {name: spread(values) for name, values in series.items()}
                set_hourly(n, component.name, attribute, pd.DataFrame(columns, times))
    store.change_limits(
        n, lambda limit: spread(store.unpack_limit(limit, given.snapshots, "A limit"))
    )
    scale_budgets(n, given.snapshot_weightings["generators"].sum())
    return n


def _shape_loads(n: Network, given: Network, rng: np.random.Generator) -> None:
    loads = n.c.loads.static.index
    names = loads[loads.isin(with_role(n, "Load", "demand")) | loads.isin(elastic_loads(n).index)]
    if names.empty:
        return
    sites = _sites(n, "Load", names)
    usual = weather.usual_load(given.snapshots, sites).max(axis=0)
    shape = pd.DataFrame(weather.load(n.snapshots, sites, rng) / usual, n.snapshots, names)
    busiest = hourly(given, "Load", "p_set", names).abs().to_numpy().argmax(axis=0)
    for attribute in ("p_set", "q_set"):
        level = hourly(given, "Load", attribute, names).to_numpy()[busiest, np.arange(len(names))]
        set_hourly(n, "Load", attribute, shape * level)


def _sites(n: Network, component: str, names: pd.Index) -> pd.DataFrame:
    return n.c.buses.static.loc[n.components[component].static.loc[names, "bus"], ["x", "y"]]

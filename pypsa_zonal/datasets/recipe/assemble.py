"""From a recipe, the public files and the user's tables to a network."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd
import pypsa

from pypsa_zonal.datasets.recipe import series
from pypsa_zonal.datasets.recipe.assumptions import Recipe
from pypsa_zonal.datasets.recipe.borders import add_cuts, add_ntcs
from pypsa_zonal.datasets.recipe.capacity import stated_capacity
from pypsa_zonal.datasets.recipe.costs import marginal_costs, with_reservoir_steps
from pypsa_zonal.datasets.recipe.demand import load_shares
from pypsa_zonal.datasets.recipe.exchanges import add_exchanges, border_exports
from pypsa_zonal.datasets.recipe.geography import ZoneMap
from pypsa_zonal.datasets.recipe.kinds import ByKind
from pypsa_zonal.datasets.recipe.plants import STORAGE, WIND_AND_SOLAR, fleet
from pypsa_zonal.datasets.recipe.reinforce import reinforce
from pypsa_zonal.datasets.recipe.sources import credits_of, fetch, pinned_files
from pypsa_zonal.datasets.recipe.topology import add_grid, substations
from pypsa_zonal.market import store
from pypsa_zonal.market.choices import set_currency
from pypsa_zonal.market.components import set_hourly
from pypsa_zonal.market.zones import set_zones


def build(
    name: str,
    *,
    year: int = 2016,
    source: str | Path | None = None,
    load: pd.DataFrame | None = None,
    availability: pd.DataFrame | None = None,
    prices: pd.DataFrame | Mapping[str, float] | None = None,
    capacity: ByKind | None = None,
    exchanges: pd.DataFrame | None = None,
) -> pypsa.Network:
    """Build a grid at substation level from public data.

    Parameters
    ----------
    name : {"nordic", "cee"}
    year : int
        The year, 2010 to 2025, whose plants, HVDC links and fuel prices are taken.
    source : str or Path, optional
        A folder with the source files, or the web address of a mirror. By default they are
        downloaded from their pinned addresses and cached.
    load : DataFrame, optional
        MW by hour, with a column for each country (``"NO"``) or zone (``"NO1"``). Its rows become
        the snapshots. The default is one ordinary hour.
    availability : DataFrame, optional
        Shares of installed capacity by hour, in columns such as ``"DE wind"``, ``"SE3 nuclear"``
        or, for the whole grid, ``"solar"``.
    prices : DataFrame or mapping, optional
        ``lignite``, ``coal``, ``gas`` and ``oil`` in EUR per MWh of fuel, ``co2`` in EUR per
        tonne, and water values in EUR/MWh (``water``, ``NO water``, ``NO1 water``). A row holds
        until the next, so a monthly table will do. What is left out is as in `year`.
    capacity : mapping, Series or DataFrame, optional
        Installed MW, as in ``{"DE lignite": 18000, "SE3 Wind Onshore": 3500}`` or a matrix of
        places and types. What is left out is as in `year`.
    exchanges : DataFrame, optional
        MW by hour that are traded with zones outside the region, in columns such as ``"DE->FR"``
        or, for a zone's net export to all of them, ``"DE"``. The default is no trade.

    Returns
    -------
    pypsa.Network
        With zones, NTCs, cuts and a price cap. It also holds its sources' credits and licences,
        and the notes of its quality report.
    """
    recipe = Recipe.read(name, year)
    load = series.checked(load, "load")
    availability = series.checked(availability, "availability")
    exchanges = series.checked(exchanges, "exchange")
    hours = series.hours_of(load, availability, exchanges)
    zone_load = series.zone_load(load, hours, recipe)
    available = series.zone_availability(availability, hours, recipe)
    hourly_prices = series.hourly_prices(prices, hours, recipe)
    exports = border_exports(exchanges, hours, recipe)
    installed = stated_capacity(capacity, recipe)

    folder = fetch(pinned_files(recipe), source)
    zones = ZoneMap(recipe, folder)
    n = pypsa.Network(name=f"{recipe.region['title']} ({year})")
    n.set_snapshots(hours)
    n.snapshot_weightings.loc[:, :] = series.durations(hours)[:, None]
    n.add("Carrier", ["AC", "DC", *recipe.carriers.index, STORAGE])
    add_grid(n, recipe, folder, zones)
    set_zones(n, "zone")
    shares = load_shares(substations(n), recipe, zones)
    plants = fleet(n, recipe, folder, zones, shares, installed)
    plants["zone"] = plants["bus"].map(n.buses["zone"])
    _reinforce_for_peak(n, plants, shares, recipe)

    is_storage = plants["carrier"] == STORAGE
    _add_loads(n, shares, zone_load)
    _add_generators(n, plants[~is_storage], available, hourly_prices, recipe)
    _add_storage(n, plants[is_storage], recipe)
    add_exchanges(n, exports)
    add_ntcs(n, recipe)
    add_cuts(n, recipe)
    store.set_price_cap(n, recipe.region["price_cap"])
    set_currency(n, "€")
    record = {"name": name, "year": recipe.year, "sources": credits_of(recipe)}
    store.write(n, "recipe", record | {"notes": recipe.notes})
    return n


def _reinforce_for_peak(
    n: pypsa.Network, plants: pd.DataFrame, shares: pd.Series, recipe: Recipe
) -> None:
    firm = plants[~plants["carrier"].isin([*WIND_AND_SOLAR, STORAGE])]
    supply = firm.groupby("bus")["p_nom"].sum()
    peak = shares * n.buses.loc[shares.index, "zone"].map(recipe.zone_load("peak"))
    reinforce(n, supply, peak, recipe)


def _add_loads(n: pypsa.Network, shares: pd.Series, zone_load: pd.DataFrame) -> None:
    zones = n.buses.loc[shares.index, "zone"]
    by_bus = zone_load[zones].set_axis(shares.index, axis=1) * shares
    n.add("Load", shares.index, bus=shares.index, carrier="AC")
    _set(n, "Load", "p_set", by_bus)


def _add_generators(
    n: pypsa.Network,
    plants: pd.DataFrame,
    available: dict[str, pd.DataFrame],
    prices: pd.DataFrame,
    recipe: Recipe,
) -> None:
    plants = with_reservoir_steps(plants, recipe)
    usual = plants["carrier"].map(recipe.carriers["available"])
    n.add("Generator", plants.index, **plants[["bus", "carrier", "p_nom", "efficiency"]])
    n.generators["p_max_pu"] = usual
    for carrier, by_zone in available.items():
        zones = plants.loc[plants["carrier"] == carrier, "zone"]
        _set(n, "Generator", "p_max_pu", by_zone[zones].set_axis(zones.index, axis=1))
    constant = usual.groupby(plants["carrier"]).first().drop(list(available), errors="ignore")
    if len(constant):
        shares = ", ".join(f"{carrier} {share:.0%}" for carrier, share in constant.items())
        recipe.note("assumed", f"Constant availability: {shares}.")
    steady = (prices == prices.iloc[0]).all(axis=None)
    costs = marginal_costs(plants, prices.iloc[:1] if steady else prices, recipe)
    _set(n, "Generator", "marginal_cost", costs)


def _add_storage(n: pypsa.Network, units: pd.DataFrame, recipe: Recipe) -> None:
    rules = recipe.common["plants"]
    n.add(
        "StorageUnit",
        units.index,
        **units[["bus", "carrier", "p_nom"]],
        max_hours=rules["storage_hours"],
        efficiency_store=rules["storage_efficiency"],
        efficiency_dispatch=rules["storage_efficiency"],
        cyclic_state_of_charge=True,
    )
    recipe.note("assumed", f"Pumped hydro stores {rules['storage_hours']} hours of its power.")


def _set(n: pypsa.Network, component: str, attribute: str, values: pd.DataFrame) -> None:
    """Write the mean as the static value, and a series only for the assets that vary."""
    varies = (values != values.iloc[0]).any()
    static = values.mean().where(varies, values.iloc[0])
    n.components[component].static.loc[values.columns, attribute] = static
    if varies.any():
        set_hourly(n, component, attribute, values.loc[:, varies].set_axis(n.snapshots))

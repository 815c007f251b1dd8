"""From a recipe, the public files and the user's tables to a network."""

from collections.abc import Mapping
from functools import reduce
from pathlib import Path

import pandas as pd
import pypsa

from pypsa_zonal.datasets.recipe import offers, series
from pypsa_zonal.datasets.recipe.assumptions import Recipe
from pypsa_zonal.datasets.recipe.borders import add_cuts, add_ntcs
from pypsa_zonal.datasets.recipe.costs import with_reservoir_steps
from pypsa_zonal.datasets.recipe.demand import load_shares
from pypsa_zonal.datasets.recipe.exchanges import add_exchanges
from pypsa_zonal.datasets.recipe.generators import add_generators, availability_of, set_values
from pypsa_zonal.datasets.recipe.geography import ZoneMap
from pypsa_zonal.datasets.recipe.kinds import ByKind
from pypsa_zonal.datasets.recipe.plants import STORAGE, WIND_AND_SOLAR, fleet
from pypsa_zonal.datasets.recipe.reinforce import reinforce
from pypsa_zonal.datasets.recipe.sources import credits_of, fetch, pinned_files
from pypsa_zonal.datasets.recipe.static_model.connections import fit_to_grid
from pypsa_zonal.datasets.recipe.static_model.entries import hold_exchanges
from pypsa_zonal.datasets.recipe.static_model.grid import add_static_grid
from pypsa_zonal.datasets.recipe.storage import add_pumped_hydro, add_reservoirs
from pypsa_zonal.datasets.recipe.tables import Tables
from pypsa_zonal.datasets.recipe.topology import add_grid, substations
from pypsa_zonal.market import store
from pypsa_zonal.market.choices import set_currency
from pypsa_zonal.market.zones import set_zones


def build(
    name: str,
    *,
    year: int = 2016,
    source: str | Path | None = None,
    grid: str | Path | None = None,
    load: pd.DataFrame | None = None,
    availability: pd.DataFrame | None = None,
    prices: pd.DataFrame | Mapping[str, float] | None = None,
    capacity: ByKind | None = None,
    exchanges: pd.DataFrame | None = None,
    outages: pd.DataFrame | None = None,
    minimum_loads: offers.Stated = None,
    support: offers.Stated = None,
    inflow: pd.DataFrame | None = None,
    levels: pd.DataFrame | None = None,
    hydro_output: pd.DataFrame | None = None,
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
    grid : str or Path, optional
        A release of JAO's Core Static Grid Model, whose wires replace the map's; ``cee`` only.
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
    outages : DataFrame, optional
        MW by hour that are out of service, in columns such as ``"DE lignite"``.
    minimum_loads : "stated", or as `capacity`, optional
        The shares of thermal capacity that bid below zero: the recipe's, or your own.
    support : "stated", or as `capacity`, optional
        EUR/MWh by which plants bid below their cost: the recipe's, or your own.
    inflow : DataFrame, optional
        MW by zone or country and time, which turns its hydro into reservoirs; ``nordic`` only.
        Clear such a network with ``window="auto"``.
    levels : DataFrame, optional
        MWh in the reservoirs by date, which set their first and last level. By default they end
        where they began.
    hydro_output : DataFrame, optional
        MW that the reservoir plants gave. With `levels` it stands in for `inflow`.

    Returns
    -------
    pypsa.Network
        With zones, NTCs, cuts and a price cap. It also holds its sources' credits and licences,
        and the notes of its quality report.
    """
    recipe = Recipe.read(name, year)
    given = {
        "load": load,
        "availability": availability,
        "prices": prices,
        "capacity": capacity,
        "exchanges": exchanges,
        "outages": outages,
        "minimum_loads": minimum_loads,
        "support": support,
        "inflow": inflow,
        "levels": levels,
        "hydro_output": hydro_output,
    }
    tables, is_static = Tables.read(given, recipe), grid is not None

    folder = fetch(pinned_files(recipe, is_static), source)
    zones = ZoneMap(recipe, folder)
    n = pypsa.Network(name=f"{recipe.region['title']} ({year})")
    n.set_snapshots(tables.hours)
    n.snapshot_weightings.loc[:, :] = series.durations(tables.hours)[:, None]
    n.add("Carrier", ["AC", "DC", *recipe.carriers.index, STORAGE])
    if grid is None:
        add_grid(n, recipe, folder, zones)
    else:
        add_static_grid(n, recipe, Path(grid), folder, zones)
    set_zones(n, "zone")
    shares = load_shares(substations(n), recipe, zones)
    plants = fleet(n, recipe, folder, zones, shares, tables.capacity)
    plants["zone"] = plants["bus"].map(n.buses["zone"])
    if is_static:
        plants, shares = fit_to_grid(n, plants, shares, recipe)
    else:
        _reinforce_for_peak(n, plants, shares, recipe)

    _add_loads(n, shares, tables.load)
    _add_plants(n, plants, tables, recipe)
    add_exchanges(n, tables.exports)
    add_ntcs(n, recipe)
    if is_static:
        hold_exchanges(n, tables.exports, recipe)
    add_cuts(n, recipe)
    store.set_price_cap(n, recipe.region["price_cap"])
    set_currency(n, "€")
    record = {"name": name, "year": recipe.year, "sources": credits_of(recipe, is_static)}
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
    set_values(n, "Load", "p_set", by_bus)


def _add_plants(n: pypsa.Network, plants: pd.DataFrame, tables: Tables, recipe: Recipe) -> None:
    available = availability_of(plants, tables.availability, tables.outages, tables.hours, recipe)
    is_storage = plants["carrier"] == STORAGE
    add_pumped_hydro(n, plants[is_storage], available, recipe)
    plants = plants[~is_storage]
    if tables.water is not None:
        plants = plants.drop(add_reservoirs(n, plants, tables.water, available, recipe))
    plants = reduce(offers.in_steps, tables.steps, with_reservoir_steps(plants, recipe))
    add_generators(n, plants, available, tables.prices, recipe)

"""Pumped hydro, and reservoirs in place of hydro that bids a fixed water value."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_zonal.datasets.recipe.assumptions import Recipe
from pypsa_zonal.datasets.recipe.generators import by_plant, set_values
from pypsa_zonal.datasets.recipe.inflow import Water
from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.market.components import set_hourly


def add_pumped_hydro(
    n: pypsa.Network, units: pd.DataFrame, available: pd.DataFrame, recipe: Recipe
) -> None:
    """Add storage that ends where it began."""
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
    if len(units):
        set_values(n, "StorageUnit", "p_max_pu", by_plant(available, units))
        set_values(n, "StorageUnit", "p_min_pu", -by_plant(available, units))
    recipe.note("assumed", f"Pumped hydro stores {rules['storage_hours']} hours of its power.")


def add_reservoirs(
    n: pypsa.Network,
    plants: pd.DataFrame,
    water: Water,
    available: pd.DataFrame,
    recipe: Recipe,
) -> pd.Index:
    """Add the hydro plants of each place that has water as reservoirs, and return those plants.

    They share its inflow, size and levels by their power, and so act as one within a zone.
    """
    hydro, country = plants[plants["carrier"] == "hydro"], recipe.zones["country"]
    place = hydro["zone"].where(hydro["zone"].isin(water.inflow), hydro["zone"].map(country))
    if len(dry := water.inflow.columns.difference(place)):
        raise InputError(
            f"{listing(dry)} has water but no reservoir plants. Leave it out, or give it 'hydro' "
            "in the capacity table."
        )
    if len(left := hydro["zone"][~place.isin(water.inflow)].unique()):
        recipe.note("assumed", f"Without an inflow, {listing(left, 12)} bid a fixed water value.")
    for name, inflow in water.inflow.items():
        own = hydro[place == name]
        ends = water.start.get(name, np.nan), water.end.get(name, np.nan)
        _add_place(n, own, inflow, ends, by_plant(available, own), recipe)
    return hydro.index[place.isin(water.inflow)]


def _add_place(
    n: pypsa.Network,
    plants: pd.DataFrame,
    inflow: pd.Series,
    ends: tuple[float, float],
    available: pd.DataFrame,
    recipe: Recipe,
) -> None:
    rules, power = recipe.common["water"], plants["p_nom"]
    if inflow.mean() > rules["most_inflow"] * power.sum():
        raise InputError(
            f"{inflow.name!r} has an inflow of {inflow.mean():.0f} for {power.sum():.0f} MW of "
            "plants. Give mean MW, and not the MWh of a day or week."
        )
    size = _size(str(inflow.name), plants, np.nan_to_num(ends).max(), recipe)
    start, end = (level * power / power.sum() for level in ends)
    per_mw = pd.DataFrame(dict.fromkeys(plants.index, inflow / power.sum()))
    # A storage unit has no least output, so the minimum flow runs past it, as a river.
    least = rules["minimum_flow"]
    river = np.minimum(per_mw, available).clip(upper=least["share"])
    rivers = plants.index + " river"
    sizes = {"p_nom": power.to_numpy() * least["share"], "marginal_cost": least["price"]}
    n.add("Generator", rivers, bus=plants["bus"].to_numpy(), carrier="hydro", **sizes)
    set_values(n, "Generator", "p_max_pu", river.set_axis(rivers, axis=1) / least["share"])

    rest = 1 - least["share"]
    n.add(
        "StorageUnit",
        plants.index,
        **plants[["bus", "carrier"]],
        p_nom=power * rest,
        p_min_pu=0.0,
        max_hours=size / (power.sum() * rest),
        state_of_charge_initial=start.fillna(0.0),
        cyclic_state_of_charge=bool(start.isna().all()),
    )
    # The turbines that a low river leaves idle can draw on the reservoir.
    set_values(n, "StorageUnit", "p_max_pu", (available - river) / rest)
    set_values(n, "StorageUnit", "inflow", (per_mw - river) * power)
    if end.notna().all():
        last = pd.DataFrame([end], n.snapshots[-1:]).reindex(n.snapshots)
        set_hourly(n, "StorageUnit", "state_of_charge_set", last)
    span = f"goes from {ends[0] / size:.0%} to {ends[1] / size:.0%}"
    recipe.note(
        "assumed",
        f"The reservoir of {inflow.name} holds {size / 1e3:.0f} GWh, gets {inflow.mean():.0f} MW "
        f"on average for {power.sum():.0f} MW of plants, and "
        f"{'ends where it began' if start.isna().all() else span}.",
    )


def _size(place: str, plants: pd.DataFrame, highest: float, recipe: Recipe) -> float:
    """Return the MWh that a place can store: as in the recipe, or what its levels show."""
    size = 1e3 * sum(recipe.region["reservoirs"].get(zone, 0) for zone in plants["zone"].unique())
    if not size:
        raise InputError(f"The recipe knows no reservoir in {place!r}. Leave out its water.")
    least, most = recipe.common["water"]["filling"]
    if highest and not least <= highest / size <= most:
        raise InputError(
            f"The level of {place!r} is {highest:.0f}, and its reservoirs hold {size:.0f} MWh. "
            "Give the levels in MWh."
        )
    return max(size, highest)

"""The fleet brought to the installed capacity that the user states."""

import math

import pandas as pd
import pypsa

from pypsa_zonal.datasets.recipe.assumptions import Recipe
from pypsa_zonal.datasets.recipe.kinds import (
    ByKind,
    Cells,
    apportioned,
    described,
    in_cells,
    numbers_by_kind,
)
from pypsa_zonal.errors import InputError, listing


def stated_capacity(given: ByKind | None, recipe: Recipe) -> dict[Cells, float]:
    """Return the MW that the user's table gives to groups of zones and carriers."""
    if given is None:
        return {}
    stated = numbers_by_kind(given, "capacity", recipe)
    if nowhere := [kind.key for kind in stated if not kind.place]:
        raise InputError(
            f"The capacity table does not say where {listing(nowhere)} is. Put a zone or a "
            "country before it."
        )
    return apportioned(stated, "capacity")


def with_capacity(
    plants: pd.DataFrame,
    stated: dict[Cells, float],
    n: pypsa.Network,
    load_shares: pd.Series,
    recipe: Recipe,
) -> pd.DataFrame:
    """Scale the plants to each stated total. What that cannot give is small plants in towns."""
    rules, added = recipe.common["capacity"], []
    plants = plants.assign(zone=plants["bus"].map(n.buses["zone"]))
    zones = n.buses.loc[load_shares.index, "zone"]
    load = load_shares * zones.map(recipe.zone_load("ordinary"))
    for cells, mw in stated.items():
        own = in_cells(plants, cells)
        listed = plants.loc[own, "p_nom"].sum()
        carriers = {carrier for _, carrier in cells}
        is_small = carriers <= set(rules["small_plants"])
        scaled = min(mw, listed * rules["most_growth"]) if is_small or not listed else mw
        if listed:
            plants.loc[own, "p_nom"] *= scaled / listed
        text = f"{described(cells)}: {listed:.0f} MW in the recipe, {mw:.0f} MW in your table."
        if (lacking := mw - scaled) > 1e-6:
            among = load[zones.isin([zone for zone, _ in cells])]
            carrier = next(each for each in rules["small_plants"] + [*carriers] if each in carriers)
            added.append(_small_plants(lacking, carrier, among, recipe))
            text += f" {lacking:.0f} MW of it is placed at the largest loads."
        if listed or mw:
            recipe.note("mended", text)
    plants = pd.concat([plants, *added], ignore_index=True)
    return plants[plants["p_nom"] > 0]


def _small_plants(mw: float, carrier: str, load: pd.Series, recipe: Recipe) -> pd.DataFrame:
    load = load.nlargest(math.ceil(mw / recipe.common["capacity"]["small_plant"]))
    return pd.DataFrame(
        {
            "bus": load.index,
            "carrier": carrier,
            "p_nom": (mw * load / load.sum()).to_numpy(),
            "efficiency": recipe.typical_efficiency(carrier, recipe.common["plants"]["undated"]),
        }
    )

"""Plants and load fitted to the operators' grid, which is itself left as they state it."""

import pandas as pd
import pypsa

from pypsa_zonal.datasets.recipe.assumptions import Recipe
from pypsa_zonal.datasets.recipe.geography import nearest
from pypsa_zonal.datasets.recipe.plants import STORAGE, WIND_AND_SOLAR
from pypsa_zonal.datasets.recipe.reinforce import servable_load
from pypsa_zonal.datasets.recipe.static_model import names
from pypsa_zonal.datasets.recipe.static_model.rules import RULES
from pypsa_zonal.datasets.recipe.topology import ENDS, line_capacity, substations
from pypsa_zonal.errors import listing

#: A 380 kV bus with this many neighbours is part of the backbone, and can draw on any plant.
_HUB = 3


def fit_to_grid(
    n: pypsa.Network, plants: pd.DataFrame, shares: pd.Series, recipe: Recipe
) -> tuple[pd.DataFrame, pd.Series]:
    """Return the recipe's plants and shares of load, at buses that can take them."""
    for rule in (_landed, _on_the_top_level, _on_both_levels):
        plants = rule(n, plants, recipe)
    firm = plants[~plants["carrier"].isin([*WIND_AND_SOLAR, STORAGE])]
    usual = firm["p_nom"] * firm["carrier"].map(recipe.carriers["available"])
    zone_peak = n.buses.loc[shares.index, "zone"].map(recipe.zone_load("peak"))
    peak = shares * zone_peak
    supply = usual.groupby(firm["bus"]).sum().reindex(n.buses.index, fill_value=0.0)
    supply[_hubs(n)] = peak.sum()
    return plants, servable_load(n, supply, peak, recipe) / zone_peak


def _hubs(n: pypsa.Network) -> pd.Index:
    top = n.lines.loc[n.lines["bus0"].map(n.buses["v_nom"]) == 380, ENDS]
    neighbours = pd.concat([top, top.set_axis(ENDS[::-1], axis=1)]).groupby("bus0")["bus1"]
    return neighbours.nunique().loc[lambda count: count >= _HUB].index


def _landed(n: pypsa.Network, plants: pd.DataFrame, recipe: Recipe) -> pd.DataFrame:
    """Feed offshore wind in where its cables land, which can be far from the coast."""
    top = substations(n)["high"]
    for zone, landings in RULES["offshore"].items():
        at_sea = plants[(plants["carrier"] == "offshore wind") & (plants["zone"] == zone)]
        stations = {f"{zone} {names.key(name)}": mw for name, mw in landings.items()}
        mw = pd.Series({top[s]: mw for s, mw in stations.items() if s in top.index}, dtype=float)
        if len(at_sea) and len(mw):
            size = (at_sea["p_nom"].sum() * mw / mw.sum()).to_numpy()
            landed = at_sea.iloc[[0] * len(mw)].assign(bus=mw.index, p_nom=size)
            plants = pd.concat(
                [plants.drop(at_sea.index), landed.set_axis(mw.index + " offshore wind")]
            )
            recipe.note("assumed", f"Offshore wind of {zone} lands at {', '.join(mw.index)}.")
    return plants


def _on_the_top_level(n: pypsa.Network, plants: pd.DataFrame, recipe: Recipe) -> pd.DataFrame:
    """Move large plants from 220 kV to a 380 kV substation that may as well be the nearest."""
    top = n.buses[n.buses["substation"] & (n.buses["v_nom"] == 380)]
    is_large = plants["p_nom"] >= recipe.common["plants"]["highest_voltage"]
    is_low = plants["bus"].map(n.buses["v_nom"]) < 380
    low = plants[is_large & is_low & ~plants["carrier"].isin(WIND_AND_SOLAR)]
    if low.empty or top.empty:
        return plants
    km, found = nearest(n.buses.loc[low["bus"]], top)
    bus = pd.Series(found[:, 0], low.index)
    bus = bus[(km[:, 0] <= RULES["places"]["slack"]) & (bus.map(top["zone"]) == low["zone"])]
    if len(bus):
        recipe.note("assumed", f"These feed 380 kV close by: {listing(bus.index, len(bus))}.")
    return plants.assign(bus=bus.reindex(plants.index).fillna(plants["bus"]))


def _on_both_levels(n: pypsa.Network, plants: pd.DataFrame, recipe: Recipe) -> pd.DataFrame:
    """Share each large thermal plant between its station's levels, as their lines are rated."""
    capacity = line_capacity(n)[n.buses["busbar"]]
    station = n.buses.loc[capacity.index, "station"]
    share = capacity / capacity.groupby(station).transform("sum")
    weaker = station[~n.buses.loc[station.index, "substation"]]
    other = plants["bus"].map(station).map(dict(zip(weaker, weaker.index, strict=True)))
    is_large = plants["p_nom"] >= recipe.common["plants"]["highest_voltage"]
    burns = plants["carrier"].map(recipe.carriers["fuel"]).notna()
    split = plants[is_large & burns & other.notna()]
    buses = other[split.index]
    parts = split.assign(bus=buses, p_nom=split["p_nom"] * buses.map(share))
    rest = plants.assign(p_nom=plants["p_nom"].sub(parts["p_nom"], fill_value=0.0))
    recipe.note(
        "assumed",
        "Load and plants join the level of a substation whose lines carry more. "
        f"{len(parts)} large fossil plants feed both levels, as their lines are rated.",
    )
    levels = n.buses.loc[buses, "v_nom"]
    named = [f"{name} at {kv:.0f} kV" for name, kv in zip(parts.index, levels, strict=True)]
    return pd.concat([rest, parts.set_axis(named)])

"""The plants in service at the end of a year, and the buses they feed."""

from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

from pypsa_zonal.datasets.recipe.assumptions import Recipe, read_csv
from pypsa_zonal.datasets.recipe.capacity import with_capacity
from pypsa_zonal.datasets.recipe.geography import ZoneMap, nearest
from pypsa_zonal.datasets.recipe.kinds import Cells
from pypsa_zonal.datasets.recipe.topology import line_capacity, substations
from pypsa_zonal.errors import listing

WIND_AND_SOLAR = ["wind", "offshore wind", "solar"]
STORAGE = "pumped hydro"

_BY_FUEL = {
    "Nuclear": "nuclear",
    "Lignite": "lignite",
    "Hard Coal": "coal",
    "Natural Gas": "OCGT",
    "Oil": "oil",
    "Solid Biomass": "biomass",
    "Biogas": "biomass",
    "Waste": "waste",
    "Hydro": "run of river",
    "Wind": "wind",
    "Solar": "solar",
}
_BY_TECHNOLOGY = {
    ("Natural Gas", "CCGT"): "CCGT",
    ("Hydro", "Reservoir"): "hydro",
    ("Hydro", "Pumped Storage"): STORAGE,
    ("Wind", "Offshore"): "offshore wind",
}


def fleet(
    n: pypsa.Network,
    recipe: Recipe,
    folder: Path,
    zones: ZoneMap,
    load_shares: pd.Series,
    stated: dict[Cells, float] | None = None,
) -> pd.DataFrame:
    """Return the ``bus``, ``carrier``, ``p_nom`` and ``efficiency`` of each plant, by name."""
    stated = stated or {}
    plants = _in_service(_reprieved(_read(folder, recipe), stated, recipe), recipe)
    plants = _without_duplicates(plants, recipe)
    plants = _scaled(plants, recipe)
    plants = plants.assign(zone=zones.zone_of(plants), efficiency=_efficiency(plants, recipe))
    plants["bus"] = _connect(plants, n, recipe)
    plants = pd.concat([plants, _unlisted(plants, n, recipe, load_shares)], ignore_index=True)
    return _merged(with_capacity(plants, stated, n, load_shares, recipe), recipe)


def plant_list(folder: Path) -> pd.DataFrame:
    """Read the plants of all countries and years."""
    plants = pd.read_csv(folder / "plants" / "powerplants.csv")
    return plants.rename(columns={"lon": "x", "lat": "y", "Capacity": "p_nom", "Name": "plant"})


def is_running(plants: pd.DataFrame, year: int) -> pd.Series:
    """Say which plants are in service at the end of a year. A missing date rules none out."""
    return ~(plants["DateIn"] > year) & ~(plants["DateOut"] <= year)


def _read(folder: Path, recipe: Recipe) -> pd.DataFrame:
    plants = plant_list(folder)
    codes = {name: code for code, name in recipe.countries["name"].items()}
    plants = plants.assign(country=plants["Country"].map(codes)).dropna(subset="country")
    kinds = zip(plants["Fueltype"], plants["Technology"], strict=True)
    return plants.assign(
        carrier=[_BY_TECHNOLOGY.get(kind, _BY_FUEL.get(kind[0])) for kind in kinds]
    )


def _reprieved(plants: pd.DataFrame, stated: dict[Cells, float], recipe: Recipe) -> pd.DataFrame:
    """Keep a country's last plants of a type that close in the year, if a capacity is stated."""
    country = recipe.zones["country"]
    wanted = [(country[zone], own) for cells, mw in stated.items() if mw for zone, own in cells]
    kinds = pd.MultiIndex.from_frame(plants[["country", "carrier"]])
    outlive = kinds.isin(kinds[~(plants["DateOut"] <= recipe.year)])
    kept = kinds.isin(wanted) & ~outlive & (plants["DateOut"] == recipe.year)
    return plants.assign(DateOut=plants["DateOut"].mask(kept))


def _in_service(plants: pd.DataFrame, recipe: Recipe) -> pd.DataFrame:
    running = is_running(plants, recipe.year)
    capacity = plants["p_nom"].where(running, 0.0)
    recipe.note("dropped", f"{(~running).sum()} plants not in service at the end of {recipe.year}.")
    if recipe.year > (known := recipe.common["plants"]["known_until"]):
        recipe.note(
            "assumed",
            f"After {known}, openings and closures are plans, and wind and solar round figures. "
            "A table of installed capacity corrects them.",
        )
    for fix in recipe.common["corrections"]:
        row = (plants["plant"] == fix["plant"]) & (plants["Fueltype"] == fix["fuel"])
        so_far = [mw for year, mw in fix["mw"].items() if int(year) <= recipe.year]
        if so_far and row.any() and (listed := capacity[row].item()) != so_far[-1]:
            capacity[row] = so_far[-1]
            change = f"{fix['plant']} has {so_far[-1]} MW, not {listed:.0f}"
            recipe.note("mended", f"{change}: {fix['why']}.")
    plants = plants.assign(p_nom=capacity)[capacity > 0]
    unknown = plants[plants["carrier"].isna()]
    recipe.note("dropped", f"{len(unknown)} plants of unknown fuel, {unknown.p_nom.sum():.0f} MW.")
    return plants.drop(unknown.index)


def _without_duplicates(plants: pd.DataFrame, recipe: Recipe) -> pd.DataFrame:
    """Drop undated thermal plants that stand on a dated one of the same fuel."""
    doubles = []
    thermal = plants[~plants["Fueltype"].isin(["Hydro", "Wind", "Solar"])]
    for _, same in thermal.groupby("Fueltype"):
        undated, dated = same[same["DateIn"].isna()], same[same["DateIn"].notna()]
        if len(undated) and len(dated):
            distance = nearest(undated, dated)[0][:, 0]
            doubles += list(undated.index[distance < recipe.common["plants"]["duplicate_distance"]])
    if doubles:
        dropped = plants.loc[doubles].sort_values("p_nom", ascending=False)
        recipe.note(
            "dropped",
            f"{len(dropped)} plants that seem listed twice, {dropped.p_nom.sum():.0f} MW: "
            f"{listing(dropped['plant'])}.",
        )
    return plants.drop(doubles)


def _national_totals(recipe: Recipe) -> pd.Series:
    totals = read_csv("wind_and_solar", ["country", "carrier"])[str(recipe.year)]
    return totals.loc[list(recipe.countries.index)]


def _scaled(plants: pd.DataFrame, recipe: Recipe) -> pd.DataFrame:
    """Scale listed wind to the national totals, and listed solar down to them."""
    parts = [plants[~plants["carrier"].isin(WIND_AND_SOLAR)]]
    for (country, carrier), total in _national_totals(recipe).items():
        own = plants[plants["country"] == country]
        sites = own[own["carrier"] == carrier]
        listed = sites["p_nom"].sum()
        if carrier == "offshore wind" and sites.empty:
            sites = own[own["carrier"] == "wind"].nlargest(1, "p_nom").assign(carrier=carrier)
        if total > 0 and len(sites):
            factor = total / sites["p_nom"].sum()
            factor = min(factor, 1.0) if carrier == "solar" else factor
            parts.append(sites.assign(p_nom=sites["p_nom"] * factor))
        recipe.note("mended", f"{country} {carrier}: {listed:.0f} MW listed, {total} MW installed.")
    return pd.concat(parts, ignore_index=True)


def _unlisted(
    plants: pd.DataFrame, n: pypsa.Network, recipe: Recipe, load_shares: pd.Series
) -> pd.DataFrame:
    """Spread what still lacks from the national totals, mostly rooftop solar, like the load."""
    buses = n.buses.loc[load_shares.index]
    key = load_shares * buses["zone"].map(recipe.zones["share"])
    listed = plants.groupby(["country", "carrier"])["p_nom"].sum()
    totals = _national_totals(recipe)
    lacking = totals - listed.reindex(totals.index, fill_value=0.0)
    rows = [
        (bus, carrier, mw * share)
        for (country, carrier), mw in lacking[lacking > 1e-6].items()
        for bus, share in key[buses["country"] == country].items()
    ]
    return pd.DataFrame(rows, columns=["bus", "carrier", "p_nom"]).astype({"p_nom": float})


def _efficiency(plants: pd.DataFrame, recipe: Recipe) -> pd.Series:
    """Take the listed efficiency where it is plausible, or else one typical of the plant's age."""
    built = plants["DateIn"].fillna(recipe.common["plants"]["undated"])
    vintage = (built + np.fmax(built, plants["DateRetrofit"])) / 2
    efficiency = pd.Series(1.0, plants.index)
    guessed = 0
    for carrier, (old, new) in recipe.carriers["efficiency"].dropna().items():
        listed = plants.loc[plants["carrier"] == carrier, "Efficiency"]
        plausible = listed.between(old, new)
        typical = recipe.typical_efficiency(carrier, vintage[listed.index])
        efficiency[listed.index] = listed.where(plausible, typical)
        guessed += (~plausible).sum()
    recipe.note("assumed", f"{guessed} fossil plants have the efficiency typical of their age.")
    return efficiency


def _connect(plants: pd.DataFrame, n: pypsa.Network, recipe: Recipe) -> pd.Series:
    """Give each plant, largest first, the nearest station of its zone whose lines can carry it."""
    stations = substations(n)
    room = (line_capacity(n) * recipe.region["usable_rating"]).groupby(n.buses["station"]).sum()
    room = room.to_dict()
    # Onshore wind and solar feed the distribution grid wherever they stand.
    embedded = plants["carrier"].isin(["wind", "solar"])
    chosen, moved = {}, []
    for zone, own in plants.sort_values("p_nom", ascending=False, kind="stable").groupby("zone"):
        candidates = nearest(own, stations[stations["zone"] == zone], count=10)[1]
        for (plant, mw), near in zip(own["p_nom"].items(), candidates, strict=True):
            chosen[plant] = near[0]
            if not embedded[plant]:
                chosen[plant] = next((each for each in near if room[each] >= mw), near[0])
                room[chosen[plant]] -= mw
            if chosen[plant] != near[0]:
                moved.append(plant)
    recipe.note(
        "mended",
        f"{len(moved)} plants, {plants.loc[moved, 'p_nom'].sum():.0f} MW, feed a farther "
        "substation, because the lines of the nearest cannot carry them.",
    )
    station = pd.Series(chosen).reindex(plants.index)
    is_large = ~embedded & (plants["p_nom"] >= recipe.common["plants"]["highest_voltage"])
    on_top = is_large | (plants["carrier"] == "offshore wind")
    return station.map(stations["high"]).where(on_top, station.map(stations["low"]))


def _merged(plants: pd.DataFrame, recipe: Recipe) -> pd.DataFrame:
    """Keep large thermal plants by name, and merge the others by bus and carrier."""
    alike = plants["carrier"].isin([*WIND_AND_SOLAR, "hydro", "run of river", STORAGE])
    is_named = ~alike & (plants["p_nom"] >= recipe.common["plants"]["own_generator"])
    plants = plants.assign(
        name=plants["plant"].where(is_named).fillna(plants["bus"]) + " " + plants["carrier"],
        fuel_use=plants["p_nom"] / plants["efficiency"].fillna(1.0),
    )
    merged = plants.groupby(["name", "bus", "carrier"], as_index=False)[["p_nom", "fuel_use"]].sum()
    repeat = merged.groupby("name").cumcount()
    names = merged["name"].mask(repeat > 0, merged["name"] + " " + (repeat + 1).astype(str))
    merged["efficiency"] = merged["p_nom"] / merged["fuel_use"]
    return merged[["bus", "carrier", "p_nom", "efficiency"]].set_axis(names.to_list())

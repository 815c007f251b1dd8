"""What the plants bid: fuel and carbon costs, or steps around the water value."""

import pandas as pd

from pypsa_zonal.datasets.recipe.assumptions import Recipe, read_csv

# MWh of fuel, at its net calorific value, in the units that prices are quoted in.
MWH_A_TONNE_OF_COAL = 6.978  # 6000 kcal/kg
NET_OF_GROSS = 0.9  # gas is sold by its gross calorific value
MWH_A_MMBTU_OF_GAS = 0.2931 * NET_OF_GROSS
MWH_A_BARREL_OF_OIL = 1.61


def yearly_prices(year: int) -> pd.Series:
    """Return a year's prices: EUR per MWh of each fuel, and per tonne of ``co2``."""
    quoted = read_csv("fuel_prices", ["year"]).loc[year]
    euros = quoted / quoted["usd_per_eur"]
    return pd.Series(
        {
            "lignite": quoted["lignite_eur_mwh"],
            "coal": euros["coal_usd_t"] / MWH_A_TONNE_OF_COAL,
            "gas": euros["gas_usd_mmbtu"] / MWH_A_MMBTU_OF_GAS,
            "oil": euros["oil_usd_bbl"] / MWH_A_BARREL_OF_OIL,
            "co2": quoted["co2_eur_t"],
        }
    )


def with_reservoir_steps(plants: pd.DataFrame, recipe: Recipe) -> pd.DataFrame:
    """Split each reservoir into its steps, and add the columns ``running`` and ``water``.

    ``water`` is the multiple of the water value that a generator bids.
    """
    plants = plants.assign(running=plants["carrier"].map(recipe.carriers["running"]), water=0.0)
    reservoirs = plants[plants["carrier"] == "hydro"]
    rules = recipe.common["water"]
    steps = [
        reservoirs.assign(
            p_nom=reservoirs["p_nom"] * step["share"],
            running=step.get("price", 0.0),
            water=step.get("multiple", 0.0),
        ).set_axis(reservoirs.index + f" {number}")
        for number, step in enumerate([rules["minimum_flow"], *rules["steps"]], start=1)
    ]
    return pd.concat([plants.drop(reservoirs.index), *steps]).sort_index()


def heat_costs(prices: pd.DataFrame, recipe: Recipe) -> pd.DataFrame:
    """Return the EUR that a MWh of each fuel costs at the plant, with its carbon."""
    return pd.DataFrame(
        {
            fuel: prices[fuel] + rule["transport"] + rule["co2"] * prices["co2"]
            for fuel, rule in recipe.common["fuels"].items()
        }
    )


def coal_power(prices: pd.DataFrame, recipe: Recipe) -> pd.Series:
    """Return the EUR/MWh of an ordinary coal plant, which water, wind and sun displace."""
    fuel = heat_costs(prices, recipe)["coal"] / recipe.common["water"]["coal_efficiency"]
    return fuel + recipe.carriers.loc["coal", "running"]


def marginal_costs(plants: pd.DataFrame, prices: pd.DataFrame, recipe: Recipe) -> pd.DataFrame:
    """Return each plant's cost in EUR/MWh, with a row for each row of `prices`.

    ``running + (fuel + transport + carbon content · carbon price) / efficiency``, or for a
    reservoir a multiple of its zone's water value, the column ``<zone> water`` of `prices`.
    """
    heat, displaced = heat_costs(prices, recipe), coal_power(prices, recipe)
    water = pd.DataFrame({z: prices.get(f"{z} water", displaced) for z in recipe.zones.index})
    fuel = plants["carrier"].map(recipe.carriers["fuel"]).fillna("none")
    costs = (
        plants["running"].to_numpy()
        + heat.assign(none=0.0)[fuel].to_numpy() / plants["efficiency"].to_numpy()
        + water[plants["zone"]].to_numpy() * plants["water"].to_numpy()
    )
    return pd.DataFrame(costs, prices.index, plants.index)

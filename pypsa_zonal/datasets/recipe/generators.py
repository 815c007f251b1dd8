"""From the fleet to generators: what each can give in each hour, and what it bids."""

import pandas as pd
import pypsa

from pypsa_zonal.datasets.recipe.assumptions import Recipe
from pypsa_zonal.datasets.recipe.costs import coal_power, marginal_costs
from pypsa_zonal.datasets.recipe.kinds import Cells
from pypsa_zonal.datasets.recipe.offers import bids, step_availability
from pypsa_zonal.datasets.recipe.outages import out_of_service
from pypsa_zonal.datasets.recipe.series import WEATHER
from pypsa_zonal.market.components import set_hourly


def availability_of(
    plants: pd.DataFrame,
    given: dict[str, pd.DataFrame],
    outages: dict[Cells, pd.Series],
    hours: pd.Index,
    recipe: Recipe,
) -> pd.DataFrame:
    """Return the share of capacity that is available, with columns ``(zone, carrier)``."""
    carriers, out = recipe.carriers, out_of_service(plants, outages, recipe)
    shares, constant = {}, {}
    for zone, carrier in plants.groupby(["zone", "carrier"]).groups:
        usual = carriers["available"].get(carrier, 1.0)
        own = given.get(carrier, {}).get(zone)
        if (zone, carrier) in out:
            # The usual share allows for outages already.
            own = recipe.common["outages"].get(carrier, usual) if own is None else own
            # A turbine that is out loses only what the weather would have given it.
            own = (own - out[zone, carrier] * (own if carrier in WEATHER else 1)).clip(lower=0)
        elif own is None and carrier in carriers.index:
            constant[carrier] = usual
        shares[zone, carrier] = usual if own is None else own
    if constant:
        told = ", ".join(f"{carrier} {share:.0%}" for carrier, share in sorted(constant.items()))
        recipe.note("assumed", f"Constant availability, unless given: {told}.")
    return pd.DataFrame(shares, hours)


def by_plant(table: pd.DataFrame, plants: pd.DataFrame) -> pd.DataFrame:
    """Give each plant the column of its zone and carrier."""
    cells = pd.MultiIndex.from_frame(plants[["zone", "carrier"]])
    return table[cells].set_axis(plants.index, axis=1)


def add_generators(
    n: pypsa.Network,
    plants: pd.DataFrame,
    available: pd.DataFrame,
    prices: pd.DataFrame,
    recipe: Recipe,
) -> None:
    """Add plants that are split into their steps."""
    n.add("Generator", plants.index, **plants[["bus", "carrier", "p_nom", "efficiency"]])
    set_values(n, "Generator", "p_max_pu", step_availability(by_plant(available, plants), plants))
    if (prices == prices.iloc[0]).all(axis=None):
        prices = prices.iloc[:1]
    costs = bids(marginal_costs(plants, prices, recipe), plants, coal_power(prices, recipe), recipe)
    set_values(n, "Generator", "marginal_cost", costs)


def set_values(n: pypsa.Network, component: str, attribute: str, values: pd.DataFrame) -> None:
    """Write the mean as the static value, and a series only for the assets that vary."""
    varies = (values != values.iloc[0]).any()
    static = values.mean().where(varies, values.iloc[0])
    n.components[component].static.loc[values.columns, attribute] = static
    if varies.any():
        set_hourly(n, component, attribute, values.loc[:, varies].set_axis(n.snapshots))

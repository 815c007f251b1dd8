"""All of the user's tables, checked before any source file is read."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from pypsa_zonal.datasets.recipe import offers, series
from pypsa_zonal.datasets.recipe.assumptions import Recipe
from pypsa_zonal.datasets.recipe.capacity import stated_capacity
from pypsa_zonal.datasets.recipe.exchanges import border_exports
from pypsa_zonal.datasets.recipe.inflow import Water, stated_water
from pypsa_zonal.datasets.recipe.kinds import Cells
from pypsa_zonal.datasets.recipe.outages import stated_outages

_BY_TIME = {
    "load": "load",
    "availability": "availability",
    "exchanges": "exchange",
    "outages": "outage",
    "inflow": "inflow",
    "levels": "level",
    "hydro_output": "hydro output",
}


@dataclass(frozen=True)
class Tables:
    """What the arguments of `build` say, by the recipe's zones and carriers and by hour."""

    hours: pd.Index
    load: pd.DataFrame
    availability: dict[str, pd.DataFrame]
    prices: pd.DataFrame
    capacity: dict[Cells, float]
    exports: pd.DataFrame
    outages: dict[Cells, pd.Series]
    steps: list[offers.Steps]
    water: Water | None

    @classmethod
    def read(cls, given: dict[str, Any], recipe: Recipe) -> "Tables":
        """Read the tables, which are under the names of their arguments."""
        dated = {key: series.checked(given.get(key), what) for key, what in _BY_TIME.items()}
        hours = series.hours_of(*map(dated.get, ("load", "availability", "exchanges", "outages")))
        return cls(
            hours,
            series.zone_load(dated["load"], hours, recipe),
            series.zone_availability(dated["availability"], hours, recipe),
            series.hourly_prices(given.get("prices"), hours, recipe),
            stated_capacity(given.get("capacity"), recipe),
            border_exports(dated["exchanges"], hours, recipe),
            stated_outages(dated["outages"], hours, recipe),
            [
                offers.support_steps(given.get("support"), recipe),
                offers.minimum_steps(given.get("minimum_loads"), recipe),
            ],
            stated_water(dated["inflow"], dated["levels"], dated["hydro_output"], hours, recipe),
        )

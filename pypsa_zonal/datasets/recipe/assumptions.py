"""A recipe: the tables of assumptions for one region and year, and the notes taken on the way."""

import tomllib
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from pypsa_zonal.datasets.bundled import NETWORKS
from pypsa_zonal.errors import InputError, require_known

RECIPES = NETWORKS / "recipes"
REGIONS = ("cee", "nordic")


def read_toml(name: str) -> dict[str, Any]:
    """Read one of the recipes' TOML files."""
    return tomllib.loads((RECIPES / f"{name}.toml").read_text(encoding="utf-8"))


def read_csv(name: str, index: list[str]) -> pd.DataFrame:
    """Read one of the recipes' CSV files."""
    return pd.read_csv(RECIPES / f"{name}.csv", comment="#", index_col=index)


@dataclass(frozen=True)
class Recipe:
    """What is assumed for a region in a year."""

    name: str
    year: int
    region: dict[str, Any]
    common: dict[str, Any]
    notes: list[dict[str, str]] = field(default_factory=list)

    @classmethod
    def read(cls, name: str, year: int) -> "Recipe":
        """Read the recipe of a region, and check that it covers the year."""
        require_known([name], REGIONS, "recipe", "build")
        years = read_csv("fuel_prices", ["year"]).index
        if year not in years:
            raise InputError(
                f"The recipes have no fuel prices and national totals for the year {year!r}. "
                f"Choose a year from {years.min()} to {years.max()}."
            )
        return cls(name, int(year), read_toml(name), read_toml("assumptions"))

    @property
    def zones(self) -> pd.DataFrame:
        """Each zone's ``country``, ``polygon`` and ``share`` of the national load."""
        return pd.DataFrame.from_dict(self.region["zones"], orient="index")

    @property
    def countries(self) -> pd.DataFrame:
        """Each country's ``name``, and its ``ordinary`` and ``peak`` load."""
        return pd.DataFrame.from_dict(self.region["countries"], orient="index")

    @property
    def carriers(self) -> pd.DataFrame:
        """Each carrier's availability, fuel, range of efficiency and running cost."""
        return pd.DataFrame(list(self.common["carriers"].values()), list(self.common["carriers"]))

    def zone_load(self, hour: Literal["ordinary", "peak"]) -> pd.Series:
        """Return the load of each zone in MW."""
        return self.zones["share"] * self.zones["country"].map(self.countries[hour])

    def typical_efficiency(self, carrier: str, built: Any) -> Any:
        """Return the efficiency of plants built in some years; 1 for those that buy no fuel."""
        ends = self.common["carriers"].get(carrier, {}).get("efficiency", [1.0, 1.0])
        return np.interp(built, [1960, 2015], ends)

    def note(self, kind: Literal["dropped", "mended", "assumed"], text: str) -> None:
        """Add a line to the quality report."""
        self.notes.append({"kind": kind, "text": text})

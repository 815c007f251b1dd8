"""Published outages, in MW by place and type, taken out of the plants' availability."""

import pandas as pd

from pypsa_zonal.datasets.recipe import series
from pypsa_zonal.datasets.recipe.assumptions import Recipe
from pypsa_zonal.datasets.recipe.kinds import Cells, apportioned, described, in_cells, kinds_of
from pypsa_zonal.errors import InputError, listing


def stated_outages(
    table: pd.DataFrame | None, hours: pd.Index, recipe: Recipe
) -> dict[Cells, pd.Series]:
    """Return the MW that are out in each hour, for groups of zones and carriers."""
    if table is None:
        return {}
    kinds = kinds_of(table.columns, "outage", recipe)
    used = table[[kind.key for kind in kinds]]
    series.require_mw(used, "outage")
    values = series.numbers(used, hours, "outage")
    if (negative := (values < 0).any()).any():
        raise InputError(
            f"The outage of {listing(values.columns[negative])} is negative. Give the MW that are "
            "not available."
        )
    return apportioned({kind: values[kind.key] for kind in kinds}, "outage")


def out_of_service(
    plants: pd.DataFrame, outages: dict[Cells, pd.Series], recipe: Recipe
) -> dict[tuple[str, str], pd.Series]:
    """Return the share of capacity that is out, by zone and carrier. Plants of a type share it."""
    shares: dict[tuple[str, str], pd.Series] = {}
    for cells, mw in outages.items():
        installed = plants.loc[in_cells(plants, cells), "p_nom"].sum()
        if (beyond := (mw > installed + 1e-6).sum()) > 0:
            recipe.note(
                "mended",
                f"{described(cells)}: in {beyond} hours more is out than the {installed:.0f} MW "
                "installed.",
            )
        if installed > 0:
            shares |= dict.fromkeys(cells, mw / installed)
    return shares

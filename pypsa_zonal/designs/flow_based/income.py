"""Congestion income, shared among a region's borders by their physical flows."""

import warnings
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_zonal.designs.flow_based.stand_ins import ac_stand_ins
from pypsa_zonal.errors import MarketWarning
from pypsa_zonal.inputs.borders import ties
from pypsa_zonal.inputs.branches import branches
from pypsa_zonal.results.result import Result
from pypsa_zonal.results.welfare import BORDER_INCOME

_NOTHING = 1e-6  # money per hour


def with_physical_income(r: Result, region: Collection[str]) -> Result:
    """Return the result with the table that its rents and accounts then follow."""
    if len(ac_stand_ins(r.inputs)):
        warnings.warn(
            "Without lines the physical flows are unknown, so the congestion income is shared by "
            "the size of the exchanges.",
            MarketWarning,
            stacklevel=2,
        )
    return replace(r, details=r.details | {BORDER_INCOME: _shared(r, region)})


def _shared(r: Result, region: Collection[str]) -> pd.DataFrame:
    """Return `border_rent` with the region's total shared by ``|flow·price difference|``.

    The flow is a border's net one, and gives the direction. Other borders keep their own rent.
    """
    rent = r.border_rent
    inner = [border for border in rent.columns if set(border) <= set(region)]
    if not inner:
        return rent
    back = [border[::-1] for border in inner]
    tied = ties(r.inputs)
    ends, flows = branches(r.inputs).loc[tied.index], r.flows[tied.index].to_numpy()
    spread = r.prices[ends["bus1"]].to_numpy() - r.prices[ends["bus0"]].to_numpy()
    on_border = np.array([tied.isin(border).all(axis=1) for border in inner], float).T
    net = r.physical_exchanges[inner].to_numpy() - r.physical_exchanges[back].to_numpy()
    forward = (net > 0) | ((net == 0) & [one < other for one, other in inner])
    worth = np.abs((flows * spread) @ on_border) * forward
    whole, own = worth.sum(axis=1, keepdims=True), rent[inner].to_numpy()
    shared = own.sum(axis=1, keepdims=True) * worth / whole.clip(min=_NOTHING)
    income = rent.copy()
    income[inner] = np.where(whole > _NOTHING, shared, own)
    return income

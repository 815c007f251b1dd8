"""Area prices with a load flow on an equivalent grid."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.outcome import with_shadow_prices
from pypsa_zonal.clearing.pipeline import solve_market
from pypsa_zonal.clearing.settings import Settings
from pypsa_zonal.clearing.tabular import TabularDesign
from pypsa_zonal.constraints import (
    define_interfaces,
)
from pypsa_zonal.constraints.corridors import CORRIDOR_LIMITS, define_corridors
from pypsa_zonal.constraints.transport import define_market_grid
from pypsa_zonal.designs.area_flow.equivalent import Equivalent, by_corridor
from pypsa_zonal.designs.area_flow.price_areas import clear_price_areas
from pypsa_zonal.errors import InputError, require_known
from pypsa_zonal.grid.areas import Areas, bid_areas, pool_areas, warn_of_parts
from pypsa_zonal.grid.pooling import Pooling
from pypsa_zonal.grid.shift_keys import ShiftKeys, check_shift_keys
from pypsa_zonal.market.zones import require_zones
from pypsa_zonal.results.result import Result


@dataclass(frozen=True, eq=False)
class AreaFlow(TabularDesign):
    """One node for each bid area, with a DC load flow between them and controllable HVDC.

    Grande and others, *Alternative model for Area Price determination in the Nordic system*. The
    zones are its price areas. The result's ``details`` hold the ``corridors``, with reactances and
    errors, the ``corridor_flows`` and the ``area_prices``; see also `congestion_cost`.

    Parameters
    ----------
    areas : str, mapping or Series, optional
        Bid areas inside the zones, as in the Extended model: a bus column, an area for some buses,
        or a list of buses for some areas. Any other bus bids in its zone, as in the Basic model.
    uniform : {"equilibrium", "rationing"}, optional
        Gives the bid areas of a zone one price, under this rule of `OptimalZonal`. By default each
        has its own, as in the paper's results.
    ntc : bool
        Whether the NTCs limit the net flows between zones, besides the ratings of the ties.
    shift_keys : {"capacity", "flat"}, mapping or Series
        Where the transfers to which the reactances are fitted are fed in and taken out.
    load_flows : DataFrame, optional
        Flows to fit to instead, by case and ``(component, name)``, such as a result's ``flows``.
    reactances : mapping or Series, optional
        By pair of bid areas, on any scale. Nothing is fitted then.
    """

    areas: Areas | None = None
    uniform: Literal["equilibrium", "rationing"] | None = None
    ntc: bool = True
    shift_keys: ShiftKeys = "capacity"
    load_flows: pd.DataFrame | None = field(default=None, repr=False)
    reactances: Mapping | pd.Series | None = field(default=None, repr=False)

    records_hourly_data = True

    def __post_init__(self) -> None:
        check_shift_keys(self.shift_keys, ["capacity", "flat"])
        if self.uniform is not None:
            require_known([str(self.uniform)], ["equilibrium", "rationing"], "rule", "uniform")
        kinds = {
            "areas": (str | Mapping | pd.Series | None, "a bus column or a mapping"),
            "ntc": (bool, "True or False"),
            "load_flows": (pd.DataFrame | None, "a table such as a result's flows"),
        }
        for name, (kind, wanted) in kinds.items():
            if not isinstance(value := getattr(self, name), kind):
                raise InputError(f"AreaFlow's {name} is a {type(value).__name__}. Give {wanted}.")
        if self.reactances is not None:
            object.__setattr__(self, "reactances", by_corridor(self.reactances))

    def pooling(self, n: Network) -> Pooling:
        if self.areas is None:
            require_zones(n, "AreaFlow")
        return pool_areas(n, bid_areas(n, self.areas))

    def define(self, n: Network, snapshots: pd.Index) -> None:
        if self.uniform is not None:
            raise InputError("AreaFlow with uniform prices is a search, not one model. Use clear.")
        self._define(n, snapshots, self._fit(Equivalent(n, self.pooling(n)))[0])

    def _define(self, n: Network, snapshots: pd.Index, reactances: np.ndarray) -> None:
        pooling = self.pooling(n)
        define_market_grid(n, snapshots, pooling)
        define_corridors(n, snapshots, pooling, reactances)
        borders = pooling.routes.query("zone0 != zone1")
        if self.ntc and len(borders):
            zones = {*borders["zone0"], *borders["zone1"]}
            define_interfaces(n, snapshots, replace(pooling, routes=borders), netted=zones)

    def clear(self, inputs: Network, settings: Settings) -> Result:
        pooling = self.pooling(inputs)
        warn_of_parts(bid_areas(inputs, self.areas), pooling.pools, "AreaFlow")
        equivalent = Equivalent(inputs, pooling)
        reactances, cases = self._fit(equivalent)

        define = partial(self._define, reactances=reactances)

        if self.uniform is None:
            solution = solve_market(inputs, define, settings, self.records_hourly_data)
            result = self.read(inputs, solution, settings)
            result = with_shadow_prices(result, solution, "Corridor", *CORRIDOR_LIMITS)
        else:
            ptdf = pd.DataFrame(
                equivalent.ptdf(reactances), equivalent.corridors.index, equivalent.areas
            )
            result = clear_price_areas(inputs, settings, self.uniform, define, pooling, ptdf)
        return _reported(replace(result, design=self), equivalent, reactances, cases)

    def _fit(self, equivalent: Equivalent) -> tuple[np.ndarray, np.ndarray]:
        """Return the reactances, and the corridor flows that they are judged by."""
        if self.load_flows is None:
            cases = equivalent.transfers(self.shift_keys)
        else:
            cases = equivalent.add_up(self.load_flows)
        if self.reactances is None:
            return equivalent.fit(cases), cases
        return equivalent.given(self.reactances), cases


def _reported(
    r: Result, equivalent: Equivalent, reactances: np.ndarray, cases: np.ndarray
) -> Result:
    """Add the equivalent grid to a result, with how far its flows are from the detailed grid's."""

    def rms(values: np.ndarray) -> np.ndarray:
        return np.sqrt((values**2).sum(axis=0) / max(len(values), 1))

    errors, seen = equivalent.errors(reactances, cases), equivalent.add_up(r.scheduled_flows)
    table = equivalent.corridors[["pool0", "pool1"]].set_axis(["area0", "area1"], axis=1)
    table = table.rename_axis("corridor").assign(
        reactance=reactances,
        fit_flow=rms(cases),
        fit_error=rms(errors),
        market_error=rms(seen - equivalent.add_up(r.flows)),
    )
    first_bus = equivalent.pools.drop_duplicates().sort_values().index
    details = {
        "corridors": table,
        "corridor_flows": pd.DataFrame(seen, r.snapshots, table.index),
        "area_prices": r.prices[first_bus].set_axis(equivalent.areas, axis=1),
    }
    share = float(np.linalg.norm(errors) / (np.linalg.norm(cases) or 1.0))
    return replace(r, details=r.details | details, info=r.info | {"fit_error": share})

"""The units that foresee the local prices, and what they then bid."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.settings import Builder
from pypsa_zonal.constraints.moves import define_moves
from pypsa_zonal.constraints.terms import (
    add_constraint,
    add_cost,
    add_variables,
    entries,
    prefer_small,
    rows_of,
    waive_costs,
    weighted_sum,
)
from pypsa_zonal.errors import InputError
from pypsa_zonal.grid.operation import sum_by, unit_income, values
from pypsa_zonal.inputs.orders import block_generators
from pypsa_zonal.inputs.roles import has_role
from pypsa_zonal.inputs.terminals import terminals
from pypsa_zonal.market.components import active, by_component, hourly
from pypsa_zonal.market.store import price_cap
from pypsa_zonal.market.zones import account_zones
from pypsa_zonal.redispatching.market.equilibrium import PRICE
from pypsa_zonal.redispatching.markups import grid_units, is_named
from pypsa_zonal.results.settlement import PricedRedispatch

# When ties are broken, serving a MW more comes before redispatching one less.
_EFFORT = 0.1
_SAME_PRICE = 1e-4


class Players:
    """Some units of a network: those that are named, or all plants. Blocks never play.

    A unit can undo its sale at the local price, or sell there what it has not sold. So that price
    is what a MWh in the market costs it, whatever its own cost.

    Attributes
    ----------
    buses : Index
        Those at whose prices they trade.
    """

    def __init__(self, n: Network, names: Iterable[str] | None) -> None:
        units = grid_units(n)
        variables = units.index.get_level_values(0)
        assets = pd.MultiIndex.from_arrays([variables.str.split("-").str[0], units["unit"]])
        if names is None:
            playing = has_role(n, assets, "plant", "renewable")
        else:
            playing = is_named(units, names, "foreseen") & ~has_role(n, assets, "lost load")
        playing = playing & ~assets.isin([("Generator", name) for name in block_generators(n)])
        if not playing.any():
            raise InputError("No unit is left to foresee the redispatch. Name some plants.")
        self.inputs = n
        self.names = {
            variable: pd.Index(own, name="name")
            for variable, own in units["unit"][playing].groupby(level=0)
        }
        table = terminals(n).set_index(["component", "name"])
        self.buses = pd.Index(table["bus"][table.index.isin(assets[playing])].unique())

    def outlook(self, done: PricedRedispatch) -> pd.DataFrame:
        """Return what they would have to foresee: their local prices, and their final operation."""
        final = {v: values(self.inputs, done.operation, v)[own] for v, own in self.names.items()}
        return pd.concat({PRICE: done.prices[self.buses], **final}, axis=1)

    def bids(self, outlook: pd.DataFrame) -> dict[str, pd.DataFrame]:
        """Return by variable the cost of one unit more."""
        n, bids = self.inputs, {}
        prices = _evened(outlook[PRICE].clip(upper=price_cap(n)))
        for variable, names in self.names.items():
            income = unit_income(n, prices, variable.partition("-")[0], names)
            bids[variable] = -income if variable.endswith("p_store") else income
        return bids

    def table(self, outlook: pd.DataFrame) -> pd.DataFrame:
        """Return the bids by ``(component, name)``; those of storage are for discharging."""
        bids = {v: own for v, own in self.bids(outlook).items() if not v.endswith("p_store")}
        return by_component({variable.partition("-")[0]: own for variable, own in bids.items()})

    def bidding(self, outlook: pd.DataFrame) -> Builder:
        """Return a builder for the bids.

        Who is indifferent sells what it will run in the end. What others sell beyond that is taken
        from the dearest in their own zone.
        """
        bids, planned = self.bids(outlook), {variable: outlook[variable] for variable in self.names}
        components = {variable.partition("-")[0] for variable in bids}
        costs = {c: hourly(self.inputs, c, "marginal_cost").mean() for c in components}
        dearness = {component: cost.rank(pct=True) for component, cost in costs.items()}

        def define(n: Network, snapshots: pd.Index) -> None:
            for variable, bid in bids.items():
                component, names = variable.partition("-")[0], bid.columns
                if not variable.endswith("p_store"):
                    waive_costs(n, variable, names)
                    prefer_small(n, variable, _EFFORT * dearness[component][names])
                add_cost(n, variable, rows_of(bid))
                define_moves(n, snapshots, variable, planned[variable], _EFFORT)
                # A start is paid for only if the unit runs in the end.
                for decision in ("status", "start_up", "shut_down"):
                    if (name := f"{component}-{decision}") in n.model.variables:
                        own = n.model.variables[name].indexes["name"]
                        waive_costs(n, name, names.intersection(own))
            if "Generator-p" in planned:
                _keep_zonal_sales(n, snapshots, planned["Generator-p"])

        return define


def _keep_zonal_sales(n: Network, snapshots: pd.Index, planned: pd.DataFrame) -> None:
    """Break ties towards each zone's generators selling together what is `planned`."""
    units = active(n, "Generator").loc[planned.columns]
    home = units["bus"].map(account_zones(n))
    zones = pd.Index(sorted(set(home)), name="zone")
    sold, name = sum_by(planned * units["sign"], home, zones), "Zone-undersold"
    add_variables(n, snapshots, name, zones, lower=0)
    terms = {
        "Generator-p": entries(home, units.index, units["sign"]),
        name: entries(zones, zones, 1.0),
    }
    add_constraint(n, f"{name}-move", weighted_sum(n, zones, terms), ">=", rows_of(sold))
    prefer_small(n, name, pd.Series(5 * _EFFORT, zones))


def _evened(prices: pd.DataFrame) -> pd.DataFrame:
    """Make the prices of an hour equal where only rounding parts them, lest it decide a tie."""
    order = np.argsort(prices.to_numpy(), axis=1)
    rising = np.take_along_axis(prices.to_numpy(), order, axis=1)
    apart = np.diff(rising, axis=1, prepend=-np.inf) > _SAME_PRICE
    evened = np.empty_like(rising)
    np.put_along_axis(evened, order, np.maximum.accumulate(np.where(apart, rising, -np.inf), 1), 1)
    return pd.DataFrame(evened, prices.index, prices.columns)

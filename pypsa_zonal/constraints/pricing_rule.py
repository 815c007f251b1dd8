"""The bids in one hour's model, and what a rule for uniform prices lets each do at a price."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.inputs.bids import SAME_PRICE, Bids
from pypsa_zonal.inputs.terminals import distribution_gain
from pypsa_zonal.market.buses import electric_buses, feeders
from pypsa_zonal.market.components import active
from pypsa_zonal.solve.extension import curvature_of
from pypsa_zonal.solve.program import Program

NOTHING = 1e-6  # MW
BID_VARIABLES = {"Generator": "Generator-p", "Load": "Load-shed"}


@dataclass(frozen=True, eq=False)
class RuledBids(Bids):
    """Bids in a model, each of which injects ``sign·x[column]``.

    The pricing rule lies in `unpaid` and `unasked`. A bid may inject up to `unpaid` however low
    the price, and as little as `unasked` however high. In equilibrium these are its bounds;
    under rationing both are `idle`, the injection at which it trades the least.
    """

    column: np.ndarray
    sign: np.ndarray
    bus: np.ndarray
    idle: np.ndarray
    unpaid: np.ndarray
    unasked: np.ndarray
    endless: np.ndarray
    """The size that stands in for an infinite bound."""

    # Rounded, so that segments which meet at one price do so exactly.
    @cached_property
    def start(self) -> np.ndarray:
        return super().start.round(9)

    @cached_property
    def end(self) -> np.ndarray:
        return super().end.round(9)

    def rationed(self) -> "RuledBids":
        """Return the bids under the rule that they may be held back."""
        return replace(self, unpaid=self.idle, unasked=self.idle)

    def injections(self, x: np.ndarray) -> np.ndarray:
        return self.sign * x[self.column]

    def allowed(self, price: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and the most that the rule lets each bid inject at a price."""
        least, most = self.wanted(price)
        return np.minimum(least, self.unasked), np.maximum(most, self.unpaid)

    def worth(self, value: np.ndarray, price: np.ndarray) -> np.ndarray:
        """Return the most welfare that each bid adds at a price if its power is worth `value`."""
        injection = self.wanted(value)[0].clip(*self.allowed(price))
        return value * injection - self.costs(injection)

    def supporting_prices(
        self, injection: np.ndarray, slack: float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the lowest and highest price at which each injection, ± `slack`, is allowed."""
        cost, margin = self.marginal_cost(injection), slack * self.slope
        return (
            np.where(injection > self.unpaid + NOTHING, cost - margin, -np.inf),
            np.where(injection < self.unasked - NOTHING, cost + margin, np.inf),
        )

    def held_back(self, injection: np.ndarray, price: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the MW that each bid would rather trade at a price, and the profit on them."""
        wanted = injection.clip(*self.wanted(price))
        more = np.where(np.abs(wanted - injection) > NOTHING, wanted - injection, 0.0)
        margin = price - self.marginal_cost(injection + more / 2)
        more = np.where(np.abs(wanted) >= self.endless - 1, np.copysign(np.inf, more), more)
        return np.abs(more), more * margin

    def bounded(
        self, lower: np.ndarray, upper: np.ndarray, least: np.ndarray, most: np.ndarray
    ) -> None:
        """Write limits on the injections into the bounds of a program's variables."""
        one, other = least / self.sign, most / self.sign
        lower[self.column], upper[self.column] = np.minimum(one, other), np.maximum(one, other)


def list_offers(n: Network, columns: Mapping[str, pd.Series]) -> pd.DataFrame:
    """Return the generators and loads of electricity, by ``(component, name)``.

    Each has its ``column`` among the given places of the variables, the position of its ``bus`` in
    the grid, the MW that it feeds in there (``sign``), and ``sheds`` if its variable is lost load.
    """
    tables, buses, gain = {}, electric_buses(n), distribution_gain(n)
    for component, variable in BID_VARIABLES.items():
        assets, sheds = active(n, component), component == "Load"
        at = columns.get(variable, pd.Series(dtype=int))
        table = {
            "column": at.reindex(assets.index, fill_value=-1).to_numpy(int),
            "sign": assets["bus"].map(gain).fillna(0.0) * (1.0 if sheds else assets["sign"]),
            "bus": buses.get_indexer(assets["bus"].map(feeders(n))),
            "sheds": np.full(len(assets), sheds),
        }
        tables[component] = pd.DataFrame(table, assets.index)
    offers = pd.concat(tables, names=["component", "name"])
    return offers[(offers["bus"] >= 0) & (offers["column"] >= 0) & (offers["sign"] != 0)]


def read_bids(program: Program, offers: pd.DataFrame, price_cap: float) -> RuledBids:
    """Return the bids that can move, under the equilibrium rule.

    Parameters
    ----------
    program : Program
        One hour, with costs per hour and capacities as bounds.
    offers : DataFrame
        From `list_offers`.
    price_cap : float
        A sloped bid without a capacity ends here, or at the highest price that any bid names.
    """
    column, sign, bus = (offers[name].to_numpy() for name in ("column", "sign", "bus"))
    terms = (program.lower, program.upper, program.cost, curvature_of(program))
    bids = Bids(*terms)[column].feeding(sign)
    ends, sloped = np.array([bids.lower, bids.upper]), bids.slope > 0
    named = bids.marginal_cost(np.where(np.isfinite(ends), ends, 0.0))
    limit = np.abs(named).max(initial=price_cap) * np.array([[-1.0], [1.0]])
    ends = np.where(
        np.isinf(ends) & sloped, (limit - bids.cost) / np.where(sloped, bids.slope, 1), ends
    )
    # An endless step ends at more than everything else together could take.
    sizes = np.abs(np.r_[ends.ravel(), program.lower, program.upper, program.row_upper])
    plenty = 10 + 2 * sizes[np.isfinite(sizes)].sum()
    lower, upper = ends.clip(-plenty, plenty)
    is_step = bids.slope * (upper - lower) < SAME_PRICE
    cost = np.where(is_step, bids.marginal_cost(lower).round(9), bids.cost)
    idle = np.where(offers["sheds"], upper, np.clip(0.0, lower, upper))
    rule = (idle, lower, upper, np.full(len(column), plenty))
    ruled = RuledBids(lower, upper, cost, bids.slope * ~is_step, column, sign, bus, *rule)
    return ruled[upper - lower > NOTHING]

"""The bids of one hour as arrays, and what each accepts at a price."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.market.assets import active, electric_buses
from pypsa_zonal.solve.extension import curvature_of
from pypsa_zonal.solve.program import Program

NOTHING = 1e-6  # MW
SAME_PRICE = 1e-7
BID_VARIABLES = {"Generator": "Generator-p", "Load": "Load-shed"}


@dataclass(frozen=True, eq=False)
class Bids:
    """Every bid as an offer to inject: buying less, or shedding load, is injecting more.

    A bid injects ``sign·x[column]``, from `lower` to `upper`, at a marginal cost that rises
    linearly from `start` to `end`. It is a step if the two are equal.

    The pricing rule lies in `unpaid` and `unasked`. A bid may inject up to `unpaid` however low
    the price, and as little as `unasked` however high. In equilibrium these are its bounds;
    under rationing both are `idle`, the injection at which it trades the least.
    """

    column: np.ndarray
    sign: np.ndarray
    bus: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    start: np.ndarray
    end: np.ndarray
    idle: np.ndarray
    unpaid: np.ndarray
    unasked: np.ndarray
    endless: np.ndarray
    """The size that stands in for an infinite bound."""

    def __len__(self) -> int:
        return len(self.column)

    def __getitem__(self, chosen: np.ndarray) -> "Bids":
        return Bids(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def rationed(self) -> "Bids":
        """Return the bids under the rule that they may be held back."""
        return replace(self, unpaid=self.idle, unasked=self.idle)

    @property
    def slope(self) -> np.ndarray:
        return (self.end - self.start) / (self.upper - self.lower)

    def injections(self, x: np.ndarray) -> np.ndarray:
        return self.sign * x[self.column]

    def marginal_cost(self, injection: np.ndarray) -> np.ndarray:
        return self.start + self.slope * (injection - self.lower)

    def cost(self, injection: np.ndarray) -> np.ndarray:
        """Return the area under each bid from `lower` to an injection."""
        return (injection - self.lower) * self.marginal_cost((injection + self.lower) / 2)

    def wanted(self, price: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and the most that each bid would choose to inject at a price."""
        is_step = self.end == self.start
        share = ((price - self.start) / np.where(is_step, 1.0, self.end - self.start)).clip(0, 1)
        least = np.where(is_step, price > self.start + SAME_PRICE, share)
        most = np.where(is_step, price >= self.start - SAME_PRICE, share)
        size = self.upper - self.lower
        return self.lower + size * least, self.lower + size * most

    def allowed(self, price: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and the most that the rule lets each bid inject at a price."""
        least, most = self.wanted(price)
        return np.minimum(least, self.unasked), np.maximum(most, self.unpaid)

    def worth(self, value: np.ndarray, price: np.ndarray) -> np.ndarray:
        """Return the most welfare that each bid adds at a price if its power is worth `value`."""
        injection = self.wanted(value)[0].clip(*self.allowed(price))
        return value * injection - self.cost(injection)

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
    """Return the generators and loads at electric buses, by ``(component, name)``.

    Each has its ``column`` among the given places of the variables, its ``sign``, the position of
    its ``bus`` among the electric ones, and ``sheds`` if its variable is curtailed load.
    """
    tables, buses = {}, electric_buses(n)
    for component, variable in BID_VARIABLES.items():
        assets, sheds = active(n, component), component == "Load"
        at = columns.get(variable, pd.Series(dtype=int))
        table = {
            "column": at.reindex(assets.index, fill_value=-1).to_numpy(int),
            "sign": 1.0 if sheds else assets["sign"].to_numpy(float),
            "bus": buses.get_indexer(assets["bus"]),
            "sheds": np.full(len(assets), sheds),
        }
        tables[component] = pd.DataFrame(table, assets.index)
    offers = pd.concat(tables, names=["component", "name"])
    return offers[(offers["bus"] >= 0) & (offers["column"] >= 0) & (offers["sign"] != 0)]


def read_bids(program: Program, offers: pd.DataFrame, price_cap: float) -> Bids:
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
    lower, upper = np.sort([sign * program.lower[column], sign * program.upper[column]], axis=0)
    intercept, slope = program.cost[column] / sign, curvature_of(program)[column] / sign**2

    ends = np.array([lower, upper])
    named = intercept + slope * np.where(np.isfinite(ends), ends, 0.0)
    limit = np.abs(named).max(initial=price_cap) * np.array([[-1.0], [1.0]])
    sloped = slope > 0
    ends = np.where(np.isinf(ends) & sloped, (limit - intercept) / np.where(sloped, slope, 1), ends)
    # An endless step ends at more than everything else together could take.
    sizes = np.abs(np.r_[ends.ravel(), program.lower, program.upper, program.row_upper])
    plenty = 10 + 2 * sizes[np.isfinite(sizes)].sum()
    lower, upper = ends.clip(-plenty, plenty)

    start, end = (intercept + slope * lower).round(9), (intercept + slope * upper).round(9)
    end = np.where(end - start < SAME_PRICE, start, end)
    idle = np.where(offers["sheds"], upper, np.clip(0.0, lower, upper))
    endless = np.full(len(column), plenty)
    bids = Bids(column, sign, bus, lower, upper, start, end, idle, lower, upper, endless)
    return bids[upper - lower > NOTHING]

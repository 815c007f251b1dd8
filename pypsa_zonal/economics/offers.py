"""Single hours of a market as arrays, for the procedures that clear one many times over."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.second_stage import physical_flows
from pypsa_zonal.clearing.time_links import couplings
from pypsa_zonal.economics.limits import Limits
from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.grid.operation import converters
from pypsa_zonal.inputs.preparation import prepare
from pypsa_zonal.market.assets import (
    active,
    capacity,
    demand_bids,
    electric_buses,
    hourly,
    inelastic_load,
)
from pypsa_zonal.market.store import price_cap
from pypsa_zonal.results.schedule import Schedule


@dataclass(frozen=True, eq=False)
class Offers:
    """Offers to feed in ``lower ≤ x ≤ upper`` MW at the marginal cost ``cost + slope·x``.

    Demand is a negative ``x``.
    """

    lower: np.ndarray
    upper: np.ndarray
    cost: np.ndarray
    slope: np.ndarray

    def __getitem__(self, chosen: np.ndarray) -> "Offers":
        return Offers(self.lower[chosen], self.upper[chosen], self.cost[chosen], self.slope[chosen])

    def costs(self, x: np.ndarray) -> np.ndarray:
        return (self.cost + self.slope * x / 2) * x

    def merit_order(self, total: float) -> tuple[np.ndarray, float]:
        """Return the cheapest ``x`` that adds up to `total`, or comes nearest, and its price.

        Offers at the same price share pro rata.
        """
        first, last = self.cost + self.slope * self.lower, self.cost + self.slope * self.upper
        corners, flat = np.unique(np.r_[first, last]), first == last
        if not len(corners):
            return self.lower, np.nan

        def at(position: int) -> np.ndarray:
            """The offers just below a corner price at even positions, and just above at odd."""
            price = corners[position // 2]
            taken = (price >= first) if position % 2 else (price > first)
            share = np.where(flat, taken, (price - first) / np.where(flat, 1.0, last - first))
            return self.lower + share.clip(0, 1) * (self.upper - self.lower)

        above = bisect_left(range(2 * len(corners) - 1), total, lo=1, key=lambda p: at(p).sum())
        low, high = at(above - 1), at(above)
        span = high.sum() - low.sum()
        share = min(max((total - low.sum()) / span, 0.0), 1.0) if span > 0 else 1.0
        cheap, dear = corners[(above - 1) // 2], corners[above // 2]
        return low + share * (high - low), cheap + share * (dear - cheap)


@dataclass(frozen=True, eq=False)
class Hour:
    """One snapshot: its offers, and ``row_lower ≤ matrix·x ≤ row_upper``.

    The rows are the balance of each synchronous area, and then the limits.
    """

    snapshot: Any
    offers: Offers
    matrix: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray


class HourlyMarket:
    """A network whose hours are independent. The variables are generators, loads and links.

    Attributes
    ----------
    index : MultiIndex
        ``(component, name)`` of the variables.
    traders : int
        The number of generators and loads, which come first.
    bus : ndarray
        The position of each trader's bus.
    """

    def __init__(self, n: Network, snapshots: Any, owner: str) -> None:
        self.inputs = n = prepare(n, snapshots)
        _refuse_unsupported(n, owner)
        self.limits = limits = Limits(n)
        self.generators, self.loads = active(n, "Generator"), active(n, "Load")
        names = {"Generator": self.generators, "Load": self.loads, "Link": limits.links}
        labels = [(component, name) for component in names for name in names[component].index]
        self.index = pd.MultiIndex.from_tuples(labels, names=["component", "name"])
        self.bus = limits.buses.get_indexer([*self.generators["bus"], *self.loads["bus"]])
        self.traders, self.areas = len(self.bus), len(limits.area)
        self.cap = price_cap(n)
        self.buying = np.r_[
            self.generators.index.isin(demand_bids(n)), np.ones(len(self.loads), bool)
        ]
        self.by_bus = np.vstack([limits.area, limits.by_injection])
        on_cuts = np.where(
            self.buying, -limits.by_load[:, self.bus], limits.by_generation[:, self.bus]
        )
        self._by_trader = self.by_bus[:, self.bus]
        self._by_trader[self.areas :] += on_cuts

    def hours(self) -> Iterator[Hour]:
        n, limits = self.inputs, self.limits
        by_link = np.vstack([-limits.link_export, limits.by_link])
        arriving = self.by_bus[:, limits.buses.get_indexer(limits.links["bus1"])]
        losses = 1 - hourly(n, "Link", "efficiency", limits.links.index).to_numpy()
        balanced = np.zeros(self.areas)
        for at, (snapshot, data) in enumerate(zip(n.snapshots, self._offers(), strict=True)):
            yield Hour(
                snapshot,
                Offers(*data),
                np.hstack([self._by_trader, by_link - arriving * losses[at]]),
                np.r_[balanced, limits.lower[at] - limits.offset[at]],
                np.r_[balanced, limits.upper[at] - limits.offset[at]],
            )

    def _offers(self) -> np.ndarray:
        """Return the fields of `Offers` by snapshot, field and variable."""
        n, limits, sign = self.inputs, self.limits, self.generators["sign"].to_numpy(float)
        fixed = hourly(n, "Generator", "p_set").to_numpy()
        ends = [
            sign * np.where(np.isnan(fixed), capacity(n, "Generator", bound), fixed)
            for bound in ("p_min_pu", "p_max_pu")
        ]
        fed = -inelastic_load(n).to_numpy()
        generators = [
            np.minimum(*ends),
            np.maximum(*ends),
            hourly(n, "Generator", "marginal_cost") / sign,
            2 * hourly(n, "Generator", "marginal_cost_quadratic") / sign**2,
        ]
        loads = [fed, fed.clip(min=0), np.where(fed < 0, self.cap, 0.0), 0 * fed]
        links = [
            limits.lower[:, limits.link_rows],
            limits.upper[:, limits.link_rows],
            hourly(n, "Link", "marginal_cost", limits.links.index),
            2 * hourly(n, "Link", "marginal_cost_quadratic", limits.links.index),
        ]
        data = np.stack([np.hstack(part) for part in zip(generators, loads, links, strict=True)], 1)
        # Twice all finite volumes is as good as no bound, and can be ordered by merit.
        bounds = data[:, :2]
        reach = 2 * np.where(np.isfinite(bounds), np.abs(bounds), 0).sum(axis=(1, 2), keepdims=True)
        data[:, :2] = bounds.clip(-reach, reach)
        return data

    def schedule(self, solutions: Sequence[np.ndarray]) -> Schedule:
        """Return the operation and the flows for one ``x`` in each snapshot."""
        n, links = self.inputs, self.limits.links.index
        fed, served, sent = np.split(np.array(solutions), [len(self.generators), self.traders], 1)
        operation = {
            "Generator-p": pd.DataFrame(fed, n.snapshots, self.generators.index)
            / self.generators["sign"],
            "Load-shed": inelastic_load(n) + served,
            "Link-p": pd.DataFrame(sent, n.snapshots, links),
        }
        return Schedule(n, operation, physical_flows(n, operation, links[:0]))


def _refuse_unsupported(n: Network, owner: str) -> None:
    findings = list(couplings(n))
    findings += [("converter", names) for names in converters(n).values()]
    for component in ("Generator", "Load"):
        assets = active(n, component)
        outside = assets.index[~assets["bus"].isin(electric_buses(n))]
        findings.append((f"non-electric {component.lower()}", outside))
    for kind, names in findings:
        if len(names):
            raise InputError(
                f"{owner} clears electricity one hour at a time, so it cannot handle the {kind} "
                f"{listing(names)}. Replace it with bids or with a fixed load."
            )
    if active(n, "Generator").empty:
        raise InputError(f"{owner} needs generators, but the network has none in service.")

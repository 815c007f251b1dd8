"""Single hours of a market as arrays, for the procedures that clear one many times over."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.second_stage import physical_flows
from pypsa_zonal.economics.limits import NOTHING, Limits
from pypsa_zonal.economics.system_operator import Hour, Operator
from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.inputs.bids import Bids
from pypsa_zonal.inputs.border_terms import refuse_terms
from pypsa_zonal.inputs.offers import Offers, read_offers
from pypsa_zonal.inputs.preparation import prepare
from pypsa_zonal.inputs.roles import CUSTOMERS, with_role
from pypsa_zonal.inputs.terminals import converters
from pypsa_zonal.inputs.time_links import couplings
from pypsa_zonal.market.buses import electric_buses
from pypsa_zonal.market.components import active, hourly, inelastic_load
from pypsa_zonal.market.store import price_cap
from pypsa_zonal.results.schedule import Schedule
from pypsa_zonal.solve.program import NoSolution

_FAR = 10  # times the price cap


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
        require_hourly(n, owner)
        self.limits = limits = Limits(n)
        self.generators, self.loads = active(n, "Generator"), active(n, "Load")
        names = {"Generator": self.generators, "Load": self.loads, "Link": limits.links}
        labels = [(component, name) for component in names for name in names[component].index]
        self.index = pd.MultiIndex.from_tuples(labels, names=["component", "name"])
        self.bus = limits.buses.get_indexer([*self.generators["bus"], *self.loads["bus"]])
        self.traders, self.areas = len(self.bus), len(limits.area)
        self.cap = price_cap(n)
        self.buying = np.r_[
            self.generators.index.isin(with_role(n, "Generator", *CUSTOMERS, "sink")),
            np.ones(len(self.loads), bool),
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
        offers, load = read_offers(n), inelastic_load(n).to_numpy()
        for at, snapshot in enumerate(n.snapshots):
            hour = Hour(
                snapshot,
                self._bids(offers, at, load[at]),
                np.hstack([self._by_trader, by_link - arriving * losses[at]]),
                np.r_[balanced, limits.lower[at] - limits.offset[at]],
                np.r_[balanced, limits.upper[at] - limits.offset[at]],
            )
            bids = self._without_idle_extremes(hour)
            # Twice all finite volumes is as good as no bound, and can be ordered by merit.
            sizes = np.abs([bids.lower, bids.upper])
            yield replace(hour, offers=bids.within(2 * sizes[np.isfinite(sizes)].sum()))

    def _bids(self, offers: Offers, hour: int, load: np.ndarray) -> Bids:
        shed = offers.bids(hour, "Load-shed", self.loads.index)
        parts = [
            offers.bids(hour, "Generator-p", self.generators.index),
            Bids(-load, shed.upper - load, shed.cost * (load > 0), shed.slope),
            offers.bids(hour, "Link-p", self.limits.links.index),
        ]
        return Bids(*np.hstack([list(vars(part).values()) for part in parts]))

    def _without_idle_extremes(self, hour: Hour) -> Bids:
        """Withdraw generators that bid far beyond the price cap and idle in the nodal market.

        They only keep a model feasible, but a step that counts MW and not money would use them.
        """
        bids = hour.offers
        extreme = np.arange(len(bids)) < len(self.generators)
        extreme &= np.where(bids.cost > 0, bids.lower, bids.upper) == 0
        extreme &= np.abs(bids.cost) > _FAR * self.cap
        if not extreme.any():
            return bids
        try:
            idle = extreme & (np.abs(Operator(hour).clear(bids).x) < NOTHING)
        except NoSolution:
            return bids
        return Bids(*(np.where(idle, 0.0, part) for part in vars(bids).values()))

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


def clear_alone(bids: Bids, total: float) -> tuple[np.ndarray, float]:
    """Return `Bids.merit_order`, in which a bid that has no choice sets no price."""
    x, free = bids.lower.copy(), bids.lower < bids.upper
    free |= not free.any()
    x[free], price = bids[free].merit_order(total - x[~free].sum())
    return x, price


def require_hourly(n: Network, owner: str) -> None:
    """Raise an `InputError` unless the network has only electricity, and independent hours."""
    refuse_terms(n, owner, "ramp", "loss")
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

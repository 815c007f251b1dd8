"""A schedule after each single outage: on the grid as it is switched, and after curative action."""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import chain

import numpy as np
import pandas as pd

from pypsa_zonal.grid.controls import Controls
from pypsa_zonal.grid.criterion import Security
from pypsa_zonal.grid.outage_factors import distinct, joined, unknown, worst_of
from pypsa_zonal.grid.outages import Outages
from pypsa_zonal.grid.remedies import Remedies
from pypsa_zonal.results.cures import Cure, Cures, Room
from pypsa_zonal.results.schedule import OVERLOAD_TOLERANCE, Schedule

Hours = Iterator[tuple[int, np.ndarray]]
"""The position of each snapshot with some pairs, in any order."""


class AfterOutages:
    """Finds the limits that the outages of a criterion break; see `Outages` for the terms."""

    def __init__(
        self, outcome: Schedule, security: Security, remedies: Remedies | None = None
    ) -> None:
        self.outcome, self.security = outcome, security
        self.remedies = remedies or outcome.remedies
        self.outages = Outages(outcome.inputs, security)
        self._carried = self.outages.carried(outcome.flows, outcome.dispatch)

    @cached_property
    def room(self) -> Room:
        return Room(self.outcome, Controls(self.outcome.inputs, self.security, self.remedies))

    def worst(self, loading: float, count: int) -> np.ndarray:
        """Return the `count` worst pairs of each branch and hour, if they exceed `loading`."""
        found = (worst_of(pairs, count) for _, pairs in self._at_once(0.0, loading))
        return self._on_intact_grid(distinct(joined(found)))

    def missing(self, slack: float, held: np.ndarray, most: int) -> tuple[np.ndarray, pd.Series]:
        """Return pairs that are not `held` and must be, and whether each snapshot has any.

        They are up to `most` for each branch and hour.
        """
        found = [(at, worst_of(unknown(pairs, held), most)) for at, pairs in self._at_once(slack)]
        found += self._uncured(max(slack, OVERLOAD_TOLERANCE / 10), held, max(1, most // 4))
        pairs = distinct(joined(pairs for _, pairs in found))
        return self._on_intact_grid(pairs), self._having(found)

    def insecure(self, slack: float) -> pd.Series:
        """Tell by snapshot whether any outage leaves an overload above `slack` MW."""
        return self._having(chain(self._at_once(slack), self._uncured(slack, joined([]), 1)))

    def _having(self, found: Iterable[tuple[int, np.ndarray]]) -> pd.Series:
        hours, snapshots = [hour for hour, pairs in found if len(pairs)], self.outcome.snapshots
        return pd.Series(np.isin(np.arange(len(snapshots)), hours), snapshots)

    def broken(self, slack: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the hour, the pair and the limit of each overload above `slack` MW."""
        found = [
            (hour, distinct(pairs))
            for hour, pairs in (*self._at_once(slack), *self._uncured(slack))
        ]
        found.sort(key=lambda own: own[0])
        hour = np.repeat([own[0] for own in found], [len(own[1]) for own in found]).astype(int)
        pairs = joined(own[1] for own in found)
        limit = self.outages.normal.to_numpy()[hour, pairs["branch"]] * self.outages.multiples(
            pairs
        )
        over = np.abs(pairs["flow"]) > limit + slack
        return hour[over], pairs[over], limit[over]

    def overloads(self, slack: float) -> pd.DataFrame:
        """Return a row for each snapshot, branch and outage with an overload above `slack` MW."""
        hour, pairs, limit = self.broken(slack)
        flow = pairs["flow"]
        figures = {
            "flow": flow,
            "limit": np.copysign(limit, flow),
            "overload": np.abs(flow) - limit,
        }
        snapshots = self.outcome.snapshots[hour]
        return pd.DataFrame({"snapshot": snapshots, **self.outages.names(pairs), **figures})

    def cures(self) -> Iterator[tuple[int, int, Cure]]:
        """Yield each hour and outage that needs curative action, with the least that will do."""
        for cures, hour, carried, pairs in self._above_normal(OVERLOAD_TOLERANCE):
            for outage in np.unique(pairs["outage"]):
                yield hour, outage, cures.find(hour, carried, outage)

    def _topologies(self) -> Iterator[tuple[Outages, np.ndarray]]:
        for opened, hours in self.outcome.topologies.items():
            own = Outages(self.outcome.inputs, self.security, opened) if opened else self.outages
            yield own, hours

    def _at_once(self, slack: float, loading: float = 1.0) -> Hours:
        for outages, hours in self._topologies():
            found = outages.beyond(self._carried.iloc[hours], slack, loading)
            yield from zip(hours, found, strict=True)

    def _above_normal(self, slack: float) -> Iterator[tuple[Cures, int, np.ndarray, np.ndarray]]:
        for outages, hours in self._topologies() if self.security.curative else ():
            cures, carried = Cures(outages, self.room), self._carried.to_numpy()[hours]
            found = outages.factors.beyond(carried, outages.normal.to_numpy()[hours] + slack)
            for hour, own, pairs in zip(hours, carried, found, strict=True):
                yield cures, hour, own, pairs

    def _uncured(self, slack: float, held: np.ndarray | None = None, most: float = np.inf) -> Hours:
        """Yield the limits in the way of each outage that no action cures, the worst first.

        Without the `held` ones, and for no more than `most` outages of each overloaded branch.
        """
        for cures, hour, carried, pairs in self._above_normal(slack):
            limits, taken = self.outages.normal.to_numpy()[hour], Counter[int]()
            pairs = pairs[
                np.argsort(limits[pairs["branch"]] - np.abs(pairs["flow"]), kind="stable")
            ]
            found = []
            while len(pairs):
                outage = pairs["outage"][0]
                cure, own = cures.find(hour, carried, outage), pairs["outage"] == outage
                watched, pairs = pairs["branch"][own], pairs[~own]
                if (np.abs(cure.pairs["flow"]) > limits[cure.pairs["branch"]] + slack).any():
                    found.append(new := cure.pairs if held is None else unknown(cure.pairs, held))
                    taken.update(watched if len(new) else ())
                    enough = [branch for branch, count in taken.items() if count >= most]
                    pairs = pairs[~np.isin(pairs["branch"], enough)]
                elif (left := cures.left_by(cure, hour, carried, slack)) is not None:
                    # What cures a worse outage mostly cures the lesser ones, which spares a solve.
                    pairs = pairs[np.isin(pairs["outage"], left)]
            yield hour, joined(found)

    def _on_intact_grid(self, pairs: np.ndarray) -> np.ndarray:
        if any(self.outcome.topologies) and len(pairs):
            pairs["factor"] = self.outages.factors.of(pairs["branch"], pairs["outage"])
        return pairs

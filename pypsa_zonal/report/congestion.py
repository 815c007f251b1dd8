"""How long and how far each branch is at its limit, on the intact grid or after an outage."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pypsa_zonal.grid.criterion import Security
from pypsa_zonal.grid.outages import Outages
from pypsa_zonal.inputs.branches import branches, ratings
from pypsa_zonal.report import measures
from pypsa_zonal.results.display import in_words
from pypsa_zonal.results.schedule import OVERLOAD_TOLERANCE, Schedule

FULL = 0.99
"""From this share of its limit on, a branch is congested."""
CONGESTED, OVERLOADED, OVERLOAD = "hours congested", "hours overloaded", "overload, MWh"


@dataclass(frozen=True, eq=False)
class Congestion:
    """The flows of an outcome against their limits, after the worst outage of `security` too."""

    outcome: Schedule
    security: Security | None

    @cached_property
    def _grids(self) -> list[tuple[Outages, np.ndarray, pd.DataFrame]]:
        """For each topology: its outages, the positions of its hours, and what is carried then."""
        outcome, found = self.outcome, []
        if self.security is not None:
            for opened, hours in outcome.topologies.items():
                outages = Outages(outcome.inputs, self.security, opened)
                carried = outages.carried(outcome.flows, outcome.dispatch).iloc[hours]
                found.append((outages, hours, carried))
        return found

    @cached_property
    def totals(self) -> pd.DataFrame:
        """By branch, the `CONGESTED` and `OVERLOADED` hours, and the `OVERLOAD`."""
        outcome, flows = self.outcome, self.outcome.flows.to_numpy()
        lower, upper = (limit.to_numpy() for limit in ratings(outcome.inputs))
        excess = np.maximum(flows - upper, lower - flows)
        full = outcome.loading.to_numpy() >= FULL
        for outages, hours, carried in self._grids:
            limits = outages.limits.to_numpy()
            for hour, pairs in zip(hours, outages.beyond(carried, loading=FULL), strict=True):
                at = pairs["branch"]
                full[hour, at] = True
                np.maximum.at(excess[hour], at, np.abs(pairs["flow"]) - limits[hour, at])
        over, weights = excess > OVERLOAD_TOLERANCE, outcome.weights.to_numpy()
        rates = {CONGESTED: full | over, OVERLOADED: over, OVERLOAD: np.where(over, excess, 0.0)}
        return pd.DataFrame({k: weights @ rate for k, rate in rates.items()}, outcome.flows.columns)

    def loading(self, branch: tuple[str, str]) -> pd.Series:
        """Return a branch's per cent of its limit by snapshot."""
        share = self.outcome.loading[branch].copy()
        for outages, hours, carried in self._grids:
            if branch in outages.limits:
                factors = outages.factors.rows(np.array([outages.elements.get_loc(branch)]))[0]
                felt = np.flatnonzero(factors)
                after = carried[[branch]].to_numpy() + carried.to_numpy()[:, felt] * factors[felt]
                worst = np.abs(after).max(axis=1, initial=0.0) / outages.limits[branch].iloc[hours]
                share.iloc[hours] = np.fmax(share.iloc[hours], worst)
        return (100 * share).replace(np.inf, measures.BEYOND_ANY)


def most_congested(found: Mapping[str, Congestion], count: int) -> pd.DataFrame:
    """Return the totals by branch and ``(design, figure)``, the longest congested anywhere first.

    Where any design overloads the grid, the most MWh of overload go before that.
    """
    table = pd.concat({label: own.totals for label, own in found.items()}, axis=1)
    keys = pd.DataFrame(
        {k: table.xs(k, axis=1, level=1).max(axis=1) for k in (OVERLOAD, CONGESTED)}
    )
    order = keys[keys[CONGESTED] > 0].round(3).sort_values(list(keys), ascending=False)
    return table.loc[order.index[:count]]


def branch_ends(found: Mapping[str, Congestion]) -> pd.Series:
    """Return ``bus0 – bus1`` by branch."""
    ends = pd.concat([branches(own.outcome.inputs) for own in found.values()]).astype(object)
    return (ends["bus0"] + " – " + ends["bus1"])[~ends.index.duplicated()]


def criterion(found: Mapping[str, Congestion]) -> str:
    """Say which designs are judged after outages."""
    secured = [label for label, own in found.items() if own.security]
    some = f" under {in_words(secured)}" * (len(secured) < len(found))
    return f"Flows are those after the worst outage{some}." * bool(secured)

"""What the assets of a network offer in each hour, for all that works without a linopy model."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.inputs.bids import Bids
from pypsa_zonal.inputs.lost_load import load_values
from pypsa_zonal.market.components import UNITS, active, capacity, hourly, inelastic_load, ports

STORAGE = ("StorageUnit-p_dispatch", "StorageUnit-p_store", "Store-p")


@dataclass(frozen=True, eq=False)
class Offers:
    """Decisions, named like the variables of PyPSA's model; rows are snapshots.

    A decision ``x`` between `lower` and `upper` costs ``linear·x + quadratic·x²``. Storage has no
    bid for a single hour, and is idle.

    Attributes
    ----------
    index
        ``(variable, name)`` of each decision.
    feeds
        The positions of a ``decision`` and of a ``bus`` at which it feeds in ``rate·x``; one row
        for each column of `rate`.
    """

    index: pd.MultiIndex
    lower: np.ndarray
    upper: np.ndarray
    linear: np.ndarray
    quadratic: np.ndarray
    feeds: pd.DataFrame
    rate: np.ndarray

    def positions(self, variable: str, names: pd.Index) -> np.ndarray:
        """Return where the named decisions of one variable are."""
        return _positions(self.index, variable, names)

    def bids(self, hour: int, variable: str, names: pd.Index) -> Bids:
        """Return the bids of some decisions, as MW fed in or, for links, as MW of flow."""
        at = self.positions(variable, names)
        terms = (self.lower[hour, at], self.upper[hour, at], self.linear[hour, at])
        bids = Bids(*terms, 2 * self.quadratic[hour, at])
        if variable in ("Link-p", "Process-p"):
            return bids
        rate = np.zeros(len(self.index))
        rate[self.feeds["decision"]] = self.rate[hour].real
        return bids.feeding(rate[at])


def read_offers(n: Network) -> Offers:
    """Return the offers of a prepared network."""
    load = inelastic_load(n)
    terms = {f"{component}-p": _dispatched(n, component) for component in UNITS}
    value = load_values(n).reindex(load.columns, fill_value=0.0)
    terms["Load-shed"] = (0 * load, load.clip(lower=0) * (value > 0), 0 * load + value, 0 * load)
    for variable in STORAGE:
        idle = pd.DataFrame(0.0, n.snapshots, active(n, variable.split("-")[0]).index)
        terms[variable] = (idle, idle, idle, idle)
    index = pd.concat({name: parts[0].iloc[:0] for name, parts in terms.items()}, axis=1).columns
    lower, upper, linear, quadratic = map(np.hstack, zip(*terms.values(), strict=True))
    return Offers(index, lower, upper, linear, quadratic, *_feeds(n, index))


def _positions(index: pd.MultiIndex, variable: str, names: pd.Index) -> np.ndarray:
    if names.empty:
        return np.array([], int)
    return index.get_indexer(pd.MultiIndex.from_product([[variable], names]))


def _dispatched(n: Network, component: str) -> tuple[pd.DataFrame, ...]:
    fixed = hourly(n, component, "p_set")
    return (
        fixed.fillna(capacity(n, component, "p_min_pu")),
        fixed.fillna(capacity(n, component, "p_max_pu")),
        hourly(n, component, "marginal_cost"),
        hourly(n, component, "marginal_cost_quadratic"),
    )


def _feeds(n: Network, index: pd.MultiIndex) -> tuple[pd.DataFrame, np.ndarray]:
    entries = []
    for variable in ("Load-shed", "Generator-p", *STORAGE):
        units = active(n, variable.split("-")[0])
        sign = units["sign"].to_numpy(float) * (-1 if variable.endswith("p_store") else 1)
        rate = np.ones(len(units)) if variable == "Load-shed" else sign
        entries.append((variable, units["bus"], np.tile(rate, (len(n.snapshots), 1))))
    for component in ("Link", "Process"):
        for _, buses, rates in ports(n, component, active(n, component).index):
            entries.append((f"{component}-p", buses, rates.to_numpy()))
    decisions = [_positions(index, variable, at.index) for variable, at, _ in entries]
    places = [n.c.buses.static.index.get_indexer(at) for _, at, _ in entries]
    feeds = pd.DataFrame({"decision": np.concatenate(decisions), "bus": np.concatenate(places)})
    return feeds, np.hstack([rate for *_, rate in entries])

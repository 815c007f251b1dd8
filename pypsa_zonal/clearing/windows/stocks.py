"""What one window leaves to the next in sums: the level of storage, and the use of a budget."""

import numpy as np
import pandas as pd
from pypsa import Network
from scipy import sparse

from pypsa_zonal.grid.operation import Operation
from pypsa_zonal.inputs.global_limits import ATMOSPHERE, counted_by, held_limits
from pypsa_zonal.inputs.roles import with_role
from pypsa_zonal.inputs.time_links import LEVELS, has_budget
from pypsa_zonal.market.buses import consumer_buses
from pypsa_zonal.market.components import active, extremes, hourly, inelastic_load, names_of
from pypsa_zonal.solve.model import ModelArrays, Solution

_SHORT = 84  # hours at full power, so that it can cycle within a week


class Stocks:
    """Each is ``used + held·levels``, where ``used`` adds up generation. Storage comes first.

    Attributes
    ----------
    index : MultiIndex
        ``(kind, name)``, for a ``StorageUnit``, ``Store``, ``GlobalConstraint`` or ``Generator``.
    initial, cyclic, size, short : ndarray
        By storage; its size is in MWh.
    least, most : ndarray
        The bounds of a budget at the end.
    side : ndarray
        1 where more can do no harm, as with water that could be spilled; −1 where less can do none.
    growing : ndarray
        Whether it can only grow, and so must stay within its last bound all the way.
    power : ndarray
        The MW with which storage is drained, where that is known.
    """

    def __init__(self, n: Network) -> None:
        limits = held_limits(n)
        budgeted = active(n, "Generator")[has_budget(n)]
        names = {c: active(n, c).index for c in LEVELS}
        self.storage = _index(names)
        self.index = _index(names | {"GlobalConstraint": limits.index, "Generator": budgeted.index})
        self.initial, self.cyclic = (
            np.concatenate([active(n, c)[own[at]].to_numpy(kind) for c, own in LEVELS.items()])
            for at, kind in ((1, float), (2, bool))
        )
        free, sense = np.full(len(self.storage), np.inf), limits["sense"]
        self.least = np.r_[
            -free, limits["constant"].where(sense != "<=", -np.inf), budgeted["e_sum_min"]
        ]
        self.most = np.r_[
            free, limits["constant"].where(sense != ">=", np.inf), budgeted["e_sum_max"]
        ]
        self.side = np.isinf(self.most) * 1.0 - np.isinf(self.least)
        self.side[: len(free)], self.power = (
            _sides(n),
            np.r_[_powers(n), np.zeros(len(self.index) - len(free))],
        )

        units = active(n, "StorageUnit")
        self.size = np.r_[
            (units["p_nom"] * units["max_hours"]).fillna(0.0), active(n, "Store")["e_nom"]
        ]
        self.short = self.size < _SHORT * self.power[: len(free)]

        held, flows = np.eye(len(self.index), len(free)), []
        self.offset = np.zeros(len(self.index))
        for at, (_, limit) in enumerate(limits.iterrows(), len(free)):
            counted = counted_by(n, limit)
            held[at] = np.concatenate(
                [counted[c].reindex(names[c], fill_value=0.0) for c in LEVELS]
            )
            self.offset[at] = -held[at] @ self.initial * (limit["type"] != ATMOSPHERE)
            fuel = limit["type"] == "primary_energy"
            flows += [(at, name, factor, fuel) for name, factor in counted["Generator"].items()]
        first = len(self.index) - len(budgeted)
        flows += [(at, name, 1.0, False) for at, name in enumerate(budgeted.index, first)]
        self.held = sparse.csr_array(held)
        self.flows = pd.DataFrame(flows, columns=["stock", "generator", "factor", "fuel"])
        self.growing = np.count_nonzero(held, axis=1) == 0
        lowest = extremes(n, "Generator", "p_min_pu")[0]
        for at, name, factor, _ in flows:
            self.growing[at] &= factor > 0 and lowest[name] >= 0

    def levels(self, operation: Operation) -> np.ndarray:
        """Return the level of each storage, by snapshot."""
        found = [np.empty((len(next(iter(operation.values()))), 0))]
        for component, (level, _, _) in LEVELS.items():
            if len(names := names_of(self.storage, component)):
                found.append(operation[f"{component}-{level}"][names].to_numpy())
        return np.hstack(found)

    def used(self, n: Network, operation: Operation) -> np.ndarray:
        """Return, by snapshot of `operation`, what has been added up since the first of `n`."""
        count = len(next(iter(operation.values())))
        used = np.zeros((count, len(self.index)))
        if len(self.flows):
            output = operation["Generator-p"][self.flows["generator"]].to_numpy()
            np.add.at(used.T, self.flows["stock"].to_numpy(), (output * self._rates(n)[:count]).T)
        return used.cumsum(axis=0)

    def path(self, n: Network, operation: Operation) -> np.ndarray:
        """Return each stock in each snapshot of a schedule for the whole period."""
        return self.offset + self.used(n, operation) + self.levels(operation) @ self.held.T

    def worth(self, solution: Solution) -> np.ndarray:
        """Return what one more unit of each stock is worth, by snapshot of a single solve."""
        worth = np.zeros((len(next(iter(solution.primal.values()))), len(self.index)))
        for at, (kind, name) in enumerate(self.index):
            if kind in LEVELS:
                worth[:, at] = solution.dual[f"{kind}-energy_balance"][name]
            elif kind == "GlobalConstraint":
                worth[:, at] = solution.dual[f"{kind}-{name}"].iloc[0, 0]
            else:
                ends = (solution.dual.get(f"Generator-e_sum_{end}") for end in ("min", "max"))
                worth[:, at] = sum(end.iloc[0].get(name, 0.0) for end in ends if end is not None)
        return worth

    def matrix(self, n: Network, arrays: ModelArrays) -> sparse.csr_array:
        """Return what the variables of a window's model add to each stock by its end."""
        width = len(arrays.program.cost)
        picks = sparse.eye_array(width, format="csr")[self.columns(arrays, -1)]
        matrix = self.held @ picks
        if len(self.flows):
            at = (
                arrays.columns["Generator-p"]
                .sel(name=self.flows["generator"].to_numpy())
                .to_numpy()
            )
            rows = np.tile(self.flows["stock"].to_numpy(), len(at))
            matrix += sparse.csr_array((self._rates(n).ravel(), (rows, at.ravel())), matrix.shape)
        return sparse.csr_array(matrix)

    def columns(self, arrays: ModelArrays, step: int) -> np.ndarray:
        """Return where a model has the level of each storage in one of its steps."""
        found = [np.empty(0, dtype=int)]
        for component, (level, _, _) in LEVELS.items():
            if len(names := names_of(self.storage, component)):
                at = arrays.columns[f"{component}-{level}"]
                found.append(at.to_numpy()[step, at.indexes["name"].get_indexer(names)])
        return np.concatenate(found)

    def _rates(self, n: Network) -> np.ndarray:
        efficiency = hourly(
            n, "Generator", "efficiency", pd.Index(self.flows["generator"])
        ).to_numpy()
        per_mwh = self.flows["factor"].to_numpy() / np.where(self.flows["fuel"], efficiency, 1.0)
        return per_mwh * n.snapshot_weightings[["generators"]].to_numpy()


def _index(names: dict[str, pd.Index]) -> pd.MultiIndex:
    pairs = [(kind, name) for kind, own in names.items() for name in own]
    return pd.MultiIndex.from_frame(pd.DataFrame(pairs, columns=["kind", "name"], dtype=object))


def _sides(n: Network) -> np.ndarray:
    stores, buses = active(n, "Store"), active(n, "Generator")["bus"]
    fed = stores["bus"].isin(buses[~buses.isin(consumer_buses(n))])
    emitted = stores.index.isin(with_role(n, "Store", "emissions"))
    return np.r_[extremes(n, "StorageUnit", "inflow")[1] > 0, np.where(emitted, -1.0, fed)]


def _powers(n: Network) -> np.ndarray:
    links, buses = active(n, "Link"), active(n, "Store")["bus"]
    drained = buses.map(links["p_nom"].groupby(links["bus0"]).sum()).astype(float)
    drained = drained.mask(buses.isin(consumer_buses(n)), inelastic_load(n).sum(axis=1).max())
    return np.nan_to_num(np.r_[active(n, "StorageUnit")["p_nom"], drained], posinf=0.0)

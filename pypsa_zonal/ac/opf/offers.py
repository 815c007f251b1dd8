"""The bids of a network as the decisions of an AC optimal power flow."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_zonal.ac.load_flow.terminals import Terminals
from pypsa_zonal.clearing.time_links import UNITS
from pypsa_zonal.errors import InfeasibleError, listing
from pypsa_zonal.market.assets import active, capacity, hourly, inelastic_load, ports
from pypsa_zonal.market.store import price_cap

STORAGE = ("StorageUnit-p_dispatch", "StorageUnit-p_store", "Store-p")

Ranges = dict[str, tuple[pd.DataFrame, pd.DataFrame]]


@dataclass(frozen=True, eq=False)
class Offers:
    """Decisions in MW, named like the variables of the linear designs; rows are snapshots.

    A decision ``x`` between `lower` and `upper` costs ``linear · x + quadratic · x²``. Each
    entry of `feeds` says that a decision injects ``rate · x`` at a bus, with a complex `rate`.

    Attributes
    ----------
    index
        ``(variable, name)`` of each decision.
    feeds
        ``decision`` and ``bus`` positions, one row for each column of `rate`.
    load
        The active power that inelastic load asks of each bus.
    """

    index: pd.MultiIndex
    lower: np.ndarray
    upper: np.ndarray
    linear: np.ndarray
    quadratic: np.ndarray
    feeds: pd.DataFrame
    rate: np.ndarray
    load: np.ndarray

    @classmethod
    def of(cls, n: pypsa.Network, terminals: Terminals, held: Ranges) -> "Offers":
        """Collect the bids, with the ranges in `held` in place of the decisions' own."""
        load = inelastic_load(n)
        terms = {f"{component}-p": _dispatched(n, component) for component in UNITS}
        terms["Load-shed"] = (0 * load, load.clip(lower=0), 0 * load + price_cap(n), 0 * load)
        for variable in STORAGE:
            idle = pd.DataFrame(0.0, n.snapshots, active(n, variable.split("-")[0]).index)
            terms[variable] = (idle, idle, idle, idle)
        lower, upper, linear, quadratic = (
            pd.concat({variable: parts[k] for variable, parts in terms.items()}, axis=1)
            for k in range(4)
        )
        index, low, high = lower.columns, np.array(lower, float), np.array(upper, float)
        for variable, ranges in held.items():
            positions = _positions(index, variable, ranges[0].columns)
            for bound, values in zip((low, high), ranges, strict=True):
                bound[:, positions] = np.where(np.isinf(values), bound[:, positions], values)

        if (crossed := (low > high).any(axis=0)).any():
            raise InfeasibleError(
                f"{listing(index[crossed].get_level_values(1))} has p_min_pu above p_max_pu in "
                "some snapshot. Lower the minimum."
            )
        loads = terminals.of_kind("Load")
        feeds, rate = _feeds(n, index, load.to_numpy(), -terminals.q_min[:, loads])
        return cls(
            index=index,
            lower=low,
            upper=high,
            linear=linear.to_numpy(float),
            quadratic=quadratic.to_numpy(float),
            feeds=feeds,
            rate=rate,
            load=load.to_numpy() @ terminals.to_buses[loads],
        )

    def positions(self, variable: str, names: pd.Index) -> np.ndarray:
        """Return where the named decisions of one variable are."""
        return _positions(self.index, variable, names)


def _positions(index: pd.MultiIndex, variable: str, names: pd.Index) -> np.ndarray:
    if names.empty:
        return np.array([], int)
    return index.get_indexer(pd.MultiIndex.from_product([[variable], names]))


def _dispatched(n: pypsa.Network, component: str) -> tuple[pd.DataFrame, ...]:
    fixed = hourly(n, component, "p_set")
    return (
        fixed.fillna(capacity(n, component, "p_min_pu")),
        fixed.fillna(capacity(n, component, "p_max_pu")),
        hourly(n, component, "marginal_cost"),
        hourly(n, component, "marginal_cost_quadratic"),
    )


def _feeds(
    n: pypsa.Network, index: pd.MultiIndex, load: np.ndarray, reactive_load: np.ndarray
) -> tuple[pd.DataFrame, np.ndarray]:
    # Curtailing a load relieves the grid of its reactive power in proportion.
    relief = np.divide(reactive_load, load, out=np.zeros(load.shape), where=load > 0)
    entries = [("Load-shed", active(n, "Load").bus, 1 + 1j * relief)]
    for variable in ("Generator-p", *STORAGE):
        units = active(n, variable.split("-")[0])
        sign = units.sign.to_numpy(float) * (-1 if variable.endswith("p_store") else 1)
        entries.append((variable, units.bus, np.tile(sign, (len(n.snapshots), 1))))
    for component in ("Link", "Process"):
        for _, buses, rate in ports(n, component, active(n, component).index):
            entries.append((f"{component}-p", buses, rate.to_numpy()))
    feeds = pd.DataFrame(
        {
            "decision": np.concatenate([_positions(index, v, at.index) for v, at, _ in entries]),
            "bus": np.concatenate([n.buses.index.get_indexer(at) for _, at, _ in entries]),
        }
    )
    return feeds, np.hstack([rate for *_, rate in entries])

"""From the values of the model's variables to injections at buses and flows over cuts."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from pypsa import Network
from scipy import sparse

from pypsa_zonal.inputs.cuts import cut_load, cut_weights
from pypsa_zonal.inputs.roles import transmission_links
from pypsa_zonal.inputs.terminals import asset_buses, converters, terminals
from pypsa_zonal.market.components import BRANCHES, active, inelastic_load, names_of, ports
from pypsa_zonal.market.cuts import Cut, flow_variable

Operation = Mapping[str, pd.DataFrame]
"""Values by snapshot and asset under PyPSA's variable names, such as ``Generator-p``."""


def values(n: Network, operation: Operation, variable: str) -> pd.DataFrame:
    """Return a variable for all assets in service, zero where the operation lacks it."""
    names = active(n, variable.partition("-")[0]).index
    if variable not in operation:
        return pd.DataFrame(0.0, n.snapshots, names)
    frame = operation[variable]
    return frame if frame.columns.equals(names) else frame.reindex(columns=names, fill_value=0.0)


def sum_by(frame: pd.DataFrame, groups: pd.Series, index: pd.Index) -> pd.DataFrame:
    """Add up columns by the group of each. Groups outside `index` are left out."""
    target = index.get_indexer(groups.reindex(frame.columns))
    kept = np.flatnonzero(target >= 0)
    shape = (frame.shape[1], len(index))
    membership = sparse.csr_array((np.ones(len(kept)), (kept, target[kept])), shape=shape)
    return pd.DataFrame(frame.to_numpy(float) @ membership, frame.index, index)


def bus_load(n: Network) -> pd.DataFrame:
    """Return the inelastic load at each bus."""
    return sum_by(inelastic_load(n), active(n, "Load")["bus"], n.c.buses.static.index)


def asset_injections(n: Network, operation: Operation) -> dict[str, pd.DataFrame]:
    """Return the MW that each generator, storage unit, store and load feeds into its bus."""
    net = {
        "Generator": values(n, operation, "Generator-p"),
        "StorageUnit": values(n, operation, "StorageUnit-p_dispatch")
        - values(n, operation, "StorageUnit-p_store"),
        "Store": values(n, operation, "Store-p"),
    }
    signed = {component: p * active(n, component)["sign"] for component, p in net.items()}
    return signed | {"Load": values(n, operation, "Load-shed") - inelastic_load(n)}


def link_injections(n: Network, operation: Operation) -> pd.DataFrame:
    """Return what transmission links feed into each bus."""
    buses, p = n.c.buses.static.index, values(n, operation, "Link-p")
    ends = ports(n, "Link", transmission_links(n))
    parts = (sum_by(p[at.index] * rate, at, buses) for _, at, rate in ends)
    return sum(parts, pd.DataFrame(0.0, n.snapshots, buses))


def terminal_power(n: Network, operation: Operation) -> pd.DataFrame:
    """Return the MW that each of the `terminals` feeds into its bus."""
    parts = list(asset_injections(n, operation).values())
    for component, names in converters(n).items():
        p = values(n, operation, f"{component}-p")
        parts += [p[at.index] * rate for _, at, rate in ports(n, component, names)]
    return pd.DataFrame(np.hstack(parts), n.snapshots)


def unit_income(n: Network, prices: pd.DataFrame, component: str, names: pd.Index) -> pd.DataFrame:
    """Return what a MWh of each unit's ``p`` sells for, less what it must buy."""
    units, income = active(n, component), pd.DataFrame(0.0, n.snapshots, names)
    if "bus" in units:
        return income + prices[units["bus"][names]].to_numpy() * units["sign"][names].to_numpy()
    for _, buses, rate in ports(n, component, names):
        income = income.add(rate * prices[buses].to_numpy(), fill_value=0.0)
    return income[names]


def at_buses(n: Network, by_terminal: pd.DataFrame) -> pd.DataFrame:
    """Add up a table of some of the `terminals` by bus."""
    return sum_by(by_terminal, terminals(n)["bus"], n.c.buses.static.index)


def assets_by_bus(n: Network, frame: pd.DataFrame) -> pd.DataFrame:
    """Add up a table of ``(component, name)`` by bus."""
    return sum_by(frame, asset_buses(n), n.c.buses.static.index)


def bus_injections(n: Network, operation: Operation) -> pd.DataFrame:
    """Return what each bus feeds into lines, transformers and transmission links."""
    return at_buses(n, terminal_power(n, operation))


def cut_flows(
    n: Network, cuts: Sequence[Cut], operation: Operation, flows: pd.DataFrame
) -> pd.DataFrame:
    """Return the left-hand side of each cut under physical `flows`."""
    total = cut_load(n, cuts)
    physical = {flow_variable(component): component for component in BRANCHES}
    for variable, weights in cut_weights(n, cuts).items():
        amounts = values(n, operation, variable)[weights.columns]
        if component := physical.get(variable):
            for name in weights.columns.intersection(names_of(flows.columns, component)):
                amounts = amounts.assign(**{name: flows[component, name]})
        total += amounts @ weights.T
    return total

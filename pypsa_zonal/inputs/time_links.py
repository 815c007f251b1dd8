"""What ties a network's hours together."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.inputs.global_limits import held_limits
from pypsa_zonal.inputs.orders import order_couplings
from pypsa_zonal.market.components import (
    UNITS,
    active,
    is_set,
)
from pypsa_zonal.market.ntc import stated_terms
from pypsa_zonal.market.reading import once

RAMPS = ("ramp_limit_up", "ramp_limit_down", "ramp_limit_start_up", "ramp_limit_shut_down")

LEVELS = {
    "StorageUnit": ("state_of_charge", "state_of_charge_initial", "cyclic_state_of_charge"),
    "Store": ("e", "e_initial", "e_cyclic"),
}
"""The level of storage, its initial value, and whether it is cyclic."""


@once
def has_memory(n: Network, component: str) -> pd.Series:
    """Tell by unit whether a ramp limit or its commitment ties it to the hour before."""
    tied = active(n, component)["committable"].astype(bool)
    for attribute in RAMPS:
        tied = tied | is_set(n, component, attribute)
    return tied


def has_commitment(n: Network) -> bool:
    """Tell whether any unit in service is committable."""
    return any(active(n, component)["committable"].any() for component in UNITS)


def has_budget(n: Network) -> pd.Series:
    """Tell by generator whether its energy over all snapshots is limited."""
    generators = active(n, "Generator")
    return np.isfinite(generators["e_sum_min"]) | np.isfinite(generators["e_sum_max"])


def budgets(n: Network) -> Iterator[tuple[str, pd.Index]]:
    """Yield the kinds and names of the limits on all snapshots together."""
    if len(limits := held_limits(n)):
        yield "global constraint", limits.index
    if (limited := has_budget(n)).any():
        yield "energy budget of the generator", limited.index[limited]


def couplings(n: Network, orders: bool = True) -> Iterator[tuple[str, pd.Index]]:
    """Yield the kinds and names of all that makes one hour depend on another, `orders` or not."""
    yield from order_couplings(n) if orders else ()
    for component, kind in {"StorageUnit": "storage unit", "Store": "store"}.items():
        if len(names := active(n, component).index):
            yield kind, names
    for component in UNITS:
        if (tied := has_memory(n, component)).any():
            yield f"ramp limit or commitment of the {component.lower()}", tied.index[tied]
    if ramps := stated_terms(n, "ramp"):
        yield "ramp limit of the border", pd.Index([interface.name for interface in ramps])
    yield from budgets(n)


def storage_weights(n: Network) -> np.ndarray:
    """Return, as a column, how often the objective counts a MWh that storage moves once."""
    weights = n.snapshot_weightings
    return (weights["objective"] / weights["stores"]).replace(np.inf, 1.0).to_numpy()[:, None]

"""What ties a network's hours together, and what may vary between independent hours."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.inputs.preparation import CAPACITIES
from pypsa_zonal.market.assets import PASSIVE, UNITS, active, capacity, hourly
from pypsa_zonal.solve.template import StepData

RAMPS = ("ramp_limit_up", "ramp_limit_down", "ramp_limit_start_up", "ramp_limit_shut_down")
_OFFERS = {"p_min_pu", "p_max_pu", "marginal_cost", "marginal_cost_quadratic"}
# Varying inputs that `step_data` and the builders follow, or that no linear model reads.
_FOLLOWED = {
    "Generator": _OFFERS | {"q_set", "efficiency"},
    "Link": _OFFERS,
    "Process": _OFFERS,
    "Load": {"p_set", "q_set"},
    "Line": {"s_max_pu"},
    "Transformer": {"s_max_pu", "phase_shift"},
}


def is_set(n: Network, component: str, attribute: str) -> pd.Series:
    """Tell by asset in service whether an optional attribute has a value in any snapshot."""
    assets = active(n, component)
    series = n.components[component].dynamic.get(attribute, pd.DataFrame())
    return assets[attribute].notna() | assets.index.isin(series.columns[series.notna().any()])


def has_memory(n: Network, component: str) -> pd.Series:
    """Tell by unit whether a ramp limit or its commitment ties it to the hour before."""
    tied = active(n, component)["committable"].astype(bool)
    for attribute in RAMPS:
        tied = tied | is_set(n, component, attribute)
    return tied


def has_budget(n: Network) -> pd.Series:
    """Tell by generator whether its energy over all snapshots is limited."""
    generators = active(n, "Generator")
    return np.isfinite(generators["e_sum_min"]) | np.isfinite(generators["e_sum_max"])


def budgets(n: Network) -> Iterator[tuple[str, pd.Index]]:
    """Yield the kinds and names of the limits on all snapshots together."""
    limits = n.c.global_constraints.static
    operational = limits["type"].isin(["primary_energy", "operational_limit"])
    if operational.any():
        yield "global constraint", limits.index[operational]
    if (limited := has_budget(n)).any():
        yield "energy budget of the generator", limited.index[limited]


def couplings(n: Network) -> Iterator[tuple[str, pd.Index]]:
    """Yield the kinds and names of all that makes one hour depend on another."""
    for component, kind in {"StorageUnit": "storage unit", "Store": "store"}.items():
        if len(names := active(n, component).index):
            yield kind, names
    for component in UNITS:
        if (tied := has_memory(n, component)).any():
            yield f"ramp limit or commitment of the {component.lower()}", tied.index[tied]
    yield from budgets(n)


def follows_template(n: Network) -> bool:
    """Tell whether everything that varies by the hour is something that `step_data` follows."""
    for component in (*CAPACITIES, "Load"):
        data = n.components[component]
        inputs = data.defaults.index[data.defaults["status"].str.startswith("Input")]
        for attribute in set(inputs) & set(data.dynamic) - _FOLLOWED.get(component, set()):
            series = data.dynamic[attribute].filter(items=active(n, component).index)
            if series.shape[1] and (series.nunique(dropna=False) > 1).any():
                return False
    return True


def step_data(n: Network, modelled: Network) -> StepData:
    """Return the costs and right-hand sides of the model of `modelled` in the hours of `n`."""
    data, weights = StepData(n.snapshots), n.snapshot_weightings[["objective"]].to_numpy()
    for component in PASSIVE:
        rating = capacity(n, component, "s_max_pu")
        data.rhs |= {f"{component}-fix-s-upper": rating, f"{component}-fix-s-lower": -rating}
    for component in UNITS:
        data.rhs[f"{component}-fix-p-lower"] = capacity(n, component, "p_min_pu")
        data.rhs[f"{component}-fix-p-upper"] = capacity(n, component, "p_max_pu")
        data.cost[f"{component}-p"] = hourly(n, component, "marginal_cost") * weights
        data.squared_cost[f"{component}-p"] = (
            hourly(n, component, "marginal_cost_quadratic") * weights
        )

    data.rhs |= {name: rhs(n) for name, rhs in modelled.builder_record.rhs.items()}
    for variable, price in modelled.builder_record.costs:
        cost = price(n) * weights
        data.cost[variable] = (
            cost.add(data.cost[variable], fill_value=0.0) if variable in data.cost else cost
        )
    return data

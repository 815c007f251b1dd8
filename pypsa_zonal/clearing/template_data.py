"""What may differ between hours, so that the model of one hour or one window serves for all."""

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.constraints.terms import balance_constraints
from pypsa_zonal.grid.operation import bus_load
from pypsa_zonal.inputs.time_links import LEVELS, has_memory
from pypsa_zonal.market.components import CAPACITIES, PASSIVE, UNITS, active, capacity, hourly
from pypsa_zonal.solve.template import StepData

_OFFERS = {"p_min_pu", "p_max_pu", "marginal_cost", "marginal_cost_quadratic"}
# Varying inputs that `step_data` and the builders follow, or that no linear model reads.
# A window in which a level is set gets a model of its own.
_FOLLOWED = {
    "Generator": _OFFERS | {"q_set", "efficiency"},
    "Link": _OFFERS,
    "Process": _OFFERS,
    "StorageUnit": _OFFERS
    | {"q_set", "inflow", "marginal_cost_storage", "spill_cost", "state_of_charge_set"},
    "Store": _OFFERS | {"q_set", "e_min_pu", "e_max_pu", "marginal_cost_storage", "e_set"},
    "Load": {"p_set", "q_set"},
    "Line": {"s_max_pu"},
    "Transformer": {"s_max_pu", "phase_shift"},
}


def follows_template(n: Network) -> bool:
    """Tell whether everything that varies by the hour is something that `step_data` follows."""
    for component in (*CAPACITIES, "Load"):
        data = n.components[component]
        inputs = data.defaults.index[data.defaults["status"].str.startswith("Input")]
        assets = active(n, component)
        # A limit that is infinite in the modelled hours has no row for the others.
        boundless = assets.index[
            np.isinf(assets.get(CAPACITIES.get(component), 0 * assets["active"]))
        ]
        for attribute in set(inputs) & set(data.dynamic):
            if (series := data.dynamic[attribute]).empty:
                continue
            if attribute not in _FOLLOWED[component]:
                series = series.filter(items=assets.index)
            else:
                series = np.sign(
                    series.filter(items=boundless if attribute.endswith("_pu") else [])
                )
            if (series.nunique(dropna=False) > 1).any():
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

        _add_ramps(data, n, component)
    _add_storage(data, n)
    data.rhs |= dict.fromkeys(balance_constraints(modelled.model.constraints), bus_load(n))
    data.rhs |= {name: rhs(n) for name, rhs in modelled.builder_record.rhs.items()}
    for variable, assets in modelled.builder_record.waived:
        for costs in (data.cost, data.squared_cost):
            costs[variable] = costs[variable] * ~costs[variable].columns.isin(assets)
    for variable, price in modelled.builder_record.costs:
        cost = price(n) * weights
        data.cost[variable] = (
            cost.add(data.cost[variable], fill_value=0.0) if variable in data.cost else cost
        )
    return data


def _add_ramps(data: StepData, n: Network, component: str) -> None:
    units = active(n, component)[has_memory(n, component)]
    for way, sign in {"up": 1.0, "down": -1.0}.items() if len(units) else ():
        limit = hourly(n, component, f"ramp_limit_{way}", units.index).fillna(1.0) * units["p_nom"]
        limit.iloc[0] += (sign * units["p_init"].where(units["up_time_before"] > 0, 0.0)).fillna(
            np.inf
        )
        data.rhs[f"{component}-p-ramp_limit_{way}"] = sign * limit


def _add_storage(data: StepData, n: Network) -> None:
    weights, elapsed = (
        n.snapshot_weightings[[kind]].to_numpy() for kind in ("objective", "stores")
    )
    for component, (level, initial, _) in LEVELS.items():
        if (assets := active(n, component)).empty:
            continue
        if component == "Store":
            output, gained = "Store-p", pd.DataFrame(0.0, n.snapshots, assets.index)
            data.rhs["Store-fix-e-lower"] = capacity(n, component, "e_min_pu")
            data.rhs["Store-fix-e-upper"] = capacity(n, component, "e_max_pu")
        else:
            output, inflow = "StorageUnit-p_dispatch", hourly(n, component, "inflow")
            data.rhs["StorageUnit-fix-p_dispatch-upper"] = capacity(n, component, "p_max_pu")
            data.rhs["StorageUnit-fix-p_store-upper"] = -capacity(n, component, "p_min_pu")
            data.cost["StorageUnit-spill"] = hourly(n, component, "spill_cost") * weights
            data.upper["StorageUnit-spill"], gained = inflow.clip(lower=0), inflow * elapsed
        gained.iloc[0] += assets[initial]
        data.rhs[f"{component}-energy_balance"] = -gained
        data.cost[output] = hourly(n, component, "marginal_cost") * weights
        data.squared_cost[output] = hourly(n, component, "marginal_cost_quadratic") * weights
        data.cost[f"{component}-{level}"] = hourly(n, component, "marginal_cost_storage") * weights

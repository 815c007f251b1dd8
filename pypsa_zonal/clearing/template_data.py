"""What may differ between independent hours, so that one hour's model serves for all."""

from pypsa import Network

from pypsa_zonal.constraints.terms import balance_constraints
from pypsa_zonal.grid.operation import bus_load
from pypsa_zonal.market.components import CAPACITIES, PASSIVE, UNITS, active, capacity, hourly
from pypsa_zonal.solve.template import StepData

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

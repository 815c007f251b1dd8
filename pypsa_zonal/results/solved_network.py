"""A schedule written into a network, where PyPSA would have put it."""

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal import compat
from pypsa_zonal.grid.operation import asset_injections, sum_by, values
from pypsa_zonal.grid.physics import switched_grid, whole_grid
from pypsa_zonal.inputs import notes
from pypsa_zonal.inputs.time_links import storage_weights
from pypsa_zonal.market.components import (
    BRANCHES,
    CAPACITIES,
    PASSIVE,
    active,
    hourly,
    is_link,
    names_of,
    ports,
)
from pypsa_zonal.results.schedule import Schedule
from pypsa_zonal.results.storage import WATER_VALUES
from pypsa_zonal.results.welfare import GLOBAL_LIMITS, Priced


def solved_network(schedule: Schedule, market: Priced) -> Network:
    """Return a copy of the inputs with dispatch, physical flows, angles and the market's prices."""
    n, operation, flows = compat.copy_network(schedule.inputs), schedule.operation, schedule.flows

    def write(component: str, attribute: str, frame: pd.DataFrame) -> None:
        data = n.components[component]
        full = frame.reindex(columns=data.static.index, fill_value=0.0)
        data.dynamic[attribute] = full.rename_axis(index="snapshot", columns="name").copy()

    for variable, frame in operation.items():
        component, attribute = variable.split("-")
        if attribute in n.components[component].dynamic:
            write(component, attribute, frame)
    for component, injection in asset_injections(n, operation).items():
        write(component, "p", injection / active(n, component)["sign"])
    for component, nominal in CAPACITIES.items():
        static = n.components[component].static
        static[f"{nominal}_opt"] = static[nominal]

    physical = {
        c: flows[c] if len(names_of(flows.columns, c)) else flows.iloc[:, :0].droplevel(0, axis=1)
        for c in BRANCHES
    }
    for component in PASSIVE:
        write(component, "p0", physical[component] + values(n, operation, f"{component}-loss0"))
        write(component, "p1", values(n, operation, f"{component}-loss1") - physical[component])
    feed_in = schedule.injections.copy()
    for component in ("Link", "Process"):
        p = values(n, operation, f"{component}-p")
        carrying = physical["Link"].columns if component == "Link" else p.columns[:0]
        # What the second stage adds to a link's schedule is lossless.
        steered = (physical["Link"][carrying] - p[carrying]).reindex(
            columns=p.columns, fill_value=0.0
        )
        write(component, "p", p + steered)
        for port, buses, rate in ports(n, component, p.columns):
            delivered = p[buses.index] * rate + steered[buses.index] * (-1 if port == "0" else 1)
            delivered -= values(n, operation, f"{component}-loss{port}")[buses.index]
            write(component, f"p{port}", -delivered)
            feed_in += sum_by(delivered.filter(items=carrying), buses, feed_in.columns)

    grid = whole_grid(n)
    passive, shifts = flows.loc[:, ~is_link(flows.columns)].to_numpy(), grid.phase_shifts(n)
    angles = np.zeros((len(flows), len(grid.buses)))
    for opened, hours in schedule.topologies.items():
        angles[hours] = switched_grid(schedule.inputs, opened).angles(passive[hours], shifts[hours])
    if "phase_shift_opt" in n.c.transformers.dynamic and len(n.c.transformers.static):
        write("Transformer", "phase_shift_opt", hourly(n, "Transformer", "phase_shift"))
    # Before PyPSA 1.3, its own load flow reads the static angle alone.
    steady = schedule.phase_shifts.loc[:, schedule.phase_shifts.nunique() == 1]
    n.c.transformers.static.loc[steady.columns, "phase_shift"] = steady.iloc[0]
    _record_openings(n, schedule)
    write("Bus", "v_ang", pd.DataFrame(angles, n.snapshots, grid.buses))
    write("Bus", "p", feed_in)
    write("Bus", "marginal_price", market.prices)
    if (limits := market.details.get(GLOBAL_LIMITS)) is not None:
        n.c.global_constraints.static["mu"] = 0.0 - limits["price"]
    n.meta = {key: entry for key, entry in n.meta.items() if key != notes.KEY}
    if schedule is market:
        worth = market.details.get(WATER_VALUES, pd.DataFrame())
        for component in worth.columns.unique(0):
            write(component, "mu_energy_balance", worth[component] * storage_weights(n))
        shadow_prices = market.shadow_prices
        for component in set(PASSIVE) & set(shadow_prices.columns.unique(0)):
            # PyPSA's are weighted by snapshot, and negative on the upper side.
            weighted = shadow_prices[component].mul(schedule.weights, axis=0)
            forward = physical[component][weighted.columns] > 0
            write(component, "mu_upper", -weighted.where(forward, 0.0))
            write(component, "mu_lower", weighted.where(~forward, 0.0))
    costs = schedule.asset_costs.sum(axis=1) + schedule.action_cost.sum(axis=1)
    compat.set_objective(n, float(schedule.total(costs)))
    return n


def _record_openings(n: Network, schedule: Schedule) -> None:
    """Write ``lines_t.open``, as PyPSA has no hourly ``active``. What never closes is inactive."""
    for component in schedule.opened.columns.unique(0):
        opened, data = schedule.opened[component], n.components[component]
        data.static.loc[opened.columns[opened.all()], "active"] = False
        sometimes = opened.loc[:, opened.any() & ~opened.all()].astype(float)
        if sometimes.shape[1]:
            data.dynamic["open"] = sometimes.rename_axis(index="snapshot", columns="name")

"""The tables of a result, read from a solution."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.modelling import bare_buses
from pypsa_zonal.constraints.borders import RAMP_LIMITS
from pypsa_zonal.constraints.switching import OPEN
from pypsa_zonal.constraints.terms import balance_constraints, every_hour
from pypsa_zonal.constraints.transport import BACKWARD, FORWARD
from pypsa_zonal.grid.border_flows import LOSS_VARIABLES
from pypsa_zonal.grid.controls import TAPS, TURN
from pypsa_zonal.grid.operation import Operation, bus_injections, sum_by, values
from pypsa_zonal.grid.outages import labels
from pypsa_zonal.grid.pooling import Pooling
from pypsa_zonal.inputs.branches import branches
from pypsa_zonal.inputs.global_limits import held_limits
from pypsa_zonal.inputs.lost_load import load_values
from pypsa_zonal.inputs.shifters import SAME_ANGLE
from pypsa_zonal.inputs.time_links import LEVELS, storage_weights
from pypsa_zonal.market.components import BRANCHES, active, by_component, names_of
from pypsa_zonal.market.cuts import flow_variable
from pypsa_zonal.market.store import price_cap
from pypsa_zonal.results.costs import VARIABLES
from pypsa_zonal.results.orders import block_table
from pypsa_zonal.results.result import Result
from pypsa_zonal.results.settlement import PricedRedispatch
from pypsa_zonal.results.storage import PLANNED_VALUES, STORAGE_LEVELS, WATER_VALUES
from pypsa_zonal.solve.model import FORGONE, Solution

Valued = TypeVar("Valued", Result, PricedRedispatch)
_NOTHING = 1e-6  # MW


def read_operation(n: Network, solution: Solution) -> dict[str, pd.DataFrame]:
    """Return the variables that describe what the assets in service do."""
    wanted = VARIABLES | LOSS_VARIABLES
    assets = {name: _table(n, solution.primal, name) for name in solution.primal if name in wanted}
    return assets | _read_actions(n, solution)


def _read_actions(n: Network, solution: Solution) -> dict[str, pd.DataFrame]:
    found = {}
    if (turn := solution.primal.get(TURN)) is not None:
        found[TURN] = turn.where(turn.abs() > SAME_ANGLE / 100, 0.0).set_axis(n.snapshots)
    if (taps := solution.primal.get(TAPS)) is not None:
        found[TAPS] = taps.round().set_axis(n.snapshots) + 0.0
    if (opened := solution.primal.get(OPEN)) is not None:
        index = branches(n).index
        own = index[pd.Index(labels(index)).get_indexer(opened.columns)]
        opened = pd.DataFrame(opened.to_numpy().round(6) + 0.0, n.snapshots, own)
        found |= {f"{component}-open": opened[component] for component in own.unique(0)}
    return found


def read_flows(n: Network, solution: Solution) -> pd.DataFrame:
    """Return the model's flow on every branch."""
    index = branches(n).index
    return by_component(
        {c: _table(n, solution.primal, flow_variable(c))[names_of(index, c)] for c in BRANCHES}
    )


def read_prices(n: Network, solution: Solution, operation: Operation) -> pd.DataFrame:
    """Return the duals of the nodal balances in currency/MWh."""
    buses, loads = n.c.buses.static.index, active(n, "Load")["bus"]
    duals = pd.concat([solution.dual[name] for name in balance_constraints(solution.dual)], axis=1)
    prices = _per_hour(n, duals).reindex(columns=buses)
    cap = load_values(n).groupby(loads).max().reindex(buses, fill_value=price_cap(n)).to_numpy()
    found = np.where(buses.isin(bare_buses(n)), cap, prices)
    if (found > cap).any():
        # Where all load is cut off and nothing else trades, one more MW of load costs the cap.
        shed = sum_by(values(n, operation, "Load-shed"), loads, buses)
        idle = bus_injections(n, operation).abs() < _NOTHING
        found = np.where((shed > _NOTHING) & idle, np.minimum(found, cap), found)
    return pd.DataFrame(found + 0.0, prices.index, buses)


def read_price_leeway(n: Network, solution: Solution) -> list[pd.DataFrame]:
    """Return by how much each price could be lower, as a negative number, and higher."""
    buses, nothing = n.c.buses.static.index, pd.DataFrame(index=n.snapshots)
    sides = (
        [_per_hour(n, side[name]) for name in balance_constraints(side)]
        for side in (solution.down, solution.up)
    )
    return [
        pd.concat([nothing, *side], axis=1).reindex(columns=buses, fill_value=0.0) for side in sides
    ]


def read_global_limits(n: Network, solution: Solution) -> pd.DataFrame:
    """Return the global constraints with their ``price``: what one more unit is worth."""
    limits = n.c.global_constraints.static
    mu = limits["mu"].astype(float)
    for name in held_limits(n).index:
        if (dual := solution.dual.get(f"GlobalConstraint-{name}")) is not None:
            mu[name] = dual.iloc[0, 0]
        elif PLANNED_VALUES in solution.notes:
            mu[name] = solution.notes[PLANNED_VALUES]["GlobalConstraint", name].iloc[0]
    return limits[["type", "carrier_attribute", "sense", "constant"]].assign(price=0.0 - mu)


def read_storage(n: Network, solution: Solution) -> dict[str, pd.DataFrame]:
    """Return the MWh in storage, the worth of one more, and the plan that windows followed."""
    own = {c: names[0] for c, names in LEVELS.items() if len(active(n, c))}
    plan = {name: table for name, table in solution.notes.items() if name != FORGONE}
    if not own:
        return plan
    levels = {c: _table(n, solution.primal, f"{c}-{level}") for c, level in own.items()}
    tables = {STORAGE_LEVELS: levels}
    if all(f"{c}-energy_balance" in solution.dual for c in own):
        tables[WATER_VALUES] = {
            c: _table(n, solution.dual, f"{c}-energy_balance") / storage_weights(n) for c in own
        }
    named = {
        name: pd.concat(table, axis=1, names=["kind", "name"]) for name, table in tables.items()
    }
    return named | plan


def with_blocks(result: Result, solution: Solution) -> Result:
    """Add the table of blocks to a result, and the welfare that their rule costs."""
    if FORGONE not in solution.notes:
        return result
    n, forgone = result.inputs, solution.notes[FORGONE].sum()
    table = block_table(n, values(n, result.operation, "Generator-p"), result.prices)
    figures = {"block_rule_cost": float(forgone["cost"]), "block_gap": float(forgone["gap"])}
    return replace(result, details=result.details | {"blocks": table}, info=result.info | figures)


def read_shadow_prices(
    n: Network, solution: Solution, dropped: pd.MultiIndex | None = None
) -> pd.DataFrame:
    """Return the worth of one more MW of each limit, by ``(kind, name)``."""
    index, found = branches(n).index, {}
    index = index if dropped is None else index[~index.isin(dropped)]
    for component in BRANCHES:
        names, attribute = names_of(index, component), flow_variable(component)[-1]
        found[component] = pd.DataFrame(0.0, n.snapshots, names)
        for side in ("lower", "upper"):
            if (dual := solution.dual.get(f"{component}-fix-{attribute}-{side}")) is not None:
                found[component] += _per_hour(n, dual).abs().reindex(columns=names, fill_value=0.0)
    for kind in ("Cut", "NTC"):
        if (dual := solution.dual.get(f"{kind}-limit")) is not None:
            found[kind] = _per_hour(n, dual).abs()
    if sides := [solution.dual[name].abs() for name in RAMP_LIMITS if name in solution.dual]:
        found["Ramp"] = _per_hour(n, sum(sides[1:], sides[0]))
    if len(n.c.global_constraints.static):
        found["GlobalConstraint"] = every_hour(read_global_limits(n, solution)["price"].abs())(n)
    return by_component(found).rename_axis(columns=["kind", "name"])


def read_scheduled_flows(n: Network, solution: Solution, pooling: Pooling) -> pd.DataFrame:
    """Return the model's flows, with each route's trade spread evenly over its ties."""
    flows = read_flows(n, solution)
    if len(pooling.ties):
        spread = pooling.spread.loc[:, pooling.spread.any()]
        net = (solution.primal[FORWARD] - solution.primal[BACKWARD])[spread.columns].to_numpy()
        scheduled = flows.to_numpy(copy=True)
        scheduled[:, flows.columns.get_indexer(spread.index)] = net @ spread.to_numpy().T
        flows = pd.DataFrame(scheduled, flows.index, flows.columns)
    return flows


def _table(n: Network, frames: dict[str, pd.DataFrame], name: str) -> pd.DataFrame:
    # Adding zero turns the solver's −0.0 into 0.0.
    return values(n, frames, name).set_axis(n.snapshots) + 0.0


def _per_hour(n: Network, duals: pd.DataFrame) -> pd.DataFrame:
    return duals.set_axis(n.snapshots).div(n.snapshot_weightings["objective"], axis=0)


def with_shadow_prices(result: Valued, solution: Solution, kind: str, *constraints: str) -> Valued:
    """Add the duals of a constraint, or of a limit's two sides, to a result under `kind`."""
    sides = [solution.dual[name].abs() for name in constraints if name in solution.dual]
    if not sides:
        return result
    prices = sum(sides[1:], sides[0]).set_axis(result.snapshots).div(result.weights, axis=0)
    added = pd.concat({kind: prices}, axis=1, names=result.shadow_prices.columns.names)
    return replace(result, shadow_prices=pd.concat([result.shadow_prices, added], axis=1))

"""The tables of a result, read from a solution."""

from dataclasses import replace

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.modelling import bare_buses
from pypsa_zonal.constraints.terms import balance_constraints
from pypsa_zonal.constraints.transport import BACKWARD, FORWARD
from pypsa_zonal.grid.operation import Operation, bus_injections, sum_by, values
from pypsa_zonal.grid.pooling import Pooling
from pypsa_zonal.market.assets import branches
from pypsa_zonal.market.components import BRANCHES, active, by_component, is_link, names_of
from pypsa_zonal.market.cuts import flow_variable
from pypsa_zonal.market.store import price_cap
from pypsa_zonal.results.costs import VARIABLES
from pypsa_zonal.results.result import Result
from pypsa_zonal.solve.model import Solution

_NOTHING = 1e-6  # MW


def read_operation(n: Network, solution: Solution) -> dict[str, pd.DataFrame]:
    """Return the variables that describe what the assets in service do."""
    return {name: _table(n, solution.primal, name) for name in solution.primal if name in VARIABLES}


def read_flows(n: Network, solution: Solution) -> pd.DataFrame:
    """Return the model's flow on every branch."""
    index = branches(n).index
    return by_component(
        {c: _table(n, solution.primal, flow_variable(c))[names_of(index, c)] for c in BRANCHES}
    )


def read_prices(n: Network, solution: Solution, operation: Operation) -> pd.DataFrame:
    """Return the duals of the nodal balances in currency/MWh."""
    buses, cap = n.c.buses.static.index, price_cap(n)
    duals = pd.concat([solution.dual[name] for name in balance_constraints(solution.dual)], axis=1)
    prices = _per_hour(n, duals).reindex(columns=buses)
    prices[bare_buses(n)] = cap
    if (prices > cap).any(axis=None):
        # Where all load is cut off and nothing else trades, one more MW of load costs the cap.
        shed = sum_by(values(n, operation, "Load-shed"), active(n, "Load")["bus"], buses)
        idle = bus_injections(n, operation).abs() < _NOTHING
        prices = prices.mask((prices > cap) & (shed > _NOTHING) & idle, cap)
    return prices + 0.0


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
    return by_component(found).rename_axis(columns=["kind", "name"])


def read_scheduled_flows(n: Network, solution: Solution, pooling: Pooling) -> pd.DataFrame:
    """Return the model's flows, with each route's trade spread evenly over its ties."""
    flows = read_flows(n, solution)
    if len(ties := pooling.ties):
        # Trade is lossless, so it goes on lines where a route has any.
        has_line = (
            pd.Series(~is_link(ties.index), ties.index).groupby(ties["route"]).transform("any")
        )
        ties = ties[~is_link(ties.index) | ~has_line]
        net = (solution.primal[FORWARD] - solution.primal[BACKWARD])[ties["route"]].to_numpy()
        share = ties["direction"] / ties.groupby("route")["route"].transform("size")
        scheduled = flows.to_numpy(copy=True)
        scheduled[:, flows.columns.get_indexer(ties.index)] = net * np.asarray(share)
        flows = pd.DataFrame(scheduled, flows.index, flows.columns)
    return flows


def _table(n: Network, frames: dict[str, pd.DataFrame], name: str) -> pd.DataFrame:
    # Adding zero turns the solver's −0.0 into 0.0.
    return values(n, frames, name).set_axis(n.snapshots) + 0.0


def _per_hour(n: Network, duals: pd.DataFrame) -> pd.DataFrame:
    return duals.set_axis(n.snapshots).div(n.snapshot_weightings["objective"], axis=0)


def with_shadow_prices(result: Result, solution: Solution, kind: str, *constraints: str) -> Result:
    """Add the duals of a constraint, or of a limit's two sides, to a result under `kind`."""
    sides = [solution.dual[name].abs() for name in constraints if name in solution.dual]
    if not sides:
        return result
    prices = sum(sides[1:], sides[0]).set_axis(result.snapshots).div(result.weights, axis=0)
    added = pd.concat({kind: prices}, axis=1, names=result.shadow_prices.columns.names)
    return replace(result, shadow_prices=pd.concat([result.shadow_prices, added], axis=1))

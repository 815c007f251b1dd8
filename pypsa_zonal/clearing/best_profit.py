"""The most that each unit could earn by itself, at prices that it takes as given."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from pypsa import Network

from pypsa_zonal import compat
from pypsa_zonal.clearing.modelling import build_base, modelled
from pypsa_zonal.clearing.windows.layout import SMALL_MODEL, variables_per_snapshot
from pypsa_zonal.inputs.orders import continued
from pypsa_zonal.inputs.time_links import RAMPS, has_budget, has_memory
from pypsa_zonal.market.components import capacity, hourly, set_hourly
from pypsa_zonal.solve.model import ModelArrays
from pypsa_zonal.solve.options import Solver
from pypsa_zonal.solve.session import Session

# A unit's own limits and costs, which links and processes share with generators.
_OWN = (
    *("p_nom", "p_nom_mod", "p_min_pu", "p_max_pu", "p_set", "p_init", "e_sum_min", "e_sum_max"),
    *("marginal_cost_quadratic", "start_up_cost", "shut_down_cost", "stand_by_cost"),
    *("committable", "min_up_time", "min_down_time", "up_time_before", "down_time_before", *RAMPS),
)


def best_profits(n: Network, component: str, margins: pd.DataFrame, solver: Solver) -> pd.Series:
    """Return the best total of the units in `margins`: income less marginal cost, per MWh."""
    coupled = has_memory(n, component)[margins.columns]
    if component == "Generator":
        coupled = coupled | has_budget(n)[margins.columns]
        margins = _over_whole_steps(n, margins)
    best = _hour_by_hour(n, component, margins.loc[:, ~coupled]).reindex(margins.columns)
    session, weighted = Session(solver), margins.mul(n.snapshot_weightings["objective"], axis=0)
    for arrays, kind, names in _models(n, component, coupled.index[coupled]):
        cost = arrays.program.cost.copy()
        cost[arrays.columns[f"{kind}-p"].sel(name=names.to_numpy())] = -weighted[names]
        priced = replace(arrays.program, cost=cost)
        for name in names:
            own = priced.part(*(_places(at, kind, name) for at in (arrays.rows, arrays.columns)))
            best[name] = -own.objective(session.solve(own).x)
    return best


def _over_whole_steps(n: Network, margins: pd.DataFrame) -> pd.DataFrame:
    """Give an order that lasts several snapshots its mean margin, as it has one volume in all."""
    margins, hours = margins.copy(), n.snapshot_weightings["objective"]
    for table in continued(n):
        for name in table.columns.intersection(margins.columns):
            step = np.cumsum(~table[name].to_numpy(bool))
            total, length = (
                v.groupby(step).transform("sum") for v in (margins[name] * hours, hours)
            )
            margins[name] = total / length
    return margins


def _hour_by_hour(n: Network, component: str, margins: pd.DataFrame) -> pd.Series:
    names = margins.columns
    slope = hourly(n, component, "marginal_cost_quadratic", names)
    wanted = (margins / (2 * slope)).where(slope > 0, np.copysign(np.inf, margins))
    least, most = (capacity(n, component, f"p_{end}_pu", names) for end in ("min", "max"))
    output = hourly(n, component, "p_set", names).fillna(wanted.clip(least, most))
    return n.snapshot_weightings["objective"] @ (output * (margins - slope * output))


def _models(
    n: Network, component: str, names: pd.Index
) -> Iterator[tuple[ModelArrays, str, pd.Index]]:
    """Yield PyPSA's models of some units, each with their component in it and their names."""
    if len(names) and variables_per_snapshot(n) * len(n.snapshots) <= SMALL_MODEL:
        # As a rule the market has just built this one.
        yield ModelArrays(modelled(n, n.snapshots).model), component, names
        return
    size = max(1, SMALL_MODEL // len(n.snapshots))
    for some in (names[start : start + size] for start in range(0, len(names), size)):
        yield ModelArrays(_alone(n, component, some).model), "Generator", some


def _alone(n: Network, component: str, names: pd.Index) -> Network:
    """Return a modelled network of nothing but some units, as generators."""
    data = n.components[component]
    own = [attribute for attribute in _OWN if attribute in data.defaults.index]
    with compat.quiet():
        alone = Network()
        alone.set_snapshots(n.snapshots)
        alone.snapshot_weightings = n.snapshot_weightings
        alone.add("Bus", "market")
        alone.add("Generator", names, bus="market", **data.static.loc[names, own])
        for attribute in set(own) & set(data.dynamic):
            if len(varying := names.intersection(data.dynamic[attribute].columns)):
                set_hourly(alone, "Generator", attribute, data.dynamic[attribute][varying])
        build_base(alone)
    return alone


def _places(positions: dict[str, xr.DataArray], component: str, name: str) -> np.ndarray:
    """Return the rows or the columns that are one unit's own."""
    own = (at for key, at in positions.items() if key.startswith(f"{component}-"))
    named = (at.sel(name=name) for at in own if name in at.indexes.get("name", ()))
    found = np.concatenate([at.to_numpy().ravel() for at in named])
    return found[found >= 0]

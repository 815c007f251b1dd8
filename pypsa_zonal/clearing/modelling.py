"""PyPSA's model of prepared inputs: built once, and copied for each design and redispatch."""

import weakref
from collections import deque
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal import compat
from pypsa_zonal.clearing.settings import Builder
from pypsa_zonal.constraints.atmosphere import define_atmosphere_limits
from pypsa_zonal.constraints.terms import Record, set_balances, waive_costs
from pypsa_zonal.grid.operation import bus_load
from pypsa_zonal.inputs.preparation import part_of
from pypsa_zonal.market.components import CAPACITIES, PASSIVE, UNITS, active, hourly

# Beside a larger model's solve its building is short, and its memory matters.
_MOST_VARIABLES_KEPT = 1_000_000
_RECENT: deque[tuple[weakref.ref, Network]] = deque(maxlen=2)


def modelled(inputs: Network, snapshots: pd.Index, *builders: Builder | None) -> Network:
    """Return some hours of `inputs` with PyPSA's model, to which the builders have added."""
    n = part_of(inputs, snapshots)
    compat.lend_model(n, _base(inputs, snapshots))
    n.builder_record = Record()
    with compat.quiet():
        for builder in builders:
            if builder is not None:
                builder(n, n.snapshots)
    return n


def bare_buses(n: Network) -> pd.Index:
    """Return the buses that nothing but loads is attached to."""
    attached = set()
    for component in CAPACITIES:
        attached.update(active(n, component).filter(regex=r"^bus\d*$").to_numpy().ravel())
    buses = n.c.buses.static.index
    return buses[~buses.isin(attached)]


def _base(inputs: Network, snapshots: pd.Index) -> Network:
    for origin, base in list(_RECENT):
        if origin() is inputs and base.snapshots.equals(snapshots):
            return base
    base = compat.copy_network(inputs, snapshots)
    with compat.quiet():
        build_base(base)
    if base.model.nvars <= _MOST_VARIABLES_KEPT:
        _RECENT.append((weakref.ref(inputs), base))
    return base


def build_base(n: Network) -> None:
    """Give a throw-away copy the model of its assets, without the grid's laws."""
    load = bus_load(n)
    # PyPSA adds up loads bus by bus, which is a third of its time on a large grid.
    n.c.loads.static = n.c.loads.static.iloc[:0]
    for component in PASSIVE:
        n.components[component].static[["v_ang_min", "v_ang_max"]] = -np.inf, np.inf
    # Quadratic costs and ramps stumble over what is out of service.
    for component in (*UNITS, "StorageUnit", "Store"):
        static = n.components[component].static
        if len(idle := static.index.difference(active(n, component).index)):
            n.remove(component, idle)
    # PyPSA refuses a balance without a variable, and an objective without a cost.
    empty = bare_buses(n)
    if empty.empty and not hourly(n, "Generator", "marginal_cost").all().any():
        empty = n.c.buses.static.index[:1]
    placeholders = "placeholder at " + empty.astype(object)
    if len(empty):
        n.add("Generator", placeholders, bus=empty, p_nom=0.0, marginal_cost=1.0)
    _keep_modules(n)
    n.__class__ = _WithoutGrid
    n.optimize.create_model(consistency_check=False, include_objective_constant=False)
    set_balances(n, load)
    define_atmosphere_limits(n, n.snapshots)
    waive_costs(n, "Generator-p", placeholders)


def _keep_modules(n: Network) -> None:
    """Model committable fleets as their expansion did; at a fixed size PyPSA lets none run."""
    for component in UNITS:
        static = n.components[component].static
        fleets = static["committable"].astype(bool) & (static["p_nom_mod"] > 0)
        if fleets.any():
            static.loc[fleets, "p_nom_extendable"] = True
            static.loc[fleets, static.columns.intersection(["capital_cost", "fom_cost"])] = 0.0
            static.loc[fleets, static.columns.intersection(["overnight_cost"])] = np.nan
            for end in ("p_nom_min", "p_nom_max"):
                static.loc[fleets, end] = static["p_nom"]


class _WithoutGrid(Network):
    def cycle_matrix(self, *_: Any, **__: Any) -> pd.DataFrame:
        # PyPSA's dense voltage law takes most of the time and memory of building a model.
        return pd.DataFrame()

    def calculate_dependent_values(self) -> None:
        """Do nothing: `prepare` has calculated them."""

"""PyPSA's model of prepared inputs: built once, and copied for each design, redispatch and call."""

import hashlib
import os
import pickle
import threading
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
_MOST_VARIABLES_KEPT, _MOST_MODELS_KEPT = 1_000_000, 8
_RECENT: dict[bytes, Network] = {}
_LOCK = threading.Lock()


def modelled(inputs: Network, snapshots: pd.Index, *builders: Builder | None) -> Network:
    """Return some hours of `inputs` with PyPSA's model, to which the builders have added."""
    n = part_of(inputs, snapshots)
    compat.lend_model(n, _base(n))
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


def _base(n: Network) -> Network:
    """Return a network like `n` with its model: that of an equal one, if it was built lately."""
    with _LOCK:
        base = _RECENT.pop(key := _digest(n), None)
    if base is None:
        base = compat.copy_network(n)
        with compat.quiet():
            build_base(base)
    with _LOCK:
        _RECENT[key] = base
        while (
            len(_RECENT) > _MOST_MODELS_KEPT
            or sum(own.model.nvars for own in _RECENT.values()) > _MOST_VARIABLES_KEPT
        ):
            del _RECENT[next(iter(_RECENT))]
    return base


def _digest(n: Network) -> bytes:
    """Return bytes that no network with other data has."""
    data: list[object] = [n.snapshot_weightings, n.meta]
    for component in n.components.values():
        if len(component.static):
            series = {name: own for name, own in component.dynamic.items() if own.shape[1]}
            data += [component.name, component.static, series]
    try:
        return hashlib.blake2b(pickle.dumps(data)).digest()
    except (pickle.PicklingError, TypeError, AttributeError):  # a user's own objects
        return os.urandom(64)


def build_base(n: Network) -> None:
    """Give a throw-away copy the model of its assets, without the grid's laws."""
    load = bus_load(n)
    # PyPSA adds up loads bus by bus, which is a third of its time on a large grid.
    n.c.loads.static = n.c.loads.static.iloc[:0]
    for component in PASSIVE:
        n.components[component].static[["v_ang_min", "v_ang_max"]] = -np.inf, np.inf
    # From PyPSA 1.3 on, a range would get a variable in the voltage law that is not built.
    n.c.transformers.static[["phase_shift_min", "phase_shift_max"]] = 0.0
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

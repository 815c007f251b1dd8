"""PyPSA's model of a private network, on which the builders work."""

from dataclasses import asdict
from typing import Any

import pandas as pd
from pypsa import Network

from pypsa_zonal import compat
from pypsa_zonal.clearing.settings import Builder
from pypsa_zonal.constraints.terms import Record, set_balances
from pypsa_zonal.grid.angle_limits import restate_as_cuts
from pypsa_zonal.grid.operation import bus_load
from pypsa_zonal.inputs.preparation import CAPACITIES
from pypsa_zonal.market import store
from pypsa_zonal.market.assets import active, hourly, pin_roles
from pypsa_zonal.market.cuts import stated_cuts


class ModelledNetwork(Network):
    """A network whose model leaves the voltage law to `define_grid`."""

    builder_record: Record

    def cycle_matrix(self, *args: Any, **kwargs: Any) -> pd.DataFrame:
        # PyPSA's dense law takes most of the time and memory of building a model.
        return pd.DataFrame()

    def calculate_dependent_values(self) -> None:
        """Do nothing: `prepare` has calculated them."""


def working_copy(inputs: Network, roles: Network | None = None) -> Network:
    """Return a copy of prepared inputs, any hours of which can be modelled alike.

    `roles` says which generators are demand bids, where `inputs` has altered bounds.
    """
    n = compat.copy_network(inputs)
    restate_as_cuts(n)
    _remove_idle_units(n)
    # PyPSA refuses a balance without a variable, and an objective without a cost.
    empty = bare_buses(n)
    if empty.empty and not hourly(n, "Generator", "marginal_cost").all().any():
        empty = n.c.buses.static.index[:1]
    if len(empty):
        with compat.quiet():
            n.add("Generator", "placeholder at " + empty, bus=empty, p_nom=0.0, marginal_cost=1.0)
    pin_roles(n, inputs if roles is None else roles)
    n.__class__ = ModelledNetwork
    return n


def _remove_idle_units(n: Network) -> None:
    """Remove what is out of service, which PyPSA's quadratic costs and ramps stumble over."""
    cuts = stated_cuts(n)
    for component in ("Generator", "StorageUnit", "Store", "Link", "Process"):
        idle = n.components[component].static.index.difference(active(n, component).index)
        if len(idle):
            with compat.quiet():
                n.remove(component, idle)
        for cut in cuts:
            for name in idle.intersection(list(cut.flows.get(component, {}))):
                del cut.flows[component][name]
    store.write(n, "cuts", [asdict(cut) for cut in cuts])


def bare_buses(n: Network) -> pd.Index:
    """Return the buses that nothing but loads is attached to."""
    attached = set()
    for component in CAPACITIES:
        attached.update(active(n, component).filter(regex=r"^bus\d*$").to_numpy().ravel())
    buses = n.c.buses.static.index
    return buses[~buses.isin(attached)]


def build_model(n: Network, *builders: Builder | None) -> None:
    """Give a working copy PyPSA's model of all its snapshots, and apply the builders to it."""
    n.builder_record = Record()
    loads = n.c.loads.static
    with compat.quiet():
        # PyPSA adds up loads bus by bus, which is a third of its time on a large grid.
        n.c.loads.static = loads.iloc[:0]
        n.optimize.create_model(consistency_check=False, include_objective_constant=False)
        n.c.loads.static = loads
        set_balances(n, bus_load)
        for builder in builders:
            if builder is not None:
                builder(n, n.snapshots)

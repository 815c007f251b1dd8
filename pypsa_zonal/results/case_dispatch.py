"""A network's own dispatch on the physical grid, without any market."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from types import SimpleNamespace
from typing import Any, cast

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal import compat
from pypsa_zonal.errors import MarketWarning, listing
from pypsa_zonal.grid.balancing import balance, set_points
from pypsa_zonal.grid.operation import bus_injections, link_injections
from pypsa_zonal.grid.physics import whole_grid
from pypsa_zonal.inputs.branches import branches
from pypsa_zonal.inputs.preparation import prepare
from pypsa_zonal.inputs.roles import transmission_links
from pypsa_zonal.market.components import active
from pypsa_zonal.results import display
from pypsa_zonal.results.schedule import OVERLOAD_TOLERANCE, Schedule
from pypsa_zonal.results.solved_network import solved_network


@dataclass(frozen=True, eq=False, repr=False)
class CaseDispatch(Schedule):
    """A given dispatch with its DC flows. It has a result's physical tables, but no prices.

    Attributes
    ----------
    imbalance : DataFrame
        MW that the set-points fed in beyond the load, and that were taken out, by synchronous
        area. An area is named after its first bus.
    """

    imbalance: pd.DataFrame

    @cached_property
    def network(self) -> Network:
        """A network with the DC flows, where an AC load flow starts.

        Its generators are at their set-points before balancing, with what they give for losses.
        """
        for_losses = active(self.inputs, "Generator").get("p_losses", pd.Series(dtype=float))
        given = set_points(self.inputs, "Generator").fillna(0.0)
        given += for_losses.reindex(given.columns).fillna(0.0)
        start = replace(self, operation=self.operation | {"Generator-p": given})
        no_market = SimpleNamespace(prices=self.injections * np.nan, details={})
        n = solved_network(start, cast(Any, no_market))
        compat.set_objective(n, None)
        return n

    def __repr__(self) -> str:
        return (
            f"The network's own dispatch, {len(self.snapshots)} snapshot(s); "
            f"{display.count(len(self.violations), 'overload')}\nNet export, MWh\n"
            + self.total(self.net_positions).to_string(float_format="{:z,.1f}".format, header=False)
        )


def case_dispatch(n: Network, snapshots: Any = None) -> CaseDispatch:
    """Run a DC load flow on the dispatch that a network brings, such as an operator's file.

    Each unit and link is at its ``p_set``, or else at its ``p_case``, or else idle. Running
    generators take up each synchronous area's imbalance by ``slack_weight``, or else by ``p_nom``.

    Parameters
    ----------
    n : pypsa.Network
    snapshots : optional
        One snapshot, a list or a slice. The default is all.

    Returns
    -------
    CaseDispatch
        For `check_security`, `check_ac` and `economics.split_flows`.
    """
    inputs = prepare(n, snapshots)
    grid, balanced = whole_grid(inputs), balance(inputs)
    operation = balanced.operation
    if (worst := balanced.forced.abs().max()).max() > OVERLOAD_TOLERANCE:
        warnings.warn(
            f"The generators in the area of bus {listing(worst.index[worst > OVERLOAD_TOLERANCE])} "
            f"cannot balance it by up to {worst.max():,.1f} MW. That is cut pro rata from its load "
            "or its supply, and where it has none, left at that bus.",
            MarketWarning,
            stacklevel=2,
        )
    net = bus_injections(inputs, operation) + link_injections(inputs, operation)
    passive = grid.flows(net[grid.buses].to_numpy(), grid.phase_shifts(inputs))
    steered = operation["Link-p"][transmission_links(inputs)]
    flows = pd.DataFrame(np.hstack([passive, steered]), inputs.snapshots, branches(inputs).index)
    return CaseDispatch(inputs, operation, flows + 0.0, balanced.surplus)

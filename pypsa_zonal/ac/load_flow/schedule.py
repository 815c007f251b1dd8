"""The hourly set-points that a solved network hands to a load flow."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_zonal.ac.load_flow.grid import ACGrid
from pypsa_zonal.ac.load_flow.nodes import Nodes
from pypsa_zonal.ac.load_flow.shedding import Shedding
from pypsa_zonal.ac.load_flow.terminals import SOURCES, Terminals
from pypsa_zonal.ac.load_flow.topologies import as_switched
from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.inputs.branches import ratings
from pypsa_zonal.inputs.preparation import prepare
from pypsa_zonal.inputs.terminals import ONE_PORTS
from pypsa_zonal.market.components import PASSIVE, hourly, set_hourly


@dataclass(frozen=True, eq=False)
class Schedule:
    """Set-points in MW, MVAr and p.u.; the first axis of every array is the snapshot.

    Attributes
    ----------
    injections
        Complex power of each terminal, without the reactive power that regulates the voltage.
    q_min, q_max
        The reactive range with which each bus regulates its voltage.
    v_set
        The voltage that its node aims for.
    shift
        Phase shift of each branch in radians.
    """

    nodes: Nodes
    terminals: Terminals
    snapshots: pd.Index
    injections: np.ndarray
    q_min: np.ndarray
    q_max: np.ndarray
    v_set: np.ndarray
    shift: np.ndarray

    @classmethod
    def of(cls, n: pypsa.Network) -> "Schedule":
        """Read the dispatch of a solved network."""
        nodes, terminals = Nodes(ACGrid.of(n)), Terminals.of(n)
        power = terminals.injections(n)
        if (unsolved := np.isnan(power).any(axis=1)).any():
            raise InputError(
                f"The network has no dispatch for the snapshot {listing(n.snapshots[unsolved])}. "
                "Clear it first, or choose other snapshots."
            )
        flexible = terminals.q_min < terminals.q_max
        reactive = np.where(flexible, 0.0, terminals.q_min)
        # A curtailed load keeps its power factor.
        shedding = Shedding(n, terminals, nodes)
        reactive[:, shedding.loads] *= shedding.served(power)
        q_min = np.where(flexible, terminals.q_min, 0.0) @ terminals.to_buses
        q_max = np.where(flexible, terminals.q_max, 0.0) @ terminals.to_buses
        v_set = voltage_set_points(n, nodes.grid)
        if (faulty := ~(v_set > 0).all(axis=0)).any():
            raise InputError(
                f"The bus {listing(nodes.grid.buses[faulty])} has no positive v_mag_pu_set. "
                "Give the voltage set-point in per unit, such as 1.0."
            )
        return cls(
            nodes=nodes,
            terminals=terminals,
            snapshots=n.snapshots,
            injections=power + 1j * reactive,
            q_min=q_min,
            q_max=q_max,
            v_set=nodes.set_points(v_set, q_max - q_min)[:, nodes.of_bus],
            shift=nodes.phase_shifts(n),
        )

    @property
    def grid(self) -> ACGrid:
        """The buses and branches."""
        return self.nodes.grid

    @cached_property
    def merged(self) -> "Schedule":
        """The same schedule with one bus for each node, and no couplers."""
        nodes, table = self.nodes, self.terminals.table
        at_nodes = {column: nodes.of_bus[table[column]] for column in ("bus", "own_bus")}
        to_nodes = self.terminals.to_buses @ nodes.members
        return replace(
            self,
            nodes=Nodes(nodes.merged),
            terminals=replace(self.terminals, table=table.assign(**at_nodes), to_buses=to_nodes),
            q_min=self.q_min @ nodes.members,
            q_max=self.q_max @ nodes.members,
            v_set=self.v_set[:, nodes.first],
            shift=nodes.without_couplers(self.shift),
        )

    @cached_property
    def power(self) -> np.ndarray:
        """The complex power of each bus."""
        return self.injections @ self.terminals.to_buses

    @cached_property
    def lossless(self) -> np.ndarray:
        """The MW of each bus, without what an AC dispatch generates to cover losses."""
        power = self.power.real.copy()
        for buses in self.grid.areas:
            power[:, buses] -= power[:, buses].sum(axis=1, keepdims=True) * self.shares[:, buses]
        return power

    @cached_property
    def shares(self) -> np.ndarray:
        """Each bus's share of its area's losses.

        Plants cover them in proportion to their output. In an area where none runs they fall to
        whatever else feeds in, lost load apart, and in an idle area to its first bus.
        """
        feeding = self.injections.real.clip(min=0)
        feeding[feeding < 1e-6] = 0
        role = self.terminals.table.role
        feeding[:, role.isin(["lost load", "distribution"])] = 0
        is_plant = role.isin(SOURCES).to_numpy()
        candidates = [part @ self.terminals.to_buses for part in (feeding * is_plant, feeding)]
        shares = np.zeros(self.v_set.shape)
        for buses in self.grid.areas:
            weights = np.tile(buses == buses[0], (len(shares), 1)).astype(float)
            for candidate in reversed(candidates):
                usable = candidate[:, buses].any(axis=1, keepdims=True)
                weights = np.where(usable, candidate[:, buses], weights)
            shares[:, buses] = weights / weights.sum(axis=1, keepdims=True)
        return shares


def solved_network(result: Any, snapshots: Any = None) -> pypsa.Network:
    """Return a checked copy of the network behind a result, a redispatch or a PyPSA solve."""
    n = getattr(result, "network", result)
    if not isinstance(n, pypsa.Network):
        raise InputError(
            f"Expected a result of clear or redispatch, or a solved pypsa.Network, not "
            f"{type(result).__name__}."
        )
    if n.generators_t.p.empty and n.loads_t.p.empty and n.storage_units_t.p.empty:
        raise InputError("The network has no dispatch. Pass the result of clear(n, design).")
    solved = as_switched(n, snapshots)
    n = prepare(solved, snapshots)
    # A load flow model may leave a line unrated; what carries power there is not open.
    for component in PASSIVE:
        carried = solved.c[component].dynamic["p0"]
        unrated = n.c[component].static.index.isin(carried.columns[carried.abs().max() > 1e-2])
        n.c[component].static["active"] |= unrated & solved.c[component].static["active"]
    # `prepare` forgets earlier results, and here they are the input.
    for component in (*ONE_PORTS, "Link", "Process", "Bus"):
        wanted = "q" if component == "Bus" else r"p\d*|status"
        for attribute, table in solved.c[component].dynamic.items():
            if re.fullmatch(wanted, attribute):
                n.c[component].dynamic[attribute] = table.set_axis(
                    table.index.get_level_values(-1)
                ).reindex(n.snapshots)
    # An AC design has chosen the voltages; only its details are sure to survive saving.
    details = getattr(getattr(result, "market", result), "details", {})
    for table, attribute in {"voltages": "v_mag_pu_set", "reactive_injections": "q"}.items():
        if table in details:
            set_hourly(n, "Bus", attribute, details[table].loc[n.snapshots])
    return n


def branch_limits(n: pypsa.Network, grid: ACGrid) -> np.ndarray:
    """Return the limit of each branch in MVA, ``s_nom · s_max_pu``."""
    return ratings(n)[1][grid.branches].to_numpy()


def voltage_set_points(n: pypsa.Network, grid: ACGrid) -> np.ndarray:
    """Return per unit by snapshot and bus; 1 stands in at a bus that has no voltage."""
    return np.where(grid.electric, hourly(n, "Bus", "v_mag_pu_set", grid.buses), 1.0)

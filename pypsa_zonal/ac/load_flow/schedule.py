"""The hourly set-points that a solved network hands to a load flow."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_zonal.ac.load_flow.grid import ACGrid
from pypsa_zonal.ac.load_flow.terminals import Terminals
from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.grid.physics import whole_grid
from pypsa_zonal.inputs.branches import ratings
from pypsa_zonal.inputs.preparation import prepare
from pypsa_zonal.inputs.terminals import ONE_PORTS
from pypsa_zonal.market.components import PASSIVE, hourly, inelastic_load, set_hourly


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
        The voltage that it aims for.
    shift
        Phase shift of each branch in radians.
    """

    grid: ACGrid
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
        grid, terminals = ACGrid.of(n), Terminals.of(n)
        power = terminals.injections(n)
        v_set = hourly(n, "Bus", "v_mag_pu_set", grid.buses)
        if (faulty := ~(v_set > 0).all()).any():
            raise InputError(
                f"The bus {listing(v_set.columns[faulty])} has no positive v_mag_pu_set. "
                "Give the voltage set-point in per unit, such as 1.0."
            )
        if (unsolved := np.isnan(power).any(axis=1)).any():
            raise InputError(
                f"The network has no dispatch for the snapshot {listing(n.snapshots[unsolved])}. "
                "Clear it first, or choose other snapshots."
            )
        flexible = terminals.q_min < terminals.q_max
        reactive = np.where(flexible, 0.0, terminals.q_min)
        loads = terminals.of_kind("Load")
        reactive[:, loads] *= _served_share(n, power[:, loads])
        return cls(
            grid=grid,
            terminals=terminals,
            snapshots=n.snapshots,
            injections=power + 1j * reactive,
            q_min=np.where(flexible, terminals.q_min, 0.0) @ terminals.to_buses,
            q_max=np.where(flexible, terminals.q_max, 0.0) @ terminals.to_buses,
            v_set=v_set.to_numpy(float),
            shift=whole_grid(n).phase_shifts(n),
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
        whatever else feeds in, and in an idle area to its first bus.
        """
        feeding = self.injections.real.clip(min=0)
        feeding[feeding < 1e-6] = 0
        is_plant = self.terminals.table.capacity.to_numpy() > 0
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
    solved, n = n, prepare(n, snapshots)
    # A load flow model may leave a line unrated; what carries power there is not open.
    for component in PASSIVE:
        carried = solved.c[component].dynamic["p0"]
        unrated = n.c[component].static.index.isin(carried.columns[carried.abs().max() > 1e-2])
        n.c[component].static["active"] |= unrated & solved.c[component].static["active"]
    # `prepare` forgets earlier results, and here they are the input.
    for component in (*ONE_PORTS, "Link", "Process"):
        for attribute, table in solved.c[component].dynamic.items():
            if re.fullmatch(r"p\d*|status", attribute):
                n.c[component].dynamic[attribute] = table.set_axis(
                    table.index.get_level_values(-1)
                ).reindex(n.snapshots)
    # An AC design has chosen the voltages; only its details are sure to survive saving.
    market = getattr(result, "market", result)
    if (voltages := getattr(market, "details", {}).get("voltages")) is not None:
        set_hourly(n, "Bus", "v_mag_pu_set", voltages.loc[n.snapshots])
    return n


def branch_limits(n: pypsa.Network, grid: ACGrid) -> np.ndarray:
    """Return the limit of each branch in MVA, ``s_nom · s_max_pu``."""
    return ratings(n)[1][grid.branches].to_numpy()


def _served_share(n: pypsa.Network, injected: np.ndarray) -> np.ndarray:
    """A curtailed load keeps its power factor."""
    asked = inelastic_load(n).to_numpy()
    return np.divide(-injected, asked, out=np.ones_like(injected), where=asked > 0)

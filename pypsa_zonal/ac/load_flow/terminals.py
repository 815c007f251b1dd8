"""Everything that feeds or draws power at a bus, and the reactive power it can give."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa
import scipy.sparse as sp

from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.inputs.roles import transmission_links, weather_driven, with_role
from pypsa_zonal.inputs.terminals import ONE_PORTS
from pypsa_zonal.market.components import active, hourly

MACHINE_POWER_FACTOR = 0.9
CONVERTER_POWER_FACTOR = 0.95


@dataclass(frozen=True, eq=False)
class Terminals:
    """The active units, loads and link ends of a network.

    Attributes
    ----------
    table
        One row a terminal: its ``component``, ``name``, ``bus`` position, the ``attribute`` that
        holds its power, the ``sign`` that makes this an injection, its ``capacity`` as a source,
        and whether it ``regulates`` the voltage.
    q_min, q_max
        Reactive injection in MVAr, snapshots by terminals; equal where it is fixed.
    to_buses
        Terminals by buses, to sum over each bus.
    """

    table: pd.DataFrame
    q_min: np.ndarray
    q_max: np.ndarray
    to_buses: sp.csr_matrix

    @classmethod
    def of(cls, n: pypsa.Network) -> "Terminals":
        """List the terminals of a network, with default reactive limits where it has none."""
        parts = [_one_ports(n, "Generator")]
        parts += [_one_ports(n, name) for name in ONE_PORTS[1:] if len(n.c[name].static)]
        for name in ("Link", "Process"):
            parts += [_ports(n, name, port) for port in n.c[name].ports if len(n.c[name].static)]
        table = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
        if (reversed_ := table.q_min > table.q_max).any():
            raise InputError(
                f"{listing(table.name[reversed_].unique())} has q_min above q_max. Give both, in "
                "MVAr, or leave both empty for the defaults."
            )
        buses = n.buses.index.get_indexer(table.bus)
        table["bus"] = buses
        q_min, q_max = _hourly_limits(n, table)
        to_buses = sp.identity(len(n.buses), format="csr")[buses]
        return cls(table.drop(columns=["q_min", "q_max"]), q_min, q_max, to_buses)

    def of_kind(self, component: str) -> np.ndarray:
        """Return the positions of one component's terminals."""
        return np.flatnonzero(self.table.component == component)

    def injections(self, n: pypsa.Network) -> np.ndarray:
        """Return the MW that each terminal of a solved network feeds in."""
        power = np.zeros((len(n.snapshots), len(self.table)))
        for (component, attribute), rows in self.table.groupby(["component", "attribute"]):
            # PyPSA's files leave out columns that are zero throughout.
            solved = n.c[component].dynamic.get(attribute, pd.DataFrame())
            values = solved.reindex(index=n.snapshots).reindex(columns=rows.name, fill_value=0.0)
            power[:, rows.index] = values.to_numpy(float) * rows.sign.to_numpy()
        return power


def _one_ports(n: pypsa.Network, component: str) -> pd.DataFrame:
    units = active(n, component)
    capacity = units.get("p_nom", pd.Series(0.0, units.index))
    share = pd.Series(_reactive_share(MACHINE_POWER_FACTOR), units.index)
    if component == "Generator":
        is_plant = units.index.isin(with_role(n, component, "plant", "renewable"))
        capacity = (capacity * units.sign.abs()).where(is_plant, 0.0)
        share[weather_driven(n)] = _reactive_share(CONVERTER_POWER_FACTOR)
    default = capacity * share
    # "PQ" is PyPSA's default, so it is a choice only in a network that also says "PV".
    if "control" in units and (n.generators.control == "PV").any():
        default = default.mask(units.control == "PQ", 0.0)
    table = _terminals(component, units, units.bus, default)
    return table.assign(attribute="p", sign=units.sign, capacity=capacity)


def _ports(n: pypsa.Network, component: str, port: str) -> pd.DataFrame:
    links = active(n, component)
    links = links[links[f"bus{port}"].fillna("") != ""]
    hvdc = links.index.isin(transmission_links(n)) & (component == "Link")
    default = (links.p_nom * _reactive_share(CONVERTER_POWER_FACTOR)).where(hvdc, 0.0)
    table = _terminals(component, links, links[f"bus{port}"], default)
    return table.assign(attribute=f"p{port}", sign=-1.0, capacity=0.0)


def _terminals(
    component: str, units: pd.DataFrame, bus: pd.Series, default: pd.Series
) -> pd.DataFrame:
    try:
        given = units.reindex(columns=["q_min", "q_max"]).astype(float)
    except ValueError as error:
        raise InputError(f"{component} q_min and q_max must be numbers in MVAr: {error}.") from None
    return pd.DataFrame(
        {
            "component": component,
            "name": units.index,
            "bus": bus,
            "q_min": given.q_min.fillna(-default),
            "q_max": given.q_max.fillna(default),
            "regulates": given.notna().any(axis=1) | (default > 0),
        },
        index=units.index,
    )


def _hourly_limits(n: pypsa.Network, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    limits = np.tile(table[["q_min", "q_max"]].to_numpy(float).T[:, None], (1, len(n.snapshots), 1))
    for component, rows in table.groupby("component"):
        fixed = rows[~rows.regulates]
        if component in ONE_PORTS:
            q_set = hourly(n, component, "q_set", pd.Index(fixed.name))
            limits[:, :, fixed.index] = q_set.fillna(0).to_numpy(float) * fixed.sign.to_numpy()
        static = n.c[component].static
        if "committable" in static:
            switched = rows[static.committable[rows.name].to_numpy(bool)]
            status = n.c[component].dynamic["status"].reindex(n.snapshots, columns=switched.name)
            off = status.to_numpy(float) < 0.5
            limits[:, :, switched.index] = np.where(off, 0.0, limits[:, :, switched.index])
    limits[:, :, n.buses.carrier.to_numpy()[table.bus] == "DC"] = 0.0
    return limits[0], limits[1]


def _reactive_share(power_factor: float) -> float:
    return float(np.tan(np.arccos(power_factor)))

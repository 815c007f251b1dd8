"""Everything that feeds or draws power at a bus, and the reactive power it can give."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa
import scipy.sparse as sp

from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.grid.operation import Operation
from pypsa_zonal.inputs.roles import asset_roles
from pypsa_zonal.inputs.terminals import ONE_PORTS, installed, terminals
from pypsa_zonal.market.buses import bus_roles, electric_buses, grid_buses
from pypsa_zonal.market.components import UNITS, active, extremes, hourly
from pypsa_zonal.market.store import price_cap

MACHINE_POWER_FACTOR = 0.9
CONVERTER_POWER_FACTOR = 0.95
NO_LIMIT = 1e6
"""From so many MW or MVAr on, a capacity is a modeller's way to say that there is no limit."""
SOURCES = ("plant", "renewable", "storage")


@dataclass(frozen=True, eq=False)
class Terminals:
    """The active units, loads and link ends of a network.

    Attributes
    ----------
    table
        One row a terminal: its ``component``, ``name`` and ``role``; the positions of its
        ``own_bus`` and of the ``bus`` at which it counts; the ``attribute`` that holds its power
        and the ``sign`` that makes this an injection; its ``capacity`` as a source, and whether
        it ``regulates`` the voltage.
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
    def of(cls, n: pypsa.Network, operation: Operation | None = None) -> "Terminals":
        """List the terminals of a network, with default reactive limits where it has none.

        Units are committed as in `operation`, or else as in the network's own results.
        """
        parts = [_one_ports(n, "Generator")]
        parts += [_one_ports(n, name) for name in ONE_PORTS[1:] if len(n.c[name].static)]
        for name in ("Link", "Process"):
            parts += [_ports(n, name, port) for port in n.c[name].ports if len(n.c[name].static)]
        table = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
        table["capacity"] = _capacities(n, table)
        table["own_bus"] = n.buses.index.get_indexer(table.bus)
        table["bus"] = counting_buses(n)[table.own_bus]
        table = _with_reactive_limits(n, table)
        if (reversed_ := table.q_min > table.q_max).any():
            raise InputError(
                f"{listing(table.name[reversed_].unique())} has q_min above q_max. Give both, in "
                "MVAr, or leave both empty for the defaults."
            )
        q_min, q_max = _hourly_limits(n, table, operation or {})
        to_buses = sp.identity(len(n.buses), format="csr")[table.bus.to_numpy()]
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


def counting_buses(n: pypsa.Network) -> np.ndarray:
    """Return the position of the bus at which each bus counts.

    A distribution link has no impedance here, so what is behind it is at the grid's bus; if there
    are several, at the first.
    """
    places = n.buses.index.to_series().astype(object)
    behind = grid_buses(n)[bus_roles(n) == "distribution"]
    places[behind.index] = [own[0] if own else bus for bus, own in behind.items()]
    return n.buses.index.get_indexer(places)


def running_share(n: pypsa.Network, component: str, status: pd.DataFrame) -> pd.DataFrame:
    """Return the share of each committable unit that is on; a fleet's status counts its modules."""
    units = active(n, component).loc[lambda table: table.committable.astype(bool)]
    # PyPSA's files leave out a status that is 1 throughout.
    status = status.reindex(n.snapshots, columns=units.index).astype(float).fillna(1.0)
    module = (units.p_nom_mod / units.p_nom).where((units.p_nom_mod > 0) & (units.p_nom > 0))
    return (status * module).fillna((status >= 0.5).astype(float))


def _one_ports(n: pypsa.Network, component: str) -> pd.DataFrame:
    units = active(n, component)
    return _terminals(n, component, units, units.bus).assign(attribute="p", sign=units.sign)


def _ports(n: pypsa.Network, component: str, port: str) -> pd.DataFrame:
    links = active(n, component)
    links = links[links[f"bus{port}"].fillna("") != ""]
    table = _terminals(n, component, links, links[f"bus{port}"])
    return table.assign(attribute=f"p{port}", sign=-1.0)


def _terminals(
    n: pypsa.Network, component: str, units: pd.DataFrame, bus: pd.Series
) -> pd.DataFrame:
    try:
        given = units.reindex(columns=["q_min", "q_max"]).astype(float)
    except ValueError as error:
        raise InputError(f"{component} q_min and q_max must be numbers in MVAr: {error}.") from None
    role = asset_roles(n, component)[units.index]
    return given.assign(component=component, name=units.index, role=role, bus=bus)


def _capacities(n: pypsa.Network, table: pd.DataFrame) -> np.ndarray:
    keys = ["component", "name", "bus"]
    sizes = terminals(n).assign(size=installed(n)).groupby(keys)["size"].max()
    sizes = sizes.reindex(pd.MultiIndex.from_frame(table[keys]), fill_value=0.0).to_numpy(float)
    # One link may both charge and discharge, and then it feeds in backwards.
    backwards = -extremes(n, "Link", "p_min_pu")[0].loc[lambda least: least < 0]
    backwards *= active(n, "Link").p_nom[backwards.index]
    reversible = (table.component == "Link") & (table.attribute == "p0") & table.role.isin(SOURCES)
    sizes = np.fmax(sizes, table.name.map(backwards).astype(float).where(reversible))
    # A last resort that no market calls on has no size from which to tell a reactive range.
    cheapest = extremes(n, "Generator", "marginal_cost")[0] / active(n, "Generator").sign
    beyond_cap = table.name.isin(cheapest.index[cheapest > price_cap(n)])
    return np.where((table.component == "Generator") & beyond_cap & (sizes >= NO_LIMIT), 0, sizes)


def _with_reactive_limits(n: pypsa.Network, table: pd.DataFrame) -> pd.DataFrame:
    hvdc = table.role == "transmission"
    size = table.capacity.mask(hvdc, table.name.map(n.links.p_nom).astype(float))
    by_converter = hvdc | (table.role == "renewable")
    factor = np.where(by_converter, CONVERTER_POWER_FACTOR, MACHINE_POWER_FACTOR)
    default = size * np.tan(np.arccos(factor))
    # "PQ" is PyPSA's default, so it is a choice only in a network that also says "PV".
    if (n.generators.control == "PV").any():
        for component in ("Generator", "StorageUnit"):
            control = table.name.map(n.c[component].static.control)
            default = default.mask((table.component == component) & (control == "PQ"), 0.0)
    # Both ends of a distribution link count at one bus, and its limits are there only once.
    far_end = (table.role == "distribution") & (table.own_bus != table.bus)
    given = table[["q_min", "q_max"]].copy()
    given[far_end | (table.role == "lost load")] = 0.0
    return table.assign(
        q_min=given.q_min.fillna(-default),
        q_max=given.q_max.fillna(default),
        regulates=given.notna().any(axis=1) | (default > 0),
    )


def _hourly_limits(
    n: pypsa.Network, table: pd.DataFrame, operation: Operation
) -> tuple[np.ndarray, np.ndarray]:
    limits = np.tile(table[["q_min", "q_max"]].to_numpy(float).T[:, None], (1, len(n.snapshots), 1))
    for component, rows in table.groupby("component"):
        fixed = rows[~rows.regulates]
        if component in ONE_PORTS:
            q_set = hourly(n, component, "q_set", pd.Index(fixed.name))
            limits[:, :, fixed.index] = q_set.fillna(0).to_numpy(float) * fixed.sign.to_numpy()
        if component in UNITS:
            status = operation.get(f"{component}-status", n.c[component].dynamic["status"])
            on = running_share(n, component, status).reindex(columns=rows.name, fill_value=1.0)
            share = on.to_numpy(float)
            limits[:, :, rows.index] = np.where(share > 0, limits[:, :, rows.index], 0.0) * share
    alternating = n.buses.index.isin(electric_buses(n)) & (n.buses.carrier != "DC").to_numpy()
    limits[:, :, ~alternating[table.bus]] = 0.0
    return limits[0], limits[1]

"""The admittances of a network, shared by the load flow, the optimal power flow and losses."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import pypsa
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu, spsolve

from pypsa_zonal.errors import InputError, listing, require_known
from pypsa_zonal.inputs.cuts import angle_range
from pypsa_zonal.market.buses import electric_buses
from pypsa_zonal.market.components import PASSIVE, active

BASE_MVA = 100.0
DEFAULT_VOLTAGE_BAND = (0.9, 1.1)


@dataclass(frozen=True, eq=False)
class ACGrid:
    """Buses and active branches in per unit of `BASE_MVA`.

    A branch is a π section between two ideal transformers, as in PyPSA's power flow. Lines
    between buses of the carrier ``DC`` keep their resistance only, which makes the same
    equations those of a direct-current grid. A coupler has no impedance and is in no matrix here;
    `Nodes` merges its buses. Buses that are not `electric` have no branch and no voltage.
    """

    buses: pd.Index
    v_nom: np.ndarray
    branches: pd.MultiIndex
    start: np.ndarray
    end: np.ndarray
    impedance: np.ndarray
    charging: np.ndarray
    tap_start: np.ndarray
    tap_end: np.ndarray
    shift: np.ndarray
    rating: np.ndarray
    shunt: np.ndarray
    direct: np.ndarray
    electric: np.ndarray
    v_min: np.ndarray
    v_max: np.ndarray
    angle_min: np.ndarray
    angle_max: np.ndarray

    @classmethod
    def of(cls, n: pypsa.Network) -> "ACGrid":
        """Read the grid of a network that `inputs.preparation.prepare` has returned."""
        buses = n.buses
        table = pd.concat(
            {name: active(n, name) for name in PASSIVE},
            names=["component", "name"],
        )

        def column(name: str, default: float) -> np.ndarray:
            values = table.get(name, pd.Series(default, table.index))
            return values.astype(float).fillna(default).to_numpy()

        start, end = buses.index.get_indexer(table.bus0), buses.index.get_indexer(table.bus1)
        direct = (buses.carrier == "DC").to_numpy()
        alternating = ~direct[start]
        r, x = column("r_pu", np.nan), np.where(alternating, column("x_pu", np.nan), 0.0)
        if (faulty := ~(np.isfinite(r) & np.isfinite(x))).any():
            raise InputError(
                f"The branch {listing(table.index[faulty].get_level_values('name'))} has no "
                "finite impedance, which AC equations need. Set its r and x or its type, and the "
                "s_nom of a transformer."
            )
        tap = np.where(column("tap_ratio", 1) == 0, 1.0, column("tap_ratio", 1))
        at_end = column("tap_side", 0) == 1
        shunts = active(n, "ShuntImpedance")
        require_known(shunts.bus, buses.index, "bus", "A shunt impedance")
        shunt = np.zeros(len(buses), complex)
        np.add.at(shunt, buses.index.get_indexer(shunts.bus), shunts.g_pu + 1j * shunts.b_pu)
        v_min, v_max = buses.v_mag_pu_min.to_numpy(float), buses.v_mag_pu_max.to_numpy(float)
        angle_min, angle_max = angle_range(table)
        return cls(
            buses=buses.index,
            v_nom=buses.v_nom.to_numpy(float),
            branches=table.index,
            start=start,
            end=end,
            impedance=(r + 1j * x) * BASE_MVA,
            charging=(column("g_pu", 0) + 1j * alternating * column("b_pu", 0)) / BASE_MVA,
            tap_start=np.where(at_end, 1.0, tap),
            tap_end=np.where(at_end, tap, 1.0),
            shift=np.radians(column("phase_shift", 0)),
            rating=column("s_nom", 0),
            shunt=shunt / BASE_MVA,
            direct=direct,
            electric=buses.index.isin(electric_buses(n)),
            v_min=np.where(v_min > 0, v_min, DEFAULT_VOLTAGE_BAND[0]),
            v_max=np.where(np.isfinite(v_max), v_max, DEFAULT_VOLTAGE_BAND[1]),
            angle_min=angle_min.to_numpy(),
            angle_max=angle_max.to_numpy(),
        )

    def shifted(self, shift: np.ndarray) -> "ACGrid":
        """Return the grid with other phase shifts, in radians."""
        return self if np.array_equal(shift, self.shift) else replace(self, shift=shift)

    @cached_property
    def incidence(self) -> tuple[sp.csr_matrix, sp.csr_matrix]:
        """Branches by buses, with a one at the start and at the end of each branch."""
        identity = sp.identity(len(self.buses), format="csr")
        return identity[self.start], identity[self.end]

    @cached_property
    def area(self) -> np.ndarray:
        """The number of each bus's synchronous area."""
        at_start, at_end = self.incidence
        return connected_components(at_start.T @ at_end, directed=False)[1]

    @cached_property
    def areas(self) -> list[np.ndarray]:
        """The bus positions of each synchronous area of several buses."""
        return [np.flatnonzero(self.area == area) for area in np.unique(self.area[self.meshed])]

    @cached_property
    def meshed(self) -> np.ndarray:
        """Whether a bus has a branch to another."""
        return np.bincount(self.area)[self.area] > 1

    @cached_property
    def two_port(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each branch's own admittance at its start and its end, and the mutual one unshifted."""
        series = 1 / np.where(self.impedance == 0, np.inf, self.impedance)
        own, mutual = series + self.charging / 2, -series / (self.tap_start * self.tap_end)
        return own / self.tap_start**2, own / self.tap_end**2, mutual

    @cached_property
    def admittance(self) -> sp.csr_matrix:
        """The bus admittance matrix."""
        own_start, own_end, mutual = self.two_port
        turn, every = np.exp(1j * self.shift), np.arange(len(self.buses))
        values = np.r_[own_start, own_end, mutual * turn, mutual / turn, self.shunt]
        rows = np.r_[self.start, self.end, self.start, self.end, every]
        columns = np.r_[self.start, self.end, self.end, self.start, every]
        return sp.csr_matrix((values, (rows, columns)), shape=(len(every), len(every)))

    def branch_power(self, voltage: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the complex power that enters each branch at its start and at its end."""
        own_start, own_end, mutual = self.two_port
        near, far = voltage[self.start] * np.exp(-1j * self.shift), voltage[self.end]
        return (
            near * np.conj(own_start * near + mutual * far),
            far * np.conj(own_end * far + mutual * near),
        )

    def linear_angles(self, injection: np.ndarray) -> np.ndarray:
        """Return the angles of a lossless linear load flow, as a start for Newton's method."""
        factor, by_shifts = self._linear
        return np.where(self.direct, 0.0, factor.solve(injection + by_shifts))

    @cached_property
    def idle_angles(self) -> np.ndarray:
        """The linear angles without any injection, which only phase shifts cause."""
        return self.linear_angles(np.zeros(len(self.buses)))

    def smooth_magnitudes(self, target: np.ndarray, held: np.ndarray) -> np.ndarray:
        """Return magnitudes that drive little current, at `target` where `held` and else near it.

        A flat start would put thousands of per unit on a short branch next to a tap or a plant.
        """
        pull = np.where(held, 1e9, 0.1)
        return np.atleast_1d(spsolve((self._stiffness + sp.diags(pull)).tocsc(), pull * target))

    @cached_property
    def _stiffness(self) -> sp.csr_matrix:
        at_start, at_end = self.incidence
        drop = sp.diags(1 / self.tap_start) @ at_start - sp.diags(1 / self.tap_end) @ at_end
        return drop.T @ sp.diags(1 / np.abs(self.impedance)) @ drop

    @cached_property
    def _linear(self) -> tuple[SuperLU, np.ndarray]:
        across = self.incidence[0] - self.incidence[1]
        susceptance = np.copysign(1 / np.abs(self.impedance), self.impedance.imag)
        grounded = np.zeros(len(self.buses))
        grounded[np.unique(self.area, return_index=True)[1]] = 1e6
        matrix = across.T @ sp.diags(susceptance) @ across + sp.diags(grounded)
        # The matrix is symmetric, and this ordering for such keeps its factors sparser.
        factor = splu(matrix.tocsc(), "MMD_AT_PLUS_A", options={"SymmetricMode": True})
        return factor, across.T @ (susceptance * self.shift)


def bus_power(admittance: sp.csr_matrix, voltage: np.ndarray) -> np.ndarray:
    """Return the complex power injected at each bus, ``S = V · conj(Y V)``."""
    return voltage * np.conj(admittance @ voltage)


def power_jacobian(admittance: sp.csr_matrix, voltage: np.ndarray) -> sp.csr_matrix:
    """Return the derivatives of the bus powers ``(P, Q)`` by the voltages ``(θ, |V|)``."""
    size = len(voltage)
    entries, every = admittance.tocoo(), np.arange(size)
    mutual = voltage[entries.row] * np.conj(entries.data * voltage[entries.col])
    own = bus_power(admittance, voltage)
    rows, columns = np.r_[entries.row, every], np.r_[entries.col, every]
    by_angle = 1j * np.r_[-mutual, own]
    by_magnitude = np.r_[mutual, own] / np.abs(voltage)[columns]
    values = np.r_[by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag]
    positions = (
        np.r_[rows, rows, rows + size, rows + size],
        np.r_[columns, columns + size, columns, columns + size],
    )
    return sp.csr_matrix((values, positions), shape=(2 * size, 2 * size))

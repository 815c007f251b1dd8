"""The AC optimal power flow of one hour, in polar coordinates.

Powers are in per unit of `BASE_MVA` and the objective is divided by it, so the multipliers of
the balances are prices in currency/MWh and currency/MVArh.
"""

from typing import Any

import numpy as np
import pypsa
import scipy.sparse as sp

from pypsa_zonal.ac.load_flow.grid import BASE_MVA, ACGrid
from pypsa_zonal.ac.load_flow.schedule import branch_limits
from pypsa_zonal.ac.load_flow.terminals import Terminals
from pypsa_zonal.ac.opf.decisions import Decisions
from pypsa_zonal.ac.opf.nlp import Data, Program
from pypsa_zonal.ac.opf.start import balanced_dispatch, smooth_voltages
from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.grid.physics import whole_grid
from pypsa_zonal.inputs.cuts import cut_load, cut_weights, flow_cuts
from pypsa_zonal.market.components import PASSIVE, hourly
from pypsa_zonal.market.cuts import cut_limits, flow_variable, flow_weights
from pypsa_zonal.market.store import price_cap

FLOW_LIMITS = ("limit_start", "limit_end", "angle_limit", "cut")


class OptimalPowerFlow:
    """The program of a network, and the data with which it is solved in each hour."""

    def __init__(
        self,
        n: pypsa.Network,
        terminals: Terminals,
        offers: Decisions,
        ipopt_options: dict[str, Any],
    ) -> None:
        self.grid, self.offers = ACGrid.of(n), offers
        self.limits, self.shifts = branch_limits(n, self.grid), whole_grid(n).phase_shifts(n)
        if (crossed := self.grid.v_min > self.grid.v_max).any():
            raise InputError(
                f"The bus {listing(self.grid.buses[crossed])} has v_mag_pu_min above v_mag_pu_max. "
                "Give both in per unit."
            )
        self.q_min = terminals.q_min @ terminals.to_buses / BASE_MVA
        self.q_max = terminals.q_max @ terminals.to_buses / BASE_MVA
        self.v_set = hourly(n, "Bus", "v_mag_pu_set", self.grid.buses).to_numpy()
        self.price_cap = price_cap(n)
        self.cuts = [cut for cut in flow_cuts(n) if not cut.relaxed]
        self.cut_room = (cut_limits(n, self.cuts) - cut_load(n, self.cuts)).to_numpy()
        self.rated = np.flatnonzero(np.isfinite(self.limits).any(axis=0))
        self.angled = np.flatnonzero((self.grid.angle_min > -np.pi) | (self.grid.angle_max < np.pi))

        self.first_voltages = smooth_voltages(self.grid)

        self.program = Program(ipopt_options)
        flows = self._add_flows()
        self._add_bids()
        self._add_balances(flows)
        self._add_branch_limits(flows)
        self._add_cuts(n, flows["p_start"])

    def _add_flows(self) -> dict[str, Any]:
        """``S = V·conj(I)`` at both ends of every branch."""
        grid, program, casadi = self.grid, self.program, self.program.casadi
        angle = program.variable("angle", len(grid.buses))
        voltage = program.variable("voltage", len(grid.buses))
        across = program.take(angle, grid.start) - program.take(angle, grid.end)
        program.constraints["angle_limit"] = program.take(across, self.angled)
        across -= program.parameter("shift", len(grid.branches))
        v_start, v_end = program.take(voltage, grid.start), program.take(voltage, grid.end)
        in_phase = v_start * v_end * casadi.cos(across)
        quadrature = v_start * v_end * casadi.sin(across)
        own_start, own_end, mutual = grid.two_port
        g, b = casadi.DM(mutual.real), casadi.DM(mutual.imag)
        return {
            "p_start": v_start**2 * own_start.real + g * in_phase + b * quadrature,
            "q_start": -(v_start**2) * own_start.imag - b * in_phase + g * quadrature,
            "p_end": v_end**2 * own_end.real + g * in_phase - b * quadrature,
            "q_end": -(v_end**2) * own_end.imag - b * in_phase - g * quadrature,
        }

    def _add_bids(self) -> None:
        """The cost of production and of curtailed load, less the value of demand bids."""
        program, size = self.program, len(self.offers.index)
        power = program.variable("power", size)
        linear, quadratic = program.parameter("linear", size), program.parameter("quadratic", size)
        program.objective += program.casadi.dot(linear + quadratic * power, power)

    def _add_balances(self, flows: dict[str, Any]) -> None:
        """What a bus sends into its branches and shunts is what its units and links feed in."""
        grid, program, feeds = self.grid, self.program, self.offers.feeds
        at_start, at_end = grid.incidence
        to_buses = sp.identity(len(grid.buses), format="csc")[:, feeds.bus]
        fed = program.take(program.variables["power"], feeds.decision.to_numpy())
        for part, shunt in (("p", grid.shunt.real), ("q", -grid.shunt.imag)):
            program.constraints[f"{part}_balance"] = (
                program.times(at_start.T, flows[f"{part}_start"])
                + program.times(at_end.T, flows[f"{part}_end"])
                + program.variables["voltage"] ** 2 * shunt
                - program.times(to_buses, program.parameter(f"{part}_rate", len(feeds)) * fed)
            )

    def _add_branch_limits(self, flows: dict[str, Any]) -> None:
        """``P² + Q² ≤ limit²`` at both ends."""
        for end in ("start", "end"):
            squared = flows[f"p_{end}"] ** 2 + flows[f"q_{end}"] ** 2
            self.program.constraints[f"limit_{end}"] = self.program.take(squared, self.rated)

    def _add_cuts(self, n: pypsa.Network, flow: Any) -> None:
        """``Σ α·flow + Σ β·generation + Σ γ·load ≤ limit``, with flows measured at ``bus0``."""
        on_flows = flow_weights(self.cuts, self.grid.branches)
        self.cut_on_power = np.zeros((len(self.cuts), len(self.offers.index)))
        for variable, weights in cut_weights(n, self.cuts).items():
            if variable not in map(flow_variable, PASSIVE):
                self.cut_on_power[:, self.offers.positions(variable, weights.columns)] = weights
        program = self.program
        by_units = program.times(self.cut_on_power, program.variables["power"])
        program.constraints["cut"] = program.times(on_flows, flow) + by_units

    def stranded(self, hour: int) -> np.ndarray:
        """Tell which buses have no branch and nothing to decide, and are in balance as they are."""
        offers, size = self.offers, len(self.grid.buses)
        decision, bus = offers.feeds.decision, offers.feeds.bus
        movable = offers.lower[hour] < offers.upper[hour]
        fed = np.where(movable, 0, offers.lower[hour])[decision] * offers.rate[hour].real
        balanced = np.abs(np.bincount(bus, fed, size) - offers.load[hour]) < 1e-6
        return ~self.grid.meshed & (np.bincount(bus, movable[decision], size) == 0) & balanced

    def data(self, hour: int) -> Data:
        """Return one hour's parameters, bounds and start."""
        grid, offers = self.grid.shifted(self.shifts[hour]), self.offers
        lower, upper, data = offers.lower[hour], offers.upper[hour], Data()
        data.parameters = {
            "shift": grid.shift,
            "linear": offers.linear[hour],
            "quadratic": offers.quadratic[hour] * BASE_MVA,
            "p_rate": offers.rate[hour].real,
            "q_rate": offers.rate[hour].imag,
        }
        fixed_angle = grid.direct.copy()
        fixed_angle[np.unique(grid.area, return_index=True)[1]] = True
        swing = np.where(fixed_angle, 0.0, np.inf)
        no_reactive = np.where(grid.meshed & ~grid.direct, 0.0, np.inf)
        no_balance = np.where(self.stranded(hour), np.inf, 0.0)
        squared_limit = (self.limits[hour, self.rated] / BASE_MVA) ** 2
        load = offers.load[hour] / BASE_MVA
        data.bounds = {
            "angle": (-swing, swing),
            "voltage": (
                np.where(grid.meshed, grid.v_min, self.v_set[hour]),
                np.where(grid.meshed, grid.v_max, self.v_set[hour]),
            ),
            "power": (lower / BASE_MVA, upper / BASE_MVA),
            "p_balance": (-load - no_balance, -load + no_balance),
            "q_balance": (self.q_min[hour] - no_reactive, self.q_max[hour] + no_reactive),
            "limit_start": (-np.inf, squared_limit),
            "limit_end": (-np.inf, squared_limit),
            "angle_limit": (grid.angle_min[self.angled], grid.angle_max[self.angled]),
            "cut": (-np.inf, self.cut_room[hour] / BASE_MVA),
        }
        power, injections = balanced_dispatch(grid, offers, hour)
        angle = grid.linear_angles(injections)
        data.start = {"angle": angle, "voltage": self.first_voltages, "power": power}
        return data

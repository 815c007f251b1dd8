"""The AC optimal power flow of one hour, in polar coordinates.

Powers are in per unit of `BASE_MVA` and the objective is divided by it, so the multipliers of
the balances are prices in currency/MWh and currency/MVArh. Voltages are those of nodes and
balances those of buses, so the flow on each coupler is a variable.
"""

from typing import Any

import numpy as np
import pypsa
import scipy.sparse as sp

from pypsa_zonal.ac.load_flow.grid import BASE_MVA, ACGrid
from pypsa_zonal.ac.load_flow.nodes import Nodes
from pypsa_zonal.ac.load_flow.schedule import branch_limits, voltage_set_points
from pypsa_zonal.ac.load_flow.shedding import Shedding
from pypsa_zonal.ac.load_flow.terminals import Terminals
from pypsa_zonal.ac.opf.decisions import Decisions
from pypsa_zonal.ac.opf.held import held_ranges
from pypsa_zonal.ac.opf.nlp import Data, Program
from pypsa_zonal.ac.opf.start import balanced_dispatch, smooth_voltages
from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.grid.operation import Operation
from pypsa_zonal.inputs.cuts import cut_load, cut_weights, flow_cuts, within_half_turn
from pypsa_zonal.market.components import PASSIVE
from pypsa_zonal.market.cuts import cut_limits, flow_variable, flow_weights
from pypsa_zonal.market.store import price_cap

FLOW_LIMITS = ("limit_start", "limit_end", "angle_limit", "cut")


class OptimalPowerFlow:
    """The program of a network, and the data with which it is solved in each hour."""

    def __init__(
        self, n: pypsa.Network, schedule: Operation, ipopt_options: dict[str, Any]
    ) -> None:
        self.grid, self.terminals = ACGrid.of(n), Terminals.of(n, schedule)
        self.nodes = nodes = Nodes(self.grid)
        shedding = Shedding(n, self.terminals, nodes)
        self.offers = Decisions.of(n, self.terminals, shedding, held_ranges(n, schedule))
        self.limits, self.shifts = branch_limits(n, self.grid), nodes.phase_shifts(n)
        crossed = (nodes.merged.v_min > nodes.merged.v_max)[nodes.of_bus] & self.grid.electric
        if crossed.any():
            raise InputError(
                f"The bus {listing(self.grid.buses[crossed])} has v_mag_pu_min above v_mag_pu_max, "
                "its own or that of a bus coupled to it. Give both in per unit."
            )
        self.q_min = self.terminals.q_min @ self.terminals.to_buses / BASE_MVA
        self.q_max = self.terminals.q_max @ self.terminals.to_buses / BASE_MVA
        self.v_set = nodes.set_points(voltage_set_points(n, self.grid), self.q_max - self.q_min)
        self.price_cap = price_cap(n)
        self.cuts = [cut for cut in flow_cuts(n) if not cut.relaxed]
        self.cut_room = (cut_limits(n, self.cuts) - cut_load(n, self.cuts)).to_numpy()
        self.rated = np.flatnonzero(np.isfinite(self.limits).any(axis=0))
        self.angled = np.flatnonzero((self.grid.angle_min > -np.pi) | (self.grid.angle_max < np.pi))

        self.first_voltages = smooth_voltages(nodes.merged)

        self.program = Program(ipopt_options)
        flows = self._add_flows()
        self._add_bids()
        self._add_balances(flows)
        self._add_branch_limits(flows)
        self._add_cuts(n, flows["p_start"])
        self._add_shedding_limits(shedding)

    def _add_flows(self) -> dict[str, Any]:
        """``S = V·conj(I)`` at both ends of every branch."""
        grid, program, casadi = self.grid, self.program, self.program.casadi
        nodes = self.nodes
        start, end = nodes.of_bus[grid.start], nodes.of_bus[grid.end]
        angle = program.variable("angle", len(nodes.first))
        voltage = program.variable("voltage", len(nodes.first))
        across = program.take(angle, start) - program.take(angle, end)
        program.constraints["angle_limit"] = program.take(across, self.angled)
        across -= program.parameter("shift", len(grid.branches))
        v_start, v_end = program.take(voltage, start), program.take(voltage, end)
        in_phase = v_start * v_end * casadi.cos(across)
        quadrature = v_start * v_end * casadi.sin(across)
        own_start, own_end, mutual = grid.two_port
        g, b = casadi.DM(mutual.real), casadi.DM(mutual.imag)
        flows = {
            "p_start": v_start**2 * own_start.real + g * in_phase + b * quadrature,
            "q_start": -(v_start**2) * own_start.imag - b * in_phase + g * quadrature,
            "p_end": v_end**2 * own_end.real + g * in_phase - b * quadrature,
            "q_end": -(v_end**2) * own_end.imag - b * in_phase - g * quadrature,
        }
        to_branches = sp.identity(len(grid.branches), format="csc")[:, nodes.couplers]
        for part in "pq":
            coupled = program.variable(f"{part}_coupler", len(nodes.couplers))
            flows[f"{part}_start"] += program.times(to_branches, coupled)
            flows[f"{part}_end"] -= program.times(to_branches, coupled)
        return flows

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
        voltage = program.take(program.variables["voltage"], self.nodes.of_bus)
        fed = program.take(program.variables["power"], feeds.decision.to_numpy())
        for part, shunt, bus in (
            ("p", grid.shunt.real, feeds.bus),
            ("q", -grid.shunt.imag, self.offers.place[feeds.bus]),
        ):
            to_buses = sp.identity(len(grid.buses), format="csc")[:, bus]
            program.constraints[f"{part}_balance"] = (
                program.times(at_start.T, flows[f"{part}_start"])
                + program.times(at_end.T, flows[f"{part}_end"])
                + voltage**2 * shunt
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
        by_units = program.times(self.cut_on_power / self.offers.unit, program.variables["power"])
        program.constraints["cut"] = program.times(on_flows, flow) + by_units

    def _add_shedding_limits(self, shedding: Shedding) -> None:
        """No more load is lost than there is, where that would make reactive power of nothing."""
        offers, program = self.offers, self.program
        relieves = shedding.relief()[1] != 0
        rows = np.flatnonzero(relieves.any(axis=0))
        self.sheddable = np.where(relieves, shedding.covered, np.inf)[:, rows]
        units = np.flatnonzero(offers.role == "lost load")
        loads = np.flatnonzero(offers.index.get_level_values(0) == "Load-shed")
        lost = program.take(program.variables["power"], np.r_[units, loads])
        counted = sp.hstack([shedding.peers, shedding.covers], format="csr")[rows]
        program.constraints["lost_load"] = program.times(counted, lost)

    def stranded(self, hour: int) -> np.ndarray:
        """Tell which buses are in a node with no branch and nothing to decide, and in balance."""
        offers, nodes, size = self.offers, self.nodes, len(self.grid.buses)
        decision, bus = offers.feeds.decision, offers.feeds.bus
        movable = offers.lower[hour] < offers.upper[hour]
        fed = np.where(movable, 0, offers.lower[hour])[decision] * offers.rate[hour].real
        balanced = np.abs(nodes.pooled(np.bincount(bus, fed, size) - offers.load[hour])) < 1e-6
        fixed = nodes.pooled(np.bincount(bus, movable[decision], size)) == 0
        return ~nodes.merged.meshed[nodes.of_bus] & fixed & balanced

    def merged(self, hour: int) -> ACGrid:
        """Return the grid of the nodes with one hour's phase shifts."""
        return self.nodes.merged.shifted(self.nodes.without_couplers(self.shifts[hour]))

    def data(self, hour: int) -> Data:
        """Return one hour's parameters, bounds and start."""
        grid, merged, nodes, offers = self.grid, self.merged(hour), self.nodes, self.offers
        shift, data = self.shifts[hour], Data()
        data.parameters = {
            "shift": shift,
            "linear": offers.linear[hour],
            "quadratic": offers.quadratic[hour] * BASE_MVA,
            "p_rate": offers.rate[hour].real,
            "q_rate": offers.rate[hour].imag,
        }
        fixed_angle = merged.direct.copy()
        fixed_angle[np.unique(merged.area, return_index=True)[1]] = True
        swing = np.where(fixed_angle, 0.0, np.inf)
        # A node that cannot keep a balance drops that of its first bus; the others set its flows.
        first = np.isin(np.arange(len(grid.buses)), nodes.first)
        width = self.q_max[hour] - self.q_min[hour]
        inert = ~merged.meshed[nodes.of_bus] & (nodes.pooled(width) == 0)
        no_reactive = np.where(~grid.meshed | grid.direct | (first & inert), np.inf, 0.0)
        no_balance = np.where(first & self.stranded(hour), np.inf, 0.0)
        coupled = np.where(grid.direct[grid.start[nodes.couplers]], 0.0, np.inf)
        turns = (shift - within_half_turn(shift))[self.angled]
        squared_limit = (self.limits[hour, self.rated] / BASE_MVA) ** 2
        load = offers.load[hour] / BASE_MVA
        data.bounds = {
            "angle": (-swing, swing),
            "voltage": (
                np.where(merged.meshed, merged.v_min, self.v_set[hour]),
                np.where(merged.meshed, merged.v_max, self.v_set[hour]),
            ),
            "q_coupler": (-coupled, coupled),
            "power": (offers.lower[hour] / BASE_MVA, offers.upper[hour] / BASE_MVA),
            "p_balance": (-load - no_balance, -load + no_balance),
            "q_balance": (self.q_min[hour] - no_reactive, self.q_max[hour] + no_reactive),
            "limit_start": (-np.inf, squared_limit),
            "limit_end": (-np.inf, squared_limit),
            "angle_limit": (
                grid.angle_min[self.angled] + turns,
                grid.angle_max[self.angled] + turns,
            ),
            "cut": (-np.inf, self.cut_room[hour] / BASE_MVA),
            "lost_load": (-np.inf, self.sheddable[hour] / BASE_MVA),
        }
        power, injections = balanced_dispatch(nodes, offers, hour)
        angle = merged.linear_angles(injections)
        data.start = {"angle": angle, "voltage": self.first_voltages, "power": power}
        return data

"""The result of an AC design, assembled from the optimum of each hour."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.ac.load_flow.grid import BASE_MVA, bus_power
from pypsa_zonal.ac.opf.nlp import Point
from pypsa_zonal.ac.opf.prices import price_parts
from pypsa_zonal.ac.opf.program import OptimalPowerFlow
from pypsa_zonal.grid.operation import Operation
from pypsa_zonal.inputs.branches import ratings
from pypsa_zonal.inputs.cuts import flow_cuts
from pypsa_zonal.inputs.roles import transmission_links
from pypsa_zonal.market.components import PASSIVE, by_component, names_of, set_hourly
from pypsa_zonal.results.result import Result
from pypsa_zonal.results.solved_network import solved_network

_AT_A_BOUND = 1e-6  # per unit
_BRANCH_POWERS = {"flows_end": "p1", "reactive_flows": "q0", "reactive_flows_end": "q1"}


@dataclass(frozen=True, eq=False, repr=False)
class ACResult(Result):
    """A `Result` whose loading counts MVA and whose network has the AC voltages and flows."""

    @cached_property
    def loading(self) -> pd.DataFrame:
        """MVA at the more loaded end of each branch as a share of its limit; MW for links."""
        loading, apparent = super().loading, self.details["apparent_power"]
        loading[apparent.columns] = apparent / ratings(self.inputs)[1][apparent.columns]
        return loading

    @cached_property
    def violations(self) -> pd.DataFrame:
        """As for any result, without the linear stand-ins for angle limits."""
        found = super().violations
        stated = found["name"].isin([cut.name for cut in flow_cuts(self.inputs)])
        return found[stated | (found["component"] != "Cut")].reset_index(drop=True)

    @cached_property
    def network(self) -> Network:
        """A solved network whose voltage set-points are the optimal voltages."""
        n, details = solved_network(self, self), self.details
        set_hourly(n, "Bus", "v_mag_pu_set", details["voltages"])
        set_hourly(n, "Bus", "v_mag_pu", details["voltages"])
        set_hourly(n, "Bus", "v_ang", np.radians(details["angles"]))
        set_hourly(n, "Bus", "q", details["reactive_injections"])
        for table, attribute in _BRANCH_POWERS.items():
            for component in details[table].columns.unique(0):
                set_hourly(n, component, attribute, details[table][component])
        return n

    def __repr__(self) -> str:
        lost = self.total(self.details["losses"]["losses"])
        return f"{super().__repr__()}\nLosses {lost:,.1f} MWh. The optimum is local."


def read_hour(
    opf: OptimalPowerFlow, hour: int, point: Point, references: np.ndarray
) -> dict[str, np.ndarray]:
    """Return one row of each table of the result, in MW, MVAr and currency/MWh."""
    grid, multipliers = opf.grid.shifted(opf.shifts[hour]), point.multipliers
    nodes = opf.nodes
    magnitude, angle = (point.values[name][nodes.of_bus] for name in ("voltage", "angle"))
    voltage = magnitude * np.exp(1j * angle)
    start, end = (power * BASE_MVA for power in grid.branch_power(voltage))
    coupled = (point.values["p_coupler"] + 1j * point.values["q_coupler"]) * BASE_MVA
    start[nodes.couplers] += coupled
    end[nodes.couplers] -= coupled
    injected = bus_power(grid.admittance, voltage) * BASE_MVA + nodes.across.T @ coupled
    congested = np.zeros(len(grid.branches))
    for side, power in {"limit_start": start, "limit_end": end}.items():
        # The constraint is on the square of the apparent power.
        congested[opf.rated] += 2 * np.abs(power[opf.rated] * multipliers[side]) / BASE_MVA
    prices = _bus_prices(opf, hour, point)
    return {
        "power": point.values["power"] * BASE_MVA / opf.offers.unit,
        "scarcity": np.abs(multipliers["power"]),
        "congested": congested,
        "cut": np.abs(multipliers["cut"]),
        "multipliers": prices,
        "reactive_prices": multipliers["q_balance"],
        "voltages": magnitude,
        "angles": np.degrees(angle),
        "reactive_injections": injected.imag,
        "losses": injected.real.sum(keepdims=True),
        "flows": start.real,
        "flows_end": end.real,
        "reactive_flows": start.imag,
        "reactive_flows_end": end.imag,
        "apparent_power": np.maximum(np.abs(start), np.abs(end)),
        "energy": prices[references[grid.area]],
        **price_parts(opf, hour, point, references),
    }


def _bus_prices(opf: OptimalPowerFlow, hour: int, point: Point) -> np.ndarray:
    """Without a branch or a marginal decision, one more MW costs at most what its loss does."""
    offers, nodes, size = opf.offers, opf.nodes, len(opf.nodes.first)
    decision, node = offers.feeds.decision.to_numpy(), nodes.of_bus[offers.feeds.bus]
    lower, upper = offers.lower[hour] / BASE_MVA, offers.upper[hour] / BASE_MVA
    power = point.values["power"]
    marginal = (power > lower + _AT_A_BOUND) & (power < upper - _AT_A_BOUND)
    settled = nodes.merged.meshed | np.isin(np.arange(size), node[marginal[decision]])
    is_load = (offers.index.get_level_values(0) == "Load-shed")[decision]
    cap = np.full(size, opf.price_cap)
    np.maximum.at(cap, node[is_load], offers.linear[hour, decision[is_load]])
    cap = cap[nodes.of_bus]
    prices = np.where(opf.stranded(hour), cap, point.multipliers["p_balance"])
    return np.where(settled[nodes.of_bus], prices, np.minimum(prices, cap))


def assemble(
    n: Network,
    design: Any,
    opf: OptimalPowerFlow,
    hours: list[dict[str, np.ndarray]],
    schedule: Operation,
) -> ACResult:
    """Stack the rows of `read_hour`, each with its ``prices``, into a result."""
    buses, branches, decisions = opf.grid.buses, opf.grid.branches, opf.offers.index

    def table(name: str, columns: Any) -> pd.DataFrame:
        return pd.DataFrame(np.array([row[name] for row in hours]) + 0.0, n.snapshots, columns)

    def part(frame: pd.DataFrame, key: str) -> pd.DataFrame:
        chosen = frame.loc[:, frame.columns.get_level_values(0) == key]
        return chosen.set_axis(names_of(frame.columns, key), axis=1)

    power, links = table("power", decisions), transmission_links(n)
    operation = {
        **schedule,
        **{variable: part(power, variable) for variable in decisions.unique(0)},
    }
    flows = {component: part(table("flows", branches), component) for component in PASSIVE}
    flows["Link"] = part(power, "Link-p")[links]
    worth = {component: part(table("congested", branches), component) for component in PASSIVE}
    worth["Link"] = part(table("scarcity", decisions), "Link-p")[links]
    worth["Cut"] = table("cut", [cut.name for cut in opf.cuts])

    by_bus = ("reactive_prices", "voltages", "angles", "reactive_injections")
    details = {"multipliers": table("multipliers", buses)}
    details |= {name: table(name, buses).loc[:, opf.grid.electric] for name in by_bus}
    details |= {name: table(name, branches) for name in (*_BRANCH_POWERS, "apparent_power")}
    details["losses"] = table("losses", ["losses"])
    parts = [
        name for name in ("energy", "loss", "congestion", "voltage", "zonal") if name in hours[0]
    ]
    details["price_parts"] = pd.concat(
        {name: table(name, buses) for name in parts}, axis=1, names=["part", "bus"]
    )
    return ACResult(
        inputs=n,
        operation=operation,
        flows=by_component(flows),
        design=design,
        prices=table("prices", buses),
        scheduled_flows=by_component(flows),
        shadow_prices=by_component(worth).rename_axis(columns=["kind", "name"]),
        details=details,
    )

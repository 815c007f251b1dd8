"""Markets cleared by an AC optimal power flow.

After Stamtsis, Bjørndal, Erlich and Jörnsten, *Assessment of the Norwegian Transmission Pricing
Rules by Using a Modified AC-OPF*.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.ac.load_flow.sensitivity import reference_buses
from pypsa_zonal.ac.opf.failure import failure
from pypsa_zonal.ac.opf.held import linear_schedule
from pypsa_zonal.ac.opf.moderation import solve_moderately
from pypsa_zonal.ac.opf.nlp import Point
from pypsa_zonal.ac.opf.program import OptimalPowerFlow
from pypsa_zonal.ac.opf.result import assemble, read_hour
from pypsa_zonal.ac.opf.uniform import UniformPrices
from pypsa_zonal.ac.opf.zonal_bids import ZonalBids, refuse_converters
from pypsa_zonal.clearing.design import Design
from pypsa_zonal.clearing.settings import Settings
from pypsa_zonal.errors import InfeasibleError, InputError, listing, require_known
from pypsa_zonal.inputs.border_terms import refuse_terms
from pypsa_zonal.market.zones import bus_zones
from pypsa_zonal.progress import counted
from pypsa_zonal.results.result import Result
from pypsa_zonal.solve.deadline import one_problem
from pypsa_zonal.solve.options import Solver

Hour = dict[str, np.ndarray]


@dataclass(frozen=True)
class ACNodal(Design):
    """Active and reactive prices at every bus, from a full AC optimal power flow.

    The optimum is local. The result's ``details`` hold ``reactive_prices``, ``voltages``,
    ``losses`` and ``price_parts``: energy, loss, congestion and voltage, which add up to the price.

    Parameters
    ----------
    reference : str or list of str, optional
        The bus whose price is the energy part, at most one in each synchronous area. The default
        is the bus with the most generating capacity.
    """

    reference: str | Sequence[str] | None = None

    lossless = False

    def __post_init__(self) -> None:
        if self.losses is not None:
            raise InputError(f"{self.name} prices the losses itself. Leave out losses=.")
        if self.pricing != "fixed":
            raise InputError(f"{self.name} keeps the commitment fixed. Leave out pricing=.")
        if self.reference is not None and not isinstance(self.reference, str | int):
            object.__setattr__(self, "reference", tuple(self.reference))

    def define(self, n: Network, snapshots: pd.Index) -> None:
        raise InputError(f"{self.name} is not a linear model. Use clear(n, {self.name}()).")

    def check(self, inputs: Network) -> None:
        named = self.reference if isinstance(self.reference, tuple) else [self.reference]
        buses = [str(bus) for bus in named if bus is not None]
        require_known(buses, bus_zones(inputs).index, "electric bus", "The reference")
        refuse_terms(inputs, self.name, "ramp", "loss")

    @one_problem()
    def clear(self, inputs: Network, settings: Settings) -> Result:
        if settings.extra_functionality is not None:
            raise InputError(
                f"{self.name} is not a linopy model and takes no extra_functionality. State linear "
                "limits with add_cut."
            )
        refuse_terms(inputs, self.name, "ramp", "loss")
        solver, options = settings.solver, {}
        if solver.name == "ipopt":
            options = dict(solver.options)
            settings = replace(settings, solver=Solver(time_limit=solver.time_limit))
        if solver.time_limit is not None:
            options["max_wall_time"] = float(solver.time_limit)
        schedule = linear_schedule(inputs, settings)
        opf = OptimalPowerFlow(inputs, schedule, options)
        references = reference_buses(opf.nodes, opf.terminals, self.reference)
        hours = counted(self._hours(inputs, opf, references), self.name, len(inputs.snapshots))
        result = assemble(inputs, self, opf, list(hours), schedule)
        about = {"solver": "ipopt", "optimum": "local"}
        named = opf.grid.buses[references[opf.grid.electric[references]]]
        return replace(result, info=about | {"reference": list(named)})

    def _hours(self, n: Network, opf: OptimalPowerFlow, references: np.ndarray) -> Iterator[Hour]:
        for hour, snapshot in enumerate(n.snapshots):
            point = _optimal(opf, solve_moderately(opf.program.solve, opf.data(hour)), snapshot)
            row = read_hour(opf, hour, point, references)
            yield row | {"prices": row["multipliers"]}


@dataclass(frozen=True)
class ACZonal(ACNodal):
    """`ACNodal` with equal marginal bids within each zone: equations 8 to 14 of the paper.

    The price of a zone is that marginal bid. Units at a limit are those that would choose it at
    this price. The multipliers of the balances are in ``details["multipliers"]``, and
    ``price_parts`` has a further part, ``zonal``: the price less the multiplier.

    Parameters
    ----------
    reference : str or list of str, optional
        As for `ACNodal`.
    thorough : bool
        Search for a better optimum with other units at their limits, even when the paper's
        program has one with the same units at their limits as under nodal prices.
    """

    thorough: bool = False

    def check(self, inputs: Network) -> None:
        super().check(inputs)
        refuse_converters(inputs, self.name)

    def _hours(self, n: Network, opf: OptimalPowerFlow, references: np.ndarray) -> Iterator[Hour]:
        refuse_converters(n, self.name)
        uniform = UniformPrices(opf, ZonalBids.of(n, opf.offers))
        for hour, snapshot in enumerate(n.snapshots):
            data = opf.data(hour)
            found = solve_moderately(partial(uniform.solve, thorough=self.thorough), data)
            point = _optimal(opf, found, snapshot)
            if len(strays := uniform.strays(point)):
                raise InfeasibleError(
                    f"No uniform zonal prices were found for {snapshot}: the grid needs "
                    f"{listing(opf.offers.index[strays].get_level_values(1))} to act against the "
                    "zone's price. The search is local. Split the zones there, or use ACNodal."
                )
            row = read_hour(opf, hour, point, references)
            prices = uniform.prices(point, data, row["multipliers"], opf.offers.load[hour])
            yield row | {"prices": prices, "zonal": prices - row["multipliers"]}


def _optimal(opf: OptimalPowerFlow, point: Point, snapshot: object) -> Point:
    if not point.optimal:
        raise failure(opf, point, snapshot)
    return point

"""What all market designs share."""

from dataclasses import dataclass, field
from typing import ClassVar, Literal

import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing import outcome
from pypsa_zonal.clearing.loss_tariff import LossAdjustment
from pypsa_zonal.clearing.pipeline import solve_market
from pypsa_zonal.clearing.second_stage import physical_flows
from pypsa_zonal.clearing.settings import Settings
from pypsa_zonal.grid.criterion import Secured
from pypsa_zonal.grid.pooling import Pooling, pool_grid
from pypsa_zonal.grid.remedies import Remedial
from pypsa_zonal.market.buses import consumer_buses
from pypsa_zonal.market.components import names_of
from pypsa_zonal.market.zones import bus_zones
from pypsa_zonal.results.acting import turned, turns
from pypsa_zonal.results.result import Result
from pypsa_zonal.results.welfare import GLOBAL_LIMITS
from pypsa_zonal.solve.model import Solution

PRICINGS = ("fixed", "extended")


@dataclass(frozen=True)
class Design:
    """A market design: constraints on PyPSA's model.

    A subclass writes `define`, and `pooling` if its market does not see the whole grid. One that
    is not a single linopy model overrides `clear`.

    Parameters
    ----------
    losses : LossAdjustment, optional
        Shifts the bids by marginal loss factors.
    pricing : {"fixed", "extended"}
        Whether prices are those with the commitment of units fixed, or relaxed to [0, 1]. The
        schedule is the same.
    """

    losses: LossAdjustment | None = field(default=None, kw_only=True, repr=False)
    pricing: Literal["fixed", "extended"] = field(default="fixed", kw_only=True, repr=False)

    records_hourly_data: ClassVar[bool] = False
    """True if `define` gives all that varies by the hour through `constraints.terms`."""

    lossless: ClassVar[bool] = True
    """False if the market buys the losses of lines."""

    def __init_subclass__(cls) -> None:
        # The promise is about one `define`, so a subclass that writes its own makes it anew.
        if "define" in vars(cls) and "records_hourly_data" not in vars(cls):
            cls.records_hourly_data = False

    @property
    def name(self) -> str:
        """The design's label in tables."""
        return type(self).__name__

    @property
    def spot_market(self) -> "Design":
        """The design itself; of a `RedispatchMarket`, the market before the redispatch."""
        return self

    @property
    def has_redispatch_market(self) -> bool:
        """Whether the design's parameters are also the terms of a market for redispatch."""
        return self.spot_market is not self

    def define(self, n: Network, snapshots: pd.Index) -> None:
        """Add the design to ``n.model``. This also works as PyPSA's ``extra_functionality``."""
        raise NotImplementedError

    def pooling(self, n: Network) -> Pooling:
        """Return the part of the grid that the market replaces with trade; by default none."""
        return pool_grid(n, nodal=sorted(set(bus_zones(n))))

    def check(self, inputs: Network) -> None:
        """Raise an `InputError` if the design cannot clear a prepared network, without solving."""
        self.pooling(inputs)

    def clear(self, inputs: Network, settings: Settings) -> Result:
        """Clear a network that `inputs.preparation.prepare` has returned."""
        solution = solve_market(inputs, self.define, settings, self.records_hourly_data)
        return self.read(inputs, solution, settings)

    def under(self, security: Secured | None, remedies: Remedial | None) -> "Design":
        """Return the design in a comparison whose operator has these terms; None is no term."""
        return self

    def with_income(self, result: Result) -> Result:
        """Share the rent at a result's prices among its borders, if the design has a rule."""
        return result

    def read(self, inputs: Network, solution: Solution, settings: Settings) -> Result:
        """Turn the solution of the design's model into a result, with the physical flows."""
        pooling = self.pooling(inputs)
        operation = outcome.read_operation(inputs, solution)
        inputs = turned(inputs, turns(inputs, operation))
        prices = outcome.read_prices(inputs, solution, operation)
        flows = scheduled = outcome.read_scheduled_flows(inputs, solution, pooling)
        if len(pooling.pools):
            flows = physical_flows(inputs, operation, names_of(pooling.dropped, "Link"))
        limits = outcome.read_global_limits(inputs, solution)
        leeway = outcome.read_price_leeway(inputs, solution)
        details = outcome.read_storage(inputs, solution) | (
            {GLOBAL_LIMITS: limits} if len(limits) else {}
        )
        if settings.price_range:
            ends = {"low": prices + leeway[0], "high": prices + leeway[1]}
            ends = {end: table[consumer_buses(inputs)] for end, table in ends.items()}
            details["price_range"] = pd.concat(ends, axis=1, names=["end", "bus"])
        result = Result(
            inputs=inputs,
            operation=operation,
            flows=flows,
            design=self,
            prices=prices,
            scheduled_flows=scheduled,
            shadow_prices=outcome.read_shadow_prices(inputs, solution, pooling.dropped),
            details=details,
            info={"price_choices": int((leeway[0] < leeway[1]).any(axis=1).sum())},
        )
        return outcome.with_blocks(result, solution)

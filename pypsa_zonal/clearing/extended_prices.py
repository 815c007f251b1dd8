"""Extended prices: those of the same market with its commitment relaxed to [0, 1]."""

import warnings
from dataclasses import dataclass, replace

import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.settings import Builder, Settings
from pypsa_zonal.compat.threads import keeping_warning_filters
from pypsa_zonal.errors import BreachWarning
from pypsa_zonal.grid.border_flows import BORDER_FLOW, net_flows
from pypsa_zonal.grid.operation import Operation
from pypsa_zonal.market.components import UNITS
from pypsa_zonal.results.result import Result
from pypsa_zonal.results.storage import WATER_VALUES
from pypsa_zonal.results.welfare import BORDER_INCOME, GLOBAL_LIMITS

# The details that hold duals, and the list of the limits that those belong to.
_OF_PRICES = ("price_range", "area_prices", "contingencies", WATER_VALUES, GLOBAL_LIMITS)


@dataclass(frozen=True, eq=False)
class Relaxation:
    """An ``extra_functionality`` that lets units be partly on, after the user's `own`.

    Rolling windows start from the `schedule`, since no state follows from half a unit.
    """

    own: Builder | None
    schedule: Operation

    def __call__(self, n: Network, snapshots: pd.Index) -> None:
        if self.own is not None:
            self.own(n, snapshots)
        for component in UNITS:
            for decision in ("status", "start_up", "shut_down"):
                if (name := f"{component}-{decision}") in n.model.variables:
                    n.model.variables[name].relax()


@keeping_warning_filters()
def with_extended_prices(result: Result, inputs: Network, settings: Settings) -> Result:
    """Return the same schedule at the prices and shadow prices of the relaxed market."""
    schedule = result.operation | {BORDER_FLOW: net_flows(result.inputs, result.scheduled_flows)}
    relaxation = Relaxation(settings.extra_functionality, schedule)
    with warnings.catch_warnings():
        # The relaxed schedule never happens.
        warnings.simplefilter("ignore", BreachWarning)
        relaxed = result.design.clear(inputs, replace(settings, extra_functionality=relaxation))
    about = {name: relaxed.info[name] for name in ("price_choices",) if name in relaxed.info}
    tables = {name: relaxed.details[name] for name in _OF_PRICES if name in relaxed.details}
    kept = {name: table for name, table in result.details.items() if name != BORDER_INCOME}
    repriced = replace(
        result,
        prices=relaxed.prices,
        shadow_prices=relaxed.shadow_prices,
        details=kept | tables,
        info=result.info | about,
    )
    return result.design.with_income(repriced)

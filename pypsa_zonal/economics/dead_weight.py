"""Where the welfare goes that wrong prices lose: section 7.3 of the thesis."""

from dataclasses import replace

import pandas as pd

from pypsa_zonal.errors import InputError
from pypsa_zonal.grid.operation import assets_by_bus
from pypsa_zonal.inputs.branches import branches
from pypsa_zonal.market.store import price_cap
from pypsa_zonal.results.acting import costs_by_bus
from pypsa_zonal.results.result import Result, require_lossless, require_result
from pypsa_zonal.results.schedule import Schedule


def dead_weight_loss(result: Schedule, reference: Result) -> pd.DataFrame:
    """Split the welfare that an outcome loses against a reference market by bus, in two ways.

    ``welfare`` is the fall in the worth of a bus's demand less the cost of its supply. It has
    either sign, and adds up to the welfare lost. ``triangle`` is what the bus's participants would
    lose by keeping to `result` at the reference's prices. It grows with the square of the error
    in price, and adds up to the welfare lost less the rent that the grid forgoes at those prices.

    Parameters
    ----------
    result : Result or Redispatch
        Of a DC design.
    reference : Result
        As a rule of `Nodal` or `Unconstrained`, on the same network.

    Returns
    -------
    DataFrame
        Money per hour by snapshot, with columns ``("welfare" | "triangle", bus)``.
    """
    require_result(result, "dead_weight_loss", Schedule)
    require_lossless(reference, "dead_weight_loss")
    if isinstance(market := getattr(result, "market", result), Result):
        require_lossless(market, "dead_weight_loss")
    if not (
        result.snapshots.equals(reference.snapshots)
        and result.zones.index.equals(reference.zones.index)
        and price_cap(result.inputs) == price_cap(reference.inputs)
    ):
        raise InputError(
            "The reference needs the same buses, snapshots and price cap as the result."
        )

    def earned(schedule: Schedule, prices: pd.DataFrame) -> pd.DataFrame:
        n, operation = schedule.inputs, schedule.operation
        settled = replace(reference, inputs=n, operation=operation, prices=prices, details={})
        return assets_by_bus(n, settled.agent_surplus)

    def welfare(schedule: Schedule) -> pd.DataFrame:
        n, costs = schedule.inputs, schedule.asset_costs
        of_links = costs.loc[:, costs.columns.isin(branches(n).index)]
        acting = costs_by_bus(n, schedule.operation)
        return earned(schedule, 0.0 * reference.prices) - assets_by_bus(n, of_links) - acting

    parts = {
        "welfare": welfare(reference) - welfare(result),
        "triangle": earned(reference, reference.prices) - earned(result, reference.prices),
    }
    return pd.concat(parts, axis=1, names=["measure", "bus"]) + 0.0

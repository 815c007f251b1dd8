"""An outcome month by month."""

import pandas as pd

from pypsa_zonal.results.redispatch import Redispatch
from pypsa_zonal.results.result import Result
from pypsa_zonal.studies.typical.record import hours_by_month

HOURS, PRICE = "Hours", "Price paid"
MONEY = ("Production cost", "Congestion rent", "Redispatch cost")
ENERGY = ("Redispatch up and down", "Unused wind and solar", "Lost load")
SPREAD = "Each typical hour counts in the months of the hours that it stands for."


def monthly(final: Result | Redispatch) -> pd.DataFrame:
    """Return by month its `HOURS`, the `PRICE` weighted by demand, and `MONEY` and `ENERGY`."""
    market = final.market if isinstance(final, Redispatch) else final
    demand = market.electric_demand
    cost = moved = 0.0
    if isinstance(final, Redispatch):
        cost, moved = final.cost.sum(axis=1), final.volume.sum(axis=1)
    rates = {
        HOURS: 1.0,
        PRICE: (market.prices[demand.columns] * demand).sum(axis=1),
        "Production cost": final.production_cost.sum(axis=1),
        "Congestion rent": market.rent.sum(axis=1),
        "Redispatch cost": cost,
        "Redispatch up and down": moved,
        "Unused wind and solar": final.ledger.unused_renewables,
        "Lost load": final.ledger.lost_load,
    }
    hours = hours_by_month(final.inputs).T
    totals, consumed = hours @ pd.DataFrame(rates, final.snapshots), hours @ demand.sum(axis=1)
    return totals.assign(**{PRICE: totals[PRICE] / consumed.where(consumed > 0)})


def has_months(result: Result) -> bool:
    """Tell whether a run covers more than one month, and at least four weeks."""
    return hours_by_month(result.inputs).shape[1] > 1 and result.weights.sum() >= 28 * 24

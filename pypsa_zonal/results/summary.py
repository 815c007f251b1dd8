"""Results boiled down to totals and to long tables."""

import numpy as np
import pandas as pd

from pypsa_zonal.market.ntc import stated_terms
from pypsa_zonal.results.acting import acts_on_grid
from pypsa_zonal.results.redispatch import Redispatch
from pypsa_zonal.results.result import Result
from pypsa_zonal.results.welfare import UPLIFT

_BINDING = 1e-6  # currency/MWh


def market_figures(r: Result) -> dict[str, float]:
    """Return a market's totals in currency and MWh, and how many limits it ever overloads."""
    overloaded = r.violations.drop_duplicates(["component", "name"])["component"]
    on_sums = overloaded.isin(["Cut", "Ramp"])
    return {
        "cost": r.total(r.cost),
        **r.total(r.welfare).rename({"total": "welfare"}),
        "congestion_rent": r.total(r.rent).sum(),
        "overloaded_branches": int((~on_sums).sum()),
        "overloaded_cuts": int(on_sums.sum()),
        "unserved": r.total(r.unserved).sum(),
        **uplift_figures(r),
    }


def uplift_figures(r: Result) -> dict[str, float]:
    """Return the totals of a market's uplift, if it has committable units."""
    return dict(r.ledger.uplift.sum(skipna=False)) if UPLIFT in r.details else {}


def redispatch_figures(rd: Redispatch) -> dict[str, float]:
    """Return a redispatch's totals in currency and MWh."""
    totals = rd.totals.sum()
    return {
        "redispatch_cost": totals["cost"],
        "redispatch_volume": totals["up"] + totals["down"],
        "countertrade": rd.total(rd.countertrade.clip(lower=0)).sum(),
        "curtailed": totals["curtailed"],
        "shed": totals["shed"],
    }


def payment_figures(rd: Redispatch) -> dict[str, float]:
    """Return what the operator pays for a redispatch, and each party's windfall."""
    windfall = rd.ledger.windfall.sum().drop("total").add_prefix("windfall_")
    return {"redispatch_payments": rd.total(rd.ledger.redispatch_payments).sum(), **windfall}


def has_toolbox(final: Result | Redispatch) -> bool:
    """Tell whether an outcome could do more than move plants and links before an outage."""
    curative = final.security is not None and final.security.curative
    return curative or acts_on_grid(final.operation)


def border_table(r: Result) -> pd.DataFrame:
    """Return scheduled, physical and unplanned MW and the rent, by snapshot and directed border."""
    columns = {
        "scheduled": r.exchanges,
        "physical": r.physical_exchanges,
        "unplanned": r.unplanned_flows,
        "rent": r.border_rent,
    }
    if stated_terms(r.inputs, "loss"):
        columns["lost"] = r.border_losses
    borders = r.exchanges.columns
    rows = pd.MultiIndex.from_tuples(
        [(snapshot, *border) for snapshot in r.snapshots for border in borders],
        names=["snapshot", "from", "to"],
    )
    return pd.DataFrame({name: frame.to_numpy().ravel() for name, frame in columns.items()}, rows)


def binding_limits(r: Result) -> pd.DataFrame:
    """Return the shadow prices that are not zero, a row for each."""
    values = r.shadow_prices.to_numpy()
    row, column = np.nonzero(values > _BINDING)
    limits = r.shadow_prices.columns[column].to_frame(index=False)
    return limits.assign(shadow_price=values[row, column]).set_axis(r.snapshots[row])

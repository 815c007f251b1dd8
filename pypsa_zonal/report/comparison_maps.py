"""The maps of a comparison."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pypsa_zonal.market.choices import currency
from pypsa_zonal.market.zones import bus_zones
from pypsa_zonal.report import congestion, measures
from pypsa_zonal.report.atlas import Atlas, Field, Layer, pick_hours
from pypsa_zonal.report.colours import CONGESTED, LOADING
from pypsa_zonal.report.congestion import Congestion
from pypsa_zonal.report.sketch import Sketch
from pypsa_zonal.results.display import number
from pypsa_zonal.results.result import Result
from pypsa_zonal.studies.comparison import Comparison
from pypsa_zonal.studies.typical.record import is_typical


def comparison_atlas(
    comparison: Comparison, first: Result, congested: Mapping[str, Congestion]
) -> Atlas:
    """Return the maps of all designs, on the grid of the `first` result."""
    markets, redispatches = comparison.results, comparison.redispatches
    sketch = Sketch.of(first.inputs)
    buses, branches = sketch.places.index, sketch.ends.index
    # Whole per cents, and moves that are mostly zero, take half the room of a price.
    per_hour = len(markets) * (len(buses) + len(branches) // 2)
    per_hour += len(redispatches) * (len(buses) + len(branches) // 2)
    hours = pick_hours(_scores(comparison, buses), per_hour)

    def field(label: str, unit: str, style: Any, source: Mapping, read: Callable) -> Field:
        on_branches, cases = style is LOADING, dict.fromkeys(comparison.labels)
        for design, schedule in source.items():
            # Where a domain is the grid, its design has links that the others lack.
            table = read(schedule).reindex(columns=branches if on_branches else buses)
            whole = table.max() if on_branches else measures.mean(schedule, table, table.index)
            rows = np.vstack([whole, table.iloc[hours]])
            cases[design] = _whole_per_cents(rows) if on_branches else rows
        return Field(label, unit, "branch" if on_branches else "bus", style, list(cases.values()))

    prices = field(
        "Price", f"{currency(first.inputs)}/MWh", "gradient", markets, lambda r: r.prices
    )
    loading = field("Loading", "%", LOADING, markets, measures.loading)
    layers = [
        Layer("Prices and loading as cleared", "mean prices, highest loading", [loading, prices]),
        Layer("Loading as cleared", "highest loading", [loading]),
    ]
    if redispatches:
        fields = [
            field("Loading after redispatch", "%", LOADING, redispatches, measures.loading),
            field("Redispatch", "MW", "moves", redispatches, measures.moves),
            field("Load shed", "MW", "crosses", redispatches, measures.shed),
        ]
        layers.append(Layer("Redispatch", "mean net moves, highest loading", fields))
    if len(first.snapshots) > 1:
        layers.append(_congested_time(comparison.labels, congested, branches))
    zones, typical = bus_zones(first.inputs), is_typical(first.inputs)
    zoned = {label: bus_zones(r.inputs) for label, r in markets.items()}
    return Atlas(
        sketch,
        zones,
        comparison.labels,
        [""],
        [
            measures.moment(snapshot) + f", for {number(float(weight))} h" * typical
            for snapshot, weight in first.weights.iloc[hours].items()
        ],
        [str(comparison.errors.get(label, "")) for label in comparison.labels],
        layers,
        {label: own for label, own in zoned.items() if not own.equals(zones)},
    )


def _whole_per_cents(loading: np.ndarray) -> np.ndarray:
    """Round so that each value stays in its band."""
    loading = loading.round(3)
    return np.where(loading > 100, np.ceil(loading), np.floor(loading))


def _congested_time(
    labels: list[str], congested: Mapping[str, Congestion], branches: pd.Index
) -> Layer:
    cases: dict[str, np.ndarray | None] = dict.fromkeys(labels)
    for label, own in congested.items():
        share = 100 * own.totals[congestion.CONGESTED] / own.outcome.weights.sum()
        # The shortest congestion in a year must survive rounding.
        cases[label] = share.where(share == 0, share.clip(0.01)).reindex(branches).to_numpy()[None]
    field = Field("At or over the limit", "% of the time", "branch", CONGESTED, [*cases.values()])
    return Layer("Congestion as cleared", "share of the time", [field])


def _scores(comparison: Comparison, buses: pd.Index) -> list[np.ndarray]:
    """Return what makes an hour worth a look, in the design in which it is largest."""
    markets = comparison.results.values()
    lost = [r.unserved for r in markets] + [rd.shed for rd in comparison.redispatches.values()]
    measured = [
        [measures.loading(r).max(axis=1).fillna(0.0) for r in markets],
        [np.ptp(r.prices[buses].to_numpy(), axis=1) for r in markets],
        [table.sum(axis=1) for table in lost],
    ]
    return [np.max(by_design, axis=0) for by_design in measured]

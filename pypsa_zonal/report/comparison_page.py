"""The report of a comparison."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pypsa_zonal.ac.load_flow.outcome import ACCheck
from pypsa_zonal.market.choices import NO_CURRENCY, currency
from pypsa_zonal.market.zones import bus_zones
from pypsa_zonal.report import measures, plots
from pypsa_zonal.report.atlas import Atlas, Field, Layer, pick_hours
from pypsa_zonal.report.colours import LOADING
from pypsa_zonal.report.findings import comparison_findings
from pypsa_zonal.report.page import Page
from pypsa_zonal.report.sketch import Sketch
from pypsa_zonal.results import display
from pypsa_zonal.results.result import Result
from pypsa_zonal.studies.comparison import Comparison

_MOST_PER_DESIGN = 25


def comparison_page(comparison: Comparison, checks: Mapping[str, ACCheck]) -> Page:
    """Return the page. Where no design has cleared, it holds the causes alone."""
    findings = comparison_findings(comparison, checks)
    if not comparison.results:
        return Page("Market designs compared", [], findings, None, [], {}, {})
    first = next(iter(comparison.results.values()))
    about = [f"{display.extent(first)}.", money_note(currency(first.inputs))]
    for rd in list(comparison.redispatches.values())[:1]:
        about.append(redispatch_terms(rd.info))
    about += first.info.get("assumptions", [])
    atlas = _atlas(comparison, first)
    left_out = (
        f"{len(atlas.hours)} of {len(first.snapshots):,} snapshots can be chosen: those with the "
        "largest overloads, price spreads and lost load, and others spread evenly. Findings, "
        "charts, tables and the maps of the whole run cover all."
    )
    return Page(
        f"Market designs compared: {first.inputs.name or 'unnamed network'}",
        about,
        findings,
        atlas,
        [
            left_out * (len(atlas.hours) < len(first.snapshots)),
            "Cuts are not on the maps, but in a chart below." * bool(first.cut_flows.shape[1]),
        ],
        _charts(comparison, first, checks),
        _tables(comparison, checks),
        partial(plots.ranking, comparison),
    )


def redispatch_terms(terms: Mapping[str, Any]) -> str:
    """Say under which rules the redispatch was made."""
    positions = {
        "zone": "keeps each zone's net position",
        "system": "may change each zone's net position",
        "countertrade": "changes the zones' net positions only where it must",
    }[terms["scope"]]
    shedding = "sheds only load that cannot be served"
    if "shed_cost" in terms and not terms.get("serves_load_first"):
        shedding = f"has a penalty of {display.number(terms['shed_cost'])} per MWh on shed load"
    return (
        f"Redispatch {positions}, and {shedding}. Curtailing wind and solar has a penalty of "
        f"{display.number(terms['curtail_cost'])} per MWh. Penalties are no cost."
    )


def money_note(unit: str) -> str:
    """Say in what money is counted."""
    named = "the network's currency" if unit == NO_CURRENCY else unit
    return f"Money is in {named}, over all hours."


def _atlas(comparison: Comparison, first: Result) -> Atlas:
    markets, redispatches = comparison.results, comparison.redispatches
    sketch = Sketch.of(first.inputs)
    buses, branches = sketch.places.index, sketch.ends.index
    per_hour = len(markets) * (len(buses) + len(branches))
    per_hour += len(redispatches) * (2 * len(buses) + len(branches))
    hours = pick_hours(_scores(comparison, buses), per_hour)

    def field(label: str, unit: str, style: Any, source: Mapping, read: Callable) -> Field:
        on_branches, cases = style is LOADING, dict.fromkeys(comparison.labels)
        for design, schedule in source.items():
            # Where a domain is the grid, its design has links that the others lack.
            table = read(schedule).reindex(columns=branches if on_branches else buses)
            whole = table.max() if on_branches else measures.mean(schedule, table, table.index)
            cases[design] = np.vstack([whole, table.iloc[hours]])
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
    return Atlas(
        sketch,
        bus_zones(first.inputs),
        comparison.labels,
        [""],
        [measures.moment(snapshot) for snapshot in first.snapshots[hours]],
        [str(comparison.errors.get(label, "")) for label in comparison.labels],
        layers,
    )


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


def _charts(
    comparison: Comparison, first: Result, checks: Mapping[str, ACCheck]
) -> dict[str, Callable[[], Figure]]:
    charts = {
        "Surplus by design": (plots.surplus, True),
        "Prices by volume": (plots.price_curve, (first.total(first.electricity) > 0).any()),
        "Price duration": (plots.price_duration, len(first.snapshots) > 1),
        "Scheduled and physical border flows": (plots.border_flows, first.exchanges.shape[1]),
        "Line utilisation": (plots.line_utilisation, first.flows.shape[1]),
        "Cut utilisation": (plots.cut_utilisation, first.cut_flows.shape[1]),
    }
    chosen: dict[str, Callable[[], Figure]] = {
        name: partial(draw, comparison) for name, (draw, applies) in charts.items() if applies
    }
    return chosen | ({"AC voltages": partial(plots.voltages, checks)} if checks else {})


def _tables(comparison: Comparison, checks: Mapping[str, ACCheck]) -> dict[str, pd.DataFrame]:
    def stacked(source: Mapping[str, Any], read: Callable[[Any], pd.DataFrame]) -> pd.DataFrame:
        frames = {label: frame for label, item in source.items() if len(frame := read(item))}
        table = pd.concat(frames, names=["design"]) if frames else pd.DataFrame()
        return table.rename(columns=lambda name: name.replace("_", " "))

    markets, redispatches = comparison.results, comparison.redispatches
    return {
        "Totals": display.named_figures(comparison.table).T,
        "Who pays: final welfare by zone, after redispatch and rent": comparison.who_pays,
        "Zonal prices per MWh, weighted by demand": pd.DataFrame(
            {label: r.mean_prices for label, r in markets.items()}
        ),
        "Surplus by zone, before redispatch": stacked(markets, lambda r: r.surplus),
        "Accounts by zone, after any redispatch; consumption in MWh": stacked(
            {**markets, **redispatches}, lambda final: final.accounts
        ),
        "Borders: MWh in each direction, and rent": stacked(markets, _borders),
        f"Overloads as cleared in MW: the largest {_MOST_PER_DESIGN} of each design": stacked(
            markets, lambda r: display.worst_overloads(r).head(_MOST_PER_DESIGN)
        ),
        f"Binding limits: the dearest {_MOST_PER_DESIGN} of each design": stacked(
            markets, _binding
        ),
        f"Redispatch by zone. {display.REDISPATCH_COST}": stacked(
            redispatches, lambda rd: rd.totals.rename(columns=display.REDISPATCH_COLUMNS)
        ),
        "AC check": pd.DataFrame(
            {label: display.ac_extremes(check.summary()) for label, check in checks.items()}
        ),
    }


def _borders(r: Result) -> pd.DataFrame:
    tables = {"scheduled": r.exchanges, "physical": r.physical_exchanges, "rent": r.border_rent}
    return pd.DataFrame({name: r.total(table) for name, table in tables.items()})


def _binding(r: Result) -> pd.DataFrame:
    binding = r.shadow_prices > 1e-6
    worth = "mean shadow price per MWh"
    table = pd.DataFrame(
        {
            "hours": r.total(binding.astype(float)),
            worth: measures.mean(r, r.shadow_prices, r.snapshots),
        }
    )
    return table[binding.any()].sort_values(worth, ascending=False).head(_MOST_PER_DESIGN)

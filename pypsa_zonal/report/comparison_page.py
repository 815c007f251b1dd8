"""The report of a comparison."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from pypsa_zonal.ac.load_flow.outcome import ACCheck
from pypsa_zonal.market.choices import NO_CURRENCY, currency
from pypsa_zonal.report import congestion, measures, months, plots
from pypsa_zonal.report.comparison_maps import comparison_atlas
from pypsa_zonal.report.congestion import Congestion
from pypsa_zonal.report.findings import comparison_findings
from pypsa_zonal.report.page import Page
from pypsa_zonal.report.plots import choosing
from pypsa_zonal.report.plots.long_runs import congestion_curves
from pypsa_zonal.results import display
from pypsa_zonal.results.acting import turns
from pypsa_zonal.results.redispatch import Redispatch
from pypsa_zonal.results.result import Result
from pypsa_zonal.studies.comparison import Comparison
from pypsa_zonal.studies.typical.record import fit_table, is_typical

_MOST_PER_DESIGN = 25


def comparison_page(comparison: Comparison, checks: Mapping[str, ACCheck]) -> Page:
    """Return the page. Where no design has cleared, it holds the causes alone."""
    congested = choosing.congestion(comparison) if comparison.results else {}
    findings = comparison_findings(comparison, checks, congested)
    if not comparison.results:
        return Page("Market designs compared", [], findings, None, [], {}, {})
    first = next(iter(comparison.results.values()))
    about = [f"{display.extent(first)}.", money_note(currency(first.inputs))]
    for rd in list(comparison.redispatches.values())[:1]:
        about.append(redispatch_terms(rd.info))
    about += first.info.get("assumptions", [])
    atlas = comparison_atlas(comparison, first, congested)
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
            "Loading is that of the intact grid; congestion counts outages, as in its table."
            * any(own.security for own in congested.values()),
        ],
        _charts(comparison, first, checks, congested),
        _tables(comparison, first, checks, congested),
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


def _charts(
    comparison: Comparison,
    first: Result,
    checks: Mapping[str, ACCheck],
    congested: Mapping[str, Congestion],
) -> dict[str, Callable[[], Figure]]:
    several = len(first.snapshots) > 1
    any_full = len(congestion.most_congested(congested, 1))
    charts: dict[str, tuple[Callable[..., Figure], Any]] = {
        "Surplus by design": (plots.surplus, True),
        "Means by month": (plots.months, months.has_months(first)),
        "Prices by volume": (plots.price_curve, (first.total(first.electricity) > 0).any()),
        "Price duration": (plots.price_duration, several),
        "Loading duration": (lambda _: congestion_curves(congested), several and any_full),
        "Scheduled and physical border flows": (plots.border_flows, first.exchanges.shape[1]),
        "Line utilisation": (plots.line_utilisation, first.flows.shape[1]),
        "Cut utilisation": (plots.cut_utilisation, first.cut_flows.shape[1]),
    }
    chosen: dict[str, Callable[[], Figure]] = {
        name: partial(draw, comparison) for name, (draw, applies) in charts.items() if applies
    }
    return chosen | ({"AC voltages": partial(plots.voltages, checks)} if checks else {})


def _tables(
    comparison: Comparison,
    first: Result,
    checks: Mapping[str, ACCheck],
    congested: Mapping[str, Congestion],
) -> dict[str, pd.DataFrame]:
    def stacked(source: Mapping[str, Any], read: Callable[[Any], pd.DataFrame]) -> pd.DataFrame:
        frames = {label: frame for label, item in source.items() if len(frame := read(item))}
        table = pd.concat(frames, names=["design"]) if frames else pd.DataFrame()
        return table.rename(columns=lambda name: name.replace("_", " "))

    markets, redispatches = comparison.results, comparison.redispatches
    at_limit = f"The most congested branches as cleared. {congestion.criterion(congested)}"
    by_month = "Totals by month, after any redispatch; energy in MWh. "
    by_month += months.SPREAD * is_typical(first.inputs)
    return {
        "Totals": display.named_figures(comparison.table).T,
        "Who pays: final welfare by zone, after redispatch and rent": comparison.who_pays,
        at_limit.strip(): _congested(congested),
        by_month.strip(): stacked(
            {**markets, **redispatches} if months.has_months(first) else {}, months.monthly
        ),
        "How well the typical hours stand for the whole period": fit_table(first.inputs),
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
        "Windfall by zone, against bids and payments at cost": stacked(
            comparison._markets,
            lambda rd: rd.ledger.windfall,
        ),
        f"Phase shifters: the {_MOST_PER_DESIGN} of each design that move most": stacked(
            {**markets, **redispatches}, _shifting
        ),
        "AC check": pd.DataFrame(
            {label: display.ac_extremes(check.summary()) for label, check in checks.items()}
        ),
    }


def _congested(found: Mapping[str, Congestion]) -> pd.DataFrame:
    table = congestion.most_congested(found, _MOST_PER_DESIGN)
    # A market that keeps to the grid needs no columns for overloads.
    table = table.loc[:, table.any() | (table.columns.get_level_values(1) == congestion.CONGESTED)]
    table.columns = [f"{label}: {figure}" for label, figure in table.columns]
    return pd.concat([congestion.branch_ends(found)[table.index].rename("between"), table], axis=1)


def _borders(r: Result) -> pd.DataFrame:
    tables = {"scheduled": r.exchanges, "physical": r.physical_exchanges, "rent": r.border_rent}
    return pd.DataFrame({name: r.total(table) for name, table in tables.items()})


def _shifting(final: Result | Redispatch) -> pd.DataFrame:
    degrees = turns(final.inputs, final.operation).abs()
    figures = {
        "hours off the set-point": final.total((degrees > 0).astype(float)),
        "mean degrees": measures.mean(final, degrees, final.snapshots),
        "most degrees": degrees.max(),
    }
    table = pd.DataFrame(figures)[degrees.any()]
    return table.sort_values("mean degrees", ascending=False).head(_MOST_PER_DESIGN)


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

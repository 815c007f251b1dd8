"""Results as HTML, for notebooks and the report. Every name is escaped."""

from collections.abc import Iterable, Mapping
from html import escape
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pypsa_zonal.results.schedule import Schedule

REDISPATCH_COST = "The cost is the change in generation cost, and puts no value on shed load."

_MOST_LISTED = 8
REDISPATCH_COLUMNS = {
    "cost": "Cost",
    "up": "Up, MWh",
    "down": "Down, MWh",
    "curtailed": "Wind and solar curtailed, MWh",
    "shed": "Load shed, MWh",
}
BOTTOM_LINE_NAMES = {
    "final_welfare": "Final welfare",
    "behind_best": "Behind the best",
    "rank": "Rank",
    "lost_load": "Lost load, MWh",
    "unused_renewables": "Unused wind and solar, MWh",
}
_FIGURES = BOTTOM_LINE_NAMES | {
    "cost": "Production cost",
    "producers": "Producer surplus",
    "consumers": "Consumer surplus",
    "storage": "Storage surplus",
    "grid": "Grid surplus",
    "welfare": "Welfare before redispatch",
    "welfare change": "Welfare less the unconstrained market's",
    "congestion_rent": "Congestion rent",
    "overloaded_branches": "Overloaded branches",
    "overloaded_cuts": "Overloaded cuts",
    "unserved": "Load lost in the market, MWh",
    "redispatch_cost": "Redispatch cost, shed load not valued",
    "redispatch_volume": "Redispatch up and down, MWh",
    "countertrade": "Countertraded between zones, MWh",
    "curtailed": "Wind and solar curtailed, MWh",
    "shed": "Load shed in redispatch, MWh",
}


def number(value: float) -> str:
    """Write a figure with the decimals that its size deserves."""
    if np.isnan(value):
        return "–"
    whole = abs(value) >= 1000 or round(value, 3).is_integer()
    return f"{value:z,.{0 if whole else 3 if abs(value) < 1.25 else 2}f}"


def count(many: float, noun: str) -> str:
    """Write ``1 branch`` or ``2 branches``."""
    ending = "" if many == 1 else "es" if noun.endswith(("s", "ch")) else "s"
    return f"{many:,.0f} {noun}{ending}"


def in_words(items: Iterable[str]) -> str:
    """Join the first few items as in a sentence, and count the rest."""
    listed = list(items)
    if len(listed) > _MOST_LISTED:
        listed[_MOST_LISTED - 1 :] = [f"{len(listed) - _MOST_LISTED + 1} more"]
    return " and ".join(filter(None, [", ".join(listed[:-1]), *listed[-1:]]))


def html_table(frame: pd.DataFrame, most_rows: int = 30, most_columns: int = 30) -> str:
    """Return a table with its index, and say so if it is cut short."""
    shown, nested = frame.iloc[:most_rows, :most_columns], frame.index.nlevels > 1
    rows = []
    for labels, *cells in shown.itertuples(name=None):
        row = "".join(
            f"<th>{escape(str(label))}</th>" for label in (labels if nested else [labels])
        )
        rows.append(f"<tr>{row}{''.join(map(_cell, cells))}</tr>")
    head = "".join(
        f'<th class="label">{escape(str(name or ""))}</th>' for name in shown.index.names
    )
    head += "".join(f"<th>{escape(str(name))}</th>" for name in shown.columns)
    cut = [
        f"the first {most:,} of {size:,} {what}"
        for most, size, what in zip(shown.shape, frame.shape, ("rows", "columns"), strict=True)
        if most < size
    ]
    body = f"<thead><tr>{head}</tr></thead><tbody>{''.join(rows)}</tbody>"
    table = f'<table class="dataframe">{body}</table>'
    return table + (f"<p>Only {' and '.join(cut)} are shown.</p>" if cut else "")


def html_summary(title: str, notes: Iterable[str], tables: Mapping[str, pd.DataFrame]) -> str:
    """Return a title, sentences and the tables that are not empty."""
    parts = [f"<p><strong>{escape(title)}</strong></p>"]
    parts += [f"<p>{escape(note)}</p>" for note in notes if note]
    parts += [
        f"<p><em>{escape(name)}</em></p>{html_table(table)}"
        for name, table in tables.items()
        if not table.empty
    ]
    # Jupyter would read what stands between two dollar signs in names as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def extent(schedule: Schedule) -> str:
    """Say how large a network and how long a run is."""
    buses, snapshots = count(len(schedule.zones), "bus"), count(len(schedule.snapshots), "snapshot")
    return f"{buses}, {snapshots}, {number(float(schedule.weights.sum()))} h"


def worst_overloads(schedule: Schedule) -> pd.DataFrame:
    """Return each overloaded limit's worst snapshot, the largest overload first."""
    found = schedule.violations.sort_values("overload", ascending=False, kind="stable")
    found = found.assign(component=found["component"].mask(found["relaxed"], "Relaxed cut"))
    found = found.drop_duplicates(["component", "name"]).set_index(["component", "name"])
    return found[["snapshot", "flow", "limit", "overload"]]


def named_figures(table: pd.DataFrame) -> pd.DataFrame:
    """Return those columns of a table of totals that a summary shows, under their full names."""
    return table.filter(items=list(_FIGURES)).rename(columns=_FIGURES)


def ac_extremes(summary: pd.DataFrame) -> pd.Series:
    """Boil the summary of an AC check down to counts, and the extremes of what converged."""
    return pd.Series(
        {
            "Snapshots": len(summary),
            "Snapshots that converged": summary["converged"].sum(),
            "Snapshots within all limits": summary["feasible"].sum(),
            "Lowest voltage, per unit": summary["min_voltage"].min(),
            "Highest voltage, per unit": summary["max_voltage"].max(),
            "Highest loading, %": 100 * summary["max_loading"].max(),
            "Highest losses, MW": summary["losses"].max(),
            "Largest error of a DC flow, MW": summary["max_dc_error"].max(),
        }
    )


def comparison_html(table: pd.DataFrame) -> str:
    """Summarise the table of a comparison."""
    prices = table.filter(regex="^price ").rename(columns=lambda name: name.removeprefix("price "))
    return html_summary(
        f"Comparison of {count(len(table), 'design')}",
        [
            *table.attrs.get("notes", ()),
            *(f"{k}: {why}" for k, why in table["error"].items() if why),
        ],
        {"Totals": named_figures(table).T, "Prices per MWh, weighted by demand": prices.T},
    )


def _cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return f"<td>{'yes' if value else 'no'}</td>"
    if isinstance(value, Real):
        return f"<td>{number(float(value))}</td>"
    return f'<td class="text">{escape(str(value))}</td>'


def uplift(result: Any) -> list[str]:
    """Return a sentence on the uplift, if the market has committable units."""
    if "uplift" not in result.details:
        return []
    made, lost, paid = map(number, result.ledger.uplift.sum(skipna=False))
    kind = "extended prices" if result.design.pricing == "extended" else "fixed commitment"
    return [f"Uplift {paid} at {kind}: make-whole {made}, lost opportunity {lost}."]


def actions(outcome: Any) -> list[str]:
    """Say what was done to the grid before any outage, if anything."""
    moved = outcome.operation.get("Transformer-turn", pd.DataFrame()) != 0
    done = [
        f"{count(acted.any().sum(), noun)} {verb} in {count(acted.any(axis=1).sum(), 'snapshot')}"
        for noun, verb, acted in [
            ("phase shifter", "moved", moved),
            ("branch", "opened", outcome.opened),
        ]
        if acted.any(axis=None)
    ]
    if gap := outcome.info.get("switching_gap"):
        done.append(f"other openings might gain up to {number(gap)}")
    return [f"Remedial actions: {'; '.join(done)}."] if done else []


def windfall(table: pd.DataFrame) -> list[str]:
    """Say who gains and who pays, from a ledger's `windfall`."""
    totals = table.sum().drop("total")
    each = [f"{party} {'+' * (total >= 0.0005)}{number(total)}" for party, total in totals.items()]
    return [f"Against bids and payments at cost: {in_words(each)}."]


def equilibrium(r: Any) -> list[str]:
    """Say where bidders who foresee the redispatch have no equilibrium, or more than one."""
    if (table := r.details.get("equilibrium")) is None:
        return []
    found, hours = [], table["status"].value_counts()
    of = f"of {count(len(table), 'snapshot')}"
    if "none" in hours:
        found.append(
            f"No equilibrium was found in {hours['none']:,} {of}: the local prices miss those "
            f"foreseen by up to {number(table['miss'].max())} per MWh. The nearest round stands."
        )
    if "not unique" in hours:
        found.append(f"The equilibrium is not unique in {hours['not unique']:,} {of}.")
    return found


def price_choices(r: Any) -> list[str]:
    """Say in how many snapshots other prices would have been valid, if in any."""
    hours, total = r.info.get("price_choices"), count(len(r.snapshots), "snapshot")
    return [f"Other prices would be valid too in {hours:,} of {total}."] if hours else []

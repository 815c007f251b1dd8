"""A comparison of designs, printed."""

from typing import TYPE_CHECKING

from pypsa_zonal.cli.printing import print_note, print_table

if TYPE_CHECKING:
    import pandas as pd

    from pypsa_zonal.studies.comparison import Comparison

_MOST_PARTIES = 45
_SECTIONS = {
    "Surplus against the unconstrained market, before redispatch": {
        "producers change": "Producers",
        "consumers change": "Consumers",
        "storage change": "Storage",
        "grid change": "Grid",
        "welfare change": "Total",
    },
    "Market": {
        "cost": "Production cost",
        "congestion_rent": "Congestion rent",
        "overloaded_branches": "Overloaded lines and links",
        "overloaded_cuts": "Overloaded cuts",
        "unserved": "Load lost, MWh",
    },
    "Commitment": {
        "make_whole": "Make-whole payments",
        "lost_opportunity": "Lost opportunity",
        "uplift": "Uplift paid by the operator",
    },
    "After outages": {"breach": "Limits broken, MWh"},
    "Redispatch": {
        "redispatch_cost": "Cost, without penalties",
        "redispatch_volume": "Up and down, MWh",
        "countertrade": "Countertraded between zones, MWh",
        "curtailed": "Wind and solar curtailed, MWh",
        "shed": "Load shed, MWh",
        "redispatch_payments": "Paid by the operator",
    },
    "Windfall against bids and payments at cost": {
        "windfall_producers": "Producers",
        "windfall_consumers": "Consumers",
        "windfall_operator": "Operator",
    },
}


def print_comparison(comparison: "Comparison", most_overloads: int = 3) -> None:
    """Print prices, surpluses, overloads and redispatch with a column for each design."""
    from pypsa_zonal.market.choices import NO_CURRENCY, currency
    from pypsa_zonal.results.display import BOTTOM_LINE_NAMES, actions, worst_overloads

    figures = comparison.table.drop(columns="error").T.astype(float)
    if comparison.results:
        result = next(iter(comparison.results.values()))
        hours = f"{len(result.snapshots)} snapshot(s), {result.weights.sum():g} h"
        name, money = result.inputs.name or "Unnamed network", currency(result.inputs)
        unit = "" if money == NO_CURRENCY else f", in {money}"
        print_note(f"{name}: {len(result.zones)} buses, {hours}. Money is for all hours{unit}.\n")
        if assumed := result.info.get("assumptions"):
            print_note("\n- ".join(["Assumed", *assumed]) + "\n")
        print_table("Bottom line", figures.loc[list(BOTTOM_LINE_NAMES)].rename(BOTTOM_LINE_NAMES))
        for note in comparison.notes:
            print_note(f"{note}\n")
        prices = figures[figures.index.str.startswith("price ")]
        prices = prices.rename(index=lambda label: label.removeprefix("price "))
        print_table("Zonal prices per MWh, weighted by demand", prices, decimals=2)
    for title, rows in _SECTIONS.items():
        if len(section := figures.filter(items=list(rows), axis=0)):
            print_table(title, section.rename(index=rows))
    if len(parties := comparison.who_pays):
        _print_who_pays(parties)
    for label, final in comparison.finals.items():
        for done in actions(final):
            print_note(f"{label}: {done}\n")
    for label, result in comparison.results.items():
        if len(result.violations):
            title = f"Worst overloads under {label}, MW"
            print_table(title, worst_overloads(result), 0, most_overloads)
    for label, error in comparison.errors.items():
        print_note(f"{label}: {error}\n")


def print_actions(actions: "pd.DataFrame", most_rows: int) -> None:
    """Print a list of actions by snapshot: those on the grid, and those after outages."""
    curative = actions["outage"] != ""
    on_grid = actions[~curative & actions["kind"].isin(["phase shift", "opening"])]
    lists = {
        "Actions on the grid, in degrees": on_grid.drop(columns="outage"),
        "Curative actions, in degrees or MW": actions[curative],
    }
    for title, own in lists.items():
        if len(own):
            shown = own.drop(columns=["outage_component", "component", "change"])
            print_table(title, shown.dropna(axis=1, how="all"), 2, most_rows)


def _print_who_pays(parties: "pd.DataFrame") -> None:
    designs = parties.index.unique("design")
    table = parties.drop(columns="total").stack().unstack("design")[designs]
    title = "Who pays: final welfare by zone"
    if len(designs) > 1:
        table = table.sub(table[designs[0]], axis=0).drop(columns=designs[0])
        title += f", against {designs[0]}"
    print_table(title, table[(table.abs() >= 0.5).any(axis=1)], most_rows=_MOST_PARTIES)

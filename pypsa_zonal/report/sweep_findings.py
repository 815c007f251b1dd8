"""What a sweep shows, in sentences computed from its Dataset."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_zonal.report.findings import LOST_LOAD, NEGLIGIBLE
from pypsa_zonal.report.page import Finding
from pypsa_zonal.results.display import count, in_words, number
from pypsa_zonal.studies.sweeping.dataset import ranking

_MOST_CAUSES = 3


def scenario_names(ds: xr.Dataset) -> list[str]:
    """Name each combination of the axes, the last axis fastest."""
    axes = ds["status"].dims[1:]
    steps = pd.MultiIndex.from_product([ds[axis].values for axis in axes]) if axes else [()]
    return [
        ", ".join(f"{axis} {step}" for axis, step in zip(axes, labels, strict=True))
        or "the base case"
        for labels in steps
    ]


def sweep_findings(ds: xr.Dataset) -> list[Finding]:
    """Return the findings, the most decisive first."""
    names, designs = scenario_names(ds), list(ds["design"].values)
    totals = {
        str(name): pd.DataFrame(values.values.reshape(len(designs), -1).T, names, designs)
        for name, values in ds.items()
        if values.dims == ds["status"].dims
    }
    parts = (_failures, _lost_load, _overloads, _redispatch)
    findings = [*_ranking(ds, names), *(finding for part in parts for finding in part(totals))]
    return [*findings, *_prices(ds, names), *_ac(totals, float(ds["weight"].sum()))]


def _ranking(ds: xr.Dataset, names: list[str]) -> Iterator[Finding]:
    if ds.sizes["design"] < 2:
        return
    if "terms" not in ds.coords:
        yield Finding("This sweep holds no final welfare to rank by.", "Run it again to get that.")
        return
    table, designs = ranking(ds), list(ds["design"].values)
    apart = table["reason"][table["reason"] != ""].droplevel(0).str.partition(":")
    causes = dict.fromkeys(f"{design} where it {why}" for design, why in apart.get(0, {}).items())
    unranked = f"Not ranked: {in_words(causes)}." * bool(causes)
    behind = table["behind_best"].unstack()[designs].set_axis(names)
    behind = behind[behind.count(axis=1) > 1]
    if behind.empty:
        yield Finding(
            "In no scenario can the designs be ranked by welfare on equal terms.", unranked
        )
        return
    wins = (behind == 0).sum()
    leaders = wins.index[wins == wins.max()]
    gaps = in_words(
        f"{number(behind[design].max())} under {design} ({behind[design].idxmax()})"
        for design in wins.index[wins < behind.count()]
    )
    when, terms = " after redispatch" * ("scope" in ds.attrs), ""
    if ds.attrs.get("scope") == "system":
        terms = (
            "The terms decide this: a system-wide redispatch at cost can undo all that a market "
            "does, so what gap remains is due to its penalties, or to demand that it may not move."
        )
    yield Finding(
        f"{in_words(leaders)} {'has' if len(leaders) == 1 else 'each have'} the highest "
        f"welfare{when} in {wins.max()} of {count(len(behind), 'scenario')} that can be ranked.",
        " ".join(filter(None, [f"It is lower by up to {gaps}." * bool(gaps), terms, unranked])),
    )


def _failures(totals: dict[str, pd.DataFrame]) -> Iterator[Finding]:
    status = totals["status"]
    words = {"infeasible": "infeasible", "failed": "failed", "pending": "not yet run"}
    for state, word in words.items():
        if len(runs := np.argwhere(status.to_numpy() == state)):
            causes = (
                f"{status.columns[design]}, {status.index[at]}. {totals['error'].iloc[at, design]}"
                for at, design in runs[:_MOST_CAUSES]
            )
            more = " The table of totals has the others." * (len(runs) > _MOST_CAUSES)
            headline = f"{word.capitalize()}: {len(runs)} of {count(status.size, 'run')}."
            yield Finding(headline, " ".join(causes).strip() + more)


def _where(table: pd.DataFrame, least: float, unit: str) -> str:
    """Say for each design in how many scenarios a figure exceeds `least`, and its peak."""
    return " ".join(
        f"Under {design} in {(own > least).sum()} of {count(own.count(), 'solved scenario')}, "
        f"at most {number(own.max())}{unit} ({own.idxmax()})."
        for design, own in table.items()
        if (own > least).any()
    )


def _lost_load(totals: dict[str, pd.DataFrame]) -> Iterator[Finding]:
    for name, headline in LOST_LOAD.items():
        if name in totals and (detail := _where(totals[name], NEGLIGIBLE, " MWh")):
            yield Finding(headline, detail)


def _overloads(totals: dict[str, pd.DataFrame]) -> Iterator[Finding]:
    limits = totals["overloaded_branches"] + totals["overloaded_cuts"]
    if detail := _where(limits, 0, " limit(s)"):
        yield Finding(
            "As cleared, branches or cuts are overloaded.", f"{detail} Relaxed cuts count."
        )
    elif limits.count().any():
        yield Finding("No market outcome overloads the grid.")


def _redispatch(totals: dict[str, pd.DataFrame]) -> Iterator[Finding]:
    if "redispatch_cost" not in totals:
        return
    costs = totals["redispatch_cost"].where(totals["shed"] <= NEGLIGIBLE)
    sentences = [
        f"Under {design} it is {number(own.max())}."
        if number(own.min()) == number(own.max())
        else f"Under {design} it runs from {number(own.min())} ({own.idxmin()}) to "
        f"{number(own.max())} ({own.idxmax()})."
        for design, own in costs.items()
        if (totals["redispatch_volume"][design][own.notna()] > NEGLIGIBLE).any()
    ]
    if sentences:
        yield Finding("The cost of redispatch, where no load is shed:", " ".join(sentences))


def _prices(ds: xr.Dataset, names: list[str]) -> Iterator[Finding]:
    prices = ds["price"].values.reshape(ds.sizes["design"], len(names), ds.sizes["zone"])
    if np.isnan(prices).all():
        return
    ends = [np.unravel_index(find(prices), prices.shape) for find in (np.nanargmin, np.nanargmax)]
    low, high = (number(prices[end]) for end in ends)
    if low == high:
        yield Finding(f"Every mean zonal price is {low} per MWh.")
        return
    lowest, highest = (
        f"{ds['zone'].values[zone]} under {ds['design'].values[design]} ({names[scenario]})"
        for design, scenario, zone in ends
    )
    yield Finding(
        f"Mean zonal prices run from {low} to {high} per MWh.",
        f"The lowest is in {lowest}, and the highest in {highest}.",
    )


def _ac(totals: dict[str, pd.DataFrame], hours: float) -> Iterator[Finding]:
    if "ac_feasible_hours" in totals:
        beyond = hours - totals["ac_feasible_hours"]
        passed, checked = (beyond < 1e-6).sum().sum(), beyond.count().sum()
        detail = _where(beyond, 1e-6, " h")
        yield Finding(
            f"The AC check is passed by {passed} of {count(checked, 'checked run')}.",
            f"In the others, limits are broken or no solution is found. {detail}" * bool(detail),
        )

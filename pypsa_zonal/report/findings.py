"""What a comparison shows, in sentences computed from its results."""

from collections.abc import Iterator, Mapping

import pandas as pd

from pypsa_zonal.ac.load_flow.outcome import ACCheck
from pypsa_zonal.errors import InfeasibleError
from pypsa_zonal.report import congestion
from pypsa_zonal.report.congestion import Congestion
from pypsa_zonal.report.measures import moment, net_flows
from pypsa_zonal.report.page import Finding
from pypsa_zonal.results.display import count, in_words, number, worst_overloads
from pypsa_zonal.results.result import Result
from pypsa_zonal.studies.comparison import Comparison

NEGLIGIBLE = 1e-3  # MWh
LOST_LOAD = {
    "unserved": "The market leaves load unserved.",
    "shed": "Redispatch sheds load.",
}


def comparison_findings(
    comparison: Comparison, checks: Mapping[str, ACCheck], congested: Mapping[str, Congestion]
) -> list[Finding]:
    """Return the findings, the most decisive first."""
    table = comparison.table.loc[list(comparison.results)]
    findings = [*_ranking(comparison), *_failures(comparison)]
    if comparison.results:
        findings += [*_lost_load(table), *_overloads(comparison), *_congestion(congested)]
        findings += _redispatch(comparison, table)
        findings += [*_prices(comparison), *_unplanned(comparison), *_ac(checks)]
    return findings


def _ranking(comparison: Comparison) -> Iterator[Finding]:
    if len(comparison.labels) < 2 or not comparison.results:
        return
    behind, notes = (
        comparison.ranking["behind_best"].dropna().sort_values(kind="stable"),
        comparison.notes,
    )
    if len(behind) < 2:
        alone = (
            f"Only {in_words(behind.index)} has a rank."
            if len(behind)
            else "The designs cannot be ranked by welfare on equal terms."
        )
        yield Finding(alone, " ".join(notes))
        return
    level = behind == 0
    verb = "has" if level.sum() == 1 else "share"
    among = "Of the designs that can be ranked, " * (len(behind) < len(comparison.labels))
    when = " after redispatch" * bool(comparison.redispatches)
    gaps = in_words(f"{number(gap)} under {label}" for label, gap in behind[~level].items())
    yield Finding(
        f"{among}{in_words(behind.index[level])} {verb} the highest welfare{when}.",
        " ".join([f"It is lower by {gaps}." * bool(gaps), *notes]).strip(),
    )


def _failures(comparison: Comparison) -> Iterator[Finding]:
    for label, error in comparison.errors.items():
        what = "redispatch" if label in comparison.results else "market outcome"
        if isinstance(error, InfeasibleError):
            yield Finding(f"{label} has no feasible {what}.", str(error))
        else:
            yield Finding(f"The solver did not finish the {what} of {label}.", str(error))


def _lost_load(table: pd.DataFrame) -> Iterator[Finding]:
    for column, headline in LOST_LOAD.items():
        if column in table and len(lost := table[column][table[column] > NEGLIGIBLE]):
            amounts = in_words(f"{number(mwh)} MWh under {label}" for label, mwh in lost.items())
            yield Finding(headline, f"{amounts}.")


def _overloads(comparison: Comparison) -> Iterator[Finding]:
    found = {label: worst_overloads(r) for label, r in comparison.results.items()}
    enforced = {
        label: table[table.index.get_level_values(0) != "Relaxed cut"]
        for label, table in found.items()
    }
    relaxed = [label for label in found if len(found[label]) > len(enforced[label])]
    aside = f" Relaxed cuts, not counted here, are exceeded under {in_words(relaxed)}."
    aside *= bool(relaxed)
    broken = {label: table for label, table in enforced.items() if len(table)}
    if not broken:
        yield Finding("No market outcome overloads the grid.", aside.strip())
        return
    worst = max(broken, key=lambda label: broken[label]["overload"].iloc[0])
    (component, name), row = next(broken[worst].astype(object).iterrows())
    counts = in_words(f"{len(table)} under {label}" for label, table in broken.items())
    when = f" ({moment(row['snapshot'])})" * (len(comparison.results[worst].snapshots) > 1)
    verb = "overloads" if len(broken) == 1 else "overload"
    yield Finding(
        f"As cleared, {in_words(broken)} {verb} the grid.",
        f"Overloaded branches and cuts: {counts}. The largest overload is "
        f"{number(row['overload'])} MW, on the {component.lower()} {name} under "
        f"{worst}{when}.{aside}",
    )


def _congestion(found: Mapping[str, Congestion]) -> Iterator[Finding]:
    first = next(iter(found.values())).outcome
    if len(first.snapshots) == 1 or (worst := congestion.most_congested(found, 1)).empty:
        return
    component, name = branch = worst.index[0]
    hours = worst.iloc[0].xs(congestion.CONGESTED, level=1).dropna()
    each = in_words(f"{number(own)} under {label}" for label, own in hours.astype(float).items())
    yield Finding(
        f"The most congested branch is the {component.lower()} {name} "
        f"({congestion.branch_ends(found)[branch]}).",
        f"Of {number(float(first.weights.sum()))} hours, it is at or over its limit as cleared in "
        f"{each}. {congestion.criterion(found)}".strip(),
    )


def _redispatch(comparison: Comparison, table: pd.DataFrame) -> Iterator[Finding]:
    sentences = {}
    for label, rd in comparison.redispatches.items():
        cost, moved, shed = table.loc[label, ["redispatch_cost", "redispatch_volume", "shed"]]
        if shed > NEGLIGIBLE:
            lost = rd.total(rd.market.ledger.welfare - rd.ledger.welfare)
            sentences[label] = (
                f"Under {label} it moves {number(moved)} MWh and sheds {number(shed)} MWh; with "
                f"that load at its worth it comes to {number(lost)}."
            )
        elif moved > NEGLIGIBLE:
            change = "costs" if cost >= 0 else "lowers the generation cost by"
            sentences[label] = (
                f"Under {label} it moves {number(moved)} MWh and {change} {number(abs(cost))}."
            )
    if sentences:
        headline = f"Redispatch changes the schedule of {in_words(sentences)}."
        yield Finding(headline, " ".join(sentences.values()))


def _prices(comparison: Comparison) -> Iterator[Finding]:
    paid = pd.Series({label: r.mean_price for label, r in comparison.results.items()}).dropna()
    if paid.empty:
        return
    low, high = (number(price) for price in (paid.min(), paid.max()))
    if low == high:
        headline = f"Consumers pay a mean market price of {low} per MWh."
    else:
        headline = (
            f"Consumers pay a mean market price from {low} per MWh under {paid.idxmin()} to "
            f"{high} under {paid.idxmax()}."
        )
    label, prices = max(
        ((label, _paid_in_zones(r)) for label, r in comparison.results.items()),
        key=lambda pair: pair[1].max() - pair[1].min(),
    )
    spread = (
        f" Zones differ most under {label}: from {number(prices.min())} in {prices.idxmin()} to "
        f"{number(prices.max())} in {prices.idxmax()}."
    )
    spread *= bool(prices.max() - prices.min() >= 0.01)
    yield Finding(headline, f"That is before congestion rent and redispatch are passed on.{spread}")


def _paid_in_zones(r: Result) -> pd.Series:
    """Return the mean prices of the zones with demand, as nobody pays the others."""
    asked = r.total(r.by_zone(r.electric_demand))[r.mean_prices.index] > 0
    return r.mean_prices[asked | ~asked.any()]


def _unplanned(comparison: Comparison) -> Iterator[Finding]:
    gaps = [
        (abs(physical - scheduled), physical, scheduled, label, border)
        for label, r in comparison.results.items()
        for border, scheduled, physical in net_flows(r, r.snapshots).itertuples()
    ]
    if gaps and max(gaps)[0] >= 0.5:
        _, physical, scheduled, label, (start, end) = max(gaps)
        yield Finding(
            f"Physical flows stray furthest from the schedule under {label}.",
            f"From {start} to {end}, the mean net flow is {number(physical)} MW where "
            f"{number(scheduled)} MW is scheduled.",
        )


def _ac(checks: Mapping[str, ACCheck]) -> Iterator[Finding]:
    if not checks:
        return
    passed = [label for label, check in checks.items() if check.feasible.all()]
    details = (
        f"Under {label}, {check.converged.sum()} of {count(len(check.converged), 'snapshot')} "
        f"converged and {check.feasible.sum()} kept all limits."
        for label, check in checks.items()
        if label not in passed
    )
    headline = f"The AC check is passed by {len(passed)} of {count(len(checks), 'design')}."
    yield Finding(headline, " ".join(details))

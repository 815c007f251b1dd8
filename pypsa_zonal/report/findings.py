"""What a comparison shows, in sentences computed from its results."""

from collections.abc import Iterable, Iterator, Mapping

import pandas as pd

from pypsa_zonal.ac.load_flow.outcome import ACCheck
from pypsa_zonal.errors import InfeasibleError
from pypsa_zonal.report.measures import moment, net_flows
from pypsa_zonal.report.page import Finding
from pypsa_zonal.results.display import count, number, worst_overloads
from pypsa_zonal.results.redispatch import Redispatch
from pypsa_zonal.results.result import Result
from pypsa_zonal.studies.comparison import Comparison

NEGLIGIBLE = 1e-3  # MWh
LOST_LOAD = {
    "unserved": "The market curtails load at the price cap.",
    "shed": "Redispatch sheds load.",
}
_MOST_LISTED = 8


def in_words(items: Iterable[str]) -> str:
    """Join the first few items as in a sentence, and count the rest."""
    listed = list(items)
    if len(listed) > _MOST_LISTED:
        listed[_MOST_LISTED - 1 :] = [f"{len(listed) - _MOST_LISTED + 1} more"]
    return " and ".join(filter(None, [", ".join(listed[:-1]), *listed[-1:]]))


def tolerance(welfare: float) -> float:
    """Return the difference in welfare that may be the solver's noise."""
    return 1e-3 + 1e-9 * abs(welfare)


def comparison_findings(comparison: Comparison, checks: Mapping[str, ACCheck]) -> list[Finding]:
    """Return the findings, the most decisive first."""
    table = comparison.table.loc[list(comparison.results)]
    findings = [*_ranking(comparison, table), *_failures(comparison)]
    if comparison.results:
        findings += [*_lost_load(table), *_overloads(comparison), *_redispatch(comparison, table)]
        findings += [*_prices(comparison), *_unplanned(comparison), *_ac(checks)]
    return findings


def _ranking(comparison: Comparison, table: pd.DataFrame) -> Iterator[Finding]:
    """Rank only the designs that end within the grid's limits on equal terms."""
    welfare, apart = {}, []
    criteria = {
        label: _criterion(comparison.redispatches.get(label, r))
        for label, r in comparison.results.items()
    }
    for label, r in comparison.results.items():
        rd = comparison.redispatches.get(label)
        if rd is not None and table.loc[label, "shed"] > NEGLIGIBLE:
            apart.append(f"{label} (sheds load)")
        elif not (r if rd is None else rd).violations["relaxed"].all():
            apart.append(f"{label} (leaves overloads)")
        elif not r.design.lossless:
            apart.append(f"{label} (also pays for losses)")
        elif criteria[label] and len(set(criteria.values())) > 1:
            apart.append(f"{label} (also withstands outages)")
        else:
            cost = 0.0 if rd is None else table.loc[label, "redispatch_cost"]
            welfare[label] = table.loc[label, "welfare"] - cost
    if len(comparison.results) < 2:
        return
    unranked = f" Not ranked: {in_words(apart)}." * bool(apart)
    if len(welfare) < 2:
        yield Finding("The designs cannot be ranked by welfare on equal terms.", unranked.strip())
        return
    behind = (max(welfare.values()) - pd.Series(welfare)).sort_values(kind="stable")
    level = behind <= tolerance(max(welfare.values()))
    verb = "has" if level.sum() == 1 else "share"
    among = "Of the designs that can be ranked, " * bool(apart)
    when = " after redispatch" * bool(comparison.redispatches)
    gaps = in_words(f"{number(gap)} under {label}" for label, gap in behind[~level].items())
    yield Finding(
        f"{among}{in_words(behind.index[level])} {verb} the highest welfare{when}.",
        (f"It is lower by {gaps}." * bool(gaps) + unranked).strip(),
    )


def _criterion(final: Result | Redispatch) -> object:
    """Return the N-1 criterion that a design's last schedule meets, or None."""
    if isinstance(final, Redispatch):
        return final.info.get("security")
    return getattr(final.design, "security", None) or None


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


def _redispatch(comparison: Comparison, table: pd.DataFrame) -> Iterator[Finding]:
    sentences = {}
    for label, rd in comparison.redispatches.items():
        cost, moved, shed = table.loc[label, ["redispatch_cost", "redispatch_volume", "shed"]]
        if shed > NEGLIGIBLE:
            penalty = rd.info["shed_cost"]
            sentences[label] = (
                f"Under {label} it moves {number(moved)} MWh and sheds {number(shed)} MWh; with "
                f"that load valued at the penalty of {number(penalty)} per MWh it comes to "
                f"{number(cost + penalty * shed)}."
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
    paid = pd.Series({label: _paid(r) for label, r in comparison.results.items()}).dropna()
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
        ((label, r.mean_prices) for label, r in comparison.results.items()),
        key=lambda pair: pair[1].max() - pair[1].min(),
    )
    spread = (
        f" Zones differ most under {label}: from {number(prices.min())} in {prices.idxmin()} to "
        f"{number(prices.max())} in {prices.idxmax()}."
    )
    spread *= bool(prices.max() - prices.min() >= 0.01)
    yield Finding(headline, f"That is before congestion rent and redispatch are passed on.{spread}")


def _paid(r: Result) -> float:
    volume = r.electric_demand
    energy = r.total(volume).sum()
    return r.total(volume * r.prices[volume.columns]).sum() / energy if energy else float("nan")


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

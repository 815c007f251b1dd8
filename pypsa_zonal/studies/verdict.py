"""The ranking of a comparison, and what must be said beside it."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from pypsa_zonal.clearing.settings import Settings
from pypsa_zonal.errors import BreachWarning, InfeasibleError, SolverError
from pypsa_zonal.inputs.borders import ties
from pypsa_zonal.inputs.roles import weather_driven
from pypsa_zonal.redispatching.run import redispatch
from pypsa_zonal.redispatching.terms import Terms
from pypsa_zonal.results.breaches import penalty_of
from pypsa_zonal.results.display import equilibrium, in_words, number
from pypsa_zonal.results.ranking import breach_rates, noise, rank, stored_beyond, terms_of
from pypsa_zonal.results.redispatch import Redispatch
from pypsa_zonal.results.result import Result
from pypsa_zonal.results.welfare import EQUILIBRIUM

Finals = Mapping[str, Result | Redispatch]
_UNSETTLED = "hours_without_equilibrium"
_RANKED_BY = [
    "final_welfare",
    "lost_load",
    "unused_renewables",
    "cost",
    "stored_energy",
    "mean_price",
]


def ranking_of(finals: Finals, labels: list[str]) -> pd.DataFrame:
    """Return the ledger's totals of each design's last stage, with its rank."""
    rows, terms = {}, {}
    for label, final in finals.items():
        market = _market(final)
        rows[label] = final.ledger.totals() | {
            "cost": market.total(market.cost),
            "stored_energy": final.ledger.stored_energy,
            "mean_price": market.mean_price,
        }
        rows[label] |= {name: final.total(rate) for name, rate in breach_rates(final).items()}
        if (game := market.details.get(EQUILIBRIUM)) is not None:
            rows[label][_UNSETTLED] = market.total(game["status"] == "none")
        terms[label] = terms_of(market.design, final.info.get("security"))
    index = pd.Index(labels, name="design")
    soft = any(penalty_of(final.security) for final in finals.values())
    columns = _RANKED_BY + ["breach", "breach_penalty"] * soft
    columns += [_UNSETTLED] * any(_UNSETTLED in row for row in rows.values())
    totals = pd.DataFrame([rows.get(label, {}) for label in labels], index, columns, float)
    return totals.join(rank(totals, terms, any(_market(f).rolled for f in finals.values())))


def unranked_notes(ranking: pd.DataFrame) -> list[str]:
    """Say which designs have no rank, and why."""
    apart = ranking["reason"][ranking["reason"] != ""]
    groups = apart.groupby(apart, sort=False)
    return [
        f"Not ranked: {in_words(own.index)}. {'Each' if len(own) > 1 else 'It'} {why}."
        for why, own in groups
    ]


def unlike_notes(finals: Finals, ranking: pd.DataFrame) -> list[str]:
    """Return what a reader of the table alone would miss: terms that differ, or were made alike."""
    unranked = unranked_notes(ranking.dropna(subset="final_welfare"))
    return [*_secured(finals), *_unlike_operators(finals), *_breached(ranking), *unranked]


def terms_remarks(finals: Finals, ranking: pd.DataFrame, settings: Settings) -> Iterator[str]:
    """Say where the terms of the comparison, rather than the designs, decide its result."""
    yield from _secured(finals)
    yield from _unlike_operators(finals)
    yield from _breached(ranking)
    ranked = ranking.dropna(subset="rank")
    if len(ranked) < 2:
        return
    best = ranked["final_welfare"].idxmax()
    moved = {
        k: rd
        for k in ranked.index
        if isinstance(rd := finals[k], Redispatch) and rd.volume.any(axis=None)
    }
    level = [label for label in ranked.index if ranked.at[label, "behind_best"] == 0]
    if len(level) > 1 and any(moved[k].info["scope"] == "system" for k in level if k in moved):
        yield (
            f"The terms make {in_words(level)} equal: a system-wide redispatch at cost can undo "
            "all that a market does. Designs then differ only in who pays."
        )
    penalised = {k: rd for k, rd in moved.items() if rd.info["curtail_cost"] and k not in level}
    if only := [
        k for k, rd in penalised.items() if _closes_gap(rd, finals[best], noise(ranked), settings)
    ]:
        yield (
            f"The penalty curtail_cost makes the whole gap of {in_words(only)}: redispatch spares "
            "wind and solar at a real cost. With curtail_cost=0 there is no gap."
        )
    for label, (mwh, worth) in stored_beyond(ranked).iterrows():
        yield (
            f"Energy left in storage counts as worthless, and that decides: {label} keeps "
            f"{number(mwh)} MWh more than {best}, worth some {number(worth)} at the mean price."
        )


def _secured(finals: Finals) -> Iterator[str]:
    own = {
        label: getattr(_market(final).design, "security", None) for label, final in finals.items()
    }
    raised = [
        label for label, final in finals.items() if final.info.get("security") and not own[label]
    ]
    if raised and any(own.values()):
        yield f"For equal terms, the redispatch of {in_words(raised)} also withstands outages."


def _unlike_operators(finals: Finals) -> Iterator[str]:
    """Say where a design's own rules make its operator stronger than that of another."""
    moved = {
        k: rd for k, rd in finals.items() if isinstance(rd, Redispatch) and rd.volume.any(axis=None)
    }
    markets = {k: rd for k, rd in moved.items() if rd.market.design.has_redispatch_market}
    for label, market in list(markets.items())[:1]:
        scope = market.info["scope"]
        if others := [
            k
            for k, rd in moved.items()
            if k not in markets
            and (
                (rd.info["scope"] != scope and len(ties(rd.inputs)))
                or (rd.info["curtail_cost"] and len(weather_driven(rd.inputs)))
            )
        ]:
            yield (
                f"{label} redispatches with the scope {scope!r} and no penalty on curtailment, "
                f"unlike {in_words(others)}. For equal terms, give that scope and curtail_cost=0."
            )
    tools = {k: final.remedies for k, final in finals.items()}
    own = [k for k, final in finals.items() if getattr(_market(final).design, "remedies", None)]
    if own and (others := [k for k in moved if k not in own and tools[k] != tools[own[0]]]):
        yield (
            f"{own[0]} has other remedial actions than the redispatch of {in_words(others)}. For "
            "equal terms, give them to the comparison as remedies."
        )


def solving_remarks(results: Mapping[str, Result]) -> Iterator[str]:
    """Say where prices had a choice, what blocks cost, and that windows are not exact."""
    hours = [
        f"{r.info['price_choices']:,} under {k}"
        for k, r in results.items()
        if r.info.get("price_choices")
    ]
    if hours:
        yield (
            f"Snapshots in which other prices would be valid too: {', '.join(hours)}. "
            "Those shown have the least congestion rent, and then are the lowest."
        )
    for label, result in results.items():
        yield from (f"{label}: {finding}" for finding in equilibrium(result))
    costs = {k: r.info["block_rule_cost"] for k, r in results.items() if "blocks" in r.details}
    if any(costs.values()):
        each = in_words([f"{number(cost)} under {label}" for label, cost in costs.items()])
        yield f"That no block may lose at the prices costs a welfare of {each}."
    if len(results) > 1 and any(r.rolled for r in results.values()):
        yield (
            "Windows only come near the best use of storage, so a gap may be theirs: with a plan "
            "some 0.5 % of the cost, and without one far more. A redispatch also keeps to its "
            "market's storage levels, window by window, which one solve would not ask."
        )


def _breached(ranking: pd.DataFrame) -> Iterator[str]:
    if "breach" in ranking and len(mwh := ranking["breach"].dropna()) > 1 and mwh.any():
        each = in_words([f"{number(own)} MWh under {label}" for label, own in mwh.items()])
        yield f"Limits after outages are broken at no cost to the welfare: by {each}."


def _closes_gap(
    rd: Redispatch, best: Result | Redispatch, within: float, settings: Settings
) -> bool:
    """Tell whether a redispatch would be as good as the best outcome but for its penalty."""
    # Net positions that are held elsewhere than the best's are another cause, and spare a solve.
    apart = (rd.net_positions - best.net_positions).abs().max(axis=None) > 1e-3
    if not len(weather_driven(rd.inputs)) or (apart and rd.info["scope"] != "system"):
        return False
    with suppress(InfeasibleError, SolverError), warnings.catch_warnings():
        warnings.simplefilter("ignore", BreachWarning)
        terms = vars(replace(Terms.of(rd), curtail_cost=0.0))
        plain = redispatch(rd.market, **terms, **settings.means)
        return rd.total(plain.ledger.welfare) >= rd.total(best.ledger.welfare) - within
    return False


def _market(final: Result | Redispatch) -> Result:
    return final.market if isinstance(final, Redispatch) else final

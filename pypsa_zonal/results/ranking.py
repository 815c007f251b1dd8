"""The one rule by which outcomes are ranked: by final welfare, and like with like only."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pypsa_zonal.grid.criterion import Secured, Security, as_security
from pypsa_zonal.results.breaches import breached_mw, penalty_of
from pypsa_zonal.results.display import number
from pypsa_zonal.results.redispatch import Redispatch
from pypsa_zonal.results.result import Result

PLAIN = "is held to the intact, lossless grid"
_SAME_BREACH = 0.01  # MWh


def terms_of(design: Any, security: Secured | None = None) -> str:
    """Say what a design, redispatched under `security`, is held to. Equal words are equal terms."""
    criterion = as_security(security) or as_security(getattr(design, "security", None))
    held = [
        "pays for losses" * (not design.lossless),
        "bids under a loss tariff" * (design.losses is not None),
        f"withstands outages ({'N-1' if criterion == Security() else criterion})" * bool(criterion),
    ]
    return " and ".join(filter(None, held)) or PLAIN


def noise(totals: pd.DataFrame) -> float:
    """Return the difference in welfare that a solver's rounding may make."""
    cost, welfare = (
        np.nan_to_num(totals[name].to_numpy(float)) for name in ("cost", "final_welfare")
    )
    return float(1e-3 + 1e-8 * np.abs(cost).max() + 1e-11 * np.abs(welfare).max())


def rank(totals: pd.DataFrame, terms: Mapping[str, str], rolled: bool) -> pd.DataFrame:
    """Return each design's ``rank`` and how far it is ``behind_best``, or a ``reason`` for neither.

    Parameters
    ----------
    totals : DataFrame
        By design: ``final_welfare``, ``cost``, ``stored_energy`` and ``mean_price``; and, if
        limits may be broken, the columns of `breach_rates`; and any
        ``hours_without_equilibrium``.
    terms : mapping
        From `terms_of`, by design.
    rolled : bool
        Whether storage ran in rolling windows, which leave its last level to chance.
    """
    welfare = totals["final_welfare"]
    reasons = pd.Series("", totals.index, dtype=object).mask(
        welfare.isna(), "has no feasible outcome"
    )
    if "hours_without_equilibrium" in totals:
        reasons[totals["hours_without_equilibrium"] > 0] = "has no equilibrium in some snapshots"
        welfare = welfare.where(reasons == "")
    if len(counts := Counter(terms[label] for label in welfare.dropna().index)) > 1:
        common = max(counts, key=lambda words: (counts[words], words == PLAIN))
        for label in welfare.dropna().index:
            if terms[label] != common or counts[common] == 1:
                reasons[label] = f"{terms[label]}, unlike others"
    if rolled:
        rivals = reasons == ""
        for label, (mwh, worth) in stored_beyond(totals[rivals]).head(1).iterrows():
            reasons[rivals] = (
                f"ends with another level of storage: {label} keeps {number(mwh)} MWh more than "
                f"{welfare[rivals].idxmax()}, whose worth of some {number(worth)} would decide"
            )
    if "breach" in totals:
        for label, (rival, mwh) in _ahead_by_breaches(totals[reasons == ""]).items():
            reasons[label] = (
                f"keeps up with {rival} only by breaking limits after outages, "
                f"by {number(mwh)} MWh more"
            )
    ranked = welfare.where(reasons == "")
    behind = (ranked.max() - ranked).mask(lambda gap: gap <= noise(totals), 0.0)
    better = ranked.to_numpy() > ranked.to_numpy()[:, None] + noise(totals)
    places = pd.Series(1.0 + better.sum(axis=1), totals.index).where(ranked.notna())
    return pd.DataFrame({"behind_best": behind, "rank": places, "reason": reasons})


def breach_rates(final: Result | Redispatch) -> dict[str, pd.Series]:
    """Return by snapshot the MW of ``breach`` after outages, and the ``breach_penalty`` on them."""
    mw = breached_mw(final, final.breaches)
    return {"breach": mw, "breach_penalty": mw * (penalty_of(final.security) or 0.0)}


def _ahead_by_breaches(totals: pd.DataFrame) -> dict[str, tuple[str, float]]:
    """Return the designs that would fall behind a rival if penalties were paid, with the MWh."""
    found = {}
    welfare, mwh = totals["final_welfare"], totals["breach"]
    charged = welfare - totals["breach_penalty"]
    for label in totals.index:
        matched = welfare <= welfare[label] + noise(totals)
        fewer = mwh < mwh[label] - _SAME_BREACH
        if len(rivals := charged[matched & fewer & (charged > charged[label] + noise(totals))]):
            found[label] = rivals.idxmax(), mwh[label] - mwh[rivals.idxmax()]
    return found


def stored_beyond(totals: pd.DataFrame) -> pd.DataFrame:
    """Return the designs that would win if their extra ``mwh`` in storage had their ``worth``."""
    if totals.empty:
        return pd.DataFrame(columns=["mwh", "worth"])
    best = totals.loc[totals["final_welfare"].idxmax()]
    more = totals["stored_energy"] - best["stored_energy"]
    table = pd.DataFrame({"mwh": more, "worth": more * best["mean_price"]})
    return table[table["worth"] > best["final_welfare"] - totals["final_welfare"] + noise(totals)]

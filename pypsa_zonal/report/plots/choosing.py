"""From what a user hands to a plot, to labelled results and their snapshots."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.inputs.selection import select_snapshots
from pypsa_zonal.market.choices import currency
from pypsa_zonal.report.congestion import Congestion
from pypsa_zonal.report.plots.style import plain
from pypsa_zonal.results.redispatch import Redispatch
from pypsa_zonal.results.result import Result
from pypsa_zonal.studies.comparison import Comparison
from pypsa_zonal.studies.zone_search.findings import ZoneSearch

Outcome = Result | Redispatch
Results = Outcome | Comparison | ZoneSearch | Sequence[Outcome] | Mapping[str, Outcome]


def outcomes(results: Results) -> dict[str, Outcome]:
    """Return markets and redispatches by label; of a study, its markets."""
    if isinstance(results, Comparison | ZoneSearch):
        results = results.results
    if isinstance(results, Mapping):
        labelled = {str(label): outcome for label, outcome in results.items()}
    else:
        labelled = {}
        for outcome in results if isinstance(results, Sequence) else [results]:
            name = _name(outcome)
            labelled[f"{name} #{len(labelled) + 1}" if name in labelled else name] = outcome
    for outcome in labelled.values():
        _name(outcome)
    if not labelled:
        raise InputError("There is no result to draw. Give at least one design that has cleared.")
    return labelled


def markets(results: Results) -> dict[str, Result]:
    """Return the markets by label. A redispatch has no prices, and stands for its market."""
    return {
        label.removesuffix(_REDISPATCHED): found.market if isinstance(found, Redispatch) else found
        for label, found in outcomes(results).items()
    }


def redispatches(results: Results) -> dict[str, Redispatch]:
    """Return the redispatches by label."""
    found = results.redispatches if isinstance(results, Comparison) else outcomes(results)
    chosen = {label: rd for label, rd in found.items() if isinstance(rd, Redispatch)}
    if not chosen or len(chosen) < len(found):
        lacking = listing(label for label in found if label not in chosen) or "the comparison"
        raise InputError(f"There is no redispatch for {lacking}. Give what redispatch returns.")
    return chosen


def finals(results: Results) -> dict[str, Outcome]:
    """Return markets and redispatches by label; of a comparison, each design's last stage."""
    return outcomes(results) | (results.redispatches if isinstance(results, Comparison) else {})


def congestion(results: Results) -> dict[str, Congestion]:
    """Return the congestion by label. A comparison's markets meet their redispatch's criterion."""
    last = finals(results)
    return {k: Congestion(own, last[k].security) for k, own in outcomes(results).items()}


def shared_snapshots(labelled: Mapping[str, Outcome], snapshots: Any) -> pd.Index:
    """Return the chosen snapshots, which every result must have."""
    first, *others = labelled
    chosen = select_snapshots(labelled[first].inputs, snapshots)
    for label in others:
        if not select_snapshots(labelled[label].inputs, snapshots).equals(chosen):
            raise InputError(
                f"{first!r} and {label!r} have different snapshots. Choose some that both have."
            )
    return chosen


def money(labelled: Mapping[str, Outcome]) -> str:
    """Return the currency of the results, as text for a figure."""
    return plain(currency(next(iter(labelled.values())).inputs))


_REDISPATCHED = ", redispatched"


def _name(outcome: object) -> str:
    if isinstance(outcome, Redispatch):
        return outcome.market.design.name + _REDISPATCHED
    if isinstance(outcome, Result):
        return outcome.design.name
    raise InputError(
        f"A {type(outcome).__name__} cannot be drawn. Give what clear, redispatch or "
        "Comparison.run returns; compare returns only a table."
    )

"""N-1 security by solving again with the contingencies that the last solution violates."""

from collections.abc import Callable
from dataclasses import replace
from itertools import count
from typing import TypeVar

import pandas as pd

from pypsa_zonal.grid.outages import Outages
from pypsa_zonal.results.redispatch import Redispatch
from pypsa_zonal.results.result import Result
from pypsa_zonal.results.schedule import OVERLOAD_TOLERANCE
from pypsa_zonal.solve.deadline import one_problem

Outcome = TypeVar("Outcome", Result, Redispatch)
CONTINGENCIES = "contingencies"


@one_problem()
def solve_securely(
    outages: Outages, solve: Callable[[pd.DataFrame], Outcome], enforced: pd.DataFrame
) -> tuple[Outcome, pd.DataFrame]:
    """Return an outcome that survives every outage, and the contingencies that this took.

    `solve` holds the contingencies that it is given, at first `enforced`. Its optimum under some of
    them, once it violates none of the others, is the optimum under all.
    """
    for rounds in count(1):  # noqa: B007
        outcome = solve(enforced)
        violated = outages.worst(outcome.flows, slack=OVERLOAD_TOLERANCE / 10)
        if (new := violated.drop(enforced.index, errors="ignore")).empty:
            break
        enforced = pd.concat([enforced, new]) if len(enforced) else new
    figures = {
        "outages": len(outages.lost),
        "skipped_outages": len(outages.skipped),
        "contingencies": len(enforced),
        "security_rounds": rounds,
    }
    return replace(outcome, info=outcome.info | figures), enforced

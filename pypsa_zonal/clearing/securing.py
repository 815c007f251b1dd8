"""N-1 security by solving again with the contingencies that the last solution violates."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import count
from typing import Generic, TypeVar

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.scouting import CLOSE
from pypsa_zonal.constraints.remedies import Toolbox
from pypsa_zonal.errors import InfeasibleError
from pypsa_zonal.grid.criterion import Security
from pypsa_zonal.grid.outage_factors import distinct
from pypsa_zonal.grid.outages import Outages
from pypsa_zonal.results.after_outages import AfterOutages
from pypsa_zonal.results.redispatch import Redispatch
from pypsa_zonal.results.result import Result
from pypsa_zonal.results.schedule import OVERLOAD_TOLERANCE
from pypsa_zonal.results.settlement import PricedRedispatch
from pypsa_zonal.solve.deadline import one_problem
from pypsa_zonal.solve.faces import NO_ROOM

Outcome = TypeVar("Outcome", Result, Redispatch)
CONTINGENCIES = "contingencies"


@dataclass(frozen=True, eq=False)
class Earlier(Generic[Outcome]):
    """An outcome of which, if its snapshots are independent, only those `redone` may change."""

    outcome: Outcome
    redone: pd.Series


Solve = Callable[[Toolbox, Earlier[Outcome] | None], Outcome]


@one_problem()
def solve_securely(
    inputs: Network, toolbox: Toolbox, solve: Solve[Outcome], held: np.ndarray
) -> tuple[Outcome, np.ndarray]:
    """Return the best outcome under all outages, and the pairs of branch and outage that it took.

    `solve` holds the contingencies that it is given, at first those of `held`. Its optimum under
    some of them, once it violates none of the others, is the optimum under all.
    """
    if (security := toolbox.security) is None:
        return solve(toolbox, None), held
    outages, earlier = Outages(inputs, security), None
    for rounds in count(1):
        with naming_the_penalty(security if len(held) else None):
            outcome = solve(replace(toolbox, contingencies=outages.table(held)), earlier)
        # A limit that is just met moves no MW, but it widens the choice among valid prices.
        slack = (
            -NO_ROOM if isinstance(outcome, Result | PricedRedispatch) else OVERLOAD_TOLERANCE / 10
        )
        study = AfterOutages(outcome, security, toolbox.remedies)
        new, redone = study.missing(slack, held, 4**rounds)
        if not len(new):
            break
        earlier = Earlier(outcome, redone)
        held = distinct(np.concatenate([held, new, study.worst(CLOSE, 2)]))
    figures = {
        "outages": len(outages.lost),
        "skipped_outages": len(outages.skipped),
        "contingencies": len(held),
        "security_rounds": rounds,
    }
    return replace(outcome, info=outcome.info | figures), held


@contextmanager
def naming_the_penalty(security: Security | None) -> Iterator[None]:
    """Add the remedy to an infeasibility under limits after outages that may not be broken."""
    try:
        yield
    except InfeasibleError as error:
        if security is None or security.penalty is not None:
            raise
        raise InfeasibleError(
            f"{error} If some outages are hopeless, let their limits be broken at a price with "
            "Security(penalty=…); in a command, with penalty=… in the design or --breach-penalty."
        ) from None

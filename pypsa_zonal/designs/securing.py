"""N-1 security by solving again with the contingencies that the last solution violates."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import count
from typing import TypeVar

import pandas as pd
from pypsa import Network

from pypsa_zonal.constraints.security import define_contingencies
from pypsa_zonal.designs.coupling import couplings
from pypsa_zonal.designs.redispatch_rules import Rules
from pypsa_zonal.designs.settings import Settings
from pypsa_zonal.grid.outages import Outages, Security
from pypsa_zonal.results.redispatch import Redispatch
from pypsa_zonal.results.result import Result
from pypsa_zonal.results.schedule import OVERLOAD_TOLERANCE

Outcome = TypeVar("Outcome", Result, Redispatch)
CONTINGENCIES = "contingencies"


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


def redispatch_securely(rules: Rules, security: Security, settings: Settings) -> Redispatch:
    """Solve a redispatch problem under the N-1 criterion."""
    outages = Outages(rules.market.inputs, security)
    terms = {field.name: getattr(rules, field.name) for field in fields(rules)}
    insecure = outages.insecure(rules.market.flows, OVERLOAD_TOLERANCE)

    def solve(enforced: pd.DataFrame) -> Redispatch:
        return _SecureRules(**terms, insecure=insecure, enforced=enforced).solve(settings)

    # What the market violates or only just holds is what the redispatch is likely to need.
    start = outages.worst(rules.market.flows, slack=-OVERLOAD_TOLERANCE)
    done = solve_securely(outages, solve, start)[0]
    return replace(done, info=done.info | {"security": security})


@dataclass(frozen=True, eq=False, kw_only=True)
class _SecureRules(Rules):
    insecure: pd.Series
    enforced: pd.DataFrame

    def define(self, n: Network, snapshots: pd.Index) -> None:
        super().define(n, snapshots)
        define_contingencies(n, snapshots, self.enforced)

    @cached_property
    def overloaded(self) -> pd.Series:
        coupled = self.insecure.any() and any(couplings(self.market.inputs))
        return super().overloaded | self.insecure | coupled

"""Redispatch under the N-1 criterion."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.securing import solve_securely
from pypsa_zonal.clearing.settings import Settings
from pypsa_zonal.clearing.time_links import couplings
from pypsa_zonal.constraints.security import define_contingencies
from pypsa_zonal.grid.outages import Outages, Security
from pypsa_zonal.redispatching.rules import Rules
from pypsa_zonal.results.redispatch import Redispatch
from pypsa_zonal.results.schedule import OVERLOAD_TOLERANCE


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

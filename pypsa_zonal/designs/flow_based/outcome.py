"""What a flow-based market adds to a result: its domain, the positions in it, and their prices."""

from dataclasses import replace

import pandas as pd

from pypsa_zonal.clearing.outcome import with_shadow_prices
from pypsa_zonal.constraints.allocations import LTA_LIMIT, LTA_SHARE, LTA_TRADE, POSITION_LIMIT
from pypsa_zonal.constraints.domain import DOMAIN_LIMIT, POSITION
from pypsa_zonal.designs.flow_based.breaches import domain_breaches
from pypsa_zonal.grid.domain import Domain
from pypsa_zonal.results.breaches import penalty_of, warn_of_breaches
from pypsa_zonal.results.result import Result
from pypsa_zonal.solve.model import Solution

_LIMITS = {"Domain": DOMAIN_LIMIT, "LTA": LTA_LIMIT, "Allocation": POSITION_LIMIT}


def with_domain(result: Result, domain: Domain, solution: Solution, calculated: bool) -> Result:
    """Return the result with the tables and shadow prices of its domain."""

    def solved(variable: str) -> pd.DataFrame:
        return solution.primal[variable].set_axis(result.snapshots) + 0.0

    tables = domain.tables() | {"positions": solved(POSITION)}
    if domain.long_term is not None:
        allocated = domain.long_term.allocations
        tables["lta"] = allocated
        tables["lta_trade"] = solved(LTA_TRADE).set_axis(allocated.columns, axis=1)
        tables["alpha"] = (1 - solved(LTA_SHARE)).set_axis(["alpha"], axis=1)
    if calculated and penalty_of(result.design.security):
        tables["domain_breaches"] = domain_breaches(domain, solution)
        warn_of_breaches(result, tables["domain_breaches"], result.design.name, "domain_breaches")
    result = replace(result, details=result.details | tables)
    for kind, constraint in _LIMITS.items():
        result = with_shadow_prices(result, solution, kind, constraint)
    return result

"""Margins after outages that a flow-based market may exceed at a penalty."""

import numpy as np
import pandas as pd

from pypsa_zonal.constraints.domain import DOMAIN_LIMIT
from pypsa_zonal.constraints.security import breach_variable
from pypsa_zonal.grid.domain import Domain
from pypsa_zonal.results.schedule import OVERLOAD_TOLERANCE
from pypsa_zonal.solve.model import Solution


def after_outages(domain: Domain) -> pd.Index:
    """Return the elements that watch a branch after an outage. A published domain does not say."""
    if (elements := domain.details.get("elements")) is None:
        return domain.ram.columns[:0]
    return elements.index[elements["outage"] != ""]


def domain_breaches(domain: Domain, solution: Solution) -> pd.DataFrame:
    """Return each exceeded margin as `check_security` would, with the domain's own flows."""
    nothing = pd.DataFrame(index=domain.ram.index, dtype=float)
    taken = solution.primal.get(breach_variable(DOMAIN_LIMIT), nothing)
    hour, column = np.nonzero(taken.to_numpy() > OVERLOAD_TOLERANCE)
    overload, at = taken.to_numpy()[hour, column], domain.ram.columns.get_indexer(taken.columns)
    elements = domain.details["elements"].iloc[at[column]].reset_index(drop=True)
    limit = (domain.ram + domain.details["f0"]).to_numpy()[hour, at[column]]
    table = elements[["component", "name", "outage_component", "outage"]].assign(
        flow=elements["direction"] * (limit + overload),
        limit=elements["direction"] * limit,
        overload=overload,
    )
    table.insert(0, "snapshot", domain.ram.index[hour])
    return table

"""Shadow prices of the limits that only some designs have."""

from dataclasses import replace

import pandas as pd

from pypsa_zonal.results.result import Result
from pypsa_zonal.solve.model import Solution


def with_shadow_prices(result: Result, solution: Solution, kind: str, *constraints: str) -> Result:
    """Add the duals of a constraint, or of a limit's two sides, to a result under `kind`."""
    sides = [solution.dual[name].abs() for name in constraints if name in solution.dual]
    if not sides:
        return result
    prices = sum(sides[1:], sides[0]).set_axis(result.snapshots).div(result.weights, axis=0)
    added = pd.concat({kind: prices}, axis=1, names=result.shadow_prices.columns.names)
    return replace(result, shadow_prices=pd.concat([result.shadow_prices, added], axis=1))

"""Why no uniform prices are feasible, in terms of the grid's limits."""

import numpy as np
import pandas as pd

from pypsa_zonal.constraints.price_ladder import Ladder
from pypsa_zonal.designs.optimal_zonal.hours import Hour
from pypsa_zonal.designs.optimal_zonal.search import PriceSearch, Stop, deadline_in
from pypsa_zonal.errors import InfeasibleError

_SECONDS = 10.0
_MOST_NAMED = 8


def least_overloads(hour: Hour, ladders: list[Ladder]) -> pd.Series | None:
    """Return MW by ``(kind, name)`` for the prices that overload the least, if any balance."""
    search = PriceSearch(hour.softened, ladders, Stop(1e-3, deadline_in(_SECONDS)))
    if search.x is None:
        return None if search.finished else pd.Series(dtype=float)
    names = hour.overloads[0]
    excess = pd.Series(search.x[len(hour.program.cost) :], pd.Index(names, tupleize_cols=False))
    return excess[excess > 1e-7].sort_values(ascending=False, kind="stable")


def no_uniform_prices(hour: Hour, ladders: list[Ladder], rule: str) -> InfeasibleError:
    """Return an error that names the branches and cuts in the way."""
    opening = f"No uniform zonal prices are feasible in snapshot {str(hour.snapshot)!r}."
    remedy = "Split the zones" + (", or use rule='rationing'." if rule != "rationing" else ".")
    excess = least_overloads(hour, ladders)
    if excess is None:
        return InfeasibleError(
            f"{opening} Even without limits on the grid none balance it, as when a zone spans "
            f"parts that are not connected. {remedy}"
        )
    named = [
        f"the {kind.lower()} {name!r} by {np.format_float_positional(mw, 4, False, False, '-')} MW"
        for (kind, name), mw in excess.iloc[:_MOST_NAMED].items()
    ]
    if len(excess) > _MOST_NAMED:
        named.append(f"{len(excess) - _MOST_NAMED} more")
    cause = f" The prices that come closest overload {', '.join(named)}." if named else ""
    return InfeasibleError(f"{opening}{cause} {remedy}")

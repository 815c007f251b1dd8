"""Power that a redispatch wastes in losses, to dodge the penalty on curtailing it."""

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.constraints.terms import Hourly, add_cost
from pypsa_zonal.grid.operation import Operation, sum_by, values
from pypsa_zonal.inputs.roles import transmission_links
from pypsa_zonal.market.components import active, hourly

_NOTHING = 1e-3  # MW
# At exactly the same penalty, burning and curtailing would tie.
_MARK_UP = 1.01


def burns_more(n: Network, operation: Operation, before: Operation) -> bool:
    """Tell whether more runs both ways at once than `before`, in lossy storage or lossy links."""
    return bool((_both_ways(n, operation) > _both_ways(n, before) + _NOTHING).any())


def define_loss_penalty(n: Network, snapshots: pd.Index, penalty: float) -> None:
    """Charge `penalty` on the losses of more charging and of more flow on links.

    It needs `define_moves`, under which the rise of a variable is ``x − schedule + down``.
    """

    def charge(variable: str, lost: Hourly) -> None:
        if lost(n).size:
            for name in (variable, f"{variable}_down"):
                add_cost(n, name, lambda n: _MARK_UP * penalty * lost(n))

    charge("StorageUnit-p_store", _storage_loss)
    charge("Link-p", _link_loss)


def _storage_loss(n: Network) -> pd.DataFrame:
    kept = hourly(n, "StorageUnit", "efficiency_store") * hourly(
        n, "StorageUnit", "efficiency_dispatch"
    )
    return (1 - kept).clip(lower=0)


def _link_loss(n: Network) -> pd.DataFrame:
    return (1 - hourly(n, "Link", "efficiency", _loop_links(n))).clip(lower=0)


def _loop_links(n: Network) -> pd.Index:
    """Return transmission links and opposed pairs, such as a battery's charger and discharger."""
    links = active(n, "Link")
    ways = pd.MultiIndex.from_frame(links[["bus0", "bus1"]])
    return links.index[ways.isin(ways.swaplevel()) | links.index.isin(transmission_links(n))]


def _both_ways(n: Network, operation: Operation) -> np.ndarray:
    charging, discharging = (
        values(n, operation, f"StorageUnit-p_{way}") for way in ("store", "dispatch")
    )
    storage = np.minimum(charging, discharging) * (_storage_loss(n) > 0)
    loss = _link_loss(n)
    ends = n.c.links.static.loc[loss.columns, ["bus0", "bus1"]].to_numpy()
    flow = values(n, operation, "Link-p")[loss.columns]
    flow = flow * np.array([1 if one < other else -1 for one, other in ends])
    pair = pd.Series([" ".join(sorted(buses)) for buses in ends], loss.columns, dtype=object)
    along, against, lossy = (
        sum_by(frame, pair, pd.Index(pair.unique()))
        for frame in (flow.clip(lower=0), -flow.clip(upper=0), loss)
    )
    return np.hstack([storage, np.minimum(along, against) * (lossy > 0)])

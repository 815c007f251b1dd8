"""Equal bids on one copper plate share what is accepted of them in proportion to their size."""

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.grid.operation import sum_by
from pypsa_zonal.inputs.roles import demand_bids
from pypsa_zonal.inputs.time_links import has_budget, has_memory
from pypsa_zonal.market.components import active, capacity, hourly, inelastic_load, is_set

_SAME_PRICE = 1e-6


def share_ties(
    n: Network, operation: dict[str, pd.DataFrame], prices: pd.DataFrame, pools: pd.Series
) -> None:
    """Even out the flat bids at their pool's price, and the curtailed load, in `operation`.

    Cost, prices and trade stay as they are. Without this the solver's whim would decide where
    such power is fed in, and with it the physical flows and the redispatch.
    """
    generators = active(n, "Generator")
    tied_up = has_memory(n, "Generator") | has_budget(n) | is_set(n, "Generator", "p_set")
    generators = generators[generators["bus"].isin(pools.index) & ~tied_up]
    if len(names := generators.index):
        lower, upper = (
            capacity(n, "Generator", bound, names) for bound in ("p_min_pu", "p_max_pu")
        )
        bid = hourly(n, "Generator", "marginal_cost", names) / generators["sign"]
        marginal = (bid - prices[generators["bus"]].to_numpy()).abs() < _SAME_PRICE
        marginal &= hourly(n, "Generator", "marginal_cost_quadratic", names) == 0
        marginal &= np.isfinite(upper - lower)
        alike = [generators["bus"].map(pools), generators["sign"], names.isin(demand_bids(n))]
        p = operation["Generator-p"]
        shared = lower + _spread(
            p[names] - lower,
            (upper - lower).where(marginal, 0.0),
            generators.groupby(alike).ngroup(),
        )
        operation["Generator-p"] = _replaced(p, shared.where(marginal, p[names]))
    if "Load-shed" in operation:
        shed = operation["Load-shed"]
        pool = active(n, "Load")["bus"].map(pools).dropna()
        size = inelastic_load(n)[pool.index].clip(lower=0)
        operation["Load-shed"] = _replaced(shed, _spread(shed[pool.index], size, pool))


def _spread(amount: pd.DataFrame, size: pd.DataFrame, groups: pd.Series) -> pd.DataFrame:
    index = pd.Index(groups.unique())
    filled = sum_by(amount.where(size > 0, 0.0), groups, index) / sum_by(size, groups, index)
    return size * filled.fillna(0.0).to_numpy()[:, index.get_indexer(groups)]


def _replaced(frame: pd.DataFrame, part: pd.DataFrame) -> pd.DataFrame:
    values = frame.to_numpy(copy=True)
    values[:, frame.columns.get_indexer(part.columns)] = part.to_numpy()
    return pd.DataFrame(values, frame.index, frame.columns)

"""One price for all bid areas of a zone: optimal zonal prices on an equivalent grid."""

import re
from dataclasses import replace
from typing import Literal

import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.outcome import read_scheduled_flows
from pypsa_zonal.clearing.pipeline import solve_market
from pypsa_zonal.clearing.second_stage import physical_flows
from pypsa_zonal.clearing.settings import Builder, Settings
from pypsa_zonal.constraints.transport import BACKWARD, FORWARD
from pypsa_zonal.designs.optimal_zonal.design import OptimalZonal
from pypsa_zonal.errors import InfeasibleError
from pypsa_zonal.grid.operation import link_injections, sum_by
from pypsa_zonal.grid.pooling import Pooling
from pypsa_zonal.market.components import names_of
from pypsa_zonal.results.result import Result
from pypsa_zonal.solve.model import Solution


def clear_price_areas(
    inputs: Network,
    settings: Settings,
    rule: Literal["equilibrium", "rationing"],
    define_equivalent: Builder,
    pooling: Pooling,
    ptdf: pd.DataFrame,
) -> Result:
    """Search for uniform prices with the equivalent grid, whose `ptdf` is given, as the grid.

    Storage keeps the schedule that it has under a price for each bid area.
    """

    def swap_grids(n: Network, snapshots: pd.Index) -> None:
        if "Cut-limit" in n.model.constraints:
            n.model.remove_constraints("Cut-limit")
        define_equivalent(n, snapshots)
        if settings.extra_functionality is not None:
            settings.extra_functionality(n, snapshots)

    try:
        design = OptimalZonal(rule, storage="nodal")
        result = design.clear(inputs, replace(settings, extra_functionality=swap_grids))
    except InfeasibleError as error:
        # This raises if the prices are not the cause. The search's own diagnosis blames lines.
        solve_market(inputs, define_equivalent, settings, recorded=False)
        when = "".join(re.findall(r" in snapshot '[^']*'", str(error))[:1])
        remedy = "Try uniform='rationing', or leave" if rule == "equilibrium" else "Leave"
        raise InfeasibleError(
            f"No one price for each zone keeps the corridors and NTCs within their limits{when}. "
            f"{remedy} out uniform, to give each bid area its own price."
        ) from None
    operation = dict(result.operation)
    fed = result.injections + link_injections(inputs, operation)
    trade = sum_by(fed, pooling.pools, ptdf.columns) @ ptdf.T
    market = Solution(operation | {FORWARD: trade, BACKWARD: 0 * trade}, {})
    return replace(
        result,
        flows=physical_flows(inputs, operation, names_of(pooling.dropped, "Link")),
        scheduled_flows=read_scheduled_flows(inputs, market, pooling),
        shadow_prices=result.shadow_prices.drop(columns=pooling.dropped),
    )

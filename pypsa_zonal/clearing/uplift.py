"""What prices leave units short of, where some are committable."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.best_profit import best_profits
from pypsa_zonal.clearing.design import Design
from pypsa_zonal.clearing.extended_prices import with_extended_prices
from pypsa_zonal.clearing.settings import Settings
from pypsa_zonal.errors import InputError, MarketWarning, SolverError, listing
from pypsa_zonal.grid.operation import unit_income, values
from pypsa_zonal.inputs.global_limits import counted_per_mwh, held_limits
from pypsa_zonal.inputs.orders import read_blocks
from pypsa_zonal.inputs.roles import asset_roles
from pypsa_zonal.inputs.time_links import has_commitment
from pypsa_zonal.market.components import UNITS, active, hourly, names_of
from pypsa_zonal.results.result import Result
from pypsa_zonal.results.welfare import BIDS, GLOBAL_LIMITS, UPLIFT
from pypsa_zonal.solve.options import Solver

_NOTHING = 1e-3  # currency


def clear_with_uplift(design: Design, inputs: Network, settings: Settings) -> Result:
    """Clear a design. With committable units, price it as it asks, and add the `UPLIFT` table."""
    if not has_commitment(inputs):
        return design.clear(inputs, settings)
    if (extended := design.pricing == "extended") and len(blocks := read_blocks(inputs).terms):
        raise InputError(
            f"Extended prices could leave the block {listing(blocks.index)} at a loss, which its "
            "rule forbids. Leave out pricing=, or the blocks."
        )
    result = design.clear(inputs, settings)
    if extended:
        result = with_extended_prices(result, inputs, settings)
    solver = Solver(time_limit=settings.solver.time_limit, mip_gap=settings.solver.mip_gap)
    # Who bids other than its costs has chosen its loss.
    strategic = result.details.get(BIDS, result.flows.iloc[:, :0]).columns
    tables = {
        component: _uplift(result, component, names, solver)
        for component in UNITS
        if len(
            names := _claimants(inputs, component, extended).difference(
                names_of(strategic, component), sort=False
            )
        )
    }
    if not tables:
        return result
    table = pd.concat(tables, names=["component", "name"])
    return replace(result, details=result.details | {UPLIFT: table})


def _claimants(n: Network, component: str, extended: bool) -> pd.Index:
    """Return the committable units; extended prices may also leave others off their bids."""
    units, roles = active(n, component), asset_roles(n, component)
    chosen = units["committable"].astype(bool) | (extended & (roles != "lost load"))
    # What a transmission link earns is the operator's own rent.
    return units.index[chosen & (roles != "transmission") & np.isfinite(units["p_nom"])]


def _uplift(r: Result, component: str, names: pd.Index, solver: Solver) -> pd.DataFrame:
    n, profit = r.inputs, r.total(r.agent_surplus[component][names])
    # A unit that runs more needs more permits, which it must buy from the others.
    permits = _permit_costs(r, component, names)
    margins = (
        unit_income(n, r.prices, component, names)
        - hourly(n, component, "marginal_cost", names)
        - permits
    )
    earned = profit - r.total(permits * values(n, r.operation, f"{component}-p")[names])
    try:
        lost = best_profits(n, component, margins, solver) - earned
    except SolverError as error:
        warnings.warn(f"The lost opportunity is left out. {error}", MarketWarning, stacklevel=2)
        lost = profit * np.nan
    lost, loss = (money.mask(money < _NOTHING, 0.0) for money in (lost, -profit))
    committable = active(n, component)["committable"][names].astype(bool)
    # A unit that must run at a loss whatever the price is owed nothing for that.
    make_whole = loss.where(committable, np.minimum(loss, lost))
    columns = {"profit": profit, "make_whole": make_whole, "lost_opportunity": lost}
    table = pd.DataFrame(columns).assign(uplift=np.fmax(make_whole, lost))
    return table[committable | (lost > 0)]


def _permit_costs(r: Result, component: str, names: pd.Index) -> pd.DataFrame:
    costs = pd.DataFrame(0.0, r.snapshots, names)
    for name, limit in held_limits(r.inputs).iterrows() if component == "Generator" else ():
        counted = counted_per_mwh(r.inputs, limit)[component].reindex(columns=names, fill_value=0.0)
        costs += counted * r.details[GLOBAL_LIMITS].at[name, "price"]
    return costs

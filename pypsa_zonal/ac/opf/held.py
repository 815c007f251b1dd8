"""What ties hours together, taken from the DC nodal market so that each AC hour stands alone."""

import warnings

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.ac.load_flow.terminals import running_share
from pypsa_zonal.ac.opf.decisions import Ranges
from pypsa_zonal.clearing.settings import Settings
from pypsa_zonal.designs.nodal import Nodal
from pypsa_zonal.errors import InputError, MarketWarning, listing
from pypsa_zonal.grid.operation import Operation, values
from pypsa_zonal.inputs.offers import STORAGE
from pypsa_zonal.inputs.orders import order_couplings
from pypsa_zonal.inputs.roles import with_role
from pypsa_zonal.inputs.time_links import budgets, couplings, has_memory
from pypsa_zonal.market.buses import consumer_buses
from pypsa_zonal.market.components import UNITS, active, capacity, hourly


def linear_schedule(n: Network, settings: Settings) -> Operation:
    """Return the nodal market's operation if the hours depend on each other, and else nothing."""
    for kind, names in order_couplings(n):
        raise InputError(
            f"The {kind} {listing(names)} spans several snapshots, but the AC designs clear one at "
            "a time. Clear a DC design, and check it with check_ac."
        )
    for kind, names in budgets(n):
        if kind == "global constraint":
            raise InputError(
                f"The global constraint {listing(names)} spans all hours, but the AC designs clear "
                "one at a time. Put a price in the place of a CO2 limit: set_co2_price(n, price), "
                "or --co2-price on the command line. For another limit, put its shadow price into "
                "the marginal costs and remove it."
            )
    if not (ties := [f"{kind} {listing(names, 2)}" for kind, names in couplings(n)]):
        return {}
    warnings.warn(
        f"The AC designs clear one hour at a time. The {' and the '.join(ties)} will keep to the "
        "schedule of the DC nodal market.",
        MarketWarning,
        stacklevel=2,
    )
    return Nodal(remedies=False).clear(n, settings).operation


def held_ranges(n: Network, schedule: Operation) -> Ranges:
    """Return bounds around `schedule` within which any choice keeps all hours compatible.

    NaN leaves a decision its own bound.
    """
    if not schedule:
        return {}
    ranges = {variable: (values(n, schedule, variable),) * 2 for variable in STORAGE}
    ranges["Store-p"] = _stock_range(n, schedule)
    for component in UNITS:
        planned = values(n, schedule, f"{component}-p")
        lowest, highest = planned * np.nan, planned * np.nan
        if len(tied := planned.columns[has_memory(n, component)]):
            lowest[tied], highest[tied] = _ramping_range(n, component, tied, schedule)
        if component == "Generator":
            units = active(n, component)
            lowest = lowest.mask(np.isfinite(units.e_sum_min) & ~(lowest >= planned), planned)
            highest = highest.mask(np.isfinite(units.e_sum_max) & ~(highest <= planned), planned)
        ranges[f"{component}-p"] = lowest, highest
    return ranges


def _stock_range(n: Network, schedule: Operation) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Stocks of fuel and of CO2 may use up, evenly, the room that the schedule leaves in them.

    Otherwise no plant that draws on one could cover losses. Other stores keep to the schedule.
    """
    stores, planned = active(n, "Store"), values(n, schedule, "Store-p")
    served = active(n, "Link").loc[with_role(n, "Link", "storage"), ["bus0", "bus1"]]
    electric = stores.bus.isin([*consumer_buses(n), *served.to_numpy().ravel()])
    free = hourly(n, "Store", "p_set").isna() & (~electric & ~stores.e_cyclic.astype(bool))
    free &= hourly(n, "Store", "marginal_cost_storage") == 0
    level, elapsed = values(n, schedule, "Store-e"), n.snapshot_weightings["stores"].cumsum()
    target = hourly(n, "Store", "e_set")

    def spare(bound: str, side: int) -> pd.DataFrame:
        room = (side * (target.fillna(capacity(n, "Store", bound)) - level)).clip(lower=0)
        return room.div(elapsed, axis=0)[::-1].cummin()[::-1].where(free, 0.0).fillna(0.0)

    return planned - spare("e_max_pu", 1), planned + spare("e_min_pu", -1)


def _ramping_range(
    n: Network, component: str, names: pd.Index, schedule: Operation
) -> tuple[np.ndarray, np.ndarray]:
    """Two neighbouring hours each get half of the ramp that the schedule leaves unused."""
    units = active(n, component).loc[names]
    planned = values(n, schedule, f"{component}-p")[names].to_numpy()
    status = values(n, schedule, f"{component}-status")
    on = running_share(n, component, status).reindex(columns=names, fill_value=1.0).to_numpy(float)
    first = pd.DataFrame(0.0, n.snapshots, names) + (units.up_time_before > 0)
    before = running_share(n, component, first).reindex(columns=names, fill_value=1.0)
    was_on = np.vstack([before.to_numpy(float)[0], on[:-1]])
    step = np.diff(planned, axis=0, prepend=[np.where(was_on[0] > 0, units.p_init, 0.0)])

    def spare(
        direction: str, event: str, steady: np.ndarray, switched: np.ndarray, used: np.ndarray
    ) -> np.ndarray:
        ramp = hourly(n, component, f"ramp_limit_{direction}", names).to_numpy()
        jump = units[f"ramp_limit_{event}"].to_numpy(float)
        # As in PyPSA, where one of the two limits is given the other is 1.
        share = np.nan_to_num(ramp, nan=1.0) * steady + np.nan_to_num(jump, nan=1.0) * switched
        share[np.isnan(ramp) & np.isnan(jump)] = np.nan
        room = np.nan_to_num((share * units.p_nom.to_numpy() - used) / 2, nan=np.inf, posinf=np.inf)
        return np.vstack([room.clip(min=0), np.full(len(names), np.inf)])

    up = spare("up", "start_up", was_on, on - was_on, step)
    down = spare("down", "shut_down", on, was_on - on, -step)
    least, most = (capacity(n, component, bound, names) * on for bound in ("p_min_pu", "p_max_pu"))
    lowest = np.maximum(planned - np.minimum(down[:-1], up[1:]), least.to_numpy())
    highest = np.minimum(planned + np.minimum(up[:-1], down[1:]), most.to_numpy())
    fixed = hourly(n, component, "p_set", names).notna() | (on == 0)
    return np.where(fixed, planned, lowest), np.where(fixed, planned, np.maximum(highest, lowest))

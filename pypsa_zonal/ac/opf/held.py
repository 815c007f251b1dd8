"""What ties hours together, taken from the DC nodal market so that each AC hour stands alone."""

import warnings

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.ac.opf.decisions import Ranges
from pypsa_zonal.clearing.settings import Settings
from pypsa_zonal.designs.nodal import Nodal
from pypsa_zonal.errors import InputError, MarketWarning, listing
from pypsa_zonal.grid.operation import Operation, values
from pypsa_zonal.inputs.offers import STORAGE
from pypsa_zonal.inputs.time_links import budgets, couplings, has_memory
from pypsa_zonal.market.components import UNITS, active, capacity, hourly


def linear_schedule(n: Network, settings: Settings) -> Operation:
    """Return the nodal market's operation if the hours depend on each other, and else nothing."""
    for kind, names in budgets(n):
        if kind == "global constraint":
            raise InputError(
                f"The global constraint {listing(names)} spans all hours, but the AC designs clear "
                "one at a time. Put its shadow price into the marginal costs and remove it."
            )
    if not (ties := [f"{kind} {listing(names, 2)}" for kind, names in couplings(n)]):
        return {}
    warnings.warn(
        f"The AC designs clear one hour at a time. The {' and the '.join(ties)} will keep to the "
        "schedule of the DC nodal market.",
        MarketWarning,
        stacklevel=2,
    )
    return Nodal().clear(n, settings).operation


def held_ranges(n: Network, schedule: Operation) -> Ranges:
    """Return bounds around `schedule` within which any choice keeps all hours compatible."""
    if not schedule:
        return {}
    ranges = {variable: (values(n, schedule, variable),) * 2 for variable in STORAGE}
    for component in UNITS:
        planned = values(n, schedule, f"{component}-p")
        lowest, highest = planned - np.inf, planned + np.inf
        if len(tied := planned.columns[has_memory(n, component)]):
            lowest[tied], highest[tied] = _ramping_range(n, component, tied, schedule)
        if component == "Generator":
            units = active(n, component)
            lowest = lowest.mask(np.isfinite(units.e_sum_min) & (lowest < planned), planned)
            highest = highest.mask(np.isfinite(units.e_sum_max) & (highest > planned), planned)
        ranges[f"{component}-p"] = lowest, highest
    return ranges


def _ramping_range(
    n: Network, component: str, names: pd.Index, schedule: Operation
) -> tuple[np.ndarray, np.ndarray]:
    """Two neighbouring hours each get half of the ramp that the schedule leaves unused."""
    units = active(n, component).loc[names]
    planned = values(n, schedule, f"{component}-p")[names].to_numpy()
    status = values(n, schedule, f"{component}-status")[names].to_numpy()
    on = (status > 0.5) | ~units.committable.to_numpy(bool)
    was_on = np.vstack([units.up_time_before.to_numpy() > 0, on[:-1]])
    step = np.diff(planned, axis=0, prepend=[units.p_init.to_numpy(float)])
    switching = units.committable.to_numpy(bool) & (on != was_on)
    step[0] = np.where(switching[0], planned[0], step[0])

    def spare(direction: str, event: str, used: np.ndarray) -> np.ndarray:
        share = hourly(n, component, f"ramp_limit_{direction}", names).to_numpy()
        share = np.where(switching, units[f"ramp_limit_{event}"].to_numpy(float), share)
        room = np.nan_to_num((share * units.p_nom.to_numpy() - used) / 2, nan=np.inf, posinf=np.inf)
        return np.vstack([room.clip(min=0), np.full(len(names), np.inf)])

    up, down = spare("up", "start_up", step), spare("down", "shut_down", -step)
    least, most = (capacity(n, component, bound, names) for bound in ("p_min_pu", "p_max_pu"))
    lowest = np.maximum(planned - np.minimum(down[:-1], up[1:]), least.to_numpy())
    highest = np.minimum(planned + np.minimum(up[:-1], down[1:]), most.to_numpy())
    fixed = hourly(n, component, "p_set", names).notna() | ~on
    return np.where(fixed, planned, lowest), np.where(fixed, planned, np.maximum(highest, lowest))

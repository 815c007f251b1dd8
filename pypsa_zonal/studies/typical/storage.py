"""Storage as hourly bids at its water value, which frees the hours of each other.

By duality, a market that meets these bids finds the prices of the clearing that they come from.
"""

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.run import clear
from pypsa_zonal.designs.unconstrained import Unconstrained
from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.grid.operation import values
from pypsa_zonal.inputs.global_limits import counted_by, held_limits
from pypsa_zonal.inputs.notes import note
from pypsa_zonal.inputs.roles import with_role
from pypsa_zonal.inputs.time_links import LEVELS
from pypsa_zonal.market.bids import add_generators
from pypsa_zonal.market.buses import consumer_buses, feeders
from pypsa_zonal.market.choices import set_role
from pypsa_zonal.market.components import active, capacity, hourly, set_hourly
from pypsa_zonal.market.cuts import stated_cuts
from pypsa_zonal.results.result import Result, require_result
from pypsa_zonal.results.storage import STORAGE_LEVELS, WATER_VALUES
from pypsa_zonal.studies.typical.plate import merged_plate

Bids = dict[str, pd.DataFrame]
"""A generator's hourly attributes, by snapshot and storage."""
CARRIER = "stored energy"
_PLENTY = 1e7  # MW


def replace_storage(n: Network, schedule: Result | None) -> pd.Index:
    """Turn the storage of a prepared copy into generators, and return their names."""
    if schedule is not None:
        require_result(schedule, "The schedule of typical_hours")
    units, stores = (with_role(n, component, "storage") for component in LEVELS)
    if units.empty and stores.empty:
        return units
    _refuse_counted(n, {"StorageUnit": units, "Store": stores})
    source, like = "the schedule that was given", units.to_series()
    if schedule is None:
        plate, like = merged_plate(n)
        source, schedule = "a copper plate", clear(plate, Unconstrained(), window="auto")
    _require_fitting(n, schedule, {"StorageUnit": pd.Index(like), "Store": stores})
    made = []
    for way, bids in _unit_bids(schedule).items() if len(units) else ():
        shares = {name: table[like].set_axis(units, axis=1) for name, table in bids.items()}
        made.append((active(n, "StorageUnit").loc[units], way, shares))
    if len(stores):
        bids = {name: table[stores] for name, table in _store_bids(schedule).items()}
        made.append((active(n, "Store").loc[stores].assign(p_nom=_PLENTY), "store", bids))
    roles = {k: role for own, way, _ in made for k, role in _roles(n, own["bus"], way).items()}
    for assets, way, bids in made:
        table = assets[["bus", "sign", "p_nom"]].add_suffix(f" {way}", axis=0)
        add_generators(n, table.assign(carrier=CARRIER, bid=table.index))
        for attribute, series in bids.items():
            set_hourly(n, "Generator", attribute, series.add_suffix(f" {way}"))
    for role in dict.fromkeys(roles.values()):
        set_role(n, "Generator", [name for name, own in roles.items() if own == role], role)
    n.remove("StorageUnit", units)
    n.remove("Store", stores)
    text = f"The storage {listing([*units, *stores])} bids its hourly water value from {source}."
    note(n, f"{text} Its bids are generators of the carrier {CARRIER!r}.", warn=True)
    return pd.Index(roles)


def _unit_bids(r: Result) -> dict[str, Bids]:
    """Return shares of ``p_nom``: as scheduled, and as much more as the level allows."""
    n, units = r.inputs, active(r.inputs, "StorageUnit")
    level, worth = (r.details[table]["StorageUnit"] for table in (STORAGE_LEVELS, WATER_VALUES))
    hours = n.snapshot_weightings[["stores"]].to_numpy().clip(min=1e-9)

    def given(attribute: str) -> pd.DataFrame:
        return hourly(n, "StorageUnit", attribute)

    def share(mw: pd.DataFrame) -> pd.DataFrame:
        return (mw / units["p_nom"]).fillna(0.0).clip(lower=0)

    out, into, spill = (
        values(n, r.operation, f"StorageUnit-{name}") for name in ("p_dispatch", "p_store", "spill")
    )
    room = units["p_nom"] * units["max_hours"] - level
    more_out = (level / hours + spill) * given("efficiency_dispatch")
    more_into = (room / hours / given("efficiency_store")).fillna(0.0)
    settings = [name for name in ("p_set", "p_dispatch_set", "p_store_set") if name in units]
    held = sum(given(name).notna() for name in settings) > 0
    return {
        "discharge": {
            "p_min_pu": share(out * held),
            "p_max_pu": share(out + more_out.mask(held, 0.0)).clip(upper=given("p_max_pu")),
            "marginal_cost": given("marginal_cost") + worth / given("efficiency_dispatch"),
            "marginal_cost_quadratic": given("marginal_cost_quadratic"),
        },
        "charge": {
            "p_min_pu": (-share(into + more_into.mask(held, 0.0))).clip(lower=given("p_min_pu")),
            "p_max_pu": -share(into * held),
            "marginal_cost": worth * given("efficiency_store"),
        },
    }


def _store_bids(r: Result) -> Bids:
    n, p = r.inputs, values(r.inputs, r.operation, "Store-p")
    level, worth = (r.details[table]["Store"] for table in (STORAGE_LEVELS, WATER_VALUES))
    hours = n.snapshot_weightings[["stores"]].to_numpy().clip(min=1e-9)
    held = hourly(n, "Store", "p_set").notna()

    def bound(end: str) -> pd.DataFrame:
        beyond = (level - capacity(n, "Store", end)) / hours
        return ((p + beyond.mask(held, 0.0)) / _PLENTY).clip(-1, 1)

    return {
        "p_min_pu": bound("e_max_pu"),
        "p_max_pu": bound("e_min_pu"),
        "marginal_cost": hourly(n, "Store", "marginal_cost") + worth,
        "marginal_cost_quadratic": hourly(n, "Store", "marginal_cost_quadratic"),
    }


def _roles(n: Network, buses: pd.Series, way: str) -> dict[str, str]:
    """A plant can be redispatched. But where a cut weighs the bus, charging must stay load."""
    weighed = [bus for cut in stated_cuts(n) for bus in (*cut.generation, *cut.load)]
    is_load = (buses.isin(weighed) | buses.map(feeders(n)).isin(weighed)) & (way == "charge")
    roles = np.select([is_load, buses.isin(consumer_buses(n))], ["demand", "plant"], "fuel")
    return dict(zip(buses.index + f" {way}", roles.tolist(), strict=True))


def _refuse_counted(n: Network, storage: dict[str, pd.Index]) -> None:
    for name, limit in held_limits(n).iterrows():
        for component, names in storage.items():
            if len(counted := counted_by(n, limit)[component].index.intersection(names)):
                raise InputError(
                    f"The global constraint {name!r} counts the last level of {listing(counted)}, "
                    "which typical hours do not have. Put its price into the costs."
                )


def _require_fitting(n: Network, schedule: Result, storage: dict[str, pd.Index]) -> None:
    if not schedule.snapshots.equals(n.snapshots):
        raise InputError("The schedule has other snapshots than the network. Clear all of them.")
    known = schedule.details.get(WATER_VALUES, {})
    if lacking := [
        name for c, names in storage.items() for name in names if (c, name) not in known
    ]:
        raise InputError(
            f"The schedule has no water value for {listing(lacking)}. Give a result of this "
            "network under a design such as Nodal or NTCZonal."
        )

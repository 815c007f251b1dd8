"""A network as a copper plate of few units, on which a year with storage clears quickly."""

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal import compat
from pypsa_zonal.grid.operation import sum_by
from pypsa_zonal.grid.physics import islands
from pypsa_zonal.inputs.branches import branches
from pypsa_zonal.inputs.global_limits import held_limits
from pypsa_zonal.inputs.roles import with_role
from pypsa_zonal.inputs.terminals import converters
from pypsa_zonal.inputs.time_links import has_budget
from pypsa_zonal.market import store
from pypsa_zonal.market.buses import electric_buses
from pypsa_zonal.market.components import (
    BRANCHES,
    active,
    capacity,
    hourly,
    inelastic_load,
    is_set,
    set_hourly,
)
from pypsa_zonal.market.elastic import bid_for_loads, elastic_loads, make_inelastic
from pypsa_zonal.market.zones import set_zones

_BAND = 0.1
"""Plants of one carrier are merged if their costs lie within this share of each other."""
_PER_UNIT = [
    *("bus", "sign", "max_hours", "p_min_pu", "p_max_pu", "efficiency_store"),
    *("efficiency_dispatch", "standing_loss", "cyclic_state_of_charge", "marginal_cost"),
    "marginal_cost_storage",
]


def merged_plate(inputs: Network) -> tuple[Network, pd.Series]:
    """Return the plate, and for each storage unit the one there that it is a share of.

    A network with more than electricity, or with a global limit, is returned as it is.
    """
    buses, units = electric_buses(inputs), active(inputs, "StorageUnit").index
    others = [*converters(inputs).values(), active(inputs, "Store"), held_limits(inputs)]
    if len(buses) < len(inputs.c.buses.static) or any(map(len, others)):
        return inputs, units.to_series()
    n = compat.copy_network(inputs)
    first = buses.to_series().groupby(islands(buses, branches(inputs))).transform("first")
    for component in (*BRANCHES, "ShuntImpedance"):
        n.remove(component, n.components[component].static.index)
    for component in ("Generator", "Load", "StorageUnit"):
        static = n.components[component].static
        static["bus"] = static["bus"].map(first)
    n.remove("Bus", buses.difference(first))
    for entry in (*store.LIMIT_KEYS, "borders"):
        store.write(n, entry, [])
    set_zones(n, dict.fromkeys(first, "plate"))
    _merge_loads(n)
    _merge_plants(n, _plain_plants(inputs))
    return n, _merge_storage(n)


def _merge_loads(n: Network) -> None:
    """Linear demand curves of one elasticity and reference price add up to such a curve."""
    elastic = elastic_loads(n)
    make_inelastic(n)
    into = _first_of(active(n, "Load")[["bus"]].join(elastic))
    kept = pd.Index(into.unique())
    total = sum_by(inelastic_load(n), into, kept) * -active(n, "Load")["sign"][kept]
    n.remove("Load", into.index.difference(kept))
    set_hourly(n, "Load", "p_set", total)
    bid_for_loads(n, elastic[elastic.index.isin(kept)])


def _plain_plants(n: Network) -> pd.Index:
    units = active(n, "Generator")
    plain = units["p_nom"].between(0, np.inf, "neither") & (units["sign"] == 1)
    plain &= ~is_set(n, "Generator", "p_set") & ~has_budget(n)
    plain &= ~hourly(n, "Generator", "marginal_cost_quadratic").any()
    return units.index[plain & units.index.isin(with_role(n, "Generator", "plant", "renewable"))]


def _merge_plants(n: Network, names: pd.Index) -> None:
    units, costs = n.c.generators.static.loc[names], hourly(n, "Generator", "marginal_cost", names)
    # Costs must be alike in how much they vary, too.
    band, swing = (np.round(np.arcsinh(own) / _BAND) for own in (costs.mean(), costs.std(ddof=0)))
    into = _first_of(units[["bus", "carrier"]].assign(band=band, swing=swing))
    kept = pd.Index(into.unique())
    size = units["p_nom"].groupby(into).sum()[kept]
    sums = {end: capacity(n, "Generator", end, names) for end in ("p_min_pu", "p_max_pu")}
    sums["marginal_cost"] = costs * units["p_nom"]
    n.remove("Generator", names.difference(kept))
    n.c.generators.static.loc[kept, "p_nom"] = size
    for attribute, table in sums.items():
        set_hourly(n, "Generator", attribute, sum_by(table, into, kept) / size)


def _merge_storage(n: Network) -> pd.Series:
    """Merge the units that differ in size only."""
    units, data = active(n, "StorageUnit"), n.c.storage_units
    series = {name: table for name, table in data.dynamic.items() if not table.empty}
    own = units.index.isin([unit for k in series if k not in _PER_UNIT for unit in series[k]])
    own |= units.filter(regex="^(p|state).*_set$").notna().any(axis=1) | ~np.isfinite(
        units["p_nom"]
    )
    own |= (units[["inflow", "marginal_cost_quadratic"]] != 0).any(axis=1) | (units["p_nom"] == 0)
    start = (units["state_of_charge_initial"] / units["p_nom"]).fillna(0.0).round(9)
    shapes = {f"hourly {k}": _as_bytes(table) for k, table in series.items()}
    into = _first_of(units[_PER_UNIT].assign(start=start, own=units.index.where(own, ""), **shapes))
    sizes = units[["p_nom", "state_of_charge_initial"]].groupby(into).sum()
    data.static.loc[sizes.index, sizes.columns] = sizes
    n.remove("StorageUnit", units.index.difference(sizes.index))
    return into


def _as_bytes(table: pd.DataFrame) -> pd.Series:
    return pd.Series([own.to_numpy().tobytes() for _, own in table.items()], table.columns, object)


def _first_of(keys: pd.DataFrame) -> pd.Series:
    """Return for each row the name of the first with the same keys."""
    groups = keys.groupby(list(keys), dropna=False).ngroup()
    return keys.index.to_series().groupby(groups).transform("first")

"""Checks on a user's network, and the private copy of it that a market clears."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal import compat
from pypsa_zonal.errors import InputError, listing, require_known
from pypsa_zonal.market.assets import demand_bids, free_links
from pypsa_zonal.market.components import CAPACITIES, PASSIVE, active, hourly
from pypsa_zonal.market.cuts import stated_cuts
from pypsa_zonal.market.reading import seal
from pypsa_zonal.market.zones import bus_zones

# Inputs that no linear market reads, so that a gap in them does no harm.
_UNUSED = {
    *("q_set", "length", "terrain_factor", "weight", "lifetime", "build_year"),
    *("capital_cost", "fom_cost", "b", "g"),
}


def prepare(n: Network, snapshots: Any = None) -> Network:
    """Return a checked copy of `n` for the chosen snapshots, with all capacities fixed."""
    if not isinstance(n, Network):
        raise InputError(f"Expected a pypsa.Network, not {type(n).__name__}. Open it with load().")
    _refuse_unsupported(n)
    inputs = compat.copy_network(n, select_snapshots(n, snapshots))
    if faults := list(_data_faults(inputs)):
        raise InputError("\n".join(faults))
    try:
        with compat.quiet():
            inputs.calculate_dependent_values()
    except ValueError as error:
        raise InputError(f"PyPSA cannot derive the impedances: {error}") from error
    _fix_capacities(inputs)
    _forget_results(inputs)
    bus_zones(seal(inputs))
    stated_cuts(inputs)
    return inputs


def part_of(inputs: Network, snapshots: pd.Index | None = None) -> Network:
    """Return a copy of some hours of prepared inputs, in which each asset keeps its role."""
    demand_bids(inputs), free_links(inputs), free_links(inputs, with_ramps=True)
    return seal(compat.copy_network(inputs, snapshots), like=inputs)


def select_snapshots(n: Network, snapshots: Any) -> pd.Index:
    """Return one snapshot, a list or a slice of them as an index in the network's order."""
    if n.snapshots.has_duplicates:
        twice = n.snapshots[n.snapshots.duplicated()]
        raise InputError(f"The snapshot {listing(twice)} occurs twice. Make snapshots unique.")
    if snapshots is None:
        return n.snapshots
    if isinstance(snapshots, slice):
        chosen = n.snapshots.to_series()[snapshots].index
    else:
        wanted = list(snapshots) if pd.api.types.is_list_like(snapshots) else [snapshots]
        if isinstance(n.snapshots, pd.DatetimeIndex):
            wanted = [_as_time(snapshot) for snapshot in wanted]
        require_known(wanted, n.snapshots, "snapshot", "The selection")
        chosen = n.snapshots[n.snapshots.isin(wanted)]
    if chosen.empty:
        raise InputError("The selection holds no snapshot.")
    return chosen


def _as_time(snapshot: Any) -> Any:
    try:
        return snapshot if isinstance(snapshot, int) else pd.Timestamp(snapshot)
    except (TypeError, ValueError):
        return snapshot


def _refuse_unsupported(n: Network) -> None:
    if n.has_scenarios:
        raise InputError(
            "Stochastic networks are not supported. Clear one scenario: n.get_scenario(name)."
        )
    if isinstance(n.snapshots, pd.MultiIndex):
        raise InputError(
            "Multi-period networks are not supported. Make a network of one investment period."
        )
    if n.c.buses.static.empty:
        raise InputError("The network has no buses.")
    features = list(compat.unsupported_features(n))
    for component in ("Link", "Process"):
        delays = active(n, component).filter(regex=r"^delay\d*$")
        features.append(("a delay", component, delays.index[(delays > 0).any(axis=1)]))
    for feature, component, names in features:
        if len(names):
            raise InputError(
                f"The {component} {listing(names)} has {feature}, which is not supported. "
                "Replace it with fixed data."
            )


def _data_faults(n: Network) -> Iterator[str]:
    weights = n.snapshot_weightings
    unusable = ~np.isfinite(weights).all(axis=1) | (weights["objective"] <= 0)
    if unusable.any():
        yield (
            f"The snapshot {listing(weights.index[unusable])} has a weight that is NaN or not "
            "positive, so it has no prices. Leave it out, or weight it."
        )
    for component in (*CAPACITIES, "Load"):
        if not (assets := active(n, component)).empty:
            yield from _gaps(n, component, assets)
            yield from _loose_ends(n, component, assets)
            yield from _impossible_values(n, component, assets)


def _gaps(n: Network, component: str, assets: pd.DataFrame) -> Iterator[str]:
    data = n.components[component]
    inputs = data.defaults[data.defaults["status"].str.startswith("Input")]
    for attribute, default in inputs["default"].items():
        # NaN means "not set" wherever it is the default.
        if not isinstance(default, float) or np.isnan(default) or attribute in _UNUSED:
            continue
        series = data.dynamic.get(attribute, pd.DataFrame())
        series = series.loc[:, series.columns.isin(assets.index)]
        static = assets[attribute].drop(series.columns)
        if component in PASSIVE and attribute in ("r", "x", "s_nom"):
            static = static[(assets["type"] == "") | (component == "Line" and attribute == "s_nom")]
        if (port := attribute.removeprefix("efficiency").removeprefix("rate")).isdecimal():
            static = static[assets[f"bus{port}"].fillna("") != ""]
        if static.isna().any():
            names = listing(static.index[static.isna()])
            yield f"The {component} {names} has NaN in {attribute}. Give it a number."
        if (holes := series.isna()).any(axis=None):
            names, first = listing(series.columns[holes.any()]), holes.any(axis=1).idxmax()
            yield f"The {component} {names} has NaN in {attribute}, first at {first}. Fill it in."


def _loose_ends(n: Network, component: str, assets: pd.DataFrame) -> Iterator[str]:
    for column, buses in assets.filter(regex=r"^bus\d*$").items():
        loose = ~buses.isin(n.c.buses.static.index)
        if column not in ("bus", "bus0", "bus1"):
            loose &= buses.fillna("") != ""
        if loose.any():
            yield (
                f"The {component} {listing(assets.index[loose])} is at the unknown bus "
                f"{listing(buses[loose].unique())}. Add the bus or correct {column}."
            )


def _impossible_values(n: Network, component: str, assets: pd.DataFrame) -> Iterator[str]:
    findings = {}
    if component == "Load":
        findings["an infinite p_set"] = np.isinf(hourly(n, component, "p_set")).any()
    else:
        findings[f"a negative {CAPACITIES[component]}"] = assets[CAPACITIES[component]] < 0
    if "marginal_cost_quadratic" in assets:
        falling = (hourly(n, component, "marginal_cost_quadratic") < 0).any()
        findings["a falling supply curve or rising demand curve (marginal_cost_quadratic < 0)"] = (
            falling
        )
        findings["an infinite marginal_cost"] = np.isinf(
            hourly(n, component, "marginal_cost")
        ).any()
    if component in PASSIVE:
        findings["the same bus at both ends"] = assets["bus0"] == assets["bus1"]
    for fault, found in findings.items():
        if found.any():
            yield f"The {component} {listing(found.index[found])} has {fault}. Correct it."


def _forget_results(n: Network) -> None:
    for component in n.components:
        outputs = component.defaults.index[component.defaults["status"] == "Output"]
        for attribute in outputs.intersection(list(component.dynamic)):
            component.dynamic[attribute] = component.dynamic[attribute].iloc[:, :0].copy()


def _fix_capacities(n: Network) -> None:
    """Give a solved expansion network its optimal capacities."""
    extendable = {
        component: active(n, component).query(f"{nominal}_extendable").index
        for component, nominal in CAPACITIES.items()
        if n.components[component].static[f"{nominal}_extendable"].any()
    }
    optimal = {
        component: n.components[component].static.loc[names, f"{CAPACITIES[component]}_opt"]
        for component, names in extendable.items()
    }
    solved = n.is_solved or any((sizes > 0).any() for sizes in optimal.values())
    for component, sizes in optimal.items():
        nominal, static = CAPACITIES[component], n.components[component].static
        if len(sizes) and (not solved or sizes.isna().any()):
            raise InputError(
                f"The {component} {listing(sizes.index)} is extendable, but the expansion is "
                f"unsolved. Run n.optimize() first, or set {nominal}_extendable to False."
            )
        if component == "Transformer":
            _keep_impedances(static, sizes)
        else:
            static.loc[sizes.index, nominal] = sizes.clip(lower=0)
        static[f"{nominal}_extendable"] = False


def _keep_impedances(transformers: pd.DataFrame, sizes: pd.Series) -> None:
    """Resize transformers, whose impedances are per unit of ``s_nom``, as the expansion did."""
    sizes = sizes.clip(lower=1e-9)
    growth = sizes / transformers.loc[sizes.index, "s_nom"]
    for attribute, power in {"r": 1, "x": 1, "b": -1, "g": -1}.items():
        transformers.loc[sizes.index, attribute] *= growth**power
    transformers.loc[sizes.index, "s_nom"] = sizes
    transformers.loc[sizes.index, "type"] = ""

"""What makes a network unfit for a market."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal import compat
from pypsa_zonal.errors import InputError, MarketWarning, listing
from pypsa_zonal.market.components import CAPACITIES, PASSIVE, active, hourly
from pypsa_zonal.market.elastic import stale_bids

# Inputs that no linear market reads, so that a gap in them does no harm.
_UNUSED = {
    *("q_set", "length", "terrain_factor", "weight", "lifetime", "build_year"),
    *("capital_cost", "fom_cost", "b", "g"),
}


def refuse_unsupported(n: Network) -> None:
    """Raise an `InputError` for a kind of network or asset that no market here can clear."""
    if n.has_scenarios:
        raise InputError(
            "Stochastic networks are not supported. Clear one scenario: n.get_scenario(name)."
        )
    if isinstance(n.snapshots, pd.MultiIndex) and len(n.snapshots.unique(0)) > 1:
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


def data_faults(n: Network) -> Iterator[str]:
    """Yield a sentence for each gap, loose end and impossible value."""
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


def check_offers(n: Network) -> None:
    """Speak up about set-points left by a power flow, and about outdated demand bids."""
    if n.c.generators.static["p_set"].notna().any() or not n.c.generators.dynamic["p_set"].empty:
        pinned = hourly(n, "Generator", "p_set").notna().all()
        finding = (
            f"The generator {listing(pinned.index[pinned])} is held to its p_set and cannot bid. "
            "If that is left from a power flow, set n.generators.p_set to NaN and drop the "
            "columns of n.generators_t.p_set. An operator's file needs a table of costs (--costs), "
            "or is checked as it is by case_dispatch (pypsa-zonal flows)."
        )
        if pinned.any() and pinned.all():
            raise InputError(f"No generator is free to set a price. {finding}")
        if pinned.mean() > 0.5:
            warnings.warn(finding, MarketWarning, stacklevel=3)
    if len(stale := stale_bids(n)):
        warnings.warn(
            f"The load {listing(stale)} has changed since make_elastic, but its bid has not. "
            "Call make_elastic again.",
            MarketWarning,
            stacklevel=3,
        )

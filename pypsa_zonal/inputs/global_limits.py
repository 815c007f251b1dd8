"""Limits on all snapshots together, such as on CO2: held, scaled to fewer hours, or priced."""

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.inputs.notes import note
from pypsa_zonal.inputs.roles import with_role
from pypsa_zonal.market import store
from pypsa_zonal.market.components import active, hourly, set_hourly

ATMOSPHERE = "co2_atmosphere"
"""The type of PyPSA-Eur's limit on the last level of the stores that collect emissions."""
PRICED = "priced"
"""The type of a limit that is a cost instead, at the price in its ``mu``."""
_HELD = ("primary_energy", "operational_limit", ATMOSPHERE)


def held_limits(n: Network) -> pd.DataFrame:
    """Return the global constraints that a market holds."""
    limits = n.c.global_constraints.static
    return limits[limits["type"].isin(_HELD)]


def atmospheres(n: Network, attribute: str) -> pd.DataFrame:
    """Return the stores that a limit of the type `ATMOSPHERE` is about."""
    stores = active(n, "Store")
    counted = stores["bus"].map(n.c.buses.static["carrier"]).map(_factors(n, attribute)).fillna(0)
    return stores[(counted != 0) & ~stores["e_cyclic"]]


def counted_by(n: Network, limit: pd.Series) -> dict[str, pd.Series]:
    """Return what a limit counts: for the fuel or output of generators, and for the last levels."""
    attribute, found = limit["carrier_attribute"], {}
    for component in ("Generator", "StorageUnit", "Store"):
        assets = active(n, component)
        if limit["type"] == ATMOSPHERE:
            factor = pd.Series(1.0, atmospheres(n, attribute).index if component == "Store" else [])
        else:
            primary = limit["type"] != "operational_limit"
            factor = assets["carrier"].map(_factors(n, attribute) if primary else {attribute: 1.0})
            if component != "Generator":
                factor = -factor[
                    ~assets.filter(regex="^(e_cyclic|cyclic_state_of_charge)$").any(axis=1)
                ]
        found[component] = factor[factor.fillna(0) != 0].astype(float)
    return found


def scale_budgets(n: Network, hours: float) -> None:
    """Scale the budgets of a private copy from the `hours` that they were set for to its own."""
    share = n.snapshot_weightings["generators"].sum() / hours
    if np.isclose(share, 1):
        return
    limits, generators = held_limits(n), n.c.generators.static
    for name, limit in limits.iterrows():
        start = 0.0
        if limit["type"] == ATMOSPHERE:
            start = atmospheres(n, limit["carrier_attribute"])["e_initial"].sum()
        n.c.global_constraints.static.loc[name, "constant"] = start + share * (
            limit["constant"] - start
        )
    sums = ["e_sum_min", "e_sum_max"]
    budgeted = generators.index[np.isfinite(generators[sums].to_numpy(float)).any(axis=1)]
    generators[sums] *= share
    if store.read(n, "co2_price", None) is not None:
        limits = limits[~_on_co2(limits)]
    scaled = f"is scaled to {100 * share:.4g} %, as the hours are."
    for kind, names in {"global constraint": limits.index, "energy budget of": budgeted}.items():
        if len(names):
            note(n, f"The {kind} {listing(names)} {scaled}", warn=True)
    stores = active(n, "Store").loc[with_role(n, "Store", "emissions")]
    bounded = np.isfinite(stores["e_nom"]) & ~stores["e_nom_extendable"] & ~stores["e_cyclic"]
    if limits.empty and len(full := stores.index[bounded]):
        note(n, f"The store {listing(full)} keeps all its room for CO2, in other hours.", warn=True)


def settle_limits(n: Network) -> None:
    """Price the CO2 limits of a private copy if so chosen, and say what becomes of the rest."""
    if (price := store.read(n, "co2_price", None)) is not None:
        _price_co2(n, price)
        store.write(n, "co2_price", None)
    for name, limit in list(n.c.global_constraints.static.iterrows()):
        kind, label = limit["type"], f"The global constraint {name!r}"
        if kind == PRICED:
            continue
        if kind in _HELD and _counts_anything(n, limit):
            note(n, f"{label} is held: {limit['sense']} {limit['constant']:,.6g}.")
            continue
        n.remove("GlobalConstraint", name)
        if "expansion" in kind:
            note(n, f"{label} limits expansion, so it has no role at fixed capacities.")
        elif kind in _HELD:
            counted = limit["carrier_attribute"]
            note(n, f"{label} has no effect: no generator or store counts for {counted!r}.", True)
        else:
            remedy = "Add it as extra_functionality, or put its price into the costs."
            note(n, f"{label} is NOT held: its type {kind!r} is a script's own. {remedy}", True)


def _price_co2(n: Network, price: float | str) -> None:
    limits = n.c.global_constraints.static
    if not _on_co2(limits).any():
        if price == "solved":
            raise InputError(
                "There is no CO2 limit to take a price from. Give the price as a number."
            )
        n.add("GlobalConstraint", "CO2 price", carrier_attribute="co2_emissions", constant=np.nan)
        limits = n.c.global_constraints.static
    if price == "solved" and not (n.is_solved or limits["mu"].fillna(0).any()):
        raise InputError("The network is unsolved, so it has no CO2 price. Give one as a number.")
    for number, (name, limit) in enumerate(limits[_on_co2(limits)].iterrows()):
        # The user's price stands for all the limits together.
        own = -limit["mu"] + 0.0 if price == "solved" else float(price) * (number == 0)
        if not _counts_anything(n, limit):
            raise InputError("No generator or store has co2_emissions, so CO2 can have no price.")
        for component, tonnes in counted_per_mwh(n, limit).items():
            if tonnes.size:
                costs = hourly(n, component, "marginal_cost", tonnes.columns) + own * tonnes
                set_hourly(n, component, "marginal_cost", costs)
        limits.loc[name, ["type", "mu"]] = PRICED, -own
        origin = ", as in the solved network" * (price == "solved")
        note(n, f"In place of {name!r}, CO2 costs {own:,.6g} a tonne{origin}.")


def counted_per_mwh(n: Network, limit: pd.Series) -> dict[str, pd.DataFrame]:
    """Return what a limit counts, such as tonnes, for each MWh that assets are paid for."""
    counted, weights = counted_by(n, limit), n.snapshot_weightings

    def by_hour(per_mwh: pd.Series, weight: str) -> pd.DataFrame:
        hours = (weights[weight] / weights["objective"]).to_numpy()
        return pd.DataFrame(np.outer(hours, per_mwh), n.snapshots, per_mwh.index)

    burnt, drawn = (
        by_hour(counted["Generator"], "generators"),
        by_hour(-counted["StorageUnit"], "stores"),
    )
    if limit["type"] != "operational_limit":
        burnt = burnt / hourly(n, "Generator", "efficiency", burnt.columns)
    return {
        "Generator": burnt,
        "StorageUnit": drawn / hourly(n, "StorageUnit", "efficiency_dispatch", drawn.columns),
        "Store": by_hour(-counted["Store"], "stores"),
    }


def _counts_anything(n: Network, limit: pd.Series) -> bool:
    return any(len(factors) for factors in counted_by(n, limit).values())


def _on_co2(limits: pd.DataFrame) -> pd.Series:
    named = limits["carrier_attribute"].astype(str).str.contains("co2", case=False)
    return named & ~limits["type"].isin(["operational_limit", PRICED])


def _factors(n: Network, attribute: str) -> pd.Series:
    return n.c.carriers.static.get(attribute, pd.Series(dtype=float))

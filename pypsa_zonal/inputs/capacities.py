"""The capacities at which a market is cleared, and the lines that do not exist."""

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.inputs.notes import note
from pypsa_zonal.inputs.roles import with_role
from pypsa_zonal.inputs.time_links import has_memory
from pypsa_zonal.market import store
from pypsa_zonal.market.components import CAPACITIES, PASSIVE, active, extremes

_NONE = 1e-3  # MW; what an interior-point solver leaves of an asset that it does not build
# Modellers make these extendable at no cost to say that they have no limit.
_UNLIMITED = {"Generator": ("fuel", "sink", "lost load"), "Store": ("emissions",)}


def fix_capacities(n: Network) -> None:
    """Give each extendable asset of a private copy its optimal or its present capacity."""
    extendable = {
        component: assets
        for component, nominal in CAPACITIES.items()
        if len(
            assets := active(n, component).loc[
                lambda table, nominal=nominal: table[f"{nominal}_extendable"]
            ]
        )
    }
    present = store.read(n, "capacities", "optimal") == "present"
    solved = n.is_solved or any(
        (t[f"{CAPACITIES[c]}_opt"] > 0).any() for c, t in extendable.items()
    )
    if extendable:
        which = "present capacities" if present else "capacities of the solved expansion"
        note(n, f"Extendable assets have the {which}.")
    for component, assets in extendable.items():
        nominal, static = CAPACITIES[component], n.components[component].static
        sizes = _unlimited(n, component, assets, present)
        rest = assets.drop(sizes.index)
        if len(rest) and not (present or solved):
            raise InputError(
                f"The {component} {listing(rest.index)} is extendable, but the expansion is "
                "unsolved. Run n.optimize() first, or clear what stands today: "
                "set_capacities(n, 'present'), or --capacities present on the command line."
            )
        standing = np.maximum(rest[nominal], rest[f"{nominal}_min"])
        chosen = standing if present else _optimal(n, component, rest, standing)
        if component == "Transformer":
            _keep_impedances(static, chosen)
        else:
            static.loc[chosen.index, nominal], static.loc[sizes.index, nominal] = chosen, sizes
    for component, nominal in CAPACITIES.items():
        n.components[component].static[f"{nominal}_extendable"] = False


def open_unbuilt(n: Network) -> None:
    """Take the lines and transformers that have no capacity, or no admittance, out of service."""
    # A model for load flows may rate nothing at all.
    rated = any((active(n, component)["s_nom"] >= _NONE).any() for component in PASSIVE)
    for component in PASSIVE:
        assets = active(n, component)
        conducts = np.isfinite(assets["x_pu_eff"]) & np.isfinite(assets["r_pu_eff"])
        empty = assets["s_nom"] < _NONE
        unbuilt = (empty & rated) | (~conducts & (empty | (assets["num_parallel"] == 0)))
        if unbuilt.any():
            n.components[component].static.loc[assets.index[unbuilt], "active"] = False
            # n.optimize() would hold both ends of such a branch at one angle.
            differs = bool((unbuilt & conducts).any())
            names = listing(assets.index[unbuilt])
            note(n, f"The {component.lower()} {names} has no capacity, and is open.", differs)


def _optimal(n: Network, component: str, assets: pd.DataFrame, standing: pd.Series) -> pd.Series:
    nominal = CAPACITIES[component]
    sizes, least = assets[f"{nominal}_opt"], assets[f"{nominal}_min"]
    # No solve ends below the least capacity, so the asset was added or changed after it.
    later = ~(sizes >= least - _NONE - 1e-4 * least.abs())
    if later.any():
        note(
            n,
            f"The {component} {listing(assets.index[later])} is extendable, but was added or "
            f"changed after the solve. It has the larger of {nominal} and {nominal}_min.",
            warn=True,
        )
    if (smaller := ~later & (sizes < assets[nominal] * (1 - 1e-4) - _NONE)).any():
        note(
            n,
            f"The {component} {listing(assets.index[smaller])} has its {nominal}_opt, which is "
            f"below its {nominal}. To keep {nominal}, set {nominal}_extendable to False.",
            warn=True,
        )
    sizes = sizes.clip(lower=0).mask(later, standing)
    module = assets[f"{nominal}_mod"]
    return sizes.mask(module > 0, (sizes / module).round() * module)


def _unlimited(n: Network, component: str, assets: pd.DataFrame, present: bool) -> pd.Series:
    """Return the largest sizes of the assets whose capacity is no limit."""
    nominal = CAPACITIES[component]
    if component in _UNLIMITED:
        costless = assets.filter(["capital_cost", "overnight_cost", "fom_cost"]).fillna(0).eq(0)
        chosen = costless.all(axis=1) & assets.index.isin(
            with_role(n, component, *_UNLIMITED[component])
        )
        # More of such an asset must only ever allow more.
        lowest, highest = (
            extremes(n, component, f"{nominal[0]}_{end}_pu") for end in ("min", "max")
        )
        chosen &= ((lowest[1] <= 0) & (highest[0] >= 0))[assets.index]
        if component == "Generator":
            chosen &= ~has_memory(n, component)[assets.index]
    elif component == "Link" and present:
        # PyPSA-Eur has no figure for today's distribution grid, and builds all of it.
        chosen = assets.index.isin(with_role(n, "Link", "distribution")) & (assets[nominal] == 0)
    else:
        chosen = pd.Series(False, assets.index)
    if chosen.any():
        names = listing(assets.index[chosen])
        note(n, f"The extendable {component} {names} is limited only by its {nominal}_max.")
    return assets.loc[chosen, f"{nominal}_max"]


def _keep_impedances(transformers: pd.DataFrame, sizes: pd.Series) -> None:
    """Resize transformers, whose impedances are per unit of ``s_nom``, as the expansion did."""
    sizes = sizes.clip(lower=1e-9)
    growth = sizes / transformers.loc[sizes.index, "s_nom"]
    for attribute, power in {"r": 1, "x": 1, "b": -1, "g": -1}.items():
        transformers.loc[sizes.index, attribute] *= growth**power
    transformers.loc[sizes.index, "s_nom"] = sizes
    transformers.loc[sizes.index, "type"] = ""

"""The private copy of a network that a market clears."""

from typing import Any

import pandas as pd
from pypsa import Network

from pypsa_zonal import compat
from pypsa_zonal.errors import InputError
from pypsa_zonal.inputs.branches import free_links
from pypsa_zonal.inputs.capacities import fix_capacities, open_unbuilt
from pypsa_zonal.inputs.cuts import angle_cuts
from pypsa_zonal.inputs.faults import data_faults
from pypsa_zonal.inputs.global_limits import held_limits, settle_limits
from pypsa_zonal.inputs.orders import settle_orders
from pypsa_zonal.inputs.roles import asset_roles
from pypsa_zonal.inputs.selection import cut_to
from pypsa_zonal.inputs.shifters import shifters
from pypsa_zonal.inputs.zonal_model import link_zones
from pypsa_zonal.market.components import set_hourly
from pypsa_zonal.market.cuts import stated_cuts
from pypsa_zonal.market.reading import read_anew, seal
from pypsa_zonal.market.zones import bus_zones


def prepare(n: Network, snapshots: Any = None) -> Network:
    """Return a checked copy of `n` in the chosen snapshots, as a market takes it.

    Its capacities are fixed, its unbuilt lines open, and it holds nothing of an earlier solve.
    """
    if not isinstance(n, Network):
        raise InputError(f"Expected a pypsa.Network, not {type(n).__name__}. Open it with load().")
    with compat.quiet():
        inputs = cut_to(n, snapshots)
        if faults := list(data_faults(inputs)):
            raise InputError("\n".join(faults))
        link_zones(inputs)
        _derive_impedances(seal(inputs))
        fix_capacities(inputs)
        open_unbuilt(inputs)
        settle_limits(inputs)
        settle_orders(inputs)
    _forget_results(inputs)
    bus_zones(inputs)
    stated_cuts(inputs)
    shifters(inputs)
    return inputs


def part_of(inputs: Network, snapshots: pd.Index | None = None) -> Network:
    """Return a copy of some hours of prepared inputs, in which each asset keeps its role."""
    hourly_roles(inputs), angle_cuts(inputs)
    return seal(compat.copy_network(inputs, snapshots), like=inputs)


def with_angles(inputs: Network, angles: pd.DataFrame) -> Network:
    """Return a copy of prepared inputs in which some transformers have other phase shifts."""
    hourly_roles(inputs)
    n = seal(compat.copy_network(inputs, sharing=True), like=inputs)
    read_anew(n, angle_cuts)
    set_hourly(n, "Transformer", "phase_shift", angles)
    return n


def hourly_roles(n: Network) -> list[pd.Series | pd.Index]:
    """Return the readings that other hours of the same assets might change."""
    roles = [asset_roles(n, component) for component in ("Generator", "Link", "Process")]
    return [*roles, free_links(n), free_links(n, with_ramps=True)]


def _derive_impedances(n: Network) -> None:
    try:
        n.calculate_dependent_values()
    except ValueError as error:
        raise InputError(f"PyPSA cannot derive the impedances: {error}") from error


def _forget_results(n: Network) -> None:
    for component in n.components:
        defaults, static = component.defaults, component.static
        outputs = defaults.index[defaults["status"] == "Output"]
        for attribute, series in component.dynamic.items():
            if series.shape[1] and (
                attribute in outputs or attribute.startswith("mu_") or attribute == "open"
            ):
                component.dynamic[attribute] = series.iloc[:, :0].copy()
        for attribute in outputs.intersection(static.columns):
            if attribute.endswith("_opt"):
                static[attribute] = defaults.at[attribute, "default"]
    n.c.global_constraints.static.loc[held_limits(n).index, "mu"] = 0.0
    compat.set_objective(n, None)

"""The ramp limits and losses of borders, read for the ties that cross them."""

import warnings

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError, MarketWarning, listing, require_known
from pypsa_zonal.inputs.borders import crossing, ties
from pypsa_zonal.market.components import hourly, names_of
from pypsa_zonal.market.ntc import NO_TERMS, Interface, stated_terms
from pypsa_zonal.market.zones import bus_zones

_BEFORE = "pypsa_zonal_flows_before"


def loss_shares(n: Network) -> pd.Series:
    """Return the share of its flow that each tie of a lossy border loses."""
    if not (stated := stated_terms(n, "loss")):
        return pd.Series(index=pd.MultiIndex.from_arrays([[], []]), dtype=float)
    shares = pd.Series(0.0, ties(n).index)
    for interface, loss in stated.items():
        crosses = _checked(n, interface, "loss") != 0
        links = names_of(shares.index[crosses], "Link")
        if len(links := links[(hourly(n, "Link", "efficiency", links) != 1).any()]):
            raise InputError(
                f"The border {interface.name} has a loss, and its link {listing(links)} an "
                "efficiency too. Set the efficiency to 1, or the border's loss to 0."
            )
        shares[crosses] = loss
    return shares[shares > 0]


def ramp_members(n: Network) -> pd.DataFrame:
    """Return the borders that have a ramp limit by ties, with the signs of `crossing`."""
    signs = {i.name: _checked(n, i, "ramp") for i in stated_terms(n, "ramp")}
    return pd.DataFrame(signs, ties(n).index).T.rename_axis("border")


def ramp_steps(n: Network) -> pd.DataFrame:
    """Return the MW by which each border's flow may differ from that of the snapshot before."""
    ramps = {interface.name: ramp for interface, ramp in stated_terms(n, "ramp").items()}
    steps = np.outer(n.snapshot_weightings["stores"], list(ramps.values()))
    return pd.DataFrame(steps, n.snapshots, list(ramps))


def flows_before(n: Network) -> pd.Series:
    """Return the flow of each border before the first snapshot, which only a window knows."""
    names = [interface.name for interface in stated_terms(n, "ramp")]
    return pd.Series(n.meta.get(_BEFORE, {}), dtype=float).reindex(names)


def start_from(n: Network, flows: pd.Series) -> None:
    """Let the borders of a private copy ramp from `flows`."""
    n.meta = {**n.meta, _BEFORE: flows.to_dict()}


def terms_table(n: Network) -> pd.DataFrame:
    """Return the ``ramp`` and ``loss`` of the borders that have any, checked against the ties."""
    loss_shares(n), ramp_members(n)
    stated = {t: {i.name: value for i, value in stated_terms(n, t).items()} for t in NO_TERMS}
    return pd.DataFrame(stated, dtype=float)


def refuse_terms(n: Network, owner: str, *terms: str) -> None:
    """Raise an `InputError` if a border has one of the `terms`, which `owner` cannot hold."""
    for term in terms:
        if stated := stated_terms(n, term):
            raise InputError(
                f"{owner} does not support the {term} of the border "
                f"{listing(interface.name for interface in stated)}. Take it away with "
                f"add_ntc(…, {term}={0 if term == 'loss' else 'math.inf'})."
            )


def _checked(n: Network, interface: Interface, term: str) -> pd.Series:
    owner = f"The {term} of the border {interface.name}"
    require_known(interface.exporters + interface.importers, bus_zones(n), "zone", owner)
    if not (signs := crossing(n, interface)).any():
        warnings.warn(
            f"{owner} has no effect: no line or link in service joins these zones.",
            MarketWarning,
            stacklevel=2,
        )
    return signs

"""Statnett's cuts: one-sided limits on weighted sums of flows, generation and load."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError, listing, require_known
from pypsa_zonal.market import store
from pypsa_zonal.market.components import BRANCHES, find_branch
from pypsa_zonal.market.names import respelled


@dataclass(frozen=True)
class Cut:
    """``Σ α·flow + Σ β·generation + Σ γ·load ≤ limit``."""

    name: str
    limit: store.StoredLimit
    flows: dict[str, dict[str, float]]
    """α by component and branch."""
    generation: dict[str, float] = field(default_factory=dict)
    load: dict[str, float] = field(default_factory=dict)
    relaxed: bool = False


def add_cut(
    n: Network,
    name: str,
    limit: store.Limit,
    flows: Mapping[str | tuple[str, str], float] | None = None,
    generation: Mapping[str, float] | None = None,
    load: Mapping[str, float] | None = None,
) -> None:
    """Add a cut, ``Σ α·flow + Σ β·generation + Σ γ·load ≤ limit``, replacing one of its name.

    This is equation 6 of Bjørndal, Bjørndal and Gribkovskaia, *A Nodal Pricing Model for the
    Nordic Electricity Market*. It limits one direction only.

    Parameters
    ----------
    n : pypsa.Network
    name : str
    limit : float or Series
        MW: a number, or a value for each snapshot.
    flows : mapping, optional
        α by line, transformer or link, for the flow from its ``bus0`` to its ``bus1``. Where two
        components share a name, write ``("Line", name)``.
    generation, load : mapping, optional
        β and γ by bus. Discharging storage is generation; charging and demand bids are load.
    """
    owner = f"The cut {name!r}"
    earlier, buses = store.read(n, "cuts", []), n.c.buses.static.index
    branches = [branch for kind in BRANCHES for branch in n.components[kind].static.index]
    terms: dict[str, list[tuple[Any, float]]] = {}
    for key, weight in _weights(flows, owner):
        if not isinstance(key, tuple):
            key = find_branch(n, respelled([key], branches)[0], owner)
        terms.setdefault(key[0], []).append((key[1], weight))
    require_known(terms, BRANCHES, "branch component", owner)
    cut = Cut(
        respelled([str(name)], [entry["name"] for entry in earlier])[0],
        store.pack_limit(n, limit, f"The limit of the cut {name!r}"),
        {c: _by_name(own, n.components[c].static.index, owner) for c, own in terms.items()},
        _by_name(_weights(generation, owner), buses, owner),
        _by_name(_weights(load, owner), buses, owner),
    )
    if not (cut.flows or cut.generation or cut.load):
        raise InputError(f"{owner} is empty. Give it weights on flows, generation or load.")
    _check(n, cut)
    kept = [entry for entry in earlier if entry["name"] != cut.name]
    store.write(n, "cuts", [*kept, asdict(cut)])


def relax_cuts(n: Network, names: str | Iterable[str], relaxed: bool = True) -> None:
    """Stop enforcing the named cuts. Results still report their flows and overloads.

    Parameters
    ----------
    n : pypsa.Network
    names : str or list of str
    relaxed : bool
        False enforces them again.
    """
    chosen, cuts = [names] if isinstance(names, str) else list(names), stated_cuts(n)
    chosen = respelled(chosen, [cut.name for cut in cuts])
    require_known(chosen, [cut.name for cut in cuts], "cut", "The list of cuts to relax")
    changed = [replace(cut, relaxed=relaxed) if cut.name in chosen else cut for cut in cuts]
    store.write(n, "cuts", [asdict(cut) for cut in changed])


def stated_cuts(n: Network) -> list[Cut]:
    """Return the cuts that the network holds, checked against its components."""
    cuts = [Cut(**entry) for entry in store.read(n, "cuts", [])]
    for cut in cuts:
        _check(n, cut)
    return cuts


def flow_weights(cuts: Sequence[Cut], index: pd.MultiIndex) -> np.ndarray:
    """Return α by cut and by the branches of `index`."""
    alpha = [[cut.flows.get(kind, {}).get(name, 0.0) for kind, name in index] for cut in cuts]
    return np.reshape(alpha, (len(cuts), len(index)))


def cut_limits(n: Network, cuts: Sequence[Cut]) -> pd.DataFrame:
    """Return each cut's limit by snapshot."""
    limits = {
        cut.name: store.unpack_limit(cut.limit, n.snapshots, f"The cut {cut.name!r}")
        for cut in cuts
    }
    return pd.DataFrame(limits, n.snapshots, dtype=float)


def cut_buses(n: Network, cut: Cut) -> set[str]:
    """Return the buses that a cut weighs, or at which its branches end."""
    buses = {*cut.generation, *cut.load}
    for component, weights in cut.flows.items():
        buses.update(
            n.components[component].static.loc[list(weights), ["bus0", "bus1"]].to_numpy().ravel()
        )
    return buses


def flow_variable(component: str) -> str:
    """Return the name of the model variable that holds a branch component's flows."""
    return "Link-p" if component == "Link" else f"{component}-s"


def _weights(weights: Mapping | None, owner: str) -> list[tuple[Any, float]]:
    if weights is not None and not isinstance(weights, Mapping | pd.Series):
        raise InputError(f"{owner} needs weights as a mapping, such as {{'name': 1.0}}.")
    return [
        (key, store.finite_number(weight, f"{owner}: the weight of {key!r}"))
        for key, weight in ({} if weights is None else weights).items()
    ]


def _by_name(terms: list[tuple[Any, float]], known: pd.Index, owner: str) -> dict[str, float]:
    names = pd.Index(respelled([str(name) for name, _ in terms], known))
    if names.has_duplicates:
        raise InputError(f"{owner} weighs {listing(names[names.duplicated()])} twice. Keep one.")
    return {name: weight for name, (_, weight) in zip(names, terms, strict=True)}


def _check(n: Network, cut: Cut) -> None:
    owner = f"The cut {cut.name!r}"
    require_known(cut.flows, BRANCHES, "branch component", owner)
    for component, weights in cut.flows.items():
        require_known(weights, n.components[component].static.index, component.lower(), owner)
    require_known([*cut.generation, *cut.load], n.c.buses.static.index, "bus", owner)

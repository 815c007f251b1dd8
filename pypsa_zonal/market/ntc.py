"""Net transfer capacities of borders and of joint interfaces."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from numbers import Real
from typing import Any

import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError, require_known
from pypsa_zonal.market import store
from pypsa_zonal.market.names import respelled
from pypsa_zonal.market.zones import bus_zones, require_zones

Border = tuple[str, str]
NO_TERMS = {"ramp": math.inf, "loss": 0.0}
"""What a border may have besides its NTC, and the value that stands for none."""


@dataclass(frozen=True)
class Interface:
    """A limit on the trade in one direction, from some zones to others."""

    exporters: tuple[str, ...]
    importers: tuple[str, ...]
    limit: store.StoredLimit | None
    """MW, or None for the sum of the ties' ratings."""

    @property
    def name(self) -> str:
        return f"{'+'.join(self.exporters)}->{'+'.join(self.importers)}"

    @property
    def borders(self) -> set[Border]:
        return set(product(self.exporters, self.importers))


def add_ntc(
    n: Network,
    from_zone: str | Sequence[str],
    to_zone: str | Sequence[str],
    forward: store.Limit,
    backward: store.Limit | None = None,
    *,
    ramp: float | None = None,
    loss: float | None = None,
) -> None:
    """Limit the trade across a border or a joint interface, replacing an earlier limit on it.

    Parameters
    ----------
    n : pypsa.Network
    from_zone, to_zone : str or list of str
        The two sides. With several zones on a side, the limit is on their sum.
    forward : float or Series
        MW from `from_zone` to `to_zone`: a number, or a value for each snapshot.
    backward : float or Series, optional
        MW the other way. The default is `forward`.
    ramp : float, optional
        The MW per hour by which the net flow may rise or fall. Infinity is no limit.
    loss : float, optional
        The share of what is sent, either way, that does not arrive. A joint interface has none.
        Like `ramp`, it holds for physical flows too, and stays as it was unless it is given.
    """
    one, other = _side(from_zone), _side(to_zone)
    owner = f"The NTC {Interface(one, other, None).name}"
    require_zones(n, owner)
    zones = bus_zones(n)
    one, other = (_side(respelled(side, zones)) for side in (one, other))
    require_known(one + other, zones, "zone", owner)
    if not one or not other or set(one) & set(other):
        raise InputError(f"{owner} needs different zones on its two sides.")
    entry = {
        "from": list(one),
        "to": list(other),
        "forward": store.pack_limit(n, forward, f"{owner}, forward,", lowest=0),
        "backward": store.pack_limit(
            n, forward if backward is None else backward, f"{owner}, backward,", lowest=0
        ),
    }
    given = {term: v for term, v in {"ramp": ramp, "loss": loss}.items() if v is not None}
    for term, value in given.items():
        if fault := term_fault(term, value, joint=len(one + other) > 2):
            raise InputError(f"{owner}: {fault}")
    kept = [earlier for earlier in store.read(n, "ntcs", []) if _sides(earlier) != _sides(entry)]
    store.write(n, "ntcs", [*kept, entry])
    _change_terms(n, {"from": list(one), "to": list(other)}, given)


def term_fault(term: str, value: Any, joint: bool) -> str:
    """Say what is wrong with the ramp or the loss of a border, or of a `joint` interface."""
    if isinstance(value, bool) or not isinstance(value, Real) or math.isnan(value):
        shown = f"a {type(value).__name__}" if pd.api.types.is_list_like(value) else repr(value)
        return f"The {term} is {shown}. Give one number."
    if term == "ramp":
        return f"The ramp is {value:g} MW per hour. Give 0 or more." * (value < 0)
    if not 0 <= float(value) < 1:
        return f"The loss is {value:g}. Give a share from 0 to below 1, such as 0.03 for 3 %."
    return "A joint interface has no loss. Give each of its borders one." * bool(joint and value)


def stated_interfaces(n: Network) -> list[Interface]:
    """Return both directions of every NTC that the network holds."""
    found = []
    for entry in store.read(n, "ntcs", []):
        one, other = tuple(entry["from"]), tuple(entry["to"])
        found += [Interface(one, other, entry["forward"]), Interface(other, one, entry["backward"])]
    return found


def stated_terms(n: Network, term: str) -> dict[Interface, float]:
    """Return the ``ramp`` or the ``loss`` of each border that has one."""
    entries = (entry for entry in store.read(n, "borders", []) if term in entry)
    return {Interface(tuple(e["from"]), tuple(e["to"]), None): e[term] for e in entries}


def drop_ramps(n: Network) -> None:
    """Take the ramp limits off all borders."""
    for interface in stated_terms(n, "ramp"):
        border = {"from": list(interface.exporters), "to": list(interface.importers)}
        _change_terms(n, border, {"ramp": NO_TERMS["ramp"]})


def _change_terms(n: Network, border: dict[str, Any], given: dict[str, float]) -> None:
    entries = store.read(n, "borders", [])
    earlier = next((entry for entry in entries if _sides(entry) == _sides(border)), border)
    merged = earlier | {term: float(value) for term, value in given.items()}
    changed = {key: value for key, value in merged.items() if value != NO_TERMS.get(key)}
    if changed != earlier:
        others = [entry for entry in entries if entry is not earlier]
        # The first release would clear such a border as if it had neither.
        store.write(n, "borders", others + [changed] * (len(changed) > len(border)), version=2)


def _sides(entry: dict[str, Any]) -> set[frozenset[str]]:
    return {frozenset(entry["from"]), frozenset(entry["to"])}


def _side(zones: str | Sequence[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(str, zones if pd.api.types.is_list_like(zones) else [zones])))

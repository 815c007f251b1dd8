"""Net transfer capacities of borders and of joint interfaces."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError, require_known
from pypsa_zonal.market import store
from pypsa_zonal.market.names import respelled
from pypsa_zonal.market.zones import bus_zones, require_zones

Border = tuple[str, str]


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
    """
    one, other = _side(from_zone), _side(to_zone)
    owner = f"The NTC {Interface(one, other, None).name}"
    require_zones(n, owner)
    one, other = (_side(respelled(side, bus_zones(n))) for side in (one, other))
    require_known(one + other, bus_zones(n), "zone", owner)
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
    sides = {frozenset(one), frozenset(other)}
    kept = [
        earlier
        for earlier in store.read(n, "ntcs", [])
        if {frozenset(earlier["from"]), frozenset(earlier["to"])} != sides
    ]
    store.write(n, "ntcs", [*kept, entry])


def stated_interfaces(n: Network) -> list[Interface]:
    """Return both directions of every NTC that the network holds."""
    found = []
    for entry in store.read(n, "ntcs", []):
        one, other = tuple(entry["from"]), tuple(entry["to"])
        found += [Interface(one, other, entry["forward"]), Interface(other, one, entry["backward"])]
    return found


def _side(zones: str | Sequence[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(str, zones if pd.api.types.is_list_like(zones) else [zones])))

"""Net transfer capacities of borders and of joint interfaces."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError, MarketWarning, listing, require_known
from pypsa_zonal.market import store
from pypsa_zonal.market.assets import branches, ratings
from pypsa_zonal.market.reading import once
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


def interfaces(n: Network, borders: Iterable[Border]) -> list[Interface]:
    """Return the limits on the given directed borders; one that no NTC covers gets a default."""
    wanted, stated = set(borders), stated_interfaces(n)
    zones, tied = bus_zones(n), set(ties(n).itertuples(index=False, name=None))
    for interface in stated:
        owner = f"The NTC {interface.name}"
        require_known(interface.exporters + interface.importers, zones, "zone", owner)
        if not any(border in tied or border[::-1] in tied for border in interface.borders):
            warnings.warn(
                f"{owner} has no effect: no line or link in service joins these zones.",
                MarketWarning,
                stacklevel=2,
            )
    uncovered = sorted(wanted.difference(*(interface.borders for interface in stated)))
    if uncovered:
        names = sorted({"–".join(sorted(border)) for border in uncovered})
        warnings.warn(
            f"No NTC covers the border {listing(names)}; it gets the sum of its tie ratings. "
            "Set a limit with add_ntc.",
            MarketWarning,
            stacklevel=2,
        )
    defaults = [Interface((exporter,), (importer,), None) for exporter, importer in uncovered]
    return [interface for interface in stated if interface.borders & wanted] + defaults


def interface_limits(n: Network, limited: Sequence[Interface]) -> pd.DataFrame:
    """Return the MW of each interface by snapshot."""
    limits = {}
    if any(interface.limit is None for interface in limited):
        tied, (lower, upper) = ties(n), ratings(n)
    for interface in limited:
        if interface.limit is None:
            border = [*interface.exporters, *interface.importers]
            along = upper.loc[:, tied.index[(tied == border).all(axis=1)]]
            against = -lower.loc[:, tied.index[(tied == border[::-1]).all(axis=1)]]
            limits[interface.name] = np.hstack([along, against]).clip(min=0).sum(axis=1)
        else:
            owner = f"The NTC {interface.name}"
            limits[interface.name] = store.unpack_limit(interface.limit, n.snapshots, owner)
    return pd.DataFrame(limits, n.snapshots)


@once
def ties(n: Network) -> pd.DataFrame:
    """Return ``zone0`` and ``zone1`` of the branches that join two zones."""
    ends, zones = branches(n), bus_zones(n)
    sides = pd.DataFrame({"zone0": ends["bus0"].map(zones), "zone1": ends["bus1"].map(zones)})
    return sides[sides["zone0"] != sides["zone1"]]


def _side(zones: str | Sequence[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(str, zones if pd.api.types.is_list_like(zones) else [zones])))

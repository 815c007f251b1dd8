"""The borders of a network, and the limits that trade across them has."""

import warnings
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import MarketWarning, listing, require_known
from pypsa_zonal.inputs.branches import branches, ratings
from pypsa_zonal.market import store
from pypsa_zonal.market.ntc import Border, Interface, stated_interfaces
from pypsa_zonal.market.reading import once
from pypsa_zonal.market.zones import bus_zones


@once
def ties(n: Network) -> pd.DataFrame:
    """Return ``zone0`` and ``zone1`` of the branches that join two zones."""
    ends, zones = branches(n), bus_zones(n)
    sides = pd.DataFrame({"zone0": ends["bus0"].map(zones), "zone1": ends["bus1"].map(zones)})
    return sides[sides["zone0"] != sides["zone1"]]


def crossing(n: Network, interface: Interface) -> pd.Series:
    """Return by tie +1 if it runs along an interface, −1 if against it, and else 0."""
    borders, tied = interface.borders, ties(n)
    signs = [(b in borders) - (b[::-1] in borders) for b in map(tuple, tied.to_numpy())]
    return pd.Series(signs, tied.index, dtype=float)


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
            "Set a limit with add_ntc, or give --ntcs on the command line.",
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


def default_ntcs(n: Network) -> dict[Border, tuple[pd.Series, pd.Series]]:
    """Return the summed tie ratings, forward and backward, of each border that no NTC covers."""
    covered = set().union(*(interface.borders for interface in stated_interfaces(n)))
    borders = sorted({(min(pair), max(pair)) for pair in ties(n).to_numpy()} - covered)
    ways = [
        Interface((one,), (other,), None) for pair in borders for one, other in (pair, pair[::-1])
    ]
    limits = interface_limits(n, ways)
    return {(a, b): (limits[f"{a}->{b}"], limits[f"{b}->{a}"]) for a, b in borders}

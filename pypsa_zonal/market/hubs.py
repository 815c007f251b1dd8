"""What the hubs of a published domain stand for: ends of cables, and zones with AC borders."""

from collections.abc import Collection, Iterable

from pypsa_zonal.market.areas import Areas, area_code
from pypsa_zonal.market.names import Names
from pypsa_zonal.market.ntc import Border
from pypsa_zonal.market.publishers import PUBLISHERS, TABLE

_KNOWN = TABLE["flow_based"]


def cable_areas(hub: str) -> tuple[str, ...]:
    """Return the area in which a virtual hub lies and that at its cable's far end, or nothing."""
    if known := _KNOWN["hubs"].get(hub.upper().replace(" ", "_")):
        return tuple(known)
    # Core names its cables to other regions as in NL_NO2_NorNed.
    *ends, name = hub.split("_", 2)
    return tuple(ends) if len(ends) == 2 and name and all(map(area_code, ends)) else ()


def cable_ends(hub: str, zones: Iterable[str]) -> Border | None:
    """Return `cable_areas` as two of a network's zones, if it has both."""
    return _as_zones(_areas(zones), cable_areas(hub))


def ac_borders(zones: Collection[str]) -> set[Border]:
    """Return the pairs of European zones that lines join, each in the order of the alphabet."""
    areas = _areas(zones)
    found = filter(None, (_as_zones(areas, border.split()) for border in _KNOWN["ac_borders"]))
    return {(min(border), max(border)) for border in found}


def is_nordic(zone: str) -> bool:
    """Tell whether a zone is in the Nordic synchronous area."""
    return area_code(zone) in _KNOWN["nordic"]


def _areas(zones: Iterable[str]) -> Areas:
    return Areas(Names("zone", zones), PUBLISHERS["jao"])


def _as_zones(areas: Areas, ends: Collection[str]) -> Border | None:
    sides = [areas.side(end) for end in ends]
    if len(sides) != 2 or any(len(side) != 1 for side in sides) or sides[0] == sides[1]:
        return None
    return sides[0][0], sides[1][0]

"""Data that can be cleared, but is unlikely to be what the user meant."""

import warnings

from pypsa import Network

from pypsa_zonal.errors import InputError, MarketWarning, listing
from pypsa_zonal.market.components import hourly
from pypsa_zonal.market.elastic import stale_bids


def check_offers(n: Network) -> None:
    """Speak up about set-points left by a power flow, and about outdated demand bids."""
    if n.c.generators.static["p_set"].notna().any() or not n.c.generators.dynamic["p_set"].empty:
        pinned = hourly(n, "Generator", "p_set").notna().all()
        finding = (
            f"The generator {listing(pinned.index[pinned])} is held to its p_set and cannot bid. "
            "If that is left from a power flow, set n.generators.p_set to NaN and drop the "
            "columns of n.generators_t.p_set."
        )
        if pinned.any() and pinned.all():
            raise InputError(f"No generator is free to set a price. {finding}")
        if pinned.mean() > 0.5:
            warnings.warn(finding, MarketWarning, stacklevel=3)
    if len(stale := stale_bids(n)):
        warnings.warn(
            f"The load {listing(stale)} has changed since make_elastic, but its bid has not. "
            "Call make_elastic again.",
            MarketWarning,
            stacklevel=3,
        )

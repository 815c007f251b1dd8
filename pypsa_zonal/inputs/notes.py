"""What was assumed in reading a network, kept with the prepared copy."""

import warnings

from pypsa import Network

from pypsa_zonal.errors import MarketWarning

KEY = "pypsa_zonal_notes"


def note(n: Network, text: str, warn: bool = False) -> None:
    """Record an assumption about a private copy. `warn` is for one that may come as a surprise."""
    if text not in notes(n):
        n.meta = {**n.meta, KEY: [*notes(n), text]}
        if warn:
            warnings.warn(text, MarketWarning, stacklevel=2)


def notes(n: Network) -> list[str]:
    """Return the assumptions in the order in which they were made."""
    return list(n.meta.get(KEY, []))

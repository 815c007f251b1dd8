"""The entries of ``n.meta`` that hold market data: plain JSON with a format version."""

from typing import Any

from pypsa import Network

from pypsa_zonal.errors import InputError

KEY = "pypsa_zonal"
FORMAT_VERSION = 1


def read(n: Network, entry: str, default: Any) -> Any:
    """Return one entry of the market data."""
    data = n.meta.get(KEY, {"version": FORMAT_VERSION})
    if data.get("version") != FORMAT_VERSION:
        raise InputError(
            f"The network's market data has format version {data.get('version')!r}, but this "
            f"release reads version {FORMAT_VERSION}. Upgrade pypsa-zonal."
        )
    return data.get(entry, default)


def write(n: Network, entry: str, value: Any) -> None:
    """Replace one entry of the market data."""
    read(n, entry, None)
    # Fresh dictionaries, because n.copy(snapshots=...) shares meta with its original.
    n.meta = {**n.meta, KEY: {**n.meta.get(KEY, {}), "version": FORMAT_VERSION, entry: value}}

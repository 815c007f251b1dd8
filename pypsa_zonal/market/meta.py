"""The entries of ``n.meta`` that hold market data: plain JSON with a format version."""

from typing import Any

from pypsa import Network

from pypsa_zonal.errors import InputError

KEY = "pypsa_zonal"
FORMAT_VERSION = 2
"""Data has the lowest version that holds it, so that no release misreads what it opens."""


def read(n: Network, entry: str, default: Any) -> Any:
    """Return one entry of the market data."""
    data = n.meta.get(KEY, {"version": 1})
    if data.get("version") not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"The network's market data has format version {data.get('version')!r}, but this "
            f"release reads up to version {FORMAT_VERSION}. Upgrade pypsa-zonal."
        )
    return data.get(entry, default)


def write(n: Network, entry: str, value: Any, version: int = 1) -> None:
    """Replace one entry of the market data, which needs at least a format `version`."""
    version = max(version, read(n, "version", 1))
    # Fresh dictionaries, because n.copy(snapshots=...) shares meta with its original.
    n.meta = {**n.meta, KEY: {**n.meta.get(KEY, {}), "version": version, entry: value}}

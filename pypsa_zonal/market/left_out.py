"""What a file held that its network does not, kept with the network."""

import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError
from pypsa_zonal.market import meta

_ENTRY = "left_out"


def record_left_out(n: Network, causes: dict[str, list[str]]) -> None:
    """Store, for each cause, the names of the elements that it concerns."""
    if causes:
        meta.write(n, _ENTRY, causes)


def left_out(n: Network) -> pd.DataFrame:
    """List what was left out or simplified when a network was read from an operator's file.

    Parameters
    ----------
    n : pypsa.Network

    Returns
    -------
    DataFrame
        A row for each ``name`` and ``cause``. It is empty for other networks.
    """
    if not isinstance(n, Network):
        raise InputError(f"Expected a pypsa.Network, not {type(n).__name__}. Open it with load().")
    rows = [(name, cause) for cause, names in meta.read(n, _ENTRY, {}).items() for name in names]
    return pd.DataFrame(rows, columns=["name", "cause"], dtype=object)

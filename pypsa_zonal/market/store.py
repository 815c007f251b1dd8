"""Market data in ``n.meta``: the price cap, and limits that may vary by the hour."""

import math
import sys
from collections.abc import Callable, Iterable
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.market.meta import KEY as KEY, read as read, write as write
from pypsa_zonal.market.times import by_snapshot

DEFAULT_PRICE_CAP = 4000.0
LIMIT_KEYS = {"ntcs": ("forward", "backward"), "cuts": ("limit",)}
"""Where the entries that may vary by the hour keep their limits."""

Limit: TypeAlias = float | pd.Series
StoredLimit: TypeAlias = float | dict[str, float]


def set_price_cap(n: Network, cap: float) -> None:
    """Set the price at which inelastic load is valued and curtailed.

    Parameters
    ----------
    n : pypsa.Network
    cap : float
        In currency/MWh. A network without one has 4000.
    """
    if (value := finite_number(cap, "The price cap")) <= 0:
        raise InputError(f"The price cap is {value:g}. Give a positive number.")
    write(n, "price_cap", value)


def price_cap(n: Network) -> float:
    """Return the network's price cap."""
    return float(read(n, "price_cap", DEFAULT_PRICE_CAP))


def finite_number(value: object, owner: str) -> float:
    """Return `value` as a float, or raise an `InputError` about `owner`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{owner} is {value!r}. Give a finite number.")
    return float(value)


def pack_limit(n: Network, limit: Limit, owner: str, lowest: float = -math.inf) -> StoredLimit:
    """Check a constant or hourly limit and turn it into JSON. Infinity means no limit."""
    packed: StoredLimit
    if isinstance(limit, pd.Series):
        limit = by_snapshot(n, limit, owner)
        if limit.index.has_duplicates:
            repeated = limit.index[limit.index.duplicated()]
            raise InputError(f"{owner} has two values for {listing(repeated)}. Keep one.")
        values = pd.to_numeric(limit, errors="coerce").astype(float)
        if values.isna().any():
            raise InputError(
                f"{owner} is NaN or no number at {listing(limit.index[values.isna()])}."
            )
        packed = dict(zip(snapshot_keys(limit.index), values.tolist(), strict=True))
        unpack_limit(packed, n.snapshots, owner)
        least = values.min()
    else:
        least = packed = math.inf if limit == math.inf else finite_number(limit, owner)
    if least < lowest:
        raise InputError(f"{owner} is {least:g} MW. Give {lowest:g} or more.")
    return packed


def unpack_limit(stored: StoredLimit, snapshots: pd.Index, owner: str) -> np.ndarray:
    """Return a stored limit's value in each snapshot."""
    if not isinstance(stored, dict):
        return np.full(len(snapshots), float(stored))
    keys = snapshot_keys(snapshots)
    if missing := [key for key in keys if key not in stored]:
        raise InputError(
            f"{owner} has no value for the snapshot {listing(missing)}. "
            "Give a number, or a Series whose index holds every snapshot."
        )
    return np.array([stored[key] for key in keys], dtype=float)


def snapshot_keys(snapshots: pd.Index) -> list[str]:
    """Return snapshots as text, which all limits share rather than hold a copy each."""
    texts: Iterable[str] = map(str, snapshots)
    if isinstance(snapshots, pd.DatetimeIndex) and snapshots.tz is None:
        whole = snapshots.to_numpy().astype("datetime64[s]")
        if (whole == snapshots.to_numpy()).all():
            texts = (text.replace("T", " ") for text in np.datetime_as_string(whole).tolist())
    return list(map(sys.intern, texts))


def condensed(limit: pd.Series) -> Limit:
    """Return an hourly limit as a number if it never changes."""
    return float(limit.iloc[0]) if limit.nunique() == 1 else limit


def change_limits(n: Network, values: Callable[[StoredLimit], np.ndarray]) -> None:
    """Replace each hourly NTC and cut limit with its `values` in the network's new snapshots."""

    def changed(limit: StoredLimit) -> StoredLimit:
        if not isinstance(limit, dict):
            return limit
        return dict(zip(map(str, n.snapshots), values(limit).tolist(), strict=True))

    for kind, keys in LIMIT_KEYS.items():
        if entries := read(n, kind, []):
            write(
                n, kind, [entry | {key: changed(entry[key]) for key in keys} for entry in entries]
            )

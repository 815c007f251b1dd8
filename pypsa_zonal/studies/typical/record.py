"""What a network of typical hours keeps of the period that it stands for."""

from typing import Any

import pandas as pd
from pypsa import Network

from pypsa_zonal.market.store import snapshot_keys

KEY, VERSION = "typical_hours", 1


def keep(n: Network, fit: dict[str, dict[str, Any]], months: pd.DataFrame) -> None:
    """Store the `fit`, and the hours of each month that each snapshot stands for."""
    shares = months.div(months.sum(axis=1), axis=0).to_numpy().tolist()
    by_snapshot = {
        key: {month: share for month, share in zip(months.columns, own, strict=True) if share}
        for key, own in zip(snapshot_keys(months.index), shares, strict=True)
    }
    n.meta = {**n.meta, KEY: {"version": VERSION, "fit": fit, "months": by_snapshot}}


def is_typical(n: Network) -> bool:
    """Tell whether the snapshots are typical hours, or some of them."""
    record = n.meta.get(KEY)
    if not isinstance(record, dict) or record.get("version") != VERSION:
        return False
    return all(key in record["months"] for key in snapshot_keys(n.snapshots))


def hours_by_month(n: Network) -> pd.DataFrame:
    """Return the hours that each snapshot stands for in each month; no columns without dates."""
    if is_typical(n):
        rows = [n.meta[KEY]["months"][key] for key in snapshot_keys(n.snapshots)]
        shares = pd.DataFrame(rows, n.snapshots, dtype=float).fillna(0.0).sort_index(axis=1)
    elif isinstance(n.snapshots, pd.DatetimeIndex):
        shares = pd.get_dummies(n.snapshots.strftime("%Y-%m"), dtype=float).set_axis(n.snapshots)
    else:
        shares = pd.DataFrame(index=n.snapshots)
    return shares.mul(n.snapshot_weightings["objective"], axis=0).rename_axis(columns="month")


def fit_table(n: Network) -> pd.DataFrame:
    """Return how well typical hours keep each kind of data; empty for other snapshots."""
    return pd.DataFrame.from_dict(n.meta[KEY]["fit"] if is_typical(n) else {}, "index")

"""Permanent and temporary limits, in MVA."""

import numpy as np
import pandas as pd

from pypsa_zonal.io.networks.operators.source import Source

SIDES = {"1": "ONE", "2": "TWO", "3": "THREE", "": "NONE"}
_PERMANENT = -1
_NO_LIMIT = 1e5  # MVA; files write 99999 A, or the largest number there is
_KEYS = ["element_id", "side", "type", "group_name"]

End = tuple[pd.Series, str, pd.Series]
"""By branch: the id of the element that has the limits, their side, and the nominal kV there."""


def ratings(source: Source, *ends: End) -> pd.DataFrame:
    """Return the ``s_nom`` and the ``temporary_rating`` of branches: the least of their ends.

    The temporary limit is the one that may be held longest, which leaves most time to act.
    An end that has none keeps its permanent limit. ``unselected`` marks the branches whose
    limits are from sets that the file has not chosen between.
    """
    limits, index = source.limits, ends[0][0].index
    if limits.empty or index.empty:
        return pd.DataFrame(
            {"s_nom": np.inf, "temporary_rating": np.nan, "unselected": False}, index
        )
    found = []
    for ids, side, kv in ends:
        wanted = pd.DataFrame({"element_id": ids, "side": SIDES[side], "kv": kv})
        wanted = wanted.astype({"element_id": object}).assign(branch=np.arange(len(index)))
        found.append(wanted.merge(limits.astype({"element_id": object}), on=_KEYS[:2]))
    own = pd.concat([part for part in found if len(part)] or found[:1], ignore_index=True)
    by_current = np.where(own["type"] == "CURRENT", np.sqrt(3) * own["kv"] / 1000, 1.0)
    own["mva"] = own["value"].clip(upper=1e12) * by_current
    own = own[own["mva"] < _NO_LIMIT].sort_values("acceptable_duration")
    lasting = own["acceptable_duration"] == _PERMANENT

    # Permanent limits sort first, so each end's last is its longest temporary one, if it has any.
    briefly = own.groupby(["branch", *_KEYS])["mva"].last().groupby("branch").min()
    always = own[lasting].groupby("branch")["mva"].min()
    multiple = (briefly / always).clip(lower=1).reindex(own["branch"][~lasting].unique())
    every = np.arange(len(index))
    return pd.DataFrame(
        {
            "s_nom": always.reindex(every).astype(float).fillna(np.inf).to_numpy(),
            "temporary_rating": multiple.reindex(every).to_numpy(float),
            "unselected": np.isin(every, own["branch"][~own["selected"]]),
        },
        index,
    )

"""The builder for PyPSA-Eur's own kind of CO2 limit."""

import pandas as pd
from pypsa import Network

from pypsa_zonal.inputs.global_limits import ATMOSPHERE, atmospheres, held_limits


def define_atmosphere_limits(n: Network, snapshots: pd.Index) -> None:
    """Hold ``Σ last level of the atmosphere's stores ≤ constant``, under PyPSA's name for it."""
    limits = held_limits(n)
    for name, limit in limits[limits["type"] == ATMOSPHERE].iterrows():
        stores = atmospheres(n, limit["carrier_attribute"]).index.to_numpy()
        level = n.model["Store-e"].sel(snapshot=snapshots[-1], name=stores, drop=True).sum()
        n.model.add_constraints(level, "<=", limit["constant"], name=f"GlobalConstraint-{name}")

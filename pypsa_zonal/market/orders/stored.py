"""What the market data says of a network's orders, held against what became of the network."""

from typing import Any

import pandas as pd
from pypsa import Network

from pypsa_zonal.market import store
from pypsa_zonal.market.components import hourly, set_hourly
from pypsa_zonal.market.orders.periods import timesteps

CURVES, BLOCKS, TIMES = "orders", "blocks", "order_times"
"""The entries that describe each curve by its generators' ``bid``, each block with the places of
its steps, and the snapshots that there were when orders were last added."""


def stored_curves(n: Network) -> dict[str, dict[str, Any]]:
    """Return the curves that still have a generator."""
    bids = set(n.c.generators.static.get("bid", ()))
    return {bid: own for bid, own in store.read(n, CURVES, {}).items() if bid in bids}


def stored_blocks(n: Network) -> dict[str, dict[str, Any]]:
    """Return the blocks that still have all their generators."""
    names, blocks = set(n.c.generators.static.index), store.read(n, BLOCKS, {})
    return {name: own for name, own in blocks.items() if names.issuperset(own["generators"])}


def empty_new_snapshots(n: Network) -> None:
    """Undo PyPSA's defaults in snapshots added since: every seller would offer all for nothing."""
    if (known := store.read(n, TIMES, None)) is None:
        return
    if (new := ~pd.Index(store.snapshot_keys(timesteps(n))).isin(known)).any():
        selling = [bid for bid, own in stored_curves(n).items() if own["side"] == "supply"]
        names = (
            n.c.generators.static.index[n.c.generators.static["bid"].isin(selling)]
            if selling
            else pd.Index([])
        )
        share, price = (hourly(n, "Generator", a, names) for a in ("p_max_pu", "marginal_cost"))
        # Snapshots that were only renamed have kept their values.
        share.loc[new & ((share == 1) & (price == 0)).all(axis=1)] = 0.0
        set_hourly(n, "Generator", "p_max_pu", share)

"""`add_orders`: an order book into a network."""

import pandas as pd
from pypsa import Network

from pypsa_zonal import compat
from pypsa_zonal.errors import InputError
from pypsa_zonal.market.orders.blocks import block_terms, with_minimums
from pypsa_zonal.market.orders.columns import checked_orders
from pypsa_zonal.market.orders.packing import pack
from pypsa_zonal.market.orders.periods import with_periods
from pypsa_zonal.market.orders.spreading import Key, at_buses


def add_orders(n: Network, orders: pd.DataFrame, key: Key | None = None) -> None:
    """Add an order book. If any row has a fault, the network stays as it was.

    Parameters
    ----------
    n : pypsa.Network
    orders : DataFrame
        A row for each step and period: ``time``, ``bus`` or ``zone``, ``side`` (``buy`` or
        ``sell``), ``mw`` and ``price``. Optionally:

        - ``price_end``, the price of a sloped step's last MW;
        - ``minutes``, if the step lasts several snapshots;
        - ``name`` and ``carrier``;
        - ``block``: the rows of one are accepted together. It may have a ``min_ratio``, a
          ``parent``, and a ``group`` of which at most one is accepted;
        - ``fixed_sum`` and ``min_mw``, either of which makes a block a minimum-income order.
    key : {"assets", "capacity", "load", "flat"}, or weights by bus, optional
        How the orders of a zone are spread over its buses. ``"assets"`` puts sellers where the
        capacity is and buyers where the load is. ``{"sell": …, "buy": …}`` gives a key for each.

    Raises
    ------
    InputError
    """
    if not isinstance(n, Network):
        raise InputError(f"Expected a pypsa.Network, not {type(n).__name__}. Open it with load().")
    steps = with_periods(n, checked_orders(orders))
    terms = block_terms(n, steps)
    steps = at_buses(n, with_minimums(steps, terms), key)
    if len(steps):
        with compat.quiet():
            pack(n, steps, terms)

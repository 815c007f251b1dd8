"""What ties a network's orders together: blocks, and steps that last several snapshots."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.market import store
from pypsa_zonal.market.components import active, capacity, hourly
from pypsa_zonal.market.orders.blocks import BLOCKS, TERMS
from pypsa_zonal.market.orders.packing import CURVES
from pypsa_zonal.market.orders.periods import MINUTE
from pypsa_zonal.market.times import seconds

_NOTHING = 1e-7  # MW


@dataclass(frozen=True, eq=False)
class Blocks:
    """The blocks in a network's snapshots.

    Attributes
    ----------
    terms : DataFrame
        By block: ``min_ratio``, ``parent``, ``group``, ``fixed_sum`` and ``scalable``.
    steps : DataFrame
        The positions of a ``block``, a ``snapshot`` and a ``generator`` in service; the ``mw`` that
        it feeds in, its ``price``, and the share that is the ``least`` to go with the block.
    """

    terms: pd.DataFrame
    steps: pd.DataFrame

    def at_steps(self, table: pd.DataFrame) -> np.ndarray:
        """Return each step's entry in a table by snapshot and generator in service."""
        return table.to_numpy()[self.steps["snapshot"], self.steps["generator"]]

    def total(self, by_step: np.ndarray | pd.Series) -> np.ndarray:
        """Add up by block."""
        return np.bincount(self.steps["block"], by_step, len(self.terms))

    def are_on(self, dispatch: pd.DataFrame) -> np.ndarray:
        """Tell by block whether any of it is accepted."""
        return self.total(np.abs(self.at_steps(dispatch)) > _NOTHING) > 0


def curve_generators(n: Network) -> pd.DataFrame:
    """Return the generators in service that hold orders, with what describes their curves."""
    curves = pd.DataFrame.from_dict(store.read(n, CURVES, {}), "index")
    if curves.empty:
        return pd.DataFrame(columns=["bid", "name", "side", "kind", "minutes", "offset", "periods"])
    bids = active(n, "Generator").reindex(columns=["bid"]).astype(object)
    return bids[bids["bid"].isin(curves.index)].join(curves, on="bid")


def block_generators(n: Network) -> pd.Index:
    """Return the generators in service that hold the steps of blocks."""
    units = curve_generators(n)
    return units.index[units["kind"] == BLOCKS]


def read_blocks(n: Network) -> Blocks:
    """Return the blocks that lie wholly in the snapshots of a prepared network, or of a part."""
    stored = store.read(n, BLOCKS, {})
    known = set(keys := store.snapshot_keys(n.snapshots) if stored else [])
    blocks = {name: own for name, own in stored.items() if known.issuperset(own["times"])}
    terms = pd.DataFrame([[own[term] for term in TERMS] for own in blocks.values()], columns=TERMS)
    terms = terms.astype({"min_ratio": float, "fixed_sum": float, "scalable": bool})
    times, names = (
        list(chain.from_iterable(own[column] for own in blocks.values()))
        for column in ("times", "generators")
    )
    least = (own.get("least", [1.0] * len(own["times"])) for own in blocks.values())
    sizes = np.array([len(own["times"]) for own in blocks.values()], int)
    lanes = pd.Index(names, dtype=object).unique()
    at = pd.Index(keys).get_indexer(times), lanes.get_indexer(names)
    steps = {
        "block": np.repeat(np.arange(len(blocks)), sizes),
        "snapshot": at[0],
        "generator": active(n, "Generator").index.get_indexer(names),
        "mw": offered(n, lanes).to_numpy()[at],
        "price": hourly(n, "Generator", "marginal_cost", lanes).to_numpy()[at],
        "least": np.fromiter(chain.from_iterable(least), float),
    }
    return Blocks(terms.set_axis(pd.Index(blocks, object, name="block")), pd.DataFrame(steps))


def offered(n: Network, names: pd.Index) -> pd.DataFrame:
    """Return the MW that generators of orders offer to feed in; a buyer's are negative."""
    return capacity(n, "Generator", "p_max_pu", names) + capacity(n, "Generator", "p_min_pu", names)


def long_steps(n: Network) -> Iterator[tuple[pd.Index, np.ndarray, int]]:
    """Yield generators whose steps last alike, the step that each snapshot is in, and its count."""
    if not any(curve["periods"] > 1 for curve in store.read(n, CURVES, {}).values()):
        return
    units = curve_generators(n).query("periods > 1")
    if not isinstance(n.snapshots, pd.DatetimeIndex):
        raise InputError(f"The orders {listing(units['bid'].unique())} need snapshots with times.")
    for (minutes, offset, periods), own in units.groupby(["minutes", "offset", "periods"]):
        yield own.index, (seconds(n.snapshots) // MINUTE - offset) // minutes, periods


def continued(n: Network) -> Iterator[pd.DataFrame]:
    """Yield tables of where a generator's step goes on from the snapshot before."""
    for names, step, _ in long_steps(n):
        yield (offered(n, names) != 0) & np.append(False, np.diff(step) == 0)[:, None]


def order_couplings(n: Network) -> Iterator[tuple[str, pd.Index]]:
    """Yield the kinds and names of the orders that tie snapshots together."""
    if blocks := store.read(n, BLOCKS, {}):
        yield "block", pd.Index(blocks)
    for names, _, _ in long_steps(n):
        yield "order of several periods", names


def free_cuts(n: Network) -> np.ndarray:
    """Return the positions, the end included, before which no order ties snapshots together."""
    joins = np.zeros(len(n.snapshots) + 1, int)
    for table in continued(n):
        joins[:-1] += table.any(axis=1).to_numpy()
    blocks = read_blocks(n)
    ends = (
        blocks.steps.groupby("block")["snapshot"].agg(["min", "max"]).set_axis(blocks.terms.index)
    )
    related = ends.groupby(blocks.terms["group"].where(blocks.terms["group"] != ""))
    spans = [
        (ends["min"], ends["max"]),
        (related["min"].min(), related["max"].max()),
        (
            np.fmin(ends["min"], blocks.terms["parent"].map(ends["min"])),
            np.fmax(ends["max"], blocks.terms["parent"].map(ends["max"])),
        ),
    ]
    for first, last in chain.from_iterable(zip(*pair, strict=True) for pair in spans):
        joins[int(first) + 1 : int(last) + 1] += 1
    return np.flatnonzero(joins == 0)


def loosen_orders(n: Network, start: int) -> None:
    """Take the blocks from a free cut on as plain steps; from 0 on, the steps of several too."""
    if blocks := store.read(n, BLOCKS, {}):
        kept = set(store.snapshot_keys(n.snapshots[:start]))
        store.write(n, BLOCKS, {k: own for k, own in blocks.items() if own["times"][0] in kept})
    if not start and (curves := store.read(n, CURVES, {})):
        store.write(n, CURVES, {bid: own | {"periods": 1} for bid, own in curves.items()})


def settle_orders(n: Network) -> None:
    """Forget the blocks of other snapshots. Raise an `InputError` for a part of an order."""
    for names, step, periods in long_steps(n):
        counts = (offered(n, names) != 0).groupby(step).sum()
        _refuse_part("order", names[((counts > 0) & (counts != periods)).any()])
    if not store.read(n, CURVES, {}):
        return
    known, generators = set(store.snapshot_keys(n.snapshots)), set(active(n, "Generator").index)
    present = {}
    for name, own in store.read(n, BLOCKS, {}).items():
        pairs = zip(own["times"], own["generators"], strict=True)
        present[name] = {time in known and generator in generators for time, generator in pairs}
    kept = {name: own for name, own in store.read(n, BLOCKS, {}).items() if True in present[name]}
    _refuse_part("block", [name for name in kept if False in present[name]])
    if orphans := [
        name for name, own in kept.items() if own["parent"] and own["parent"] not in kept
    ]:
        raise InputError(
            f"The parent of the block {listing(orphans)} is in other snapshots, or out of service. "
            "Clear them together."
        )
    if present:
        store.write(n, BLOCKS, kept)
    lanes = block_generators(n)
    if np.count_nonzero(offered(n, lanes)) > sum(len(b["times"]) for b in kept.values()):
        raise InputError(
            f"The generators {listing(lanes, 2)} have volume that belongs to no block. If the "
            "snapshots have changed, add the orders to the network anew."
        )


def _refuse_part(kind: str, names: pd.Index | list[str]) -> None:
    if len(names):
        raise InputError(
            f"Only a part of the {kind} {listing(names)} is in the snapshots and in service. "
            "Choose snapshots that hold all of it, or none."
        )

"""`typical_hours`."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal import compat
from pypsa_zonal.clearing.windows.coarse import forget_history
from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.inputs.notes import note
from pypsa_zonal.inputs.orders import loosen_orders
from pypsa_zonal.inputs.preparation import prepare
from pypsa_zonal.inputs.time_links import couplings
from pypsa_zonal.market import store
from pypsa_zonal.market.orders.stored import BLOCKS, CURVES
from pypsa_zonal.results.display import count as counted, in_words
from pypsa_zonal.results.result import Result
from pypsa_zonal.studies.typical import record
from pypsa_zonal.studies.typical.features import features
from pypsa_zonal.studies.typical.grouping import fit, stand_ins
from pypsa_zonal.studies.typical.storage import replace_storage


def typical_hours(n: Network, count: int = 48, *, schedule: Result | None = None) -> Network:
    """Return a copy of a network in a few of its hours, each weighted by those that are like it.

    They are real hours with their own times, so NTCs, cuts, bids and published domains hold as
    they are. They do not follow each other: storage bids its water value, and ramps, commitment
    and the rules of blocks are left out, each with a warning. ``meta["typical_hours"]["fit"]``
    says how well the hours keep each kind of data.

    Parameters
    ----------
    n : pypsa.Network
    count : int
        The number of hours. There are fewer if fewer differ.
    schedule : Result, optional
        A clearing of all snapshots, whose water values storage bids. The default is a quick one
        on a copper plate.

    Raises
    ------
    InputError, InfeasibleError, SolverError
    """
    if isinstance(count, bool) or not isinstance(count, Integral) or count < 1:
        raise InputError(f"The number of typical hours is {count!r}. Give a whole one, 1 or more.")
    whole = prepare(n)
    with compat.quiet():
        _untie(whole)
        # What has been read of a prepared network would outlast a change of its assets.
        whole = compat.copy_network(whole)
        storage = replace_storage(whole, schedule)
        data, weights = features(whole, storage), whole.snapshot_weightings["objective"].to_numpy()
        positions = stand_ins(data, weights, int(count))
        stand_in = pd.Series(whole.snapshots[positions], whole.snapshots)
        months = record.hours_by_month(whole).groupby(stand_in).sum()
        typical = _aggregated(whole, stand_in)
    fits = {kind: fit(feature, weights, positions) for kind, feature in data.items()}
    fewer = len(typical.snapshots) < len(weights)
    # Hours that stand for themselves need no record of their months.
    record.keep(
        typical, fits, months.reindex(typical.snapshots if fewer or record.is_typical(n) else [])
    )
    if fewer:
        note(typical, _summary(len(typical.snapshots), len(weights), fits))
    return typical


def _untie(n: Network) -> None:
    """Take off what ties an hour to the next, storage apart."""
    blocks = store.read(n, BLOCKS, {})
    if rivals := [name for name, block in blocks.items() if block["group"]]:
        raise InputError(
            f"The block {listing(rivals)} is in an exclusive group, which typical hours cannot "
            "hold: all its members would be on offer. Keep one of each group, as a plain block."
        )
    before = dict(couplings(n))
    forget_history(n)
    loosen_orders(n, 0)
    if curves := store.read(n, CURVES, {}):
        plain = {bid: own | {"kind": ""} for bid, own in curves.items() if own["kind"] == BLOCKS}
        store.write(n, CURVES, curves | plain)
    after = dict(couplings(n))
    for kind in (kind for kind in before if kind not in after):
        fate = (
            "is left out" if kind.startswith("ramp") else "is offered hour by hour, as plain steps"
        )
        note(n, f"In typical hours, the {kind} {listing(before[kind])} {fate}.", warn=True)


def _aggregated(whole: Network, stand_in: pd.Series) -> Network:
    """Return PyPSA's aggregation by a map of snapshots, which uses up `whole`."""
    # PyPSA takes each group's mean, which would smooth congestion away. It skips what is NaN.
    others = (stand_in != stand_in.index).to_numpy()[:, None]
    for component in whole.components:
        for attribute, frame in component.dynamic.items():
            if not frame.empty:
                component.dynamic[attribute] = frame.mask(np.broadcast_to(others, frame.shape))
    typical = whole.cluster.temporal.from_snapshot_map(stand_in)
    store.change_limits(typical, lambda own: store.unpack_limit(own, typical.snapshots, "A limit"))
    return typical


def _summary(chosen: int, total: int, fits: dict[str, dict[str, Any]]) -> str:
    misses = [
        f"{own['typical mean'] / own['mean'] - 1:+z.1%} for {kind}".replace("%", " %")
        for kind, own in fits.items()
        if own["mean"] and kind != "other load"
    ]
    means = f" Their means are off by {in_words(misses)}." * bool(misses)
    return f"{total:,} snapshots are reduced to {counted(chosen, 'typical hour')}.{means}"

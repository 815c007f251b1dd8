"""Orders as generators whose volumes and prices vary by the snapshot.

A *curve* is all steps with the same bus, side, name, carrier and length. Its k-th generator holds
its k-th step of every snapshot, so a month needs no more generators than its busiest period.
"""

from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.market import store
from pypsa_zonal.market.bids import put_generators
from pypsa_zonal.market.components import capacity, hourly, set_hourly
from pypsa_zonal.market.names import respelled
from pypsa_zonal.market.orders.blocks import BLOCKS
from pypsa_zonal.market.orders.periods import in_each_period, timesteps

CURVES = "orders"
"""The entry of the market data that describes each curve, by its generators' ``bid``."""
_KEYS = ["name", "bus", "carrier", "side", "kind", "minutes", "offset", "periods"]
_PRICES = ("marginal_cost", "marginal_cost_quadratic")


def pack(n: Network, steps: pd.DataFrame, terms: pd.DataFrame) -> None:
    """Put steps into the generators of their curves, after those that are there."""
    steps, curves = _in_curves(n, steps, terms)
    old = _generators(n, curves.index)
    tables = _tables(n, old.index)
    used = (tables["mw"] != 0) * old["number"]
    taken = used.T.groupby(old["bid"]).max().reindex(curves.index, fill_value=0).to_numpy(int)
    steps["number"] = steps.groupby(["curve", "snapshot"]).cumcount() + 1
    steps["number"] += taken[steps["curve"], steps["snapshot"]]
    steps = in_each_period(steps)

    places = steps.groupby(["curve", "number"])
    column, units = places.ngroup().to_numpy(), places.size().index.to_frame(index=False)
    units = curves.reset_index().iloc[units["curve"]].assign(number=units["number"].to_numpy())
    units.index = pd.Index(units["bid"] + " #" + units["number"].astype(str), name="name")
    new = units.index.difference(old.index, sort=False)
    _require_free(n, new, curves)

    slope = (steps["price_end"] - steps["price"]).abs() / steps["mw"]
    # PyPSA's cost is c·p + q·p², so a step's slope is 2q.
    for name, cells in zip(("mw", *_PRICES), (steps["mw"], steps["price"], slope / 2), strict=True):
        values = tables[name].reindex(columns=units.index, fill_value=0.0).to_numpy(copy=True)
        values[steps["snapshot"], column] = cells
        tables[name] = pd.DataFrame(values, n.snapshots, units.index)
    _write(n, units, new, tables)

    joins = len(terms) or (curves["periods"] > 1).any()
    described = store.read(n, CURVES, {}) | curves.to_dict("index")
    store.write(n, CURVES, described, version=2 if joins else 1)
    if len(terms):
        blocks = _blocks(n, steps.assign(generator=units.index[column]), terms)
        store.write(n, BLOCKS, store.read(n, BLOCKS, {}) | blocks)


def _in_curves(
    n: Network, steps: pd.DataFrame, terms: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the steps in merit order with the position of their ``curve``, and the curves."""
    # All steps of a plain block move together, however long each is.
    plain = steps["block"].isin(terms.index[~terms["scalable"]])
    apart = in_each_period(steps[plain]).assign(minutes=0, offset=0, periods=1)
    steps = pd.concat([steps[~plain], apart], ignore_index=True)
    buying = steps["side"] == "demand"
    at_cap = buying & (steps["price_end"] >= store.price_cap(n))
    steps["kind"] = np.select([steps["block"] != "", at_cap], [BLOCKS, "at the cap"], "")
    steps = steps.loc[
        steps["price"].where(~buying, -steps["price"]).sort_values(kind="stable").index
    ]
    groups = steps.groupby(_KEYS)
    curves = groups.size().index.to_frame(index=False)
    curves["carrier"] = respelled(curves["carrier"], n.c.carriers.static.index)
    curves.index = pd.Index([_label(curve) for curve in curves.itertuples()], name="bid")
    return steps.assign(curve=groups.ngroup()), curves


def _label(curve: Any) -> str:
    length = f"{curve.minutes} min" + f" from +{curve.offset}" * bool(curve.offset)
    parts = (curve.name, curve.bus, curve.carrier, curve.side, curve.kind)
    return " ".join(filter(None, (*parts, length * (curve.periods > 1))))


def _generators(n: Network, labels: pd.Index) -> pd.DataFrame:
    """Return the ``bid`` and the ``number`` of the generators that earlier orders have made."""
    bids = n.c.generators.static.reindex(columns=["bid"])["bid"]
    bids = bids[bids.isin(labels.intersection(list(store.read(n, CURVES, {}))))]
    numbers = [name.rpartition(" #")[2] for name in bids.index]
    table = pd.DataFrame({"bid": bids, "number": pd.to_numeric(numbers, errors="coerce")})
    return table.dropna().astype({"number": int})


def _tables(n: Network, names: pd.Index) -> dict[str, pd.DataFrame]:
    most, least = (capacity(n, "Generator", end, names) for end in ("p_max_pu", "p_min_pu"))
    return {"mw": most - least} | {name: hourly(n, "Generator", name, names) for name in _PRICES}


def _require_free(n: Network, new: pd.Index, curves: pd.DataFrame) -> None:
    generators, earlier = n.c.generators.static, store.read(n, CURVES, {})
    others = set(generators.get("bid", ())) - set(earlier)
    clashes = [*new.intersection(generators.index), *curves.index[curves.index.duplicated()]]
    clashes += [
        label
        for label, curve in zip(curves.index, curves.to_dict("records"), strict=True)
        if label in others or earlier.get(label, curve) != curve
    ]
    if clashes:
        raise InputError(
            f"The orders would be called {listing(clashes)}, which is taken by a generator, a bid "
            "or other orders. Give them another name."
        )


def _write(n: Network, units: pd.DataFrame, new: pd.Index, tables: dict[str, pd.DataFrame]) -> None:
    buying, mw = units["side"] == "demand", tables.pop("mw")
    static = units[["bid", "bus", "carrier"]].assign(p_min_pu=0.0 - buying, p_max_pu=1.0 - buying)
    put_generators(n, static.loc[new])
    n.c.generators.static.loc[units.index, "p_nom"] = size = mw.max()
    prices = tables["marginal_cost"].where(mw > 0)
    series = {
        "p_max_pu": (mw / size).loc[:, ~buying],
        "p_min_pu": 0.0 - (mw / size).loc[:, buying],
        # Without volume a price says nothing, and a neighbour's keeps the solver's basis.
        "marginal_cost": prices.ffill().bfill(),
        "marginal_cost_quadratic": (slopes := tables["marginal_cost_quadratic"]).loc[
            :, slopes.any()
        ],
    }
    for attribute, values in series.items():
        if values.shape[1]:
            set_hourly(n, "Generator", attribute, values)


def _blocks(n: Network, steps: pd.DataFrame, terms: pd.DataFrame) -> dict[str, dict[str, Any]]:
    rows = steps[steps["block"] != ""].sort_values("snapshot", kind="stable")
    times = np.array(store.snapshot_keys(timesteps(n)), object)[rows["snapshot"]]
    columns = {"times": times, "generators": rows["generator"].to_numpy()}
    least, places = rows["least"].to_numpy(), rows.groupby("block").indices
    return {
        block: own
        | {name: cells[places[block]].tolist() for name, cells in columns.items()}
        | ({"least": least[places[block]].tolist()} if own["scalable"] else {})
        for block, own in terms.to_dict("index").items()
    }

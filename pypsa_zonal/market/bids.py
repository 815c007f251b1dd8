"""Bid curves as native generators, one for each segment."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError, listing, require_known
from pypsa_zonal.market.names import name_key, one_spelling, respelled
from pypsa_zonal.market.store import finite_number

Curve = Sequence[tuple[float, float]]
SIDES = ("supply", "demand")


def add_bid(n: Network, name: str, bus: str, side: str, curve: Curve, carrier: str = "") -> None:
    """Add a stepped or piecewise-linear bid.

    Each segment becomes a generator, named `name` if there is one and ``name #1``, ``name #2``…
    if there are more. The generator column ``bid`` holds `name`.

    Parameters
    ----------
    n : pypsa.Network
    name, bus : str
    side : {"supply", "demand"}
    curve : list of (MW, price)
        Cumulative volumes, joined by straight lines. Two points at one volume make a step. The
        curve is flat up to its first point. Supply must not fall, and demand must not rise.
    carrier : str, optional
    """
    [bus] = respelled([str(bus)], n.c.buses.static.index)
    [carrier] = respelled([carrier], _carriers(n))
    _add(n, list(_segments(str(name), bus, side, curve, carrier)))


def add_bids(n: Network, table: pd.DataFrame) -> None:
    """Add many bids at once, as `add_bid` does, and far faster than one by one.

    Parameters
    ----------
    n : pypsa.Network
    table : DataFrame
        One row for each point of a curve, in order, with the columns ``name``, ``bus``, ``side``,
        ``mw``, ``price`` and optionally ``carrier``.
    """
    if missing := [c for c in ("name", "bus", "side", "mw", "price") if c not in table]:
        raise InputError(f"The table of bids lacks the column {listing(missing)}.")
    if table["name"].isna().any():
        raise InputError(
            f"The bid in row {listing(table.index[table['name'].isna()])} has no name."
        )
    carriers = table["carrier"].fillna("") if "carrier" in table else [""] * len(table)
    table = table.assign(
        name=one_spelling(map(str, table["name"])),
        bus=respelled(map(str, table["bus"]), n.c.buses.static.index),
        side=respelled(table["side"], SIDES),
        carrier=respelled(one_spelling(map(str, carriers)), _carriers(n)),
    )
    curves: dict[str, list[Any]] = {}
    for point in table.itertuples():
        curves.setdefault(point.name, []).append(point)
    segments: list[dict[str, Any]] = []
    for name, points in curves.items():
        owners = {(point.bus, point.side, point.carrier) for point in points}
        if len(owners) > 1:
            raise InputError(f"The points of the bid {name!r} differ in bus, side or carrier.")
        bus, side, carrier = owners.pop()
        segments += _segments(name, bus, side, [(p.mw, p.price) for p in points], carrier)
    _add(n, segments)


def _carriers(n: Network) -> list[str]:
    return [*n.c.carriers.static.index, *n.c.generators.static["carrier"]]


def _segments(
    name: str, bus: str, side: str, curve: Curve, carrier: str
) -> Iterator[dict[str, Any]]:
    owner = f"The bid {name!r}"
    require_known([side], SIDES, "side", owner)
    pieces = [
        (start, end) for start, end in pairwise(_points(curve, side, owner)) if end[0] > start[0]
    ]
    if not pieces:
        raise InputError(f"{owner} has no volume. Give at least one point above 0 MW.")
    for number, ((mw0, price0), (mw1, price1)) in enumerate(pieces, start=1):
        yield {
            "name": name if len(pieces) == 1 else f"{name} #{number}",
            "bid": name,
            "bus": bus,
            "carrier": carrier,
            "p_nom": mw1 - mw0,
            "p_min_pu": 0.0 if side == "supply" else -1.0,
            "p_max_pu": 1.0 if side == "supply" else 0.0,
            "marginal_cost": price0,
            # PyPSA's cost is c·p + q·p², so the curve's slope is 2q.
            "marginal_cost_quadratic": abs(price1 - price0) / (mw1 - mw0) / 2,
        }


def _points(curve: Curve, side: str, owner: str) -> list[tuple[float, float]]:
    try:
        pairs = [(mw, price) for mw, price in curve]
    except (TypeError, ValueError):
        raise InputError(f"{owner} needs a curve of (MW, price) pairs.") from None
    points = [
        (finite_number(mw, f"{owner}: a volume"), finite_number(price, f"{owner}: a price"))
        for mw, price in pairs
    ]
    points = [(0.0, price) for _, price in points[:1]] + points
    direction, wrong_way = (1, "falls") if side == "supply" else (-1, "rises")
    for (mw0, price0), (mw1, price1) in pairwise(points):
        if mw1 < mw0:
            raise InputError(
                f"{owner} goes back from {mw0:g} to {mw1:g} MW. Give cumulative volumes from 0 up."
            )
        if direction * (price1 - price0) < 0:
            raise InputError(
                f"{owner} is a {side} curve that {wrong_way}, from {price0:g} to {price1:g} at "
                f"{mw1:g} MW. Supply must not fall and demand must not rise."
            )
    return points


def _add(n: Network, segments: list[dict[str, Any]]) -> None:
    if not segments:
        return
    table = pd.DataFrame(segments).set_index("name")
    for bid, bus in table.loc[
        ~table["bus"].isin(n.c.buses.static.index), ["bid", "bus"]
    ].to_numpy():
        require_known([bus], n.c.buses.static.index, "bus", f"The bid {bid!r}")
    generators = n.c.generators.static
    # A bid that only looks like one that is there would silently add to its volume.
    earlier = {name_key(name): name for name in generators.get("bid", ()) if isinstance(name, str)}
    table["bid"] = [earlier.get(name_key(name), name) for name in table["bid"]]
    table.index = pd.Index(respelled(table.index, generators.index), name="name")
    add_generators(n, table)


def add_generators(n: Network, table: pd.DataFrame) -> None:
    """Add the rows of `table`, which has a column ``bid``, as generators with their carriers."""
    generators = n.c.generators.static
    taken = table.index.isin(generators.index) | table.index.duplicated()
    taken |= table["bid"].isin(generators.get("bid", [])).to_numpy()
    if taken.any():
        raise InputError(
            f"The name of the bid {listing(table['bid'][taken].unique())} is taken by a generator "
            "or bid. Choose another."
        )
    put_generators(n, table)


def put_generators(n: Network, table: pd.DataFrame) -> None:
    """Do as `add_generators` does, with names that are known to be free."""
    if carriers := sorted(set(table["carrier"]) - set(n.c.carriers.static.index) - {""}):
        n.add("Carrier", carriers)
    n.add("Generator", table.index, **table)
    n.c.generators.static["bid"] = n.c.generators.static["bid"].fillna("")

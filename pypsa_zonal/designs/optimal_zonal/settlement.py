"""From the best rungs of each hour to exact prices, and on to a result."""

from collections import ChainMap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.design import Design
from pypsa_zonal.clearing.settings import Settings
from pypsa_zonal.constraints.price_ladder import Ladder, on_rungs
from pypsa_zonal.designs.optimal_zonal.hours import Hour, Labelled
from pypsa_zonal.designs.optimal_zonal.search import PriceSearch
from pypsa_zonal.errors import SolverError
from pypsa_zonal.inputs.terminals import distribution_gain
from pypsa_zonal.market.buses import feeders
from pypsa_zonal.results.result import Result
from pypsa_zonal.solve.model import Solution
from pypsa_zonal.solve.program import NoSolution
from pypsa_zonal.solve.session import Session


@dataclass(frozen=True, eq=False)
class Settled:
    """One hour's share of a result: a row for each table."""

    labelled: Labelled
    prices: pd.Series
    details: dict[str, pd.Series]


def settle(
    hour: Hour, zones: pd.Series, ladders: dict[int, Ladder], search: PriceSearch, session: Session
) -> Settled:
    """Solve exactly on the rungs that the search found, and choose the prices.

    `ladders` are numbered as the zones' names are sorted.
    """
    assert search.x is not None
    rungs = [ladder.rung_of(search.x) for ladder in ladders.values()]
    try:
        point = session.solve(on_rungs(hour.full, list(ladders.values()), rungs))
    except NoSolution:
        raise SolverError(
            f"The uniform prices of snapshot {str(hour.snapshot)!r} are feasible only within the "
            "solver's tolerance. Move the limits that bind by a little."
        ) from None
    x = point.x[: len(hour.full.cost)]

    typical = pd.Series(hour.nodal_prices, zones.index).groupby(zones).median()
    prices = typical.to_numpy(copy=True)
    ranges = np.tile([[-np.inf], [np.inf]], len(prices))
    held = np.zeros((2, len(x)))
    for zone, ladder in ladders.items():
        # Rounding can make the two ends of a single price cross.
        ranges[:, zone] = np.sort(ladder.price_range(x))
        prices[zone] = np.clip(prices[zone], *ranges[:, zone])
        bids = ladder.bids
        held[:, bids.column] = bids.held_back(bids.injections(x), prices[zone])

    objective, nodal = hour.full.objective(x), hour.full.objective(hour.nodal.x)
    bound = min(max(search.bound, nodal), objective)
    columns = hour.offers["column"].to_numpy()
    details = {
        "price_range": pd.Series(
            ranges.ravel() + 0.0,
            pd.MultiIndex.from_product([["low", "high"], typical.index], names=["end", "zone"]),
        ),
        "held_back": pd.Series(held[0, columns], hour.offers.index),
        "lost_profit": pd.Series(held[1, columns] + 0.0, hour.offers.index),
        "optimality": pd.Series(
            {
                "objective": objective,
                "bound": bound,
                "gap": (objective - bound) / max(abs(objective), 1.0),
                "nodal": nodal,
                "nodes": search.nodes,
            }
        ),
    }
    labelled = hour.labelled(x, point.duals[: len(hour.nodal.duals)])
    by_zone = pd.Series(prices + 0.0, typical.index)
    return Settled(labelled, zones.map(by_zone), details)


def joined(inputs: Network, hours: list[Labelled]) -> Solution:
    """Return the solution of all snapshots from `Hour.labelled` of each."""

    def tables(parts: Sequence[dict[str, pd.Series]]) -> dict[str, pd.DataFrame]:
        # A variable or constraint may exist in some batches of hours only.
        blank = {name: 0 * row for name, row in ChainMap(*parts).items()}
        return {n: _stacked(inputs, (part.get(n, blank[n]) for part in parts)) for n in blank}

    return Solution(*map(tables, zip(*hours, strict=True)))


def assemble(inputs: Network, design: Design, hours: list[Settled], info: dict) -> Result:
    """Return the result of all snapshots."""
    result = design.read(inputs, joined(inputs, [hour.labelled for hour in hours]), Settings())
    zonal, gain = _stacked(inputs, (hour.prices for hour in hours)), distribution_gain(inputs)
    result.prices[gain.index] = (
        zonal.reindex(columns=feeders(inputs)[gain.index]).to_numpy() * gain.to_numpy()
    )
    details = {
        name: _stacked(inputs, (hour.details[name] for hour in hours)) for name in hours[0].details
    }
    choices = int(
        (details["price_range"]["high"] - details["price_range"]["low"] > 1e-5).any(axis=1).sum()
    )
    gap = float(details["optimality"]["gap"].max())
    return replace(
        result,
        details=result.details | details,
        info={"gap": gap, "price_choices": choices, **info},
    )


def _stacked(inputs: Network, rows: Iterable[pd.Series]) -> pd.DataFrame:
    return pd.DataFrame(list(rows)).set_axis(inputs.snapshots)

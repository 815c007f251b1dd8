"""Where a `Guide` comes from: a coarse pass, the user's tables, or a market's result."""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.windows.coarse import coarse_network, enlarge_short_storage
from pypsa_zonal.clearing.windows.foresight import Foresight, Table
from pypsa_zonal.clearing.windows.guide import Guide
from pypsa_zonal.clearing.windows.layout import SMALL_MODEL, Layout, variables_per_snapshot
from pypsa_zonal.clearing.windows.stocks import Stocks
from pypsa_zonal.errors import InputError, MarketWarning, listing, require_known
from pypsa_zonal.inputs.time_links import budgets, storage_weights
from pypsa_zonal.market.components import active, capacity, hourly
from pypsa_zonal.market.names import respelled_columns
from pypsa_zonal.market.times import by_snapshot, from_mapping
from pypsa_zonal.results.result import Result
from pypsa_zonal.results.storage import PLANNED_LEVELS, PLANNED_VALUES
from pypsa_zonal.solve.model import Solution

_FEWEST, _MOST = 4, 24  # coarse snapshots in a block


def blind_guide(n: Network, stocks: Stocks) -> Guide:
    """Return the guide of plain windows, which can hold nothing that spans all snapshots."""
    for kind, names in budgets(n):
        raise InputError(
            f"The {kind} {listing(names)} spans all snapshots, so plain windows cannot hold it. "
            'Use window="auto", or leave out the window.'
        )
    _warn_of_open_cycles(stocks, stocks.cyclic)
    return Guide.blind(len(n.snapshots), stocks, allowed(n, stocks, stocks.initial))


def planned_guide(
    n: Network,
    stocks: Stocks,
    foresight: Foresight,
    layout: Layout,
    solve: Callable[[Network], Solution],
) -> Guide:
    """Return the guide from the user's tables and, for what they leave open, a coarse pass."""
    targets = _by_stock(n, stocks, foresight.levels, "levels")
    worth = _by_stock(n, stocks, foresight.water_values, "water values")
    worth *= value_weights(n, stocks)
    aimed, valued = ~np.isnan(targets[0]), ~np.isnan(worth[0])
    if (left := ~aimed & ~valued).any():
        planned = _coarse_pass(n, stocks, layout, solve)
        targets[:, left], worth[:, left] = (table[:, left] for table in planned)
    last = targets[-1, : len(stocks.storage)]
    closes = stocks.cyclic & ~np.isnan(last)
    _warn_of_open_cycles(stocks, stocks.cyclic & ~closes)
    start = allowed(n, stocks, np.where(closes, last, stocks.initial))
    return Guide(targets, worth, start, closes, _typical_price(n, worth), left)


def market_guide(market: Result, stocks: Stocks) -> Guide:
    """Return the guide of a redispatch, which leaves in storage what the market did if it can."""
    n, targets = market.inputs, stocks.path(market.inputs, market.operation)
    worth, start, closes = targets + np.nan, stocks.initial, np.zeros(len(stocks.storage), bool)
    if PLANNED_VALUES in market.details:
        worth = market.details[PLANNED_VALUES].reindex(columns=stocks.index).to_numpy()
        worth = worth * value_weights(n, stocks)
        last = market.details[PLANNED_LEVELS].reindex(columns=stocks.storage).to_numpy()[-1]
        closes = stocks.cyclic & ~np.isnan(last)
        start = np.where(closes, last, start)
    paid = float(market.prices.abs().median(axis=None) * storage_weights(n).mean())
    price = max(_typical_price(n, worth), paid)
    return Guide(targets, worth, allowed(n, stocks, start), closes, price, follows=True)


def value_weights(n: Network, stocks: Stocks) -> np.ndarray:
    """Return what turns a water value into a worth in the objective, by snapshot and stock."""
    return np.where(np.arange(len(stocks.index)) < len(stocks.storage), storage_weights(n), 1.0)


def _coarse_pass(
    n: Network, stocks: Stocks, layout: Layout, solve: Callable[[Network], Solution]
) -> tuple[np.ndarray, np.ndarray]:
    total = len(n.snapshots)
    block, count = _blocks(n, layout)
    coarse, ends = coarse_network(n, block, count)
    stored, elapsed = len(stocks.storage), n.snapshot_weightings["stores"]
    factors = enlarge_short_storage(coarse, stocks, elapsed.iloc[:block].sum())
    solution = solve(coarse)
    path, worth = stocks.path(coarse, solution.primal)[ends], stocks.worth(solution)
    path[:, :stored] /= factors
    # What a budget makes of a level is in the level's own worth too.
    worth[:, :stored] -= worth[:, stored:] @ stocks.held[stored:]

    start = stocks.offset + stocks.held @ np.where(stocks.cyclic, path[-1, :stored], stocks.initial)
    hours = elapsed.cumsum().to_numpy()
    known = np.r_[0.0, hours[np.minimum(np.arange(1, len(ends) + 1) * block, total) - 1]]
    targets = np.array([np.interp(hours, known, own) for own in np.vstack([start, path]).T]).T
    # Mean hours have no peaks, so what they leave of a budget is there to be used.
    spare = np.where(stocks.side < 0, stocks.most, stocks.least) - path[-1]
    targets += np.outer(
        hours / hours[-1], np.where(np.isfinite(spare) & (stocks.side != 0), spare, 0.0)
    )
    # The order of a block's snapshots is made up, so its mean worth stands for them all.
    weights, starts = coarse.snapshot_weightings[["stores"]].to_numpy(), np.r_[0, ends[:-1] + 1]
    means = np.add.reduceat(worth * weights, starts) / np.add.reduceat(weights, starts)
    return targets, means[np.arange(total) // block]


def _blocks(n: Network, layout: Layout) -> tuple[int, int]:
    """Return the snapshots in a block, a day's if that is affordable, and its coarse snapshots."""
    total = len(n.snapshots)
    share = 2 * SMALL_MODEL / (variables_per_snapshot(n) * total)
    short = total < 4 * layout.block or share * layout.week >= 7 * _FEWEST
    block = min(max(layout.week // 7, _FEWEST), layout.window) if short else layout.block
    return block, int(np.clip(min(share, 1 / 3) * block, _FEWEST, _MOST))


def _by_stock(n: Network, stocks: Stocks, given: Table, what: str) -> np.ndarray:
    """Return a user's table in all snapshots, with NaN for the stocks that it leaves out."""
    table = np.full((len(n.snapshots), len(stocks.index)), np.nan)
    if given is None:
        return table
    owner = f"The table of {what}"
    frame = (
        by_snapshot(n, given, owner)
        if isinstance(given, pd.DataFrame)
        else from_mapping(n, given, owner)
    )
    names = stocks.storage if frame.columns.nlevels > 1 else stocks.storage.get_level_values(1)
    if frame.columns.nlevels == 1:
        frame = respelled_columns(frame, names, owner)
    require_known(frame.columns, names, "storage unit or store", owner)
    if not frame.index.is_unique or not frame.index.isin(n.snapshots).any():
        raise InputError(f"{owner} needs one row each for some of the snapshots.")
    numbers = frame.reindex(n.snapshots).apply(pd.to_numeric, errors="coerce").astype(float)
    unread = np.isinf(numbers) | (numbers.isna() & frame.reindex(n.snapshots).notna())
    if (bad := unread.any() | numbers.isna().all()).any():
        raise InputError(f"The {what} of {listing(bad.index[bad])} are not all finite numbers.")
    filled = numbers.reset_index(drop=True).interpolate(limit_direction="both")
    table[:, : len(names)] = filled.reindex(columns=names)
    return table


def allowed(n: Network, stocks: Stocks, start: np.ndarray) -> np.ndarray:
    """Move the start of cyclic storage, which is the last snapshot's level, within its bounds."""
    units = active(n, "StorageUnit")
    low, high = (capacity(n, "Store", end).to_numpy()[-1] for end in ("e_min_pu", "e_max_pu"))
    full = stocks.size[: len(units)]
    return np.where(
        stocks.cyclic, start.clip(np.r_[np.zeros(len(units)), low], np.r_[full, high]), start
    )


def _typical_price(n: Network, worth: np.ndarray) -> float:
    bids = hourly(n, "Generator", "marginal_cost").abs().to_numpy().mean(axis=0)
    bids = bids / active(n, "Generator")["sign"].abs().to_numpy() * storage_weights(n).mean()
    found = (np.abs(own[np.abs(own) > 1]) for own in (worth.ravel(), bids))
    return max([1.0, *(float(np.median(own)) for own in found if len(own))])


def _warn_of_open_cycles(stocks: Stocks, open_: np.ndarray) -> None:
    if open_.any():
        names = listing(stocks.storage.get_level_values(1)[open_])
        warnings.warn(
            f"In these windows the cyclic storage {names} starts from its initial level and need "
            'not end there. window="auto" closes the cycle.',
            MarketWarning,
            stacklevel=2,
        )

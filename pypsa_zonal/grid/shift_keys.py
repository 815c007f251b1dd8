"""Generation shift keys: where in an area a change of its net position is fed in."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError, listing, require_known
from pypsa_zonal.grid.operation import Operation, sum_by, terminal_power
from pypsa_zonal.inputs.terminals import installed, supply_terminals, terminals
from pypsa_zonal.market.buses import feeders
from pypsa_zonal.market.names import respelled_columns
from pypsa_zonal.market.times import rows_for

ShiftKeys: TypeAlias = str | Mapping[str, float] | pd.Series | pd.DataFrame


def check_shift_keys(
    keys: object, rules: Sequence[str] = ("capacity", "flat", "generation")
) -> None:
    """Raise an `InputError` unless `keys` is one of the `rules` or a table of weights."""
    if not isinstance(keys, Mapping | pd.Series | pd.DataFrame):
        require_known([str(keys)], rules, "rule", "shift_keys")


def shift_keys(
    n: Network, pools: pd.Series, keys: ShiftKeys, operation: Operation | None = None
) -> np.ndarray:
    """Return each bus's share of its pool, in one row or, if it varies, in one for each snapshot.

    The rule ``"generation"`` needs the `operation` of a base case. Where a rule finds nothing in
    a pool, its buses share equally.
    """
    if not isinstance(keys, str):
        weights = _given(n, pools, keys)
    elif keys == "generation":
        assert operation is not None
        weights = terminal_power(n, operation).loc[:, supply_terminals(n)].clip(lower=0)
        weights = sum_by(weights, terminals(n)["bus"].map(feeders(n)), pools.index)
    else:
        weights = (_capacity(n) if keys == "capacity" else pd.Series(1.0, pools.index)).to_frame().T
        weights = weights.reindex(columns=pools.index, fill_value=0.0)
    names = pd.Index(pools.unique())

    def in_pool(values: np.ndarray) -> np.ndarray:
        totals = sum_by(pd.DataFrame(values, columns=pools.index), pools, names)
        return totals.to_numpy()[:, names.get_indexer(pools)]

    values = weights.to_numpy(float)
    values = np.where(in_pool(np.isinf(values)) > 0, np.isinf(values), values)
    values = np.where(in_pool(values) > 1e-9, values, 1.0)
    shares = values / in_pool(values)
    return shares[:1] if (shares == shares[0]).all() else shares


def _capacity(n: Network) -> pd.Series:
    """Return the MW by bus that can be dispatched: wind and solar do not follow the market."""
    table = terminals(n)
    return installed(n)[table["role"] != "renewable"].groupby(table["bus"].map(feeders(n))).sum()


def _given(n: Network, pools: pd.Series, keys: ShiftKeys) -> pd.DataFrame:
    if isinstance(keys, pd.DataFrame):
        table = rows_for(n, keys, "The table of shift keys")
    else:
        table = pd.Series(keys).to_frame().T
    table = respelled_columns(table, pools.index, "The table of shift keys")
    table = table.apply(pd.to_numeric, errors="coerce").astype(float)
    require_known(table.columns, pools.index, "electric bus", "The table of shift keys")
    if (faulty := ~(np.isfinite(table) & (table >= 0)).all()).any():
        raise InputError(
            f"The shift key of the bus {listing(faulty.index[faulty])} is negative or no finite "
            "number. Give zero or more."
        )
    sizes = pools.value_counts()
    empty = (sum_by(table, pools, sizes.index) == 0).any() & (sizes > 1)
    if empty.any():
        raise InputError(
            f"The shift keys of {listing(empty.index[empty])} add up to zero. "
            "Give some bus there a positive key in every snapshot."
        )
    return table.reindex(columns=pools.index, fill_value=0.0)

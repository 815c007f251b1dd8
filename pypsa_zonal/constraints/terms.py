"""The few operations from which every builder is made.

Data that may vary by the hour is given as a function of a network. A model of two hours then
serves for all others: `clearing.pipeline` calls the same functions on the remaining snapshots.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from pypsa import Network
from scipy import sparse

from pypsa_zonal.solve.expressions import as_constraint, change_objective, padded_terms
from pypsa_zonal.solve.preferences import Preferences

Hourly = Callable[[Network], pd.DataFrame]
"""Gives a frame by the snapshots of the network that it is called with."""
Terms = Mapping[str, pd.DataFrame | pd.Series]
"""Weights by variable name: a frame of rows by assets, or a Series indexed by (row, asset)."""


@dataclass
class Record(Preferences):
    """What the builders put into a model beyond what linopy holds."""

    rhs: dict[str, Hourly] = field(default_factory=dict)
    costs: list[tuple[str, Hourly]] = field(default_factory=list)
    waived: list[tuple[str, pd.Index]] = field(default_factory=list)


def record(n: Network) -> Record:
    """Return the record of a network that `clear` solves; in a user's own solve, none is kept."""
    return getattr(n, "builder_record", None) or Record()


def rows_of(frame: pd.DataFrame) -> Hourly:
    """Return hourly data that reads from a frame of all snapshots."""
    return lambda n: frame.loc[n.snapshots]


def every_hour(by_asset: pd.Series) -> Hourly:
    """Return hourly data that is the same in all snapshots."""
    row = by_asset.to_numpy(float)
    return lambda n: pd.DataFrame(np.tile(row, (len(n.snapshots), 1)), n.snapshots, by_asset.index)


def scaled(data: Hourly, factor: float) -> Hourly:
    """Return hourly data that is a multiple of some other."""
    return lambda n: factor * data(n)


def entries(rows: object, assets: object, weights: object) -> pd.Series:
    """Return weights indexed by (row, asset); a scalar among the three is repeated."""
    table = pd.DataFrame({"asset": np.asarray(assets, dtype=object)})
    table["row"], table["weight"] = (
        v if np.isscalar(v) else np.asarray(v) for v in (rows, weights)
    )
    return table.set_index(["row", "asset"])["weight"].astype(float)


def add_variables(
    n: Network,
    snapshots: pd.Index,
    name: str,
    index: pd.Index,
    lower: float = -np.inf,
    upper: float = np.inf,
    integer: bool = False,
) -> None:
    """Add a variable by snapshot and by `index`, which must be named."""
    n.model.add_variables(lower, upper, [_steps(snapshots), index], name, integer=integer)


def weighted_sum(n: Network, rows: pd.Index, terms: Terms) -> linopy.LinearExpression:
    """Return an expression by snapshot and by `rows`, which must be named.

    Weights on rows outside `rows`, or on assets that the model lacks, are left out.
    """
    blocks, labels = [], []
    for name, weights in terms.items():
        if weights.size == 0:
            continue
        own = n.model.variables[name].labels.transpose("snapshot", ...)
        assets = own.get_index(own.dims[1])
        if isinstance(weights, pd.DataFrame):
            i, j = np.nonzero(weights.to_numpy())
            data = weights.to_numpy(float)[i, j]
            i, j = rows.get_indexer(weights.index)[i], assets.get_indexer(weights.columns)[j]
        else:
            data = weights.to_numpy(float)
            i = rows.get_indexer(weights.index.get_level_values(0))
            j = assets.get_indexer(weights.index.get_level_values(1))
        kept = (i >= 0) & (j >= 0)
        blocks.append(sparse.csr_array((data[kept], (i[kept], j[kept])), (len(rows), len(assets))))
        labels.append(own.to_numpy())
    steps = _steps(n.model.parameters["snapshots"].to_index())
    matrix = sparse.hstack([sparse.csr_array((len(rows), 0)), *blocks], format="csr")
    stacked = np.hstack([np.empty((len(steps), 0), dtype=np.int32), *labels])
    return padded_terms(n.model, matrix, stacked, [steps, rows])


def add_constraint(
    n: Network, name: str, lhs: linopy.LinearExpression, sign: str, rhs: float | Hourly
) -> None:
    """Add ``lhs sign rhs``, for an expression from `weighted_sum`."""
    if callable(rhs):
        record(n).rhs[name] = rhs
    side = _aligned(rhs(n), lhs).transpose(*lhs.const.dims).to_numpy() if callable(rhs) else rhs
    n.model.add_constraints(as_constraint(lhs, sign, side), name=name)


def add_limit(
    n: Network, name: str, variable: str, assets: pd.Index, sign: str, bound: float | Hourly
) -> None:
    """Bound a variable for some assets."""
    if len(assets):
        lhs = weighted_sum(n, assets.rename("name"), {variable: entries(assets, assets, 1.0)})
        add_constraint(n, name, lhs, sign, bound)


def add_to(n: Network, name: str, terms: Terms) -> None:
    """Add terms to the left-hand side of a constraint."""
    constraint = n.model.constraints[name]
    (dimension,) = set(constraint.coord_dims) - {"snapshot"}
    constraint.update(lhs=constraint.lhs + weighted_sum(n, constraint.indexes[dimension], terms))


def add_cost(n: Network, variable: str, price: Hourly) -> None:
    """Add ``Σ weight·price·variable`` to the objective, for the assets that `price` covers."""
    record(n).costs.append((variable, price))
    target = n.model.variables[variable]
    weighted = price(n).mul(n.snapshot_weightings["objective"], axis=0)
    weights = _aligned(weighted, target, fill=0.0).transpose(*target.dims)
    change_objective(n.model, added=(target.labels.to_numpy(), weights.to_numpy()))


def waive_costs(n: Network, variable: str, assets: pd.Index) -> None:
    """Take the costs that PyPSA has put on some assets out of the objective."""
    if len(assets):
        record(n).waived.append((variable, assets))
        labels = n.model.variables[variable].labels.sel(name=assets.to_numpy())
        change_objective(n.model, removed=labels.to_numpy())


def add_to_balance(n: Network, terms: Terms) -> None:
    """Add injections, weighted by bus and asset, to the nodal balances."""
    for name in balance_constraints(n.model.constraints):
        add_to(n, name, terms)


def set_balances(n: Network, load: pd.DataFrame) -> None:
    """Make `load`, by bus, the right-hand side of the nodal balances."""
    for name in balance_constraints(n.model.constraints):
        balance = n.model.constraints[name]
        balance.update(rhs=_aligned(load, balance))


def balance_constraints(names: Mapping | linopy.Constraints) -> list[str]:
    """Return the names of the nodal balances, which PyPSA groups by the size of the bus."""
    return [name for name in names if name.startswith("Bus") and name.endswith("-nodal_balance")]


def prefer_small(n: Network, variable: str, weights: pd.Series) -> None:
    """Among optimal solutions, let `clear` choose the least ``Σ weights·variable``."""
    tie_break = record(n).tie_break
    tie_break[variable] = weights.add(tie_break.get(variable, 0 * weights), fill_value=0.0)


def avoid(n: Network, variable: str, weights: pd.Series) -> None:
    """Let `clear` make ``Σ weights·variable`` as small as it can be, at any cost."""
    record(n).priority[variable] = weights


def mark(n: Network, part: str, name: str, weights: pd.Series) -> None:
    """Give members of a variable or constraint weights in a `part` of the solver's `Rule`."""
    record(n).rule.setdefault(part, {})[name] = weights.astype(float)


def _steps(snapshots: pd.Index) -> pd.Index:
    return pd.Index(snapshots).rename("snapshot")


def _aligned(
    frame: pd.DataFrame,
    like: linopy.LinearExpression | linopy.Variable | linopy.Constraint,
    fill: float = np.nan,
) -> xr.DataArray:
    (dimension,) = set(like.coord_dims) - {"snapshot"}
    steps, columns = like.indexes["snapshot"], like.indexes[dimension]
    data = frame.reindex(index=steps, columns=columns, fill_value=fill).to_numpy(float)
    return xr.DataArray(
        data, coords={"snapshot": steps, dimension: columns}, dims=["snapshot", dimension]
    )

"""Builders for orders that tie snapshots together."""

import numpy as np
import pandas as pd
from pypsa import Network
from scipy import sparse

from pypsa_zonal.constraints.terms import (
    add_constraint,
    add_cost,
    add_variables,
    entries,
    every_hour,
    record,
    rows_of,
    weighted_sum,
)
from pypsa_zonal.inputs.orders import Blocks, block_generators, continued, read_blocks
from pypsa_zonal.market.components import active
from pypsa_zonal.solve.expressions import as_constraint, change_objective, padded_terms
from pypsa_zonal.solve.packages import Packages

Term = tuple[np.ndarray, np.ndarray | float]
"""By row: the label of a variable, and its weight."""


def define_orders(n: Network, snapshots: pd.Index) -> None:
    """Hold the volumes of blocks, and of steps that last several snapshots.

    That no block loses at the prices is no constraint, and only `clear` sees to it.
    """
    define_long_steps(n, snapshots)
    if len((blocks := read_blocks(n)).terms):
        _define_blocks(n, blocks)


def define_long_steps(n: Network, snapshots: pd.Index) -> None:
    """Accept the same MW of a step in all its snapshots: ``p(t) = p(t − 1)``."""
    now, before = [np.empty(0, int)], [np.empty(0, int)]
    for table in continued(n):
        labels, at = _dispatch(n)[table.columns].to_numpy(), np.nonzero(table.to_numpy())
        now, before = [*now, labels[at]], [*before, labels[at[0] - 1, at[1]]]
    terms = (np.concatenate(now), 1.0), (np.concatenate(before), -1.0)
    if len(_add_rows(n, "Order-length", "=", *terms)):
        record(n).merging.append("Order-length")


def _define_blocks(n: Network, blocks: Blocks) -> None:
    """Give each block a share ``x``, with ``min_ratio·on ≤ x ≤ on`` for a binary ``on``.

    Its steps have ``least·mw·x ≤ p ≤ mw·x``, and ``x`` costs its fixed sum. A child has
    ``x ≤ x(parent)``, and a group ``Σ x ≤ 1``.
    """
    terms, steps, model = blocks.terms, blocks.steps, n.model
    on = model.add_variables(coords=[terms.index], name="Block-on", binary=True).labels.to_numpy()
    x = model.add_variables(0, 1, coords=[terms.index], name="Block-share").labels.to_numpy()
    ratio = terms["min_ratio"].to_numpy()
    inner = [
        _add_rows(n, "Block-most", "<=", (x, 1.0), (on, -1.0)),
        _add_rows(n, "Block-least", ">=", (x, 1.0), (on, -ratio)),
    ]
    change_objective(model, added=(x, terms["fixed_sum"].to_numpy()))

    p, share = blocks.at_steps(_dispatch(n)), x[steps["block"]]
    mw, least = steps["mw"].to_numpy(), steps["least"].to_numpy()
    for name, sign, at, part in (
        ("Block-step", "=", least == 1, np.abs(mw)),
        ("Block-step-most", "<=", least < 1, np.abs(mw)),
        ("Block-step-least", ">=", (least > 0) & (least < 1), np.abs(mw) * least),
    ):
        inner.append(_add_rows(n, name, sign, (p[at], np.sign(mw[at])), (share[at], -part[at])))

    parent = terms.index.get_indexer(terms["parent"])
    children = parent >= 0
    family = _add_rows(n, "Block-parent", "<=", (x[children], 1.0), (x[parent[children]], -1.0))
    later, earlier = _twins(n, blocks)
    rivalry = [_add_rows(n, "Block-twin", "<=", (x[later], 1.0), (x[earlier], -1.0))]
    if (grouped := (terms["group"] != "").to_numpy()).any():
        group, names = pd.factorize(terms["group"][grouped])
        matrix = sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))))
        lhs = padded_terms(model, matrix, x[grouped], [names.rename("group")])
        rivalry.append(model.add_constraints(lhs <= 1, name="Block-group").labels.to_numpy())
    members = p, steps["block"].to_numpy(), steps["snapshot"].to_numpy(), mw * least, mw
    rows = np.concatenate(inner), family, np.concatenate(rivalry)
    record(n).packages = Packages(on, x, ratio, *members, *rows)


def define_held_blocks(
    n: Network, snapshots: pd.Index, market: Network, dispatch: pd.DataFrame, penalty: float
) -> None:
    """Put a `penalty` on each MW by which blocks leave what the `market` has accepted of them.

    The steps of a minimum-income order that is on stay free above their minimum.
    """
    if (names := block_generators(n).rename("name")).empty:
        return
    blocks, accepted = read_blocks(market), dispatch[active(market, "Generator").index]
    free = (blocks.terms["scalable"].to_numpy() & blocks.are_on(accepted))[blocks.steps["block"]]
    steps, own = blocks.steps[free], entries(names, names, 1.0)
    ends = np.sort([steps["mw"] * steps["least"], steps["mw"]], axis=0)
    add_variables(n, snapshots, "Block-moved", names, lower=0)
    add_cost(n, "Block-moved", every_hour(pd.Series(penalty, names)))
    for name, sign, way, end in (("lower", ">=", 1, ends[0]), ("upper", "<=", -1, ends[1])):
        limit = accepted.to_numpy(copy=True)
        limit[steps["snapshot"], steps["generator"]] = end
        lhs = weighted_sum(n, names, {"Generator-p": own, "Block-moved": way * own})
        table = pd.DataFrame(limit, accepted.index, accepted.columns)[names]
        add_constraint(n, f"Block-held-{name}", lhs, sign, rows_of(table))


def _dispatch(n: Network) -> pd.DataFrame:
    """Return the labels of ``Generator-p``."""
    labels = n.model.variables["Generator-p"].labels.transpose("snapshot", ...).to_pandas()
    return labels[active(n, "Generator").index]


def _twins(n: Network, blocks: Blocks) -> tuple[np.ndarray, np.ndarray]:
    """Pair each block with the last one like it, which goes first; that spares the search ties."""
    terms, buses = blocks.terms, active(n, "Generator")["bus"].to_numpy()
    steps = blocks.steps.assign(generator=buses[blocks.steps["generator"]])
    content = pd.util.hash_pandas_object(steps.drop(columns="block"), index=False)
    alike = terms.assign(content=content.groupby(steps["block"]).sum().to_numpy())
    position = pd.Series(np.arange(len(terms)), terms.index)[~terms.index.isin(terms["parent"])]
    earlier = position.groupby([alike[column] for column in alike]).shift().dropna()
    return position[earlier.index].to_numpy(), earlier.to_numpy(int)


def _add_rows(n: Network, name: str, sign: str, *terms: Term) -> np.ndarray:
    """Add ``Σ weight·variable sign 0`` in each row, and return the rows' labels."""
    if not (count := len(terms[0][0])):
        return np.empty(0, int)
    matrix = sparse.hstack([sparse.diags_array(np.ones(count) * w) for _, w in terms], format="csr")
    labels = np.concatenate([own for own, _ in terms])
    lhs = padded_terms(n.model, matrix, labels, [pd.RangeIndex(count, name=f"{name}-row")])
    return n.model.add_constraints(as_constraint(lhs, sign, 0.0), name=name).labels.to_numpy()

"""Which steps of a model its rows join."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pypsa_zonal.solve.program import Program
from pypsa_zonal.solve.tableau import places

Part = tuple[np.ndarray, np.ndarray]
"""Rows and columns."""


def independent_parts(program: Program, row_step: np.ndarray, step: np.ndarray) -> list[Part]:
    """Return the smallest groups of whole steps that nothing joins. The step −1 is none."""
    count, entries = step.max(initial=0) + 1, sparse.coo_array(program.matrix)
    both = np.r_[row_step, step]
    node = np.where(both < 0, count + np.arange(len(both)), both)
    by_row, by_column = np.split(node, [len(row_step)])
    one, other = by_row[entries.row], by_column[entries.col]
    if program.quadratic is not None:
        products = sparse.coo_array(program.quadratic)
        one, other = np.r_[one, by_column[products.row]], np.r_[other, by_column[products.col]]
    group = _groups(one, other, count + len(both))
    # What is tied to no step goes with the first.
    group = np.where(group > group[:count].max(), 0, group)
    parts = group[:count].max() + 1
    return list(zip(places(group[by_row], parts), places(group[by_column], parts), strict=True))


def merged_steps(joining: sparse.csr_array, step: np.ndarray) -> np.ndarray:
    """Return a new number for each step, and last for −1, shared by those that some rows join."""
    first = step[joining.indices[joining.indptr[:-1]]]
    one, other = np.repeat(first, np.diff(joining.indptr)), step[joining.indices]
    return np.append(_groups(one, other, step.max() + 1), -1)


def _groups(one: np.ndarray, other: np.ndarray, count: int) -> np.ndarray:
    apart = one != other
    graph = sparse.coo_array((np.ones(apart.sum()), (one[apart], other[apart])), (count, count))
    return connected_components(graph, directed=False)[1]

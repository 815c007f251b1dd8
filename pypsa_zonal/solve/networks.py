"""Whether a program is a network of flows, in which more supply anywhere raises no price."""

import numpy as np
from scipy import sparse


def is_network(matrix: sparse.csr_array, prices: np.ndarray) -> bool:
    """Tell whether each column at most takes from one row and gives to another.

    A row that only prices or bounds one such column is no node, unless it is among the `prices`.
    """
    entries = sparse.coo_array(matrix)
    row, column, weight = entries.row, entries.col, entries.data
    while True:
        shared = np.bincount(column, minlength=matrix.shape[1])[column] > 1
        kept = ((np.bincount(row, shared, matrix.shape[0]) > 1) | prices)[row]
        if kept.all():
            return all(
                np.bincount(column[way]).max(initial=0) <= 1 for way in (weight > 0, weight < 0)
            )
        row, column, weight = row[kept], column[kept], weight[kept]

"""linopy expressions straight from sparse matrices."""

from collections.abc import Sequence

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse


def padded_terms(
    model: linopy.Model, matrix: sparse.csr_array, labels: np.ndarray, coords: Sequence[pd.Index]
) -> linopy.LinearExpression:
    """Return ``matrix @ variables`` along the last axis of the variables' `labels`.

    linopy's own product is dense: it holds a term for every row and column.
    """
    lengths = np.diff(matrix.indptr)
    rows = np.repeat(np.arange(len(lengths)), lengths)
    slots = np.arange(matrix.nnz) - matrix.indptr[rows]
    shape = (*labels.shape[:-1], len(lengths), max(1, lengths.max(initial=0)))
    variables, weights = np.full(shape, -1, dtype=labels.dtype), np.zeros(shape)
    variables[..., rows, slots] = labels[..., matrix.indices]
    weights[..., rows, slots] = matrix.data
    dimensions = [*(index.name for index in coords), "_term"]
    data = xr.Dataset(
        {"coeffs": (dimensions, weights), "vars": (dimensions, variables)},
        coords={index.name: index for index in coords},
    )
    return linopy.LinearExpression(data, model)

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


def as_constraint(
    lhs: linopy.LinearExpression, sign: str, rhs: np.ndarray | float
) -> linopy.Constraint:
    """Return ``lhs sign rhs`` for an array in the shape of `lhs`, without aligning them."""
    constant = lhs.data["const"].variable
    sides = {"sign": constant.copy(data=np.full(constant.shape, sign)), "rhs": rhs - constant}
    return linopy.Constraint(
        lhs.data.drop_vars("const").assign(sides), lhs.model, skip_broadcast=True
    )


def change_objective(
    model: linopy.Model,
    added: tuple[np.ndarray, np.ndarray] | None = None,
    removed: np.ndarray | None = None,
) -> None:
    """Zero the terms with the `removed` labels, and add linear terms of labels and weights."""
    old = model.objective.expression
    weights = old.coeffs.to_numpy()
    labels = old.vars.transpose("_term", ...).to_numpy().reshape(len(weights), -1)
    if removed is not None:
        weights = np.where(np.isin(labels, removed).any(axis=1), 0.0, weights)
    if added is not None:
        more = np.full((added[0].size, labels.shape[1]), -1, labels.dtype)
        more[:, 0] = added[0].ravel()
        labels, weights = np.vstack([labels, more]), np.r_[weights, added[1].ravel()]
    variables = ("_term", labels[:, 0]) if old.vars.ndim == 1 else (("_factor", "_term"), labels.T)
    data = xr.Dataset({"coeffs": ("_term", weights), "vars": variables})
    model.add_objective(type(old)(data, model), overwrite=True)

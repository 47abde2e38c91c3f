"""The weights of new rows under fixed components. Each row is a small convex problem of its own."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.optimize
import scipy.sparse
from numpy.typing import NDArray

from ._data import Floats, Matrix

# It keeps a Gram matrix with a unit diagonal definite, when components repeat each other.
_RIDGE = 1e-13
_HUBER_TOL = 1e-12
_HUBER_STEPS = 1000


def stored(X: Matrix) -> Iterator[tuple[NDArray[Any], Floats]]:
    """Yield each row's columns and values: the stored ones of a sparse matrix, and never NaN."""
    if scipy.sparse.issparse(X):
        rows = scipy.sparse.csr_matrix(X, dtype=np.float64, copy=True)
        rows.sum_duplicates()
        lines = ((rows.indices[lo:hi], rows.data[lo:hi]) for lo, hi in zip(rows.indptr, rows.indptr[1:]))
    else:
        lines = ((np.arange(len(row)), row.astype(np.float64)) for row in np.asarray(X))
    for columns, values in lines:
        known = ~np.isnan(values)
        yield columns[known], values[known]


def nonnegative(gram: Floats, cross: Floats) -> Floats:
    """Return, for each row c of cross, the w >= 0 that minimises w' gram w / 2 - c'w."""
    weights = np.zeros(cross.shape)
    live = np.flatnonzero(np.diag(gram) > 0)
    if len(live):
        lengths = np.sqrt(np.diag(gram)[live])
        lower = np.linalg.cholesky(gram[np.ix_(live, live)] / np.outer(lengths, lengths) + _RIDGE * np.eye(len(live)))
        for i, target in enumerate(np.linalg.solve(lower, (cross[:, live] / lengths).T).T):
            weights[i, live] = scipy.optimize.nnls(lower.T, target, maxiter=50 * len(live))[0] / lengths
    return weights


def huber(H: Floats, row: Floats, threshold: float) -> Floats:
    """Return the w >= 0 with the least Huber loss of row - w H, by iteratively reweighted least squares."""
    weighted, last_loss = H, np.inf
    for _ in range(_HUBER_STEPS):
        w: Floats = nonnegative(weighted @ H.T, (weighted @ row)[np.newaxis])[0]
        sizes = np.abs(row - w @ H)
        clipped = np.minimum(sizes, threshold)
        loss = float(clipped @ (sizes - clipped / 2))
        if last_loss - loss <= _HUBER_TOL * loss:
            break
        weighted, last_loss = H * (threshold / np.maximum(sizes, threshold)), loss
    return w

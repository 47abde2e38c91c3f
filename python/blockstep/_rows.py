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
# Under the divergence the cluster keeps a factor above 0. This share of the largest entry is above that floor.
_FLOOR = 1e-20
_TOL = 1e-12
_STEPS = 1000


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
    """Return, for each row c of cross, the w >= 0 that minimises w' gram w / 2 - c'w. gram has no negative entry."""
    weights = np.zeros(cross.shape)
    cross = np.maximum(cross, 0)  # That weight is zero anyway, and a large negative would cost the others digits.
    live = np.flatnonzero(np.diag(gram) > 0)
    if len(live):
        lengths = np.sqrt(np.diag(gram)[live])
        lower = np.linalg.cholesky(gram[np.ix_(live, live)] / np.outer(lengths, lengths) + _RIDGE * np.eye(len(live)))
        for i, target in enumerate(np.linalg.solve(lower, (cross[:, live] / lengths).T).T):
            weights[i, live] = scipy.optimize.nnls(lower.T, target, maxiter=50 * len(live))[0] / lengths
    return np.where(cross > 0, weights, 0)


def kullback_leibler(H: Floats, X: Matrix, l1: float, l2: float) -> Floats:
    """Return the W >= 0 with the least penalised divergence of W H from X. Columns that H lacks are left out."""
    H = np.where(H.sum(axis=1, keepdims=True) > _FLOOR * H.max(), H, 0)
    costs, known = H.sum(axis=1) + l1, H.max(axis=0) > _FLOOR * H.max()
    W = np.zeros((X.shape[0], len(H)))
    for i, (columns, counts) in enumerate(stored(X)):
        kept = known[columns] & (counts > 0)
        if kept.any():
            W[i] = _projected_newton(H[:, columns[kept]], counts[kept], costs, l2)
    return W


def _projected_newton(H: Floats, counts: Floats, costs: Floats, l2: float) -> Floats:
    def objective(w: Floats) -> float:
        with np.errstate(divide="ignore"):
            return float(costs @ w + l2 * (w @ w) / 2 - counts @ np.log(w @ H / counts))

    w: Floats = (costs > 0) * (counts.sum() / costs.sum())
    for _ in range(_STEPS):
        fitted = w @ H
        gradient = costs + l2 * w - H @ (counts / fitted)
        hessian = (H * (counts / fitted**2)) @ H.T + l2 * np.eye(len(H))
        step = nonnegative(hessian, (hessian @ w - gradient)[np.newaxis])[0] - w
        if -gradient @ step <= _TOL * counts.sum():
            break
        now, length = objective(w), 1.0
        while objective(w + length * step) > now + 0.1 * length * (gradient @ step):
            length /= 2
            if length < _TOL:
                return w
        w = w + length * step
    return w


def huber(H: Floats, row: Floats, threshold: float) -> Floats:
    """Return the w >= 0 with the least Huber loss of row - w H, by iteratively reweighted least squares."""
    weighted, last_loss = H, np.inf
    for _ in range(_STEPS):
        w: Floats = nonnegative(weighted @ H.T, (weighted @ row)[np.newaxis])[0]
        sizes = np.abs(row - w @ H)
        clipped = np.minimum(sizes, threshold)
        loss = float(clipped @ (sizes - clipped / 2))
        if last_loss - loss <= _TOL * loss:
            break
        weighted, last_loss = H * (threshold / np.maximum(sizes, threshold)), loss
    return w

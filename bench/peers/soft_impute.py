"""A baseline: accelerated soft-impute. Arguments: data, mu, the objective at which to stop."""

import sys
from typing import Any

import numpy as np
import scipy.linalg
from arrays import read_matrix, timed

sparse = read_matrix()
(p, q), cols, counts = sparse.shape, sparse.indices, np.diff(sparse.indptr)
rows = np.repeat(np.arange(p), counts)


def offsets(b: Any) -> tuple[Any, Any]:
    """Fit the shrunken offsets of rows and columns that `fit complete` fits."""
    row, col = np.zeros(p), np.zeros(q)
    row_weight, col_weight = counts + 4, np.bincount(cols, minlength=q) + 4
    while True:
        before, row = row, np.bincount(rows, b - col[cols], p) / row_weight
        col = np.bincount(cols, b - row[rows], q) / col_weight
        if np.abs(row - before).max() <= 1e-6 * np.abs(row).max():
            return row, col
        shift = (row.sum() - col.sum()) / (p + q)
        row, col = row - shift, col + shift


def factors(b: Any, mu: float, goal: float) -> tuple[Any, Any]:
    random = np.random.default_rng(0)
    block = random.standard_normal((q, 16))
    left = old_left = np.zeros((p, 0))
    right = old_right = np.zeros((q, 0))
    residual = old_residual = b
    objective, streak, iterations, level = np.inf, 0, 0, 4 * mu
    while objective > goal and iterations < 400:
        iterations, level = iterations + 1, max(mu, 0.7 * level)
        beta = streak / (streak + 3)
        sparse.data = (1 + beta) * residual - beta * old_residual
        terms = ((1 + beta, left, right), (-beta, old_left, old_right))
        # The long side is only multiplied: every factorisation is on the short one.
        basis = sparse @ block
        for weight, u, v in terms:
            basis += u @ (weight * (v.T @ block))
        basis = scipy.linalg.qr(basis, mode="economic", check_finite=False)[0]
        image = sparse.T @ basis
        for weight, u, v in terms:
            image += v @ (weight * (u.T @ basis))
        squares, turn = np.linalg.eigh(image.T @ image)
        values, turn = np.sqrt(squares[::-1]), turn[:, ::-1].copy()
        rank, image = int((values > level).sum()), image @ turn
        old_left, old_right, old_residual = left, right, residual
        left = basis @ (turn[:, :rank] * (1 - level / values[:rank]))
        right = np.ascontiguousarray(image[:, :rank])
        fresh = random.standard_normal((q, max(0, rank + 5 - len(values))))
        block = np.hstack([image[:, : rank + 5], fresh])

        residual = b.copy()
        for at in range(0, len(b), 1024):  # pieces that stay in the cache
            part = slice(at, at + 1024)
            residual[part] -= np.einsum("ij,ij->i", left[rows[part]], right[cols[part]])
        reached = mu * (values[:rank] - level).sum() + residual @ residual / 2
        streak, objective = 0 if reached > objective else streak + 1, reached
    return left, right


with timed(f"in NumPy {np.__version__}"):
    centred = sparse.data - sparse.data.mean()
    row, col = offsets(centred)
    left, right = factors(centred - row[rows] - col[cols], float(sys.argv[2]), float(sys.argv[3]))
for name, array in (("L", left), ("R", right), ("row_offsets", row), ("col_offsets", col)):
    np.save(name, array)

"""A baseline: alternating conjugate gradients. Arguments: data, rank, alpha, lambda, sweeps."""

import sys
from typing import Any

import numpy as np
from arrays import read_matrix, timed

RANK, ALPHA, PENALTY, SWEEPS = map(int, sys.argv[2:])


def batches_of(counts: Any) -> list[tuple[Any, Any, Any, Any]]:
    """Group rows of like length, as their numbers, columns, weights and targets."""
    lengths = np.diff(counts.indptr)
    order, batches, at = np.argsort(-lengths), [], 0
    while at < len(order):
        longest = max(1, lengths[order[at]])
        rows = order[at : at + max(1, 2048 // longest)]  # a megabyte of factor rows
        stored = np.arange(longest) < lengths[rows, None]
        places = (counts.indptr[rows, None] + np.arange(longest)) * stored
        weights = ALPHA * counts.data[places] * stored
        batches.append((rows, counts.indices[places], weights, weights + stored))
        at += len(rows)
    return batches


def half_sweep(batches: Any, own: Any, other: Any) -> None:
    gram = other.T @ other + PENALTY * np.eye(RANK)
    for rows, cols, weights, targets in batches:
        f, x = other.take(cols, axis=0), own[rows]
        pull = targets - weights * (f @ x[:, :, None])[:, :, 0]
        descent = (pull[:, None] @ f)[:, 0] - x @ gram
        direction, square = descent, np.einsum("ij,ij->i", descent, descent)
        for _ in range(3):
            pull = weights * (f @ direction[:, :, None])[:, :, 0]
            image = (pull[:, None] @ f)[:, 0] + direction @ gram
            length = square / (np.einsum("ij,ij->i", direction, image) + 1e-300)
            x += length[:, None] * direction
            descent = descent - length[:, None] * image
            before, square = square, np.einsum("ij,ij->i", descent, descent)
            direction = descent + (square / (before + 1e-300))[:, None] * direction
        own[rows] = x


counts, random = read_matrix(), np.random.default_rng(0)
by_row, by_col = batches_of(counts), batches_of(counts.T.tocsr())
left, right = (0.01 * random.random((n, RANK)) for n in counts.shape)
with timed(f"in NumPy {np.__version__}"):
    for _ in range(SWEEPS):
        half_sweep(by_row, left, right)
        half_sweep(by_col, right, left)
np.save("L", left)
np.save("R", right)

"""Data for the supervised models, and their comparison with scikit-learn's."""

import os
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

CHECKOUT = Path(__file__).resolve().parents[2]
PENGUINS = CHECKOUT / "examples" / "penguins.csv"
# The cluster remarks on constant columns and the like, and scikit-learn on the parameters that it is retiring.
QUIET = [pytest.mark.filterwarnings(rule) for rule in ("ignore::UserWarning", "ignore::FutureWarning")]


def real(name):
    path = Path(os.environ.get("BLOCKSTEP_TEST_DATA", CHECKOUT.parent / "shared" / "data")) / "real" / name
    if not path.exists():
        pytest.skip(f"{name} is absent")
    return path


def regression(kind="plain"):
    random = np.random.default_rng(0)
    rows, cols = {"wide": (30, 60), "one column": (80, 1)}.get(kind, (80, 6))
    X = random.normal(size=(rows, cols))
    if kind == "sparse":
        X[random.random(X.shape) < 0.6] = 0
    y = 3 + X[:, :3] @ [2.0, -1.0, 0.5][:cols] + random.normal(size=rows) / 2
    if kind == "unscaled":
        X = X * [1e-2, 1, 1e3, 10, 1e-3, 1] + [0, 50, 0, 2000, 0, 0]
    if kind == "dependent":
        X[:, 4], X[:, 5] = 7, X[:, 0] - 2 * X[:, 1]
    if kind == "constant y":
        y[:] = 4
    return scipy.sparse.csr_matrix(X) if kind == "sparse" else X, y


def classification(classes, kind="plain"):
    """Return overlapping classes of unequal sizes, whose labels are words."""
    X, _ = regression(kind)
    random = np.random.default_rng(1)
    directions = random.normal(size=(X.shape[1], classes)) / np.maximum(dense(X).std(axis=0), 1e-3)[:, None]
    scores = (dense(X) - dense(X).mean(axis=0)) @ directions / 2 + random.gumbel(size=(X.shape[0], classes))
    codes = scores.argmax(axis=1)
    codes[:2 * classes] = np.arange(2 * classes) % classes
    return X, np.array([f"class {code}" for code in codes])


def weights(rows):
    return np.random.default_rng(2).integers(0, 4, rows) * 0.7


def dense(array):
    return array.toarray() if scipy.sparse.issparse(array) else array


def assert_agree(ours, theirs, X, names, tolerance):
    """Compare attributes, and the results of methods on X, in shape and to a share of their largest value."""
    for name in names.split():
        got, want = (getattr(model, name) for model in (ours, theirs))
        got, want = (got(X), want(X)) if callable(want) else (got, want)
        assert np.shape(got) == np.shape(want) and scipy.sparse.issparse(got) == scipy.sparse.issparse(want), name
        got, want = np.asarray(dense(got)), np.asarray(dense(want))
        if want.dtype.kind == "f":
            assert_allclose(got, want, rtol=0, atol=tolerance * np.abs(want).max(initial=1e-3), err_msg=name)
        else:
            assert got.tolist() == want.tolist(), name

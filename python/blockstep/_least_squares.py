"""Least squares: plain, and within bounds."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from . import _pb as pb
from ._client import Server
from ._data import Floats, Input, Url
from ._result import Result
from ._supervised import LinearRegressor, Sample, gap_for
from ._upload import is_sparse

# The API takes this many bounds in a request, and more as a data set.
_MOST_LISTED_BOUNDS = 10_000


class _LeastSquares(LinearRegressor):
    _multi_output = True
    _flags = {"weights": "sample_weight", "intercept": "fit_intercept"}

    def _fit_each(self, sample: Sample, request: Callable[[], pb.SubmitJobRequest]) -> Result:
        arrays = ["coef", "intercept", "singular_values"]
        results = [self._solve(one.data, request(), one.targets(), arrays=arrays) for one in sample.each_response()]
        self._keep_worst(results)
        coef, intercepts = (np.array([result[name] for result in results]) for name in ("coef", "intercept"))
        self.coef_, self.intercept_ = (coef[0], intercepts[0, 0]) if sample.flat else (coef, intercepts[:, 0])
        return results[0]


class LinearRegression(_LeastSquares):
    """Ordinary least squares, with the parameters and attributes of scikit-learn's class.

    Dependent columns get the solution of least norm. `rank_` and `singular_` are set for dense data of up to 256
    columns, unless `positive` is.
    """

    def __init__(
        self, *, fit_intercept: bool = True, copy_X: bool = True, tol: float = 1e-6, n_jobs: int | None = None,
        positive: bool = False, server: Server = None,
    ) -> None:
        self.fit_intercept = fit_intercept
        self.copy_X = copy_X
        self.tol = tol
        self.n_jobs = n_jobs
        self.positive = positive
        self.server = server

    def fit(self, X: Input, y: Input = None, sample_weight: Input = None) -> LinearRegression:
        """Fit y, or each of its columns. If X is a URL, y and sample_weight name columns of the data."""
        self._check_flags("fit_intercept", "copy_X", "positive")
        self._check_number("tol", low=0)
        options = self._options(tol=gap_for(self.tol))
        options.threads = self._threads()
        sample = self._sample(X, y, sample_weight)
        dense = not (isinstance(sample.data, Url) or is_sparse(sample.data))
        model = pb.LeastSquares(
            lower=[0] if self.positive else None, weighted=sample.weighted, intercept=bool(self.fit_intercept),
            least_norm=not self.positive, singular_values=dense and not self.positive)
        result = self._fit_each(sample, lambda: pb.SubmitJobRequest(least_squares=model, options=options))
        if "singular_values" in result:
            rows, cols = result.message.dataset.rows, result.message.dataset.cols
            self.singular_ = result["singular_values"] * np.sqrt(sample.row_weights(rows).sum())
            self.rank_ = int(np.sum(self.singular_ > self.singular_[0] * max(rows, cols) * np.finfo(np.float64).eps))
        return self


class BoundedLeastSquares(_LeastSquares):
    """Least squares with each coefficient between two bounds. The intercept is free.

    Parameters
    ----------
    lower, upper : float, array-like of shape (n_columns,), dict or Series, default=None
        One bound for all coefficients, one for each, or bounds by the names in `columns_`. None, an infinite
        bound and a name that is left out do not bound.
    fit_intercept : bool, default=True
    tol : float, default=1e-8
        The duality gap at which to stop, over the objective.
    max_iter : int, default=1000
    server : str or Client, default=None
        The cluster; by default, one on this machine.

    Attributes
    ----------
    coef_ : ndarray of shape (n_columns,) or (n_targets, n_columns)
    intercept_ : float or ndarray of shape (n_targets,)
    n_iter_ : int
        Those of the first target.
    """

    def __init__(
        self, lower: Any = None, upper: Any = None, *, fit_intercept: bool = True, tol: float = 1e-8,
        max_iter: int = 1000, server: Server = None,
    ) -> None:
        self.lower = lower
        self.upper = upper
        self.fit_intercept = fit_intercept
        self.tol = tol
        self.max_iter = max_iter
        self.server = server

    def fit(self, X: Input, y: Input = None, sample_weight: Input = None) -> BoundedLeastSquares:
        """Fit y, or each of its columns. If X is a URL, y and sample_weight name columns of the data."""
        self._check_flags("fit_intercept")
        self._check_number("tol", low=0)
        self._check_number("max_iter", low=1, integer=True)
        sample = self._sample(X, y, sample_weight)
        lower, upper = self._bounds("lower", -np.inf), self._bounds("upper", np.inf)

        def request() -> pb.SubmitJobRequest:
            model = pb.LeastSquares(weighted=sample.weighted, intercept=bool(self.fit_intercept))
            if max(len(lower), len(upper)) <= _MOST_LISTED_BOUNDS:
                model.MergeFrom(pb.LeastSquares(lower=lower.tolist(), upper=upper.tolist()))
            else:
                table = np.column_stack(np.broadcast_arrays(lower, upper))
                model.bounds_dataset_id = self._upload(np.where(table == [-np.inf, np.inf], np.nan, table))
            return pb.SubmitJobRequest(least_squares=model, options=self._options(tol=self.tol, max_iter=self.max_iter))

        self.n_iter_ = self._fit_each(sample, request).message.iterations
        return self

    def _bounds(self, name: str, free: float) -> Floats:
        given = getattr(self, name)
        if hasattr(given, "keys"):
            if not hasattr(self, "columns_"):
                self._refuse(name, "bounds by name need a frame whose columns have names")
            if unknown := set(given.keys()) - set(self.columns_):
                self._refuse(name, f"there is no column {min(unknown, key=str)!r}; a category's are named NAME=LEVEL")
            given = [given.get(column, free) for column in self.columns_]
        listed = np.atleast_1d(np.asarray(given, dtype=object))
        bounds = np.array([free if bound is None else bound for bound in listed], np.float64)
        if bounds.ndim > 1 or not bounds.size or np.isnan(bounds).any():
            self._reject(name, "a number, one for each column, or a dict by name, without NaN")
        return bounds

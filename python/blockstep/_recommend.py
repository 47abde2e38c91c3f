"""Low-rank models of what was not seen: MatrixCompletion, which is also an imputer, and ImplicitALS."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, NDArray
from sklearn.base import ClassNamePrefixFeaturesOutMixin, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from . import _pb as pb
from . import _rows
from ._base import Estimator, Seed
from ._client import Server
from ._data import Data, Floats, Input, Matrix, Url, in_memory
from ._result import Result

_CENTERS = {
    "auto": pb.COMPLETE_CENTER_AUTO, "columns": pb.COMPLETE_CENTER_COLUMNS, "both": pb.COMPLETE_CENTER_BOTH,
    "none": pb.COMPLETE_CENTER_NONE,
}
# As in internal/model/complete: what shrinks a row's offset, and what stands in for the exact problem's penalty of 0.
_OFFSET_PENALTY = 4
_LEAST_RIDGE = 1e-10
_MOST_COLUMNS_OF_IDS = 4


class _LowRank(TransformerMixin, Estimator):  # type: ignore[misc]
    """The scores of the fitted rows are about row_factors_ @ components_."""

    _takes_categories = False

    def _keep_factors(self, result: Result) -> None:
        self.row_factors_, self.components_ = result["L"], result["R"].T
        self.n_components_, self.n_iter_ = len(self.components_), result.message.iterations
        if "row_names" in result:
            self.row_names_ = np.array(result.names("row_names"), dtype=object)

    def _scores(self, X: Matrix) -> Iterator[tuple[Floats, NDArray[Any]]]:
        """Yield each row's score for every column, and the columns that it has entries for."""
        raise NotImplementedError

    def recommend(self, X: Input, n: int = 10) -> NDArray[np.int64]:
        """Return each row's n best columns among those that it has no entry for, best first, and then -1 if too few.

        The rows are judged by their entries in X, so they need not be among the fitted ones.
        """
        X = self._new_input(X)
        if n < 1:
            raise ValueError(f"n must be at least 1, and is {n}")
        best = np.full((X.shape[0], n), -1, np.int64)
        for i, (scores, seen) in enumerate(self._scores(X)):
            unseen = np.delete(np.arange(len(scores)), seen)
            best[i, :len(unseen)] = unseen[np.argsort(-scores[unseen], kind="stable")[:n]]
        return best


class MatrixCompletion(OneToOneFeatureMixin, _LowRank):  # type: ignore[misc]
    """Fills in a matrix by the least nuclear norm: an imputer for tables, and a predictor of ratings.

    NaN is missing, and so is an absent entry of a sparse matrix. A stored zero is observed.

    Parameters
    ----------
    mu : float, optional
        The weight of the nuclear norm, beside half the squared error. By default it is chosen on a hold-out.
    exact : bool
        Match the observed entries exactly, for data without noise.
    center : "auto", "columns", "both" or "none"
        The offsets that are taken out first.
    scale_columns : bool, optional
        Whether to divide the columns by their spreads. By default, if those differ widely.
    min_value, max_value : float or array of shape (n_features,), optional
        What predictions are clipped to.
    max_rank, holdout, tol : optional
        By default as in docs/models/complete.md.
    solver : "rbr", "fpc", "fpca", "aal" or "rbr-sdp"
    max_iter, random_state, verbose, server
        As for NMF.

    Attributes
    ----------
    row_factors_ : ndarray of shape (n_samples, n_components_)
    components_ : ndarray of shape (n_components_, n_features)
    row_offsets_, column_offsets_ : ndarray
        The second include the overall mean.
    mu_ : float
    row_names_ : ndarray of str
        The ids of the rows, if a Url had them.
    """

    _takes_nan = True
    _flags: ClassVar[dict[str, str]] = {"lower": "min_value", "upper": "max_value", "method": "solver"}

    def __init__(
        self, mu: float | None = None, *, exact: bool = False, center: str = "auto", scale_columns: bool | None = None,
        min_value: ArrayLike | None = None, max_value: ArrayLike | None = None, max_rank: int | None = None,
        holdout: float | None = None, solver: str = "rbr", tol: float | None = None, max_iter: int = 10_000,
        random_state: Seed = None, verbose: int = 0, server: Server = None,
    ) -> None:
        self.mu = mu
        self.exact = exact
        self.center = center
        self.scale_columns = scale_columns
        self.min_value = min_value
        self.max_value = max_value
        self.max_rank = max_rank
        self.holdout = holdout
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state
        self.verbose = verbose
        self.server = server

    def _reading(self, url: Url) -> pb.ReadOptions:
        return pb.ReadOptions(na=pb.MISSING_RULE_KEEP, duplicates=pb.DUPLICATE_RULE_MEAN)

    def fit(self, X: Input, y: object = None) -> MatrixCompletion:
        """Fit the observed entries."""
        self._check_number("mu", low=0, strict=True, optional=True)
        self._check_choice("exact", False, True)
        self._check_choice("center", *_CENTERS)
        self._check_choice("scale_columns", None, False, True)
        self._check_number("max_rank", low=1, high=4096, integer=True, optional=True)
        self._check_number("holdout", low=0, strict=True, high=0.5, optional=True)
        self._check_choice("solver", "rbr", "fpc", "fpca", "aal", "rbr-sdp")
        self._check_number("tol", low=0, optional=True)
        self._check_number("max_iter", low=1, integer=True)
        model = pb.Complete(
            mu=self.mu, exact=bool(self.exact), center=_CENTERS[self.center], max_rank=self.max_rank,
            lower=None if self.min_value is None else np.ravel(self.min_value).tolist(),
            upper=None if self.max_value is None else np.ravel(self.max_value).tolist(),
            holdout=self.holdout, scale_columns=None if self.scale_columns is None else bool(self.scale_columns))
        options = self._options(
            tol=self.tol, max_iter=self.max_iter, random_state=self.random_state, method=self.solver)
        result = self._solve(self._fit_input(X), pb.SubmitJobRequest(complete=model, options=options),
                             arrays=["L", "R", "row_offsets", "col_offsets", "col_scales", "bounds", "row_names"])
        self._keep_factors(result)
        details, cols = result.message.complete, self.components_.shape[1]
        self.mu_, self.row_offsets_ = details.mu, result["row_offsets"].ravel()
        self.column_offsets_ = result["col_offsets"].ravel() + details.mean
        self._scales = result["col_scales"].ravel() if "col_scales" in result else np.ones(cols)
        self._bounds = result["bounds"] if "bounds" in result else np.full((cols, 2), np.nan)
        return self

    def _clip(self, values: Floats, columns: NDArray[Any] | slice) -> Floats:
        details = self.result_.message.complete
        if details.HasField("scale"):
            values = np.clip(values, details.scale.lowest, details.scale.highest)
        return np.asarray(np.fmin(np.fmax(values, self._bounds[columns, 0]), self._bounds[columns, 1]))

    def _fold_in(self, X: Matrix) -> Iterator[tuple[Floats, NDArray[Any], Floats]]:
        """Yield each row's predictions before clipping, and its entries. Its factor is one ridge regression."""
        details, R = self.result_.message.complete, (self.components_ / self._scales).T
        ridge = max(details.mu, _LEAST_RIDGE * details.singular_values[0]) if details.singular_values else 1.0
        for columns, values in _rows.stored(X):
            centred, known = (values - self.column_offsets_[columns]) / self._scales[columns], R[columns]
            offset = centred.sum() / (len(values) + _OFFSET_PENALTY) if details.center == pb.COMPLETE_CENTER_BOTH else 0
            factor = np.linalg.solve(known.T @ known + ridge * np.eye(R.shape[1]), known.T @ (centred - offset))
            yield factor @ self.components_ + offset + self.column_offsets_, columns, values

    def _scores(self, X: Matrix) -> Iterator[tuple[Floats, NDArray[Any]]]:
        return ((scores, columns) for scores, columns, _ in self._fold_in(X))

    def transform(self, X: Input) -> Floats:
        """Return X as a dense array, with its missing entries filled in. It needs no cluster."""
        X = self._new_input(X)
        filled = np.empty(X.shape)
        for i, (predicted, columns, values) in enumerate(self._fold_in(X)):
            filled[i] = self._clip(predicted, slice(None))
            filled[i, columns] = values
        return filled

    def predict_entries(self, rows: ArrayLike, columns: ArrayLike) -> Floats:
        """Predict entries of the fitted matrix, given by their positions."""
        check_is_fitted(self)
        i, j = np.broadcast_arrays(rows, columns)
        products = np.einsum("...k,...k->...", self.row_factors_[i], self.components_.T[j])
        return self._clip(products + self.row_offsets_[i] + self.column_offsets_[j], j)


def _cleared_of_being_ids(data: Data) -> Data:
    """The cluster refuses a narrow dense table as lines of ids. With fractions in their place, it goes as sparse."""
    if isinstance(data, Url) or scipy.sparse.issparse(data) or data.shape[1] > _MOST_COLUMNS_OF_IDS:
        return data
    table = in_memory(data)
    return scipy.sparse.csr_matrix(table) if np.any(table[:, :2] % 1) else data


class ImplicitALS(ClassNamePrefixFeaturesOutMixin, _LowRank):  # type: ignore[misc]
    """Recommends columns to rows, from counts such as clicks, plays or purchases.

    Parameters
    ----------
    n_components : int, optional
    alpha : float, optional
        A count v has the confidence 1 + alpha v.
    regularization : float, optional
        The weight of half the factors' squared norms. Those of these three that are None are chosen by the recall of
        held-out entries.
    holdout : float, optional
        The share of those entries. By default 0.2, if there is something to choose.
    tol, max_iter, random_state, verbose, server
        As for NMF.

    Attributes
    ----------
    row_factors_ : ndarray of shape (n_samples, n_components_)
    components_ : ndarray of shape (n_components_, n_features)
    alpha_, regularization_ : float
    row_names_ : ndarray of str
        The ids of the rows, if a Url had them.
    """

    _nonnegative = True
    _flags: ClassVar[dict[str, str]] = {"rank": "n_components", "lambda": "regularization"}

    def __init__(
        self, n_components: int | None = None, *, alpha: float | None = None, regularization: float | None = None,
        holdout: float | None = None, tol: float = 1e-4, max_iter: int = 200, random_state: Seed = None,
        verbose: int = 0, server: Server = None,
    ) -> None:
        self.n_components = n_components
        self.alpha = alpha
        self.regularization = regularization
        self.holdout = holdout
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state
        self.verbose = verbose
        self.server = server

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def fit(self, X: Input, y: object = None) -> ImplicitALS:
        """Fit the counts."""
        self._check_number("n_components", low=1, high=2048, integer=True, optional=True)
        self._check_number("alpha", low=0, optional=True)
        self._check_number("regularization", low=0, strict=True, optional=True)
        self._check_number("holdout", low=0, strict=True, high=0.5, optional=True)
        self._check_number("tol", low=0)
        self._check_number("max_iter", low=1, integer=True)
        request = pb.SubmitJobRequest(
            implicit=pb.Implicit(
                rank=self.n_components, alpha=self.alpha, lambda_=self.regularization, holdout=self.holdout),
            options=self._options(tol=self.tol, max_iter=self.max_iter, random_state=self.random_state))
        result = self._solve(_cleared_of_being_ids(self._fit_input(X)), request, arrays=["L", "R", "row_names"])
        self._keep_factors(result)
        self.alpha_, self.regularization_ = result.message.implicit.alpha, result.message.implicit.lambda_
        return self

    def _fold_in(self, X: Matrix) -> Iterator[tuple[Floats, NDArray[Any]]]:
        """Yield each row's factor, which is one weighted ridge regression, and its positive columns."""
        R = self.components_.T
        gram = R.T @ R + self.regularization_ * np.eye(R.shape[1])
        for columns, counts in _rows.stored(X):
            seen, extra = columns[counts > 0], self.alpha_ * counts[counts > 0]
            yield np.linalg.solve(gram + (R[seen].T * extra) @ R[seen], (1 + extra) @ R[seen]), seen

    def _scores(self, X: Matrix) -> Iterator[tuple[Floats, NDArray[Any]]]:
        return ((factor @ self.components_, seen) for factor, seen in self._fold_in(X))

    def transform(self, X: Input) -> Floats:
        """Return the factors of X's rows. Their scores are that times components_. It needs no cluster."""
        return np.array([factor for factor, _ in self._fold_in(self._new_input(X))])

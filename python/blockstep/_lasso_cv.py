"""The lasso and the elastic net, with the penalty chosen by cross-validation along a path."""

from __future__ import annotations

import numbers
import sys
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from sklearn.metrics import mean_squared_error
from sklearn.model_selection import check_cv
from sklearn.utils.extmath import safe_sparse_dot

from . import _pb as pb
from ._base import Seed
from ._client import Server
from ._data import Floats, Input, Url
from ._lasso import Penalised
from ._result import Result
from ._supervised import Sample

Split = tuple[NDArray[np.intp], NDArray[np.intp]]

_DEFAULT_FOLDS = 5
# These are the API's limits.
_MOST_FOLDS, _MOST_PENALTIES = 1000, 2000
# scikit-learn's whole grid, where no coefficient would move at any penalty.
_IDLE_PENALTY = 1e-15


@dataclass(frozen=True)
class _Folds:
    """Splits that hold out each row once and train on all the rest, which one job can cross-validate."""

    count: int
    of_row: list[Floats]
    """A column of each row's fold, or none if the cluster deals them."""


@dataclass(frozen=True)
class _Path:
    l1_ratio: float
    alphas: Floats
    errors: Floats
    """The held-out mean squared errors, by penalty and split."""
    result: Result | None
    """The job, if it was one."""

    def pick(self, places: NDArray[np.intp]) -> _Path:
        return replace(self, alphas=self.alphas[places], errors=self.errors[places])


class ElasticNetCV(Penalised):
    """The elastic net along a path of penalties, with the parameters and attributes of scikit-learn's class.

    `alphas` may be the penalties or their number. A splitter that holds out each row once takes one job for each
    `l1_ratio`; any other takes one for each split.
    """

    def __init__(
        self, *, l1_ratio: Any = 0.5, eps: float = 1e-3, n_alphas: int = 100, alphas: Any = None,
        fit_intercept: bool = True, precompute: Any = "auto", max_iter: int = 1000, tol: float = 1e-4, cv: Any = None,
        copy_X: bool = True, verbose: int = 0, n_jobs: int | None = None, positive: bool = False,
        random_state: Seed = None, selection: str = "cyclic", server: Server = None,
    ) -> None:
        self.l1_ratio = l1_ratio
        self.eps = eps
        self.n_alphas = n_alphas
        self.alphas = alphas
        self.fit_intercept = fit_intercept
        self.precompute = precompute
        self.max_iter = max_iter
        self.tol = tol
        self.cv = cv
        self.copy_X = copy_X
        self.verbose = verbose
        self.n_jobs = n_jobs
        self.positive = positive
        self.random_state = random_state
        self.selection = selection
        self.server = server

    def fit(self, X: Input, y: Input = None, sample_weight: Input = None, *, groups: Input = None) -> ElasticNetCV:
        """Fit y; groups go to the splitter. If X is a URL, y and sample_weight name columns of the data."""
        self._check_parameters()
        self._check_number("eps", low=0, high=1, strict=True)
        ratios = self._numbers("l1_ratio", "a number from 0 to 1, or a list of them", high=1)
        grid = self._grid()
        sample = self._sample(X, y, sample_weight)
        splits = self._splits(sample, groups)
        paths = [self._path(sample, splits, ratio, grid) for ratio in ratios]

        errors = np.array([path.errors for path in paths])
        chosen, place = divmod(int(errors.mean(axis=2).argmin()), errors.shape[1])
        best = paths[chosen]
        self.alpha_, self.mse_path_ = best.alphas[place], np.squeeze(errors)
        own_grids = len(paths) > 1 and isinstance(grid, int)
        self.alphas_ = np.array([path.alphas for path in paths]) if own_grids else best.alphas
        if not isinstance(self, LassoCV):
            self.l1_ratio_ = best.l1_ratio
        # The cluster weighs the folds by their size where scikit-learn does not, so it may have chosen another.
        if best is paths[-1] and best.result is not None and best.result.message.lasso.lambda_ == self.alpha_:
            self._adopt(best.result)
        else:
            self._adopt(self._fit_one(sample, self.alpha_, best.l1_ratio))
        return self

    def _numbers(self, name: str, wanted: str, high: float) -> Floats:
        values = np.atleast_1d(getattr(self, name))
        if values.dtype.kind not in "iuf" or values.shape != (values.size,) or not values.size:
            self._reject(name, wanted)
        if not np.all((0 <= values) & (values <= high)):
            self._reject(name, wanted)
        return np.asarray(values, np.float64)

    def _grid(self) -> int | Floats:
        """Return the falling penalties, or their number."""
        if self.alphas is not None and not isinstance(self.alphas, numbers.Integral):
            return np.sort(self._numbers("alphas", "an int, or penalties of 0 or more", sys.float_info.max))[::-1]
        name = "n_alphas" if self.alphas is None else "alphas"
        self._check_number(name, low=1, high=_MOST_PENALTIES, integer=True)
        return int(getattr(self, name))

    def _splits(self, sample: Sample, groups: Input) -> _Folds | list[Split]:
        if isinstance(sample.data, Url):
            if groups is not None or not (self.cv is None or isinstance(self.cv, numbers.Integral)):
                self._refuse("cv", "the cluster deals the rows of a URL at random, so give the number of folds")
            self._check_number("cv", low=2, integer=True, optional=True)
            return _Folds(int(self.cv or _DEFAULT_FOLDS), [])
        rows = np.arange(sample.data.shape[0])
        found = check_cv(self.cv).split(rows[:, None], sample.responses[0], groups)
        splits = [(rows[train], rows[test]) for train, test in found]
        if not splits:
            self._refuse("cv", "it gives no split; a generator is used up by one fit")

        def covers(*parts: NDArray[np.intp]) -> bool:
            return bool(np.all(np.bincount(np.concatenate(parts), minlength=len(rows)) == 1))

        tests = [test for _, test in splits]
        if not (2 <= len(splits) <= _MOST_FOLDS and covers(*tests) and all(covers(*split) for split in splits)):
            return splits
        of_row = np.empty(len(rows))
        for fold, test in enumerate(tests):
            of_row[test] = fold
        return _Folds(len(splits), [of_row])

    def _path(self, sample: Sample, splits: _Folds | list[Split], l1_ratio: float, grid: int | Floats) -> _Path:
        if not isinstance(grid, int):
            # The cluster's path has two or more distinct penalties.
            distinct = np.unique(grid)
            lambdas = (distinct if len(distinct) > 1 else np.append(distinct, 2 * distinct + 1))[::-1]
            path = self._validate(sample, splits, pb.Lasso(l1_ratio=l1_ratio, lambdas=lambdas.tolist()))
            return path.pick(np.searchsorted(-lambdas, -grid))
        model = pb.Lasso(l1_ratio=l1_ratio, path_length=max(grid, 2), lambda_min_ratio=float(self.eps))
        if isinstance(splits, _Folds):
            path = self._validate(sample, splits, model)
            if len(path.alphas) > 1:
                return path.pick(np.arange(grid))
            alphas = path.alphas
        else:
            alphas = _penalties(self._run(sample, model, _Folds(0, []), []))
        return self._path(sample, splits, l1_ratio, alphas[:grid] if alphas.any() else np.full(grid, _IDLE_PENALTY))

    def _validate(self, sample: Sample, splits: _Folds | list[Split], model: pb.Lasso) -> _Path:
        if not isinstance(splits, _Folds):
            errors = np.column_stack([self._held_out_errors(sample, model, split) for split in splits])
            return _Path(model.l1_ratio, np.array(model.lambdas), errors, None)
        result = self._run(sample, model, splits, ["coef", "intercept", "fold_errors"])
        errors = result["fold_errors"].T if "fold_errors" in result else np.empty((0, 0))
        if errors.shape[1] < splits.count and result.message.stop_reason == pb.STOP_REASON_MAX_ITER:
            self._refuse("max_iter", "it ended the job before every fold was scored")
        return _Path(model.l1_ratio, _penalties(result), errors, result)

    def _held_out_errors(self, sample: Sample, model: pb.Lasso, split: Split) -> Floats:
        assert not isinstance(sample.data, Url)
        y, (train, test) = np.asarray(sample.responses[0]), split
        weights = sample.row_weights(len(y))
        training = replace(sample, weights=weights * np.bincount(train, minlength=len(y)))
        result = self._run(training, model, _Folds(0, []), ["path"])
        points = result.message.lasso.path
        if len(points) < len(model.lambdas):
            self._refuse("max_iter", "it ended the job before every penalty was solved")
        rows = (scipy.sparse.csr_matrix(sample.data) if scipy.sparse.issparse(sample.data) else sample.data)[test]
        fitted = safe_sparse_dot(rows, result.sparse("path").T, dense_output=True) + [p.intercept for p in points]
        truth = np.broadcast_to(y[test, None], fitted.shape)
        return np.asarray(mean_squared_error(truth, fitted, sample_weight=weights[test], multioutput="raw_values"))

    def _run(self, sample: Sample, model: pb.Lasso, folds: _Folds, arrays: list[str]) -> Result:
        request = self._request(sample, model, fits=(model.path_length or len(model.lambdas)) * (1 + folds.count) + 1)
        request.lasso.cv, request.lasso.given_folds = folds.count, bool(folds.of_row)
        request.lasso.path_tol, request.options.threads = self.tol, self._threads()
        return self._solve(sample.data, request, sample.targets(*folds.of_row), arrays=arrays)


def _penalties(result: Result) -> Floats:
    return np.array([point.lambda_ for point in result.message.lasso.path])


class LassoCV(ElasticNetCV):
    """The lasso along a path of penalties, with the parameters and attributes of scikit-learn's class.

    `alphas` may be the penalties or their number. A splitter that holds out each row once takes one job; any other
    takes one for each split.
    """

    def __init__(
        self, *, eps: float = 1e-3, n_alphas: int = 100, alphas: Any = None, fit_intercept: bool = True,
        precompute: Any = "auto", max_iter: int = 1000, tol: float = 1e-4, copy_X: bool = True, cv: Any = None,
        verbose: int = False, n_jobs: int | None = None, positive: bool = False, random_state: Seed = None,
        selection: str = "cyclic", server: Server = None,
    ) -> None:
        super().__init__(
            l1_ratio=1.0, eps=eps, n_alphas=n_alphas, alphas=alphas, fit_intercept=fit_intercept, precompute=precompute,
            max_iter=max_iter, tol=tol, cv=cv, copy_X=copy_X, verbose=verbose, n_jobs=n_jobs, positive=positive,
            random_state=random_state, selection=selection, server=server)

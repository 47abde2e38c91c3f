"""Quantile regression: of one response at one level, and of several at several."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.utils.extmath import safe_sparse_dot

from . import _pb as pb
from ._client import Server
from ._data import Floats, Input
from ._supervised import LinearRegressor, Regressor

_SOLVERS = ("highs", "highs-ds", "highs-ipm", "interior-point", "revised simplex", "warn")


class QuantileRegressor(LinearRegressor):
    """Linear regression of a quantile, with the parameters and attributes of scikit-learn's class.

    It minimises the mean pinball loss plus alpha |coef|_1. Whatever the solver, the fit is an exact vertex.
    """

    _flags = {"taus": "quantile", "lambda-l1": "alpha", "lambda-group": "alpha", "tune": "MultiQuantileRegressor"}
    _weights_differ = "where ties leave many minimisers, the rows' order decides the vertex"

    def __init__(
        self, *, quantile: float = 0.5, alpha: float = 1.0, fit_intercept: bool = True, solver: str = "highs",
        solver_options: Mapping[str, Any] | None = None, server: Server = None,
    ) -> None:
        self.quantile = quantile
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.solver = solver
        self.solver_options = solver_options
        self.server = server

    def fit(self, X: Input, y: Input = None, sample_weight: Input = None) -> QuantileRegressor:
        """Fit a quantile of y. If X is a URL, y and sample_weight name columns of the data."""
        self._check_flags("fit_intercept")
        self._check_number("quantile", low=0, high=1, strict=True)
        self._check_number("alpha", low=0)
        self._check_choice("solver", *_SOLVERS)
        if self.solver_options:
            self._refuse("solver_options", "they are SciPy's, and the cluster has its own simplex method")
        sample = self._sample(X, y, sample_weight)
        model = pb.Quantile(taus=[float(self.quantile)], lambda_l1=float(self.alpha), weighted=sample.weighted,
                            intercept=bool(self.fit_intercept), save_dual=False)
        result = self._solve(sample.data, pb.SubmitJobRequest(quantile=model), sample.targets(), arrays=["coef"])
        if result["coef"].shape[2] > 1:
            raise ValueError("QuantileRegressor fits one response, and the data has several: name one as y")
        terms = result["coef"][0, :, 0]
        self.coef_, self.intercept_, self.n_iter_ = terms[1:], terms[0], result.message.iterations
        return self


class MultiQuantileRegressor(Regressor):
    """Linear regression of several quantiles, of one response or of many that share structure.

    One response is fitted exactly at each level. With several, the coefficients are a low-rank part that all levels
    share, plus a few effects of single columns on single responses, which vary smoothly with the level. The penalties
    are on standardised columns. A parameter that is None takes the default of `blockstep fit quantile`.

    Parameters
    ----------
    quantiles : float or array-like, default=None
        Distinct levels between 0 and 1: by default 0.5, or for several responses 15 from 0.35 to 0.65.
    alpha_rank, alpha_group : float, default=None
        The penalties on the low-rank part and on each effect. With several responses, or with `tune`, an information
        criterion chooses those that are None.
    low_rank : bool, default=None
        Whether there is a low-rank part. False, with alpha_group=0 and n_basis=0, gives separate exact fits.
    n_basis : int, default=None
        The number of hat functions over the levels; 0 gives each level its own coefficients.
    tune : bool, default=False
    scale_responses : bool, default=None
        Whether the objective divides each response by its spread; by default, if those differ over tenfold.
    tol : float, default=None
        The duality gap at which to stop, over the objective.
    max_iter : int, default=None
    server : str or Client, default=None
        The cluster; by default, one on this machine.

    Attributes
    ----------
    quantiles_ : ndarray of shape (n_quantiles,)
    coef_ : ndarray of shape (n_quantiles, n_targets, n_columns)
        This and the other arrays have no index for the target if y is a vector.
    intercept_ : ndarray of shape (n_quantiles, n_targets)
    low_rank_coef_ : ndarray of shape (n_targets, n_columns)
        The part of coef_ that all levels share.
    sparse_coef_ : ndarray of shape (n_quantiles, n_targets, n_columns)
        The rest.
    rank_ : int
    alpha_rank_, alpha_group_ : float
    n_iter_ : int
    """

    _multi_output = True
    _flags = {"taus": "quantiles", "lambda-rank": "alpha_rank", "lambda-group": "alpha_group", "basis": "n_basis"}

    def __init__(
        self, quantiles: Any = None, *, alpha_rank: float | None = None, alpha_group: float | None = None,
        low_rank: bool | None = None, n_basis: int | None = None, tune: bool = False,
        scale_responses: bool | None = None, tol: float | None = None, max_iter: int | None = None,
        server: Server = None,
    ) -> None:
        self.quantiles = quantiles
        self.alpha_rank = alpha_rank
        self.alpha_group = alpha_group
        self.low_rank = low_rank
        self.n_basis = n_basis
        self.tune = tune
        self.scale_responses = scale_responses
        self.tol = tol
        self.max_iter = max_iter
        self.server = server

    def fit(self, X: Input, y: Input = None) -> MultiQuantileRegressor:
        """Fit the quantiles of y, or of its columns. If X is a URL, y names columns of the data."""
        request = self._request()
        sample = self._sample(X, y, None)
        result = self._solve(sample.data, request, sample.targets(), arrays=["coef", "low_rank", "sparse"])
        coef, details = result["coef"], result.message.quantile
        shared, own = (result["low_rank"], result["sparse"]) if "sparse" in result else (np.zeros_like(coef[0]), coef)
        target: Any = 0 if sample.flat and coef.shape[2] == 1 else slice(None)
        self.coef_, self.low_rank_coef_, self.sparse_coef_ = (
            np.swapaxes(terms, -1, -2)[..., target, 1:].copy() for terms in (coef, shared, own))
        self.intercept_ = coef[:, 0, target].copy()
        self.quantiles_ = np.array(result.message.parameters.quantile.taus)
        self.rank_, self.alpha_rank_, self.alpha_group_ = details.rank, details.lambda_rank, details.lambda_group
        self.n_iter_ = result.message.iterations
        return self

    def predict_quantiles(self, X: Input) -> Floats:
        """Return an array of shape (n_samples, n_quantiles, n_targets). Quantiles that would cross are sorted."""
        matrix = self._new_input(X)
        fitted = safe_sparse_dot(matrix, self.coef_.reshape(self.intercept_.size, -1).T, dense_output=True)
        quantiles: Floats = fitted.reshape(-1, *self.intercept_.shape) + self.intercept_
        quantiles[:, np.argsort(self.quantiles_)] = np.sort(quantiles, axis=1)
        return quantiles

    def predict(self, X: Input) -> Floats:
        """Return the quantile whose level is nearest to 0.5."""
        return self.predict_quantiles(X)[:, int(np.abs(self.quantiles_ - 0.5).argmin())]

    def _request(self) -> pb.SubmitJobRequest:
        self._check_flags("tune")
        for name in ("alpha_rank", "alpha_group", "tol"):
            self._check_number(name, low=0, optional=True)
        self._check_number("n_basis", low=0, integer=True, optional=True)
        self._check_number("max_iter", low=1, integer=True, optional=True)
        self._check_choice("low_rank", True, False, None)
        self._check_choice("scale_responses", True, False, None)
        levels = np.atleast_1d([] if self.quantiles is None else self.quantiles)
        if self.quantiles is not None and (levels.dtype.kind != "f" or levels.ndim > 1 or not levels.size):
            self._reject("quantiles", "one or more levels between 0 and 1")
        model = pb.Quantile(
            taus=levels.tolist(), lambda_rank=self.alpha_rank, lambda_group=self.alpha_group, basis=self.n_basis,
            low_rank=_optional(self.low_rank), scale_responses=_optional(self.scale_responses), tune=bool(self.tune),
            save_dual=False)
        return pb.SubmitJobRequest(quantile=model, options=self._options(tol=self.tol, max_iter=self.max_iter))


def _optional(flag: bool | None) -> bool | None:
    return None if flag is None else bool(flag)

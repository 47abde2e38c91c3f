"""The lasso and the elastic net at one penalty."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse

from . import _pb as pb
from ._base import Seed
from ._client import Server
from ._data import Floats, Input
from ._result import Result
from ._supervised import LinearRegressor, Sample, gap_for


class Penalised(LinearRegressor):
    """What these estimators share with their cross-validated forms."""

    _flags = {"lambda": "alpha", "lambda-min-ratio": "eps", "weights": "sample_weight", "intercept": "fit_intercept"}

    fit_intercept: bool
    precompute: Any
    max_iter: int
    tol: float
    positive: bool
    random_state: Seed
    dual_gap_: float | Floats
    n_iter_: int | list[int]

    def _check_parameters(self) -> None:
        self._check_flags("fit_intercept", "copy_X", "positive")
        self._check_number("max_iter", low=1, integer=True)
        self._check_number("tol", low=0)
        self._check_choice("selection", "cyclic", "random")
        if np.ndim(self.precompute):
            raise ValueError(f"{type(self).__name__} cannot honour a Gram matrix as precompute: "
                             "the cluster forms its own from X where that pays")
        self._check_choice("precompute", True, False, "auto")

    def _request(self, sample: Sample, model: pb.Lasso, fits: int = 1) -> pb.SubmitJobRequest:
        """Complete a model of so many fits, each of which may take max_iter iterations."""
        options = self._options(
            tol=gap_for(self.tol), max_iter=int(self.max_iter) * fits, random_state=self.random_state)
        request = pb.SubmitJobRequest(lasso=model, options=options)
        request.lasso.MergeFrom(pb.Lasso(lower=[0] if self.positive else None, weighted=sample.weighted,
                                         intercept=bool(self.fit_intercept), standardize=False))
        return request

    def _fit_one(self, sample: Sample, alpha: float, l1_ratio: float) -> Result:
        request = self._request(sample, pb.Lasso(lambda_=float(alpha), l1_ratio=float(l1_ratio)))
        return self._solve(sample.data, request, sample.targets(), arrays=["coef", "intercept"])

    def _adopt(self, result: Result) -> None:
        self.coef_, self.intercept_ = result["coef"], result["intercept"][0]
        self.dual_gap_, self.n_iter_ = result.certificate.absolute, result.message.iterations


class ElasticNet(Penalised):
    """Linear regression with L1 and L2 penalties, with the parameters and attributes of scikit-learn's class.

    It minimises RSS / (2 n) + alpha l1_ratio |coef|_1 + alpha (1 - l1_ratio) |coef|^2 / 2.
    """

    _multi_output = True

    def __init__(
        self, alpha: float = 1.0, *, l1_ratio: float = 0.5, fit_intercept: bool = True, precompute: Any = False,
        max_iter: int = 1000, copy_X: bool = True, tol: float = 1e-4, warm_start: bool = False, positive: bool = False,
        random_state: Seed = None, selection: str = "cyclic", server: Server = None,
    ) -> None:
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.precompute = precompute
        self.max_iter = max_iter
        self.copy_X = copy_X
        self.tol = tol
        self.warm_start = warm_start
        self.positive = positive
        self.random_state = random_state
        self.selection = selection
        self.server = server

    def fit(self, X: Input, y: Input = None, sample_weight: Input = None, check_input: bool = True) -> ElasticNet:
        """Fit y, or each of its columns. If X is a URL, y and sample_weight name columns of the data."""
        self._check_parameters()
        self._check_cold_start()
        self._check_number("alpha", low=0)
        self._check_number("l1_ratio", low=0, high=1)
        sample = self._sample(X, y, sample_weight)
        results = [self._fit_one(one, self.alpha, self.l1_ratio) for one in sample.each_response()]
        self._keep_worst(results)
        self._adopt(results[0])
        if not sample.flat:
            self.intercept_ = np.array([result["intercept"][0] for result in results])
        if len(results) > 1:
            self.coef_ = np.array([result["coef"] for result in results])
            self.dual_gap_ = np.array([result.certificate.absolute for result in results])
            self.n_iter_ = [result.message.iterations for result in results]
        return self

    @property
    def sparse_coef_(self) -> scipy.sparse.csr_matrix:
        return scipy.sparse.csr_matrix(self.coef_)


class Lasso(ElasticNet):
    """Linear regression with an L1 penalty, with the parameters and attributes of scikit-learn's class.

    It minimises RSS / (2 n) + alpha |coef|_1.
    """

    def __init__(
        self, alpha: float = 1.0, *, fit_intercept: bool = True, precompute: Any = False, copy_X: bool = True,
        max_iter: int = 1000, tol: float = 1e-4, warm_start: bool = False, positive: bool = False,
        random_state: Seed = None, selection: str = "cyclic", server: Server = None,
    ) -> None:
        super().__init__(
            alpha, l1_ratio=1.0, fit_intercept=fit_intercept, precompute=precompute, max_iter=max_iter, copy_X=copy_X,
            tol=tol, warm_start=warm_start, positive=positive, random_state=random_state, selection=selection,
            server=server)

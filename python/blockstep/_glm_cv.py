"""Logistic and Poisson regression along a cross-validated path of the elastic net, as glmnet fits them."""

from __future__ import annotations

from typing import Any

import numpy as np

from . import _pb as pb
from ._base import Seed
from ._client import Server
from ._data import Input, Url
from ._logistic import LogisticModel
from ._poisson import PoissonModel
from ._result import Result
from ._supervised import ClassWeight, Sample, Supervised

_CHOICES = {"best": pb.LASSO_CHOICE_BEST, "one_se": pb.LASSO_CHOICE_ONE_SE}
_ARRAYS = ["coef", "intercept", "classes"]


class _NetCV(Supervised):
    _flags = {"lambda-min-ratio": "eps", "path-length": "n_alphas", "weights": "sample_weight", "cv": "n_folds"}
    _weights_differ = "the folds are dealt at random, so the copies of a row are parted"

    def __init__(
        self, *, l1_ratio: float = 1.0, n_alphas: int = 100, eps: float | None = None, n_folds: int = 5,
        choose: str = "best", standardize: bool = True, fit_intercept: bool = True, tol: float | None = None,
        max_iter: int | None = None, random_state: Seed = None, server: Server = None,
    ) -> None:
        self.l1_ratio = l1_ratio
        self.n_alphas = n_alphas
        self.eps = eps
        self.n_folds = n_folds
        self.choose = choose
        self.standardize = standardize
        self.fit_intercept = fit_intercept
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state
        self.server = server

    def _check_parameters(self) -> None:
        self._check_flags("standardize", "fit_intercept")
        self._check_number("l1_ratio", low=0, high=1)
        self._check_number("n_alphas", low=2, integer=True)
        self._check_number("eps", low=0, high=1, strict=True, optional=True)
        self._check_number("n_folds", low=2, integer=True)
        self._check_number("tol", low=0, optional=True)
        self._check_number("max_iter", low=1, integer=True, optional=True)
        self._check_choice("choose", *_CHOICES)

    def _path_fields(self, sample: Sample) -> dict[str, Any]:
        if not isinstance(sample.data, Url) and sample.data.shape[0] < self.n_folds:
            self._refuse("n_folds", f"there are only n_samples={sample.data.shape[0]}")
        return {
            "l1_ratio": float(self.l1_ratio), "path_length": int(self.n_alphas), "lambda_min_ratio": self.eps,
            "cv": int(self.n_folds), "choose": _CHOICES[self.choose], "standardize": bool(self.standardize),
            "intercept": bool(self.fit_intercept), "weighted": sample.weighted,
        }

    def _path_options(self) -> pb.Options:
        return self._options(tol=self.tol, max_iter=self.max_iter, random_state=self.random_state)

    def _record_path(self, result: Result, details: pb.GlmDetails) -> None:
        scored = details.HasField("cv")
        self.alpha_, self.n_iter_ = details.lambda_, result.message.iterations
        self.alphas_ = np.array([point.lambda_ for point in details.path])
        self.deviance_path_ = np.array([point.cv_error if scored else np.nan for point in details.path])
        self.deviance_se_path_ = np.array([point.cv_standard_error if scored else np.nan for point in details.path])


_DOC = """

    It minimises the mean loss plus alpha (l1_ratio |s coef|_1 + (1 - l1_ratio) |s coef|^2 / 2) for each alpha of a
    path, and keeps the one of least held-out deviance. s has the columns' standard deviations, or ones.

    Parameters
    ----------
    l1_ratio : float, default=1.0
    n_alphas : int, default=100
        The length of the path, which starts at the least penalty that leaves every coefficient 0.
    eps : float, default=None
        The last penalty over the first; by default 1e-4 with more rows than columns, and else 1e-2.
    n_folds : int, default=5
        The number of folds, which are stratified and dealt by random_state.
    choose : "best" or "one_se", default="best"
        The second takes the largest penalty within a standard error of the best.
    standardize, fit_intercept : bool, default=True
        coef_ is in the data's units either way.
    tol : float, default=None
        The duality gap over the objective; by default 1e-6 for coef_, and 3e-3 along the path.
    max_iter : int, default=None
        A limit on the iterations of the whole job.
    random_state : int or RandomState, default=None
    server : str or Client, default=None
        The cluster; by default, one on this machine.

    Attributes
    ----------
    alpha_ : float
    alphas_, deviance_path_, deviance_se_path_ : ndarray of shape (n_alphas,)
        The penalties, their mean held-out deviances, and the standard errors of those.
    """


class LogisticNetCV(_NetCV, LogisticModel):
    __doc__ = "A cross-validated elastic net for classes. class_weight and the methods are LogisticRegression's." + _DOC

    def __init__(
        self, *, l1_ratio: float = 1.0, n_alphas: int = 100, eps: float | None = None, n_folds: int = 5,
        choose: str = "best", standardize: bool = True, fit_intercept: bool = True, class_weight: ClassWeight = None,
        tol: float | None = None, max_iter: int | None = None, random_state: Seed = None, server: Server = None,
    ) -> None:
        super().__init__(
            l1_ratio=l1_ratio, n_alphas=n_alphas, eps=eps, n_folds=n_folds, choose=choose, standardize=standardize,
            fit_intercept=fit_intercept, tol=tol, max_iter=max_iter, random_state=random_state, server=server)
        self.class_weight = class_weight

    def fit(self, X: Input, y: Input = None, sample_weight: Input = None) -> LogisticNetCV:
        """Fit the classes y. If X is a URL, y and sample_weight name columns of the data."""
        self._check_parameters()
        sample = self._sample(X, y, sample_weight)
        model = pb.Logistic(**self._path_fields(sample), balanced=self._balanced(), class_weights=self._class_weights())
        request = pb.SubmitJobRequest(logistic=model, options=self._path_options())
        result = self._solve(sample.data, request, sample.targets(), classes=self._class_names(), arrays=_ARRAYS)
        self._adopt(result)
        self._record_path(result, result.message.logistic)
        return self


class PoissonNetCV(_NetCV, PoissonModel):
    __doc__ = "A cross-validated elastic net for counts or rates. The methods are PoissonRegressor's." + _DOC

    def fit(self, X: Input, y: Input = None, sample_weight: Input = None) -> PoissonNetCV:
        """Fit the counts or rates y. If X is a URL, y and sample_weight name columns of the data."""
        self._check_parameters()
        sample = self._sample(X, y, sample_weight)
        request = pb.SubmitJobRequest(poisson=pb.Poisson(**self._path_fields(sample)), options=self._path_options())
        result = self._solve(sample.data, request, sample.targets(), arrays=_ARRAYS)
        self.coef_, self.intercept_ = result["coef"], result["intercept"][0]
        self._record_path(result, result.message.poisson)
        return self

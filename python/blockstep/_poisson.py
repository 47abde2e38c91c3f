"""Poisson regression at one penalty."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.metrics import d2_tweedie_score

from . import _pb as pb
from ._client import Server
from ._data import Floats, Input
from ._supervised import Regressor, gap_for


class PoissonModel(Regressor):
    """The predictions of a fitted Poisson regression."""

    _flags = {"lambda": "alpha", "weights": "sample_weight", "intercept": "fit_intercept"}

    coef_: Floats
    intercept_: float

    def _more_tags(self) -> dict[str, object]:
        return {"requires_positive_y": True}

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags

    def predict(self, X: Input) -> Floats:
        """Return each row's expected count."""
        return np.exp(self._linear(X))

    def score(self, X: Input, y: Input, sample_weight: Input = None) -> float:
        """Return the share of the deviance that the fit explains."""
        return float(d2_tweedie_score(y, self.predict(X), sample_weight=sample_weight, power=1))


class PoissonRegressor(PoissonModel):
    """Poisson regression with a log link, with the parameters and attributes of scikit-learn's class.

    It minimises half the mean deviance plus alpha |coef|^2 / 2.
    """

    def __init__(
        self, *, alpha: float = 1.0, fit_intercept: bool = True, solver: str = "lbfgs", max_iter: int = 100,
        tol: float = 1e-4, warm_start: bool = False, verbose: int = 0, server: Server = None,
    ) -> None:
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.solver = solver
        self.max_iter = max_iter
        self.tol = tol
        self.warm_start = warm_start
        self.verbose = verbose
        self.server = server

    def fit(self, X: Input, y: Input = None, sample_weight: Input = None) -> PoissonRegressor:
        """Fit the counts or rates y. If X is a URL, y and sample_weight name columns of the data."""
        self._check_flags("fit_intercept")
        self._check_cold_start()
        self._check_number("alpha", low=0)
        self._check_number("max_iter", low=1, integer=True)
        self._check_number("tol", low=0)
        self._check_choice("solver", "lbfgs", "newton-cholesky", "newton-cg")
        sample = self._sample(X, y, sample_weight)
        model = pb.Poisson(lambda_=float(self.alpha), l1_ratio=0, intercept=bool(self.fit_intercept),
                           standardize=False, weighted=sample.weighted)
        options = self._options(tol=gap_for(self.tol), max_iter=self.max_iter)
        request = pb.SubmitJobRequest(poisson=model, options=options)
        result = self._solve(sample.data, request, sample.targets(), arrays=["coef", "intercept"])
        self.coef_, self.intercept_, self.n_iter_ = result["coef"], result["intercept"][0], result.message.iterations
        return self

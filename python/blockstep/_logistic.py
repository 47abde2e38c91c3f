"""Logistic regression at one penalty."""

from __future__ import annotations

import inspect
from dataclasses import replace
from typing import Literal

import numpy as np
import scipy.sparse
import sklearn.linear_model
from scipy.special import log_expit, log_softmax
from sklearn.utils.validation import check_is_fitted

from . import _pb as pb
from ._base import Seed
from ._client import Server
from ._data import Floats, Input, Url, in_memory
from ._errors import warn
from ._result import Result
from ._supervised import Classifier, ClassWeight, Labels, Sample, gap_for

# Since scikit-learn 1.8, l1_ratio and C name the penalty. The defaults are those of the release that is installed.
_THEIRS = inspect.signature(sklearn.linear_model.LogisticRegression).parameters
_PENALTY: str = _THEIRS["penalty"].default if "penalty" in _THEIRS else "deprecated"
_L1_RATIO: float | None = _THEIRS["l1_ratio"].default

_SOLVERS = ("auto", "lbfgs", "liblinear", "newton-cg", "newton-cholesky", "sag", "saga")
_ARRAYS = ["coef", "intercept", "classes"]


class LogisticModel(Classifier):
    """The predictions of a fitted logistic regression."""

    _flags = {"lambda": "penalty", "weights": "sample_weight", "intercept": "fit_intercept"}

    coef_: Floats
    intercept_: Floats
    # With "odds", each score is the log odds of its class. With "softmax", that of two classes is half of them.
    _link: Literal["odds", "softmax"]

    def decision_function(self, X: Input) -> Floats:
        """Return each class's score or, of two classes, the second's."""
        scores = self._linear(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: Input) -> Labels:
        """Return each row's likeliest class."""
        scores = self.decision_function(X)
        labels: Labels = self.classes_[(scores > 0).astype(np.intp) if scores.ndim == 1 else scores.argmax(axis=1)]
        return labels

    def predict_log_proba(self, X: Input) -> Floats:
        """Return the logarithms of predict_proba."""
        scores = self.decision_function(X)
        if scores.ndim == 1:
            scores = np.column_stack([-scores, scores])
        return np.asarray(log_softmax(scores if self._link == "softmax" else log_expit(scores), axis=1))

    def predict_proba(self, X: Input) -> Floats:
        """Return each row's probability of each of classes_."""
        return np.exp(self.predict_log_proba(X))

    def _adopt(self, result: Result) -> None:
        self._record_classes(result)
        self.coef_, self.intercept_ = np.atleast_2d(result["coef"]), result["intercept"]
        self._link = "softmax" if len(self.classes_) > 2 else "odds"


class LogisticRegression(LogisticModel):
    """Logistic regression of two classes or many, with the parameters and attributes of scikit-learn's class.

    It minimises C times the summed log loss, plus l1_ratio |coef|_1 + (1 - l1_ratio) |coef|^2 / 2. Every solver takes
    every penalty, and only "liblinear" changes the fit: as there, it penalises the intercept, and fits each of several
    classes against the rest.
    """

    def __init__(
        self, penalty: str | None = _PENALTY, *, dual: bool = False, tol: float = 1e-4, C: float = 1.0,
        fit_intercept: bool = True, intercept_scaling: float = 1, class_weight: ClassWeight = None,
        random_state: Seed = None, solver: str = "lbfgs", max_iter: int = 100, multi_class: str = "auto",
        verbose: int = 0, warm_start: bool = False, n_jobs: int | None = None, l1_ratio: float | None = _L1_RATIO,
        server: Server = None,
    ) -> None:
        self.penalty = penalty
        self.dual = dual
        self.tol = tol
        self.C = C
        self.fit_intercept = fit_intercept
        self.intercept_scaling = intercept_scaling
        self.class_weight = class_weight
        self.random_state = random_state
        self.solver = solver
        self.max_iter = max_iter
        self.multi_class = multi_class
        self.verbose = verbose
        self.warm_start = warm_start
        self.n_jobs = n_jobs
        self.l1_ratio = l1_ratio
        self.server = server

    def fit(self, X: Input, y: Input = None, sample_weight: Input = None) -> LogisticRegression:
        """Fit the classes y. If X is a URL, y names a column of the data."""
        self._check_parameters()
        l1, l2 = self._penalties()
        sample = self._sample(X, y, sample_weight)
        if isinstance(sample.data, Url):
            self._fit_in_storage(sample, l1, l2)
        elif self.solver == "liblinear" and self.fit_intercept:
            self._fit_with_constant(sample, l1, l2)
        else:
            self._fit_in_memory(sample, l1, l2, bool(self.fit_intercept))
        return self

    def sparsify(self) -> LogisticRegression:
        """Hold coef_ as a sparse matrix."""
        check_is_fitted(self)
        self.coef_ = scipy.sparse.csr_matrix(self.coef_)
        return self

    def densify(self) -> LogisticRegression:
        """Hold coef_ as an array."""
        check_is_fitted(self)
        self.coef_ = scipy.sparse.csr_matrix(self.coef_).toarray()
        return self

    def _check_parameters(self) -> None:
        self._check_flags("dual", "fit_intercept")
        self._check_cold_start()
        self._check_number("tol", low=0)
        self._check_number("max_iter", low=1, integer=True)
        self._check_number("intercept_scaling", low=0, strict=True)
        self._check_choice("solver", *_SOLVERS)
        self._check_choice("multi_class", "auto", "ovr", "multinomial", "deprecated")
        if self.solver == "liblinear" and self.multi_class == "multinomial":
            self._refuse("multi_class", "solver='liblinear' fits each class against the rest")
        if self.solver != "liblinear" and self.intercept_scaling != 1:
            self._warn_unused("intercept_scaling", "only solver='liblinear' penalises the intercept")

    def _warn_unused(self, name: str, why: str) -> None:
        """scikit-learn defines such a fit, and a search over a grid is full of them, so it is no error."""
        warn(f"{name}={getattr(self, name)!r} has no effect, here as in scikit-learn: {why}")

    def _penalties(self) -> tuple[float, float]:
        """Return the weights of the two norms beside the summed loss."""
        self._check_choice("penalty", "l1", "l2", "elasticnet", "none", None, "deprecated")
        self._check_number("l1_ratio", low=0, high=1, optional=self.penalty != "elasticnet")
        if self.C != np.inf:
            self._check_number("C", low=0, strict=True)
        ratio = (self.l1_ratio or 0.0) if self.penalty in ("elasticnet", "deprecated") else float(self.penalty == "l1")
        if self.l1_ratio not in (ratio, None, _L1_RATIO):
            self._warn_unused("l1_ratio", f"penalty={self.penalty!r} overrides it; give penalty='elasticnet'")
        if self.penalty in ("none", None):
            if self.C not in (1, np.inf):
                self._warn_unused("C", f"penalty={self.penalty!r} leaves it nothing to weigh")
            return 0, 0
        return ratio / self.C, (1 - ratio) / self.C

    def _against_the_rest(self) -> bool:
        return self.multi_class == "ovr" or self.solver == "liblinear"

    def _request(self, sample: Sample, l1: float, l2: float, total: float, intercept: bool) -> pb.SubmitJobRequest:
        """The cluster takes the mean loss, so its penalty is over the total weight."""
        model = pb.Logistic(
            lambda_=float((l1 + l2) / total), l1_ratio=float(l1 / (l1 + l2)) if l1 else 0.0, intercept=intercept,
            standardize=False, weighted=sample.weighted, balanced=self._balanced())
        options = self._options(tol=gap_for(self.tol), max_iter=self.max_iter, random_state=self.random_state)
        options.threads = self._threads()
        return pb.SubmitJobRequest(logistic=model, options=options)

    def _fit_in_memory(self, sample: Sample, l1: float, l2: float, intercept: bool) -> None:
        codes, names = np.asarray(sample.responses[0], np.intp), self._class_names()
        weights = sample.row_weights(len(codes))
        if by_class := [given.weight for given in self._class_weights()]:
            weights = weights * np.array(by_class)[codes]
            sample = replace(sample, weights=weights)
        # Two classes that each have coefficients split the log odds between them, which halves the squared norm.
        halved = self.multi_class == "multinomial" and len(self.classes_) == 2
        request = self._request(sample, l1, l2 / 2 if halved else l2, weights.sum(), intercept)
        if len(self.classes_) == 2 or not self._against_the_rest():
            results = [self._solve(sample.data, request, sample.targets(), classes=names, arrays=_ARRAYS)]
            self._adopt(results[0])
        else:
            if self.class_weight is not None:
                self._refuse("class_weight", "it is ambiguous for one class against the rest; use sample_weight")
            each = (replace(sample, responses=[(codes == code) * 1.0]) for code in range(len(self.classes_)))
            results = [self._solve(one.data, request, one.targets(), arrays=_ARRAYS) for one in each]
            self._keep_worst(results)
            self.coef_, self._link = np.array([result["coef"] for result in results]), "odds"
            self.intercept_ = np.concatenate([result["intercept"] for result in results])
        if halved:
            self.coef_, self.intercept_, self._link = self.coef_ / 2, self.intercept_ / 2, "softmax"
        self.n_iter_ = np.array([result.message.iterations for result in results], np.int32)

    def _fit_with_constant(self, sample: Sample, l1: float, l2: float) -> None:
        """Fit the intercept as the coefficient of one more column, as LIBLINEAR does."""
        assert not isinstance(sample.data, Url)
        matrix = in_memory(sample.data)
        stack = scipy.sparse.hstack if scipy.sparse.issparse(matrix) else np.hstack
        wider = stack([matrix, np.full((matrix.shape[0], 1), float(self.intercept_scaling))])
        if named := hasattr(self, "columns_"):
            self.columns_ = np.append(self.columns_, "(intercept)")
        self._fit_in_memory(replace(sample, data=wider), l1, l2, intercept=False)
        self.coef_, self.intercept_ = self.coef_[:, :-1], self.coef_[:, -1] * self.intercept_scaling
        if named:
            self.columns_ = self.columns_[:-1]

    def _fit_in_storage(self, sample: Sample, l1: float, l2: float) -> None:
        if l1 + l2 > 0 and (sample.weighted or self._class_weights()):
            raise ValueError("LogisticRegression cannot honour weights with a URL, as C is relative to their sum: "
                             "load the data, give class_weight='balanced', or use LogisticNetCV")
        if self.solver == "liblinear":
            self._refuse("solver", "it changes the data, so load that first")
        if self.multi_class in ("ovr", "multinomial"):
            self._refuse("multi_class", "a URL's classes are not known beforehand, so leave it out")
        with self._store(sample.data, sample.targets()) as dataset:
            request = self._request(sample, l1, l2, dataset.rows, bool(self.fit_intercept))
            request.logistic.class_weights.extend(self._class_weights())
            result = self._solve(dataset, request, arrays=_ARRAYS)
        self._adopt(result)
        self.n_iter_ = np.array([result.message.iterations], np.int32)

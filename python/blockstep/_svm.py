"""Support vector classification and regression."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.special import expit
from sklearn.exceptions import NotFittedError
from sklearn.metrics.pairwise import pairwise_kernels
from sklearn.utils.extmath import safe_sparse_dot
from sklearn.utils.metaestimators import available_if

from . import _pb as pb
from ._base import Seed
from ._client import Server
from ._data import Floats, Input, Matrix
from ._result import Result
from ._supervised import Classifier, ClassWeight, Labels, Regressor, Sample, Supervised

_KERNELS = {
    "linear": pb.SVM_KERNEL_LINEAR, "poly": pb.SVM_KERNEL_POLYNOMIAL, "rbf": pb.SVM_KERNEL_RBF,
    "sigmoid": pb.SVM_KERNEL_SIGMOID,
}
_ARRAYS = ["support", "support_classes", "support_vectors", "dual_coef", "intercept", "coef", "platt", "classes"]
# A prediction holds about this many kernel values or decisions at a time.
_CHUNK = 1 << 22
# As in LIBSVM, no pair's probability is taken as certain.
_LEAST_PROBABILITY = 1e-7


class _Machine(Supervised):
    """A fit is a decision function for each pair of classes, or one for a regression."""

    _flags = {"cost": "C", "cache-mb": "cache_size", "scale": "a StandardScaler"}
    _weights_differ = "as in scikit-learn, gamma='scale' ignores the weights, and tol leaves three digits"

    kernel: str
    C: float
    gamma: float | str
    degree: int
    coef0: float
    tol: float
    cache_size: float
    max_iter: int

    def _check_parameters(self) -> None:
        if callable(self.kernel) or self.kernel == "precomputed":
            self._refuse("kernel", f"the cluster computes the kernel itself, so give one of {', '.join(_KERNELS)}")
        self._check_choice("kernel", *_KERNELS)
        self._check_flags("shrinking")
        for name in ("C", "tol", "cache_size"):
            self._check_number(name, low=0, strict=True)
        self._check_number("coef0")
        self._check_number("degree", low=int(self.kernel == "poly"), integer=True)
        if self.max_iter != -1:
            self._check_number("max_iter", low=1, integer=True)
        if isinstance(self.gamma, str):
            self._check_choice("gamma", "scale", "auto")
        else:
            self._check_number("gamma", low=0, strict=self.kernel != "linear")

    def _kernel_fields(self, sample: Sample) -> dict[str, Any]:
        """Return the fields that the two models share. The cluster refuses those that the kernel lacks."""
        fields: dict[str, Any] = {"kernel": _KERNELS[self.kernel], "cost": float(self.C), "weighted": sample.weighted}
        if self.kernel != "linear":
            fields["cache_mb"] = int(self.cache_size)
            if isinstance(self.gamma, str):
                fields["gamma_scale"] = self.gamma == "scale"
            else:
                fields["gamma"] = float(self.gamma)
        if self.kernel in ("poly", "sigmoid"):
            fields.update(coef0=float(self.coef0), degree=int(self.degree) if self.kernel == "poly" else None)
        return fields

    def _limits(self, random_state: Seed = None) -> pb.Options:
        return self._options(tol=self.tol, max_iter=None if self.max_iter == -1 else self.max_iter,
                             random_state=random_state)

    def _adopt(self, result: Result, gamma: float, classes: NDArray[np.intp], count: int) -> None:
        """Lay a result out as scikit-learn does, given the class of each support vector, of so many."""
        dataset, order = result.message.dataset, np.argsort(classes, kind="stable")
        # With more than two classes, scikit-learn keeps LIBSVM's sign, which favours a pair's first.
        sign = 1 if count == 2 else -1
        dual = sign * result["dual_coef"][order]
        vectors = result.sparse("support_vectors") if dataset.sparse else result["support_vectors"]
        layout = scipy.sparse.csr_matrix if dataset.sparse else np.ascontiguousarray
        self.support_, self.support_vectors_ = result["support"][order].astype(np.int32), vectors[order]
        self.dual_coef_, self.intercept_ = layout(dual.T), sign * result["intercept"]
        self.fit_status_, self.shape_fit_ = int(not result.converged), (dataset.rows, dataset.cols)
        self._kernel = {"metric": self.kernel, "gamma": gamma, "degree": self.degree, "coef0": self.coef0}

        # A vector's coefficients are against each other class in turn. _by_pair has them by pair instead.
        own, column = np.broadcast_arrays(classes[order, None], np.arange(count - 1))
        first, second = np.minimum(own, column), np.maximum(own, column + 1)
        pairs, places = first * (2 * count - first - 1) // 2 + second - first - 1, np.indices(dual.shape)[0]
        shape = (len(self.intercept_), len(order))
        self._by_pair = scipy.sparse.csr_matrix((dual.ravel(), (pairs.ravel(), places.ravel())), shape=shape)
        self._planes = None
        if "coef" in result:  # It has digits that the sum over the vectors may lose.
            self._planes, self.intercept_ = layout(sign * result["coef"][:, 1:]), sign * result["coef"][:, 0]
        elif self.kernel == "linear":
            self._planes = layout(self._by_pair @ self.support_vectors_)

    @property
    def coef_(self) -> Matrix:
        """The weights of each pair's hyperplane."""
        if self._planes is None:
            raise AttributeError("coef_ is only available when using a linear kernel")
        return self._planes

    def _map_decisions(self, X: Input, then: Callable[[Floats], NDArray[Any]]) -> NDArray[Any]:
        """Join what a function makes of the rows' decision values, a chunk of rows at a time."""
        matrix, vectors = self._new_input(X), self.support_vectors_
        if sparse := scipy.sparse.issparse(matrix):
            matrix = scipy.sparse.csr_matrix(matrix)
        # Distances are taken from products, which lose the digits of columns that lie far from 0.
        centred = self._kernel["metric"] == "rbf" and vectors.size and not (sparse or scipy.sparse.issparse(vectors))
        centre = vectors.mean(axis=0) if centred else None
        vectors = vectors if centre is None else vectors - centre
        step, parts = max(1, _CHUNK // max(vectors.shape[0], 2 * len(self.intercept_))), []
        for start in range(0, matrix.shape[0], step):
            rows = matrix[start:start + step].astype(np.float64, copy=False)
            parts.append(then(self._sums(rows if centre is None else rows - centre, vectors) + self.intercept_))
        return np.concatenate(parts)

    def _sums(self, rows: Matrix, vectors: Matrix) -> Floats:
        if self._planes is not None:
            return np.asarray(safe_sparse_dot(rows, self._planes.T, dense_output=True))
        if not vectors.shape[0]:
            return np.zeros((rows.shape[0], len(self.intercept_)))
        return np.asarray(self._by_pair @ pairwise_kernels(vectors, rows, filter_params=True, **self._kernel)).T


def _has_probabilities(estimator: SVC) -> bool:
    if estimator.probability in (False, "deprecated"):
        raise AttributeError("predict_proba is not available when probability=False")
    return True


class SVC(_Machine, Classifier):
    """A support vector classifier, with the parameters and attributes of scikit-learn's class.

    The kernel is "rbf", "linear", "poly" or "sigmoid". An iteration solves for hundreds of coefficients at once.
    """

    def __init__(
        self, *, C: float = 1.0, kernel: str = "rbf", degree: int = 3, gamma: float | str = "scale", coef0: float = 0.0,
        shrinking: bool = True, probability: bool | str = False, tol: float = 1e-3, cache_size: float = 200,
        class_weight: ClassWeight = None, verbose: bool = False, max_iter: int = -1,
        decision_function_shape: str = "ovr", break_ties: bool = False, random_state: Seed = None,
        server: Server = None,
    ) -> None:
        self.C = C
        self.kernel = kernel
        self.degree = degree
        self.gamma = gamma
        self.coef0 = coef0
        self.shrinking = shrinking
        self.probability = probability
        self.tol = tol
        self.cache_size = cache_size
        self.class_weight = class_weight
        self.verbose = verbose
        self.max_iter = max_iter
        self.decision_function_shape = decision_function_shape
        self.break_ties = break_ties
        self.random_state = random_state
        self.server = server

    def fit(self, X: Input, y: Input = None, sample_weight: Input = None) -> SVC:
        """Fit the classes y. If X is a URL, y and sample_weight name columns of the data."""
        self._check_parameters()
        self._check_flags("break_ties")
        self._check_choice("probability", True, False, "deprecated")
        self._check_choice("decision_function_shape", "ovr", "ovo")
        sample = self._sample(X, y, sample_weight)
        model = pb.Svm(**self._kernel_fields(sample), categorical=True, probability=hasattr(self, "predict_proba"),
                       balanced=self._balanced(), class_weights=self._class_weights())
        request = pb.SubmitJobRequest(svm=model, options=self._limits(self.random_state))
        result = self._solve(sample.data, request, sample.targets(), classes=self._class_names(), arrays=_ARRAYS)
        self._record_classes(result)
        details = result.message.svm
        self._adopt(result, details.gamma, result["support_classes"].astype(np.intp), len(self.classes_))
        self.class_weight_ = np.array([one.weight for one in details.classes])
        self.n_support_ = np.array([one.support_vectors for one in details.classes], np.int32)
        self.n_iter_ = np.full(len(self.intercept_), result.message.iterations, np.int32)
        sigmoids = result["platt"] if "platt" in result else np.empty((0, 2))
        self.probA_, self.probB_ = -sigmoids[:, 0], sigmoids[:, 1].copy()
        return self

    def decision_function(self, X: Input) -> Floats:
        """Return a score for each class, or with "ovo" for each pair. Of two classes it is the second's."""
        return np.asarray(self._map_decisions(X, self._scores))

    def predict(self, X: Input) -> Labels:
        """Return the class that wins most pairs."""
        if self.break_ties and self.decision_function_shape == "ovo":
            raise ValueError("break_ties must be False when decision_function_shape is 'ovo'")
        rank = self._ranks if self.break_ties else self._votes
        winners = self._map_decisions(X, lambda decisions: np.asarray(rank(self._for_first(decisions)).argmax(axis=1)))
        labels: Labels = self.classes_[winners]
        return labels

    @available_if(_has_probabilities)  # type: ignore[misc]
    def predict_proba(self, X: Input) -> Floats:
        """Return each row's probability of each of classes_, by Platt's sigmoids."""
        return np.asarray(self._map_decisions(X, self._probabilities))

    @available_if(_has_probabilities)  # type: ignore[misc]
    def predict_log_proba(self, X: Input) -> Floats:
        """Return the logarithms of predict_proba."""
        return np.asarray(np.log(self.predict_proba(X)))

    def _for_first(self, decisions: Floats) -> Floats:
        return -decisions if len(self.classes_) == 2 else decisions

    def _table(self, of_first: NDArray[Any], of_second: NDArray[Any]) -> Floats:
        """Return an array whose [row, i, j] is class i's figure in its pair with j."""
        count = len(self.classes_)
        table, (first, second) = np.zeros((len(of_first), count, count)), np.triu_indices(count, 1)
        table[:, first, second], table[:, second, first] = of_first, of_second
        return table

    def _votes(self, for_first: Floats) -> Floats:
        return np.asarray(self._table(for_first > 0, for_first <= 0).sum(axis=2))

    def _ranks(self, for_first: Floats) -> Floats:
        """Return the votes, with the summed decisions squeezed into a third of a vote either way to break ties."""
        margins = self._table(for_first, -for_first).sum(axis=2)
        return np.asarray(self._votes(for_first) + margins / (3 * (np.abs(margins) + 1)))

    def _scores(self, decisions: Floats) -> Floats:
        if len(self.classes_) == 2:
            return decisions[:, 0]
        return self._ranks(decisions) if self.decision_function_shape == "ovr" else decisions

    def _probabilities(self, decisions: Floats) -> Floats:
        """Couple the pairs' r_ij: minimise the sum of (r_ji p_i - r_ij p_j)^2 = p'Q p, where p sums to 1."""
        if not self.probA_.size:
            raise NotFittedError("this fit has no probabilities: it had probability=False, or max_iter cut it short")
        of_first = expit(-self.probA_ * self._for_first(decisions) - self.probB_)
        of_first = of_first.clip(_LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
        r, count = self._table(of_first, 1 - of_first), len(self.classes_)
        # At the minimum, (Q + 1 1') p is a multiple of 1.
        system = 1 - r * r.transpose(0, 2, 1) + np.eye(count) * (r**2).sum(axis=1, keepdims=True)
        p = np.linalg.solve(system, np.ones((len(r), count, 1)))[:, :, 0].clip(np.finfo(np.float64).tiny)
        return np.asarray(p / p.sum(axis=1, keepdims=True))


class SVR(_Machine, Regressor):
    """Support vector regression, with the parameters and attributes of scikit-learn's class.

    The kernel is "rbf", "linear", "poly" or "sigmoid". An iteration solves for hundreds of coefficients at once.
    """

    def __init__(
        self, *, kernel: str = "rbf", degree: int = 3, gamma: float | str = "scale", coef0: float = 0.0,
        tol: float = 1e-3, C: float = 1.0, epsilon: float = 0.1, shrinking: bool = True, cache_size: float = 200,
        verbose: bool = False, max_iter: int = -1, server: Server = None,
    ) -> None:
        self.kernel = kernel
        self.degree = degree
        self.gamma = gamma
        self.coef0 = coef0
        self.tol = tol
        self.C = C
        self.epsilon = epsilon
        self.shrinking = shrinking
        self.cache_size = cache_size
        self.verbose = verbose
        self.max_iter = max_iter
        self.server = server

    def fit(self, X: Input, y: Input = None, sample_weight: Input = None) -> SVR:
        """Fit y. If X is a URL, y and sample_weight name columns of the data."""
        self._check_parameters()
        self._check_number("epsilon", low=0)
        sample = self._sample(X, y, sample_weight)
        model = pb.Svr(**self._kernel_fields(sample), epsilon=float(self.epsilon))
        request = pb.SubmitJobRequest(svr=model, options=self._limits())
        result = self._solve(sample.data, request, sample.targets(), arrays=_ARRAYS)
        details = result.message.svr
        self._adopt(result, details.gamma, np.zeros(details.support_vectors, np.intp), 2)
        self.n_support_, self.n_iter_ = np.array([details.support_vectors], np.int32), result.message.iterations
        return self

    def predict(self, X: Input) -> Floats:
        """Return the fitted value of each row."""
        return np.asarray(self._map_decisions(X, lambda decisions: decisions[:, 0]))

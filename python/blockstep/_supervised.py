"""What the models of a response share: checks of y and its weights, and predictions from coefficients."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Union

import numpy as np
from numpy.typing import NDArray
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.utils import assert_all_finite, check_array, column_or_1d
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.extmath import safe_sparse_dot
from sklearn.utils.multiclass import check_classification_targets

from . import _pb as pb
from ._base import Estimator, Targets
from ._data import Data, Floats, Input, Url
from ._result import Result

# A number for each row or, of data in storage, a column's name.
Column = Union[Floats, str]
ClassWeight = Union[Mapping[Any, float], Literal["balanced"], None]
Labels = NDArray[Any]


def gap_for(tol: float) -> float:
    """Return the duality gap that is as strict as scikit-learn's tol.

    That bounds a step or a gradient, in which the objective is quadratic. Near what float64 can certify, it stands.
    """
    return min(tol, max(tol**2, 1e-10))


@dataclass(frozen=True)
class Sample:
    """Checked training data."""

    data: Data
    responses: Sequence[Column]
    """None are named if a file has its own, as LIBSVM's does."""
    weights: Column | None
    flat: bool = True
    """Whether y was a vector."""

    @property
    def weighted(self) -> bool:
        return self.weights is not None

    def row_weights(self, rows: int) -> Floats:
        return np.ones(rows) if self.weights is None else np.asarray(self.weights)

    def targets(self, *more: Column) -> Targets:
        """Return the responses, the weights and more columns, in the order in which the cluster takes them."""
        columns = [column for column in (*self.responses, self.weights, *more) if column is not None]
        if isinstance(self.data, Url):
            return [str(column) for column in columns] or None
        return np.column_stack(columns)

    def each_response(self) -> list[Sample]:
        return [Sample(self.data, [response], self.weights) for response in self.responses] or [self]


class Supervised(Estimator):
    _multi_output: ClassVar[bool] = False
    # Why a weight does not give the last digits of a repeated row, if it does not.
    _weights_differ: ClassVar[str] = ""

    def _more_tags(self) -> dict[str, object]:
        excused = {"check_sample_weights_invariance": self._weights_differ}
        return {"multioutput": self._multi_output, "_xfail_checks": excused if self._weights_differ else False}

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = self._multi_output
        return tags

    def _check_flags(self, *names: str) -> None:
        for name in names:
            if not isinstance(getattr(self, name), (bool, np.bool_)):
                self._reject(name, "True or False")

    def _check_cold_start(self) -> None:
        if getattr(self, "warm_start"):
            self._refuse("warm_start", "every fit starts from zero, and reaches the same optimum")

    def _threads(self) -> int:
        """Return n_jobs as the threads of a worker, where 0 is all."""
        self._check_number("n_jobs", integer=True, optional=True)
        return max(int(getattr(self, "n_jobs") or 0), 0)

    def _named_sample(self, data: Url, y: Input, sample_weight: Input) -> Sample:
        names = [] if y is None else [y] if isinstance(y, str) else list(y)
        if not all(isinstance(name, str) for name in names) or not isinstance(sample_weight, (str, type(None))):
            raise ValueError("with a URL, y and sample_weight are the names of columns of the data")
        if sample_weight is not None and not names:
            raise ValueError("with a URL, a column of weights needs y to name the response's column")
        return Sample(data, names, sample_weight, flat=y is None or isinstance(y, str))

    def _check_y(self, y: Input, rows: int, dtype: type | None) -> NDArray[Any]:
        if y is None:
            raise ValueError(f"{type(self).__name__} requires y to be passed, but the target y is None")
        if isinstance(y, str):
            raise ValueError(f"y names a column only if X is a URL: pass the column itself, as X.pop({y!r})")
        values: NDArray[Any] = check_array(y, ensure_2d=False, dtype=dtype, input_name="y")
        if len(values) != rows:
            raise ValueError(f"Found input variables with inconsistent numbers of samples: {[rows, len(values)]}")
        return values

    def _check_weights(self, sample_weight: Input, rows: int) -> Floats | None:
        if sample_weight is None:
            return None
        if isinstance(sample_weight, numbers.Real):
            sample_weight = np.full(rows, sample_weight)
        weights: Floats = check_array(sample_weight, ensure_2d=False, dtype=np.float64, input_name="sample_weight")
        if weights.shape != (rows,):
            raise ValueError(f"sample_weight has the shape {weights.shape}, and X has {rows} rows: give one for each")
        if weights.min() < 0:
            raise ValueError(f"sample_weight is negative in row {weights.argmin()}: give 0 or more")
        if not weights.any():
            raise ValueError("every sample_weight is zero: give at least one that is positive")
        return weights

    def _keep_worst(self, results: Sequence[Result]) -> None:
        """Certify a fit of several jobs by the one that is furthest from its optimum."""
        self.certificate_ = max((result.certificate for result in results), key=lambda c: (not c.converged, c.value))

    def _linear(self, X: Input) -> Floats:
        matrix = self._new_input(X)
        scores: Floats = safe_sparse_dot(matrix, getattr(self, "coef_").T, dense_output=True)
        scores += getattr(self, "intercept_")
        return scores


class Regressor(RegressorMixin, Supervised):  # type: ignore[misc]
    def _sample(self, X: Input, y: Input, sample_weight: Input) -> Sample:
        data = self._fit_input(X)
        if isinstance(data, Url):
            sample = self._named_sample(data, y, sample_weight)
            if len(sample.responses) > 1 and not self._multi_output:
                raise ValueError(f"{type(self).__name__} fits one response, and y names {len(sample.responses)}")
            return sample
        values = self._check_y(y, data.shape[0], np.float64)
        if not self._multi_output:
            values = column_or_1d(values, warn=True)
        weights = self._check_weights(sample_weight, len(values))
        return Sample(data, list(values.reshape(len(values), -1).T), weights, flat=values.ndim == 1)


class LinearRegressor(Regressor):
    coef_: Floats
    intercept_: float | Floats

    def predict(self, X: Input) -> Floats:
        """Return the fitted value of each row."""
        return self._linear(X)


class Classifier(ClassifierMixin, Supervised):  # type: ignore[misc]
    class_weight: ClassWeight
    classes_: Labels

    def _sample(self, X: Input, y: Input, sample_weight: Input) -> Sample:
        """Record the classes, unless the data is in storage, and give each row's as its position among them."""
        if not (self.class_weight is None or isinstance(self.class_weight, Mapping) or self._balanced()):
            self._reject("class_weight", "a dict, 'balanced' or None")
        data = self._fit_input(X)
        if isinstance(data, Url):
            return self._named_sample(data, y, sample_weight)
        labels = column_or_1d(self._check_y(y, data.shape[0], None), warn=True)
        assert_all_finite(labels, input_name="y")
        check_classification_targets(labels)
        self.classes_, codes = np.unique(labels, return_inverse=True)
        if len(self.classes_) < 2:
            raise ValueError(f"{type(self).__name__} needs at least 2 classes, and y has one class: {labels[0]}")
        return Sample(data, [codes.astype(np.float64)], self._check_weights(sample_weight, len(labels)))

    def _balanced(self) -> bool:
        return isinstance(self.class_weight, str) and self.class_weight == "balanced"

    def _class_names(self) -> list[str] | None:
        return [str(label) for label in self.classes_] if hasattr(self, "classes_") else None

    def _class_weights(self) -> list[pb.SvmClassWeight]:
        """Return those of a dict, which are one for each class if the classes are known."""
        if not isinstance(self.class_weight, Mapping):
            return []
        given = dict(self.class_weight)
        if hasattr(self, "classes_"):
            given = dict(zip(self.classes_, compute_class_weight(given, classes=self.classes_, y=self.classes_)))
        if not all(0 < weight < np.inf for weight in given.values()):
            self._refuse("class_weight", "each weight must be finite and above 0; to leave a class out, drop its rows")
        return [pb.SvmClassWeight(label=str(label), weight=float(weight)) for label, weight in given.items()]

    def _record_classes(self, result: Result) -> None:
        """Take the classes of data in storage from its result."""
        if hasattr(self, "classes_"):
            return
        names = result.names("classes")
        if result.message.dataset.targets[0].classes:
            self.classes_ = np.array(names, dtype=object)
        else:
            whole = all(name.lstrip("-").isdigit() for name in names)
            self.classes_ = np.array(names).astype(np.int64 if whole else np.float64)

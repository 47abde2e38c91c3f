"""What scikit-learn 1.6 renamed, under one name for the releases before and since."""

from __future__ import annotations

from sklearn.base import BaseEstimator
from sklearn.utils import validation

from ._data import Input, Matrix

_SINCE_1_6 = hasattr(validation, "validate_data")


def check_columns(estimator: BaseEstimator, X: Input, reset: bool) -> None:
    """Record the number and the names of the columns, or compare them with the record."""
    if _SINCE_1_6:
        validation.validate_data(estimator, X, reset=reset, skip_check_array=True)
    else:
        estimator._check_feature_names(X, reset=reset)
        estimator._check_n_features(X, reset=reset)


def check_matrix(estimator: BaseEstimator, X: Input, reset: bool, formats: list[str] | bool, nan: bool) -> Matrix:
    """Do the same, and return X as an array or a sparse matrix of numbers: itself, if it is one."""
    finite = "allow-nan" if nan else True
    if _SINCE_1_6:
        return validation.validate_data(estimator, X, reset=reset, accept_sparse=formats, ensure_all_finite=finite)
    return estimator._validate_data(X, reset=reset, accept_sparse=formats, force_all_finite=finite)

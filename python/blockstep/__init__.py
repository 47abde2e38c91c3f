"""Blockstep's models as scikit-learn estimators.

A fit runs on a cluster that this process starts for itself, or with `server=` on another. See docs/python.md.
"""

from ._client import Client, Job
from ._data import Url
from ._errors import AccessError, BlockstepWarning, ClusterError, NotFoundError
from ._glm_cv import LogisticNetCV, PoissonNetCV
from ._lasso import ElasticNet, Lasso
from ._lasso_cv import ElasticNetCV, LassoCV
from ._least_squares import BoundedLeastSquares, LinearRegression
from ._logistic import LogisticRegression
from ._nmf import NMF, RobustNMF
from ._poisson import PoissonRegressor
from ._quantile import MultiQuantileRegressor, QuantileRegressor
from ._recommend import ImplicitALS, MatrixCompletion
from ._result import Certificate, Report, Result
from ._svm import SVC, SVR
from ._symmetric import ReLUSym, SymNMF

__all__ = [
    "AccessError", "BlockstepWarning", "Certificate", "Client", "ClusterError", "Job", "NotFoundError", "Report",
    "Result", "Url",
    "ImplicitALS", "MatrixCompletion", "NMF", "ReLUSym", "RobustNMF", "SymNMF",
    "BoundedLeastSquares", "ElasticNet", "ElasticNetCV", "Lasso", "LassoCV", "LinearRegression", "LogisticNetCV",
    "LogisticRegression", "MultiQuantileRegressor", "PoissonNetCV", "PoissonRegressor", "QuantileRegressor", "SVC",
    "SVR",
]

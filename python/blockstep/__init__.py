"""Blockstep's models as scikit-learn estimators.

A fit runs on a cluster that this process starts for itself, or with `server=` on another. See docs/python.md.
"""

from ._client import Client, Job
from ._data import Url
from ._errors import AccessError, BlockstepWarning, ClusterError, NotFoundError
from ._nmf import NMF, RobustNMF
from ._recommend import ImplicitALS, MatrixCompletion
from ._result import Certificate, Report, Result
from ._symmetric import ReLUSym, SymNMF

__all__ = [
    "AccessError", "BlockstepWarning", "Certificate", "Client", "ClusterError", "Job", "NotFoundError", "Report",
    "Result", "Url",
    "ImplicitALS", "MatrixCompletion", "NMF", "ReLUSym", "RobustNMF", "SymNMF",
]

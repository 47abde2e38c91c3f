"""Symmetric factorisations of a similarity graph, which cluster its rows: SymNMF and ReLUSym."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
from sklearn.base import ClusterMixin

from . import _pb as pb
from ._base import Estimator, Seed
from ._client import Server
from ._data import Floats, Input, Url

_GRAPHS = {"gaussian": pb.GRAPH_KIND_GAUSSIAN, "cosine": pb.GRAPH_KIND_COSINE, "precomputed": pb.GRAPH_KIND_UNSPECIFIED}


class _GraphFactorisation(ClusterMixin, Estimator):  # type: ignore[misc]
    affinity: str
    n_neighbors: int | None
    solver: str
    tol: float
    max_iter: int
    random_state: Seed

    def _more_tags(self) -> dict[str, object]:
        return {"pairwise": self.affinity == "precomputed"}

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = tags.input_tags.positive_only = self.affinity == "precomputed"
        return tags

    def _reading(self, url: Url) -> pb.ReadOptions:
        triplets = any(url.options.get(name) for name in ("triplets", "row_id", "col_id"))
        return pb.ReadOptions(na=pb.MISSING_RULE_KEEP, edges=triplets and self.affinity == "precomputed")

    def _check_shared_parameters(self) -> None:
        self._check_choice("affinity", *_GRAPHS)
        self._check_number("n_neighbors", low=1, high=2**31 - 1, integer=True, optional=True)
        self._check_number("tol", low=0)
        self._check_number("max_iter", low=1, integer=True)
        if self.n_neighbors is not None and self.affinity == "precomputed":
            self._refuse("n_neighbors", "with affinity='precomputed', X is the graph")

    def _fit(self, X: Input, request: pb.SubmitJobRequest) -> None:
        data = self._fit_input(X)
        if not isinstance(data, Url) and data.shape[0] == 1:
            raise ValueError(f"{type(self).__name__} needs rows to join, and X has 1 sample")
        request.options.CopyFrom(
            self._options(tol=self.tol, max_iter=self.max_iter, random_state=self.random_state, method=self.solver))
        result = self._solve(data, request, arrays=["U", "labels", "graph"])
        self.embedding_, self.labels_ = result["U"], result["labels"].astype(np.int64).ravel()
        self.n_iter_ = result.message.iterations
        if "graph" in result:
            self.affinity_matrix_ = result.sparse("graph")

    def fit_transform(self, X: Input, y: object = None) -> Floats:
        """Fit, and return `embedding_`. There is no `transform`: a new row would change the graph."""
        self.fit(X)
        return self.embedding_


class SymNMF(_GraphFactorisation):
    """Clustering by symmetric NMF: a similarity graph M is about U @ U.T, with U >= 0.

    Parameters
    ----------
    n_clusters : int
        The number of columns of U.
    affinity : "gaussian", "cosine" or "precomputed"
        How the edges between each row of X and its nearest are weighed, or else X is M.
    n_neighbors : int, optional
        By default floor(log2 n_samples) + 1.
    coupling : float
        What draws the solver's two copies of U together, in units of M's largest eigenvalue.
    solver : "hals" or "anls"
    tol, max_iter, random_state, verbose, server
        As for NMF.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
    embedding_ : ndarray of shape (n_samples, n_clusters)
        U.
    affinity_matrix_ : sparse matrix
        M, if it was built.
    """

    _flags: ClassVar[dict[str, str]] = {"rank": "n_clusters", "neighbors": "n_neighbors", "graph": "affinity"}

    def __init__(
        self, n_clusters: int = 8, *, affinity: str = "gaussian", n_neighbors: int | None = None,
        coupling: float = 0.66, solver: str = "hals", tol: float = 1e-4, max_iter: int = 2000,
        random_state: Seed = None, verbose: int = 0, server: Server = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.affinity = affinity
        self.n_neighbors = n_neighbors
        self.coupling = coupling
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state
        self.verbose = verbose
        self.server = server

    def fit(self, X: Input, y: object = None) -> SymNMF:
        """Find U and the labels."""
        self._check_shared_parameters()
        self._check_number("n_clusters", low=1, high=2**31 - 1, integer=True)
        self._check_number("coupling", low=0, strict=True)
        self._check_choice("solver", "hals", "anls")
        self._fit(X, pb.SubmitJobRequest(symnmf=pb.Symnmf(
            rank=self.n_clusters, graph=_GRAPHS[self.affinity], neighbors=self.n_neighbors, coupling=self.coupling)))
        return self


class ReLUSym(_GraphFactorisation):
    """A similarity graph M as max(U @ U.T, 0), and k-means clusters of U's rows.

    Parameters
    ----------
    n_components : int
        The number of columns of U.
    n_clusters : int, optional
        By default n_components.
    alpha : float
        The penalty is alpha |U|^2 / 2.
    solver : "lbfgs" or "aapb"
    affinity, n_neighbors, tol, max_iter, random_state, verbose, server
        As for SymNMF, whose attributes it has too.
    """

    _flags: ClassVar[dict[str, str]] = {
        "rank": "n_components", "clusters": "n_clusters", "neighbors": "n_neighbors", "graph": "affinity",
        "lambda": "alpha", "method": "solver",
    }

    def __init__(
        self, n_components: int = 8, *, n_clusters: int | None = None, affinity: str = "gaussian",
        n_neighbors: int | None = None, alpha: float = 0.0, solver: str = "lbfgs", tol: float = 1e-4,
        max_iter: int = 1000, random_state: Seed = None, verbose: int = 0, server: Server = None,
    ) -> None:
        self.n_components = n_components
        self.n_clusters = n_clusters
        self.affinity = affinity
        self.n_neighbors = n_neighbors
        self.alpha = alpha
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state
        self.verbose = verbose
        self.server = server

    def fit(self, X: Input, y: object = None) -> ReLUSym:
        """Find U and the labels."""
        self._check_shared_parameters()
        self._check_number("n_components", low=1, high=2**31 - 1, integer=True)
        self._check_number("n_clusters", low=1, high=2**31 - 1, integer=True, optional=True)
        self._check_number("alpha", low=0)
        self._check_choice("solver", "lbfgs", "aapb")
        self._fit(X, pb.SubmitJobRequest(relu_sym=pb.ReluSym(
            rank=self.n_components, clusters=self.n_clusters, graph=_GRAPHS[self.affinity], neighbors=self.n_neighbors,
            lambda_=self.alpha)))
        return self

"""Nonnegative factorisations: NMF and RobustNMF."""

from __future__ import annotations

import math
from typing import Any, ClassVar

import numpy as np
import scipy.sparse
from numpy.typing import DTypeLike
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted, check_non_negative

from . import _pb as pb
from . import _rows
from ._base import Estimator, Seed
from ._client import Server
from ._data import Data, Floats, Input, Matrix, Url
from ._result import Result

_LOSSES: dict[object, int] = {
    "frobenius": pb.NMF_LOSS_FROBENIUS, 2: pb.NMF_LOSS_FROBENIUS, "kullback-leibler": pb.NMF_LOSS_KL, 1: pb.NMF_LOSS_KL,
}
_STARTS = {
    "random": pb.NMF_INIT_RANDOM, "nndsvd": pb.NMF_INIT_NNDSVD, "nndsvda": pb.NMF_INIT_NNDSVDA,
    "nndsvdar": pb.NMF_INIT_NNDSVDAR, "custom": pb.NMF_INIT_WARM,
}


def _float_type(data: Data) -> DTypeLike:
    """Factors have the type of the data, as in scikit-learn. The cluster computes in float64."""
    return np.float32 if not isinstance(data, Url) and data.dtype == np.float32 else np.float64


class _Factorisation(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Estimator):  # type: ignore[misc]
    """X is about W @ components_."""

    _flags: ClassVar[dict[str, str]] = {"rank": "n_components"}

    components_: Floats

    def _more_tags(self) -> dict[str, object]:
        return {"preserves_dtype": [np.float64, np.float32]}

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)

    def inverse_transform(self, X: Matrix) -> Floats:
        """Return the rows that the weights X stand for."""
        check_is_fitted(self)
        rows: Floats = X @ self.components_
        return rows


class NMF(_Factorisation):
    """Nonnegative matrix factorisation, with the parameters, objective and attributes of sklearn.decomposition.NMF.

    `tol` bounds `certificate_`. The solver "cd" fits least squares, and "mu" the Kullback-Leibler divergence.
    `server` is None for this machine, an address such as "cluster:7450", or a Client.
    """

    _nonnegative = True
    _flags: ClassVar[dict[str, str]] = {"rank": "n_components", "l1": "alpha_W", "l2": "alpha_H"}

    def __init__(
        self, n_components: int | str | None = "auto", *, init: str | None = None, solver: str = "cd",
        beta_loss: str | float = "frobenius", tol: float = 1e-4, max_iter: int = 200, random_state: Seed = None,
        alpha_W: float = 0.0, alpha_H: float | str = "same", l1_ratio: float = 0.0, verbose: int = 0,
        shuffle: bool = False, server: Server = None,
    ) -> None:
        self.n_components = n_components
        self.init = init
        self.solver = solver
        self.beta_loss = beta_loss
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state
        self.alpha_W = alpha_W
        self.alpha_H = alpha_H
        self.l1_ratio = l1_ratio
        self.verbose = verbose
        self.shuffle = shuffle
        self.server = server

    def fit(self, X: Input, y: object = None, W: Input = None, H: Input = None) -> NMF:
        """Find the components. W and H are the start, with init="custom"."""
        self._fit(X, W, H, ["H"])
        return self

    def fit_transform(self, X: Input, y: object = None, W: Input = None, H: Input = None) -> Floats:
        """Find the components, and return the weights of X's rows."""
        return self._fit(X, W, H, ["W", "H"])["W"].astype(self.components_.dtype, copy=False)

    def _check_parameters(self) -> None:
        if self.n_components != "auto":
            self._check_number("n_components", low=1, high=4096, integer=True, optional=True)
        self._check_number("tol", low=0)
        self._check_number("max_iter", low=1, integer=True)
        self._check_number("alpha_W", low=0)
        if self.alpha_H != "same":
            self._check_number("alpha_H", low=0)
        self._check_number("l1_ratio", low=0, high=1)
        self._check_choice("init", None, *_STARTS)
        self._check_choice("solver", "cd", "mu")
        if self.beta_loss not in list(_LOSSES):
            self._refuse("beta_loss", "the losses are 'frobenius' and 'kullback-leibler'")
        if (self.solver == "mu") != (_LOSSES[self.beta_loss] == pb.NMF_LOSS_KL):
            self._refuse("solver", "'cd' fits beta_loss='frobenius', and 'mu' fits 'kullback-leibler'")
        if self.shuffle:
            self._refuse("shuffle", "the components are always updated in order")

    def _fit(self, X: Input, W: Input, H: Input, arrays: list[str]) -> Result:
        self._check_parameters()
        if (self.init == "custom") != (W is not None) or (W is None) != (H is None):
            raise ValueError("init='custom' needs both W and H, and no other init takes them")
        data = self._fit_input(X)
        with self._shaped(data) as (source, (rows, cols)):
            request = pb.SubmitJobRequest(
                nmf=self._model(rows, cols, W, H),
                options=self._options(tol=self.tol, max_iter=self.max_iter, random_state=self.random_state))
            result = self._solve(source, request, arrays=arrays)
        self.components_ = result["H"].astype(_float_type(data), copy=False)
        self.n_components_, self.n_iter_ = len(self.components_), result.message.iterations
        details = result.message.nmf
        self.reconstruction_err_ = result.message.relative_error * details.data_norm
        if request.nmf.loss == pb.NMF_LOSS_KL:
            self.reconstruction_err_ = math.sqrt(2 * max(0.0, details.divergence))
        return result

    def _model(self, rows: int, cols: int, W: Input, H: Input) -> pb.Nmf:
        rank = cols if H is None or self.n_components is None else len(H)
        if not isinstance(self.n_components, str) and self.n_components is not None:
            rank = int(self.n_components)
        init = self.init or ("nndsvd" if rank <= min(rows, cols) else "random")
        if init.startswith("nndsvd") and rank > min(rows, cols):
            raise ValueError(f"init = {init!r} can only be used when n_components <= min(n_samples, n_features)")
        on_w = cols * self.alpha_W
        on_h = rows * (self.alpha_W if isinstance(self.alpha_H, str) else self.alpha_H)
        model = pb.Nmf(
            rank=rank, init=_STARTS[init], loss=_LOSSES[self.beta_loss], l1=on_w * self.l1_ratio,
            l2=on_w * (1 - self.l1_ratio), h_l1=on_h * self.l1_ratio, h_l2=on_h * (1 - self.l1_ratio))
        if init == "custom":
            w, h = _checked_start("W", W, (rows, rank)), _checked_start("H", H, (rank, cols))
            model.warm_start.w_dataset_id, model.warm_start.h_dataset_id = self._upload(w), self._upload(h)
        return model

    def transform(self, X: Input) -> Floats:
        """Return the weights that minimise the objective for X's rows. It needs no cluster."""
        X, H = self._new_input(X), self.components_.astype(np.float64, copy=False)
        fitted = self.result_.message.parameters.nmf
        if fitted.loss == pb.NMF_LOSS_KL:
            W = _rows.kullback_leibler(H, X, fitted.l1, fitted.l2)
        else:
            W = _rows.nonnegative(H @ H.T + fitted.l2 * np.eye(len(H)), np.asarray(X @ H.T) - fitted.l1)
        return np.asarray(W, _float_type(X))


def _checked_start(name: str, factor: Input, shape: tuple[int, int]) -> Floats:
    checked: Floats = check_array(factor, input_name=name)
    if checked.shape != shape:
        raise ValueError(f"Array with wrong shape passed to NMF (input {name}). Expected {shape}, got {checked.shape}")
    check_non_negative(checked, f"NMF (input {name})")
    if not checked.any():
        raise ValueError(f"Array passed to NMF (input {name}) is full of zeros.")
    return checked


class RobustNMF(_Factorisation):
    """NMF under the Huber loss, which outliers cannot dominate. X may have negative entries.

    Parameters
    ----------
    n_components : int
    huber : float, optional
        The size of residual beyond which the loss is linear. By default it is estimated.
    tol, max_iter, random_state, verbose, server
        As for NMF.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
    outliers_ : sparse matrix of X's shape
        What each residual has beyond the threshold.
    huber_ : float
        The threshold at the end.
    """

    def __init__(
        self, n_components: int = 2, *, huber: float | None = None, tol: float = 1e-4, max_iter: int = 5000,
        random_state: Seed = None, verbose: int = 0, server: Server = None,
    ) -> None:
        self.n_components = n_components
        self.huber = huber
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state
        self.verbose = verbose
        self.server = server

    def fit(self, X: Input, y: object = None) -> RobustNMF:
        """Find the components and the outliers."""
        self.fit_transform(X)
        return self

    def fit_transform(self, X: Input, y: object = None) -> Floats:
        """Find them, and return the weights of X's rows."""
        self._check_number("n_components", low=1, high=4096, integer=True)
        self._check_number("huber", low=0, strict=True, optional=True)
        self._check_number("tol", low=0)
        self._check_number("max_iter", low=1, integer=True)
        data = self._fit_input(X)
        result = self._solve(data, pb.SubmitJobRequest(
            robust_nmf=pb.RobustNmf(rank=self.n_components, huber=self.huber),
            options=self._options(tol=self.tol, max_iter=self.max_iter, random_state=self.random_state)))
        self.components_ = result["H"].astype(_float_type(data), copy=False)
        self.outliers_, self.huber_ = result.sparse("outliers"), result.message.robust_nmf.huber
        self.n_components_, self.n_iter_ = len(self.components_), result.message.iterations
        return result["W"].astype(self.components_.dtype, copy=False)

    def transform(self, X: Input) -> Floats:
        """Return the weights with the least Huber loss for X's rows. It needs no cluster."""
        X, H = self._new_input(X), self.components_.astype(np.float64, copy=False)
        rows = (row.toarray()[0] for row in scipy.sparse.csr_matrix(X)) if scipy.sparse.issparse(X) else X
        return np.array([_rows.huber(H, row, self.huber_) for row in rows], _float_type(X))

"""NMF against scikit-learn's, and RobustNMF against the truth."""

import inspect

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
import scipy.special
from sklearn import decomposition
from sklearn.exceptions import ConvergenceWarning

from blockstep import NMF, BlockstepWarning, RobustNMF

RANDOM = np.random.default_rng(0)
CLEAN = 3 * RANDOM.random((60, 3)) ** 3 @ RANDOM.random((3, 14)) ** 3
X = CLEAN + 0.1 * RANDOM.random(CLEAN.shape)
KL = {"solver": "mu", "beta_loss": "kullback-leibler"}


def misfit(model, W):
    fitted = W @ model.components_
    return scipy.special.kl_div(X, fitted).sum() if model.solver == "mu" else np.sum((X - fitted) ** 2) / 2


def objective(model, W):
    """scikit-learn's, as its manual states it."""
    H, (rows, cols) = model.components_, X.shape
    total = misfit(model, W)
    alpha_H = model.alpha_W if model.alpha_H == "same" else model.alpha_H
    for factor, weight in (W, cols * model.alpha_W), (H, rows * alpha_H):
        total += weight * (model.l1_ratio * factor.sum() + (1 - model.l1_ratio) * np.sum(factor**2) / 2)
    return total


def test_parameters_and_defaults_are_scikit_learns():
    ours, theirs = NMF().get_params(), decomposition.NMF().get_params()
    assert ours.pop("server") is None
    assert ours == {**theirs, "n_components": "auto"}  # which was None before 1.6, with the same meaning
    assert list(inspect.signature(NMF).parameters)[:-1] == list(inspect.signature(decomposition.NMF).parameters)
    assert NMF(max_iter=5, tol=0).fit(X).n_components_ == X.shape[1]


@pytest.mark.filterwarnings("ignore:The multiplicative update")
@pytest.mark.parametrize("parameters", [
    {}, {"init": "random"}, {"init": "nndsvda"}, {"init": "nndsvdar"}, {"alpha_W": 0.01},
    {"alpha_W": 0.002, "l1_ratio": 1}, {"alpha_W": 0.004, "l1_ratio": 0.5},
    {"alpha_W": 0.02, "alpha_H": 0.001, "l1_ratio": 0.3},
    KL, {**KL, "alpha_W": 0.01, "alpha_H": 0.002, "l1_ratio": 0.5},
], ids=str)
def test_it_reaches_scikit_learns_optimum(parameters):
    ours, theirs = (cls(3, tol=1e-9, max_iter=20000, random_state=0, **parameters) for cls in (NMF, decomposition.NMF))
    W, their_W = ours.fit_transform(X), theirs.fit_transform(X)
    assert objective(ours, W) == pytest.approx(ours.result_.message.objective, rel=1e-9)
    assert 0.99 < objective(ours, W) / objective(theirs, their_W) < 1.001
    for model, weights in (ours, W), (theirs, their_W):
        assert model.reconstruction_err_ == pytest.approx(np.sqrt(2 * misfit(model, weights)))
    assert objective(ours, ours.transform(X)) == pytest.approx(objective(ours, W), rel=1e-5)
    assert {name for name in vars(theirs) if name.endswith("_")} <= set(vars(ours))
    assert ours.certificate_.converged and ours.certificate_.kind == "stationarity"


def test_a_custom_start_is_used():
    first = NMF(3, tol=1e-8, max_iter=5000)
    W = first.fit_transform(X)
    again = NMF(init="custom", max_iter=1, tol=0).fit(X, W=W[:, ::-1], H=first.components_[::-1])
    np.testing.assert_allclose(again.components_, first.components_[::-1], atol=1e-5)
    with pytest.raises(ValueError, match="wrong shape"):
        NMF(2, init="custom").fit(X, W=W, H=first.components_)
    with pytest.raises(ValueError, match="init='custom'"):
        NMF(3).fit(X, W=W, H=first.components_)


def test_transform_solves_each_row_exactly_even_with_useless_components():
    model = NMF(3).fit(X)
    model.components_ = np.vstack([model.components_, model.components_[0], np.zeros(14)])
    errors = np.linalg.norm(X - model.inverse_transform(model.transform(scipy.sparse.csr_matrix(X))), axis=1)
    np.testing.assert_allclose(errors, [scipy.optimize.nnls(model.components_.T, row)[1] for row in X], rtol=1e-9)


def test_sparse_counts_get_the_weights_that_the_cluster_found():
    counts = scipy.sparse.csr_matrix(RANDOM.poisson(np.pad(CLEAN, [(0, 1), (0, 1)])))
    model = NMF(4, tol=1e-10, max_iter=20000, **KL)
    fitted = model.fit_transform(counts) @ model.components_
    unseen_word = counts + scipy.sparse.csr_matrix(([5], ([0], [14])), counts.shape)
    np.testing.assert_allclose(model.transform(unseen_word) @ model.components_, fitted, atol=1e-3)


@pytest.mark.parametrize("parameters", [
    {"solver": "mu"}, {"beta_loss": "kullback-leibler"}, {"solver": "mu", "beta_loss": "itakura-saito"},
    {"shuffle": True}, {"init": "best"}, {"n_components": 0}, {"n_components": 2.5}, {"tol": -1}, {"alpha_W": np.nan},
    {"server": 7450},
], ids=str)
def test_what_cannot_be_honoured_is_refused_by_name(parameters):
    with pytest.raises(ValueError, match=list(parameters)[-1]):
        NMF(**parameters).fit(X)


def test_warnings_are_pythons_in_the_parameters_names_from_the_callers_line():
    with pytest.warns(ConvergenceWarning, match="raise max_iter") as caught:
        model = NMF(3, max_iter=2, tol=1e-12).fit(X)
    assert [warning.filename for warning in caught] == [__file__]
    assert model.n_iter_ == 2 and not model.certificate_.converged and model.certificate_.value > 1e-12
    with pytest.warns(BlockstepWarning, match="dead.*lower alpha_W"):
        NMF(3, alpha_W=1e3, l1_ratio=1).fit(X)


@pytest.mark.filterwarnings("ignore:most entries of some columns")
def test_robust_nmf_sets_outliers_aside():
    spoiled = X.copy()
    rows, cols = np.arange(0, 60, 4), np.arange(15) % 14
    spoiled[rows, cols] += 3
    model = RobustNMF(2, huber=0.05, tol=1e-7, max_iter=20000)
    W = model.fit_transform(spoiled)
    assert model.outliers_[rows, cols].min() > 1
    np.testing.assert_allclose(model.transform(spoiled), W, atol=1e-3)
    np.testing.assert_array_equal(model.transform(scipy.sparse.csc_matrix(spoiled[:3])), model.transform(spoiled[:3]))

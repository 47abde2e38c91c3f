import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import QUIET, assert_agree, classification, real, regression, weights
from sklearn import datasets, svm
from sklearn.exceptions import ConvergenceWarning, NotFittedError

from blockstep import SVC, SVR, _svm

pytestmark = QUIET

FIT = "support_ support_vectors_ dual_coef_ intercept_ fit_status_ shape_fit_ predict"
KERNELS = [
    {}, {"kernel": "linear", "C": 0.5}, {"kernel": "poly", "degree": 2, "coef0": 1, "gamma": "auto"},
    {"kernel": "sigmoid", "gamma": 0.01, "C": 3},
]


@pytest.mark.parametrize("kernel", KERNELS, ids=str)
@pytest.mark.parametrize("classes, kind", [(2, "plain"), (2, "wide"), (4, "sparse")])
def test_classifier(classes, kind, kernel):
    X, y = classification(classes, kind)
    ours, theirs = (model(**kernel, tol=1e-8).fit(X, y) for model in (SVC, svm.SVC))
    linear = kernel.get("kernel") == "linear"
    assert_agree(ours, theirs, X, FIT + " coef_" * linear, 1e-4)
    assert_agree(ours, theirs, X, "n_support_ classes_ class_weight_ decision_function", 1e-4)
    assert hasattr(ours, "coef_") == linear and ours.n_iter_.shape == theirs.n_iter_.shape
    for parameters in ({"break_ties": True}, {"break_ties": False, "decision_function_shape": "ovo"}):
        ours, theirs = ours.set_params(**parameters), theirs.set_params(**parameters)
        assert_agree(ours, theirs, X, "predict decision_function", 1e-4)


@pytest.mark.parametrize("kernel", ["rbf", "linear"])
def test_many_classes_and_dependent_columns(kernel):
    X, y = classification(12, "dependent")
    ours, theirs = (model(kernel=kernel, tol=1e-8).fit(X, y) for model in (SVC, svm.SVC))
    assert_agree(ours, theirs, X, "classes_ predict decision_function", 1e-4)


@pytest.mark.parametrize("kernel", KERNELS, ids=str)
@pytest.mark.parametrize("kind", ["plain", "sparse"])
def test_regression(kind, kernel):
    X, y = regression(kind)
    ours, theirs = (model(**kernel, epsilon=0.3, tol=1e-8).fit(X, y) for model in (SVR, svm.SVR))
    assert_agree(ours, theirs, X, FIT + " coef_" * (kernel.get("kernel") == "linear"), 1e-4)
    assert list(ours.n_support_) == [len(theirs.support_)]


@pytest.mark.parametrize("kind", ["unscaled", "one column", "constant y"])
def test_regression_of_awkward_data(kind):
    X, y = regression(kind)
    assert_agree(SVR(tol=1e-8).fit(X, y), svm.SVR(tol=1e-8).fit(X, y), X, "predict", 1e-4)


@pytest.mark.parametrize("kernel", ["rbf", "linear"])
@pytest.mark.parametrize("class_weight", ["balanced", {"class 2": 4}], ids=str)
def test_weights(kernel, class_weight):
    X, y = classification(3)
    parameters, w = {"kernel": kernel, "tol": 1e-8}, weights(len(y))
    ours, theirs = (model(**parameters, class_weight=class_weight).fit(X, y, w) for model in (SVC, svm.SVC))
    assert_agree(ours, theirs, X, "decision_function class_weight_", 1e-4)
    assert w[ours.support_].all()
    X, y = regression()
    assert_agree(SVR(**parameters).fit(X, y, w), svm.SVR(**parameters).fit(X, y, w), X, "predict", 1e-4)


@pytest.mark.parametrize("classes", [2, 3])
def test_probabilities(classes):
    X, y = datasets.make_blobs(600, centers=classes, cluster_std=2.5, random_state=1)
    ours, theirs = (model(probability=True, random_state=0).fit(X, y) for model in (SVC, svm.SVC))
    # The sigmoids come from other folds.
    assert np.abs(ours.predict_proba(X) - theirs.predict_proba(X)).mean() < 0.01
    ours.probA_, ours.probB_ = theirs.probA_, theirs.probB_
    assert_agree(ours, theirs, X, "predict_proba", 5e-3)
    assert_allclose(np.exp(ours.predict_log_proba(X)).sum(axis=1), 1)
    plain = SVC().fit(X, y)
    assert not hasattr(plain, "predict_proba")
    with pytest.raises(NotFittedError, match="no probabilities"):
        plain.set_params(probability=True).predict_proba(X)


def test_predictions_in_chunks_far_from_zero(monkeypatch):
    X, y = classification(3)
    near = SVC(gamma=0.2, tol=1e-8).fit(X, y).decision_function(X)
    monkeypatch.setattr(_svm, "_CHUNK", 500)
    assert_allclose(SVC(gamma=0.2, tol=1e-8).fit(X + 1e8, y).decision_function(X + 1e8), near, atol=1e-5)


def test_real_data_and_a_url():
    path = real("libsvm/heart_scale")
    X, y = datasets.load_svmlight_file(str(path))
    theirs = svm.SVC(class_weight={-1: 2}).fit(X.toarray(), y)
    for ours in (SVC(class_weight={-1: 2}).fit(X, y), SVC(class_weight={-1: 2}).fit(path)):
        assert_agree(ours, theirs, X.toarray(), "classes_ decision_function predict", 2e-3)


def test_a_limit_warns():
    with pytest.warns(ConvergenceWarning):
        assert SVC(max_iter=1, C=100).fit(*classification(2)).fit_status_ == 1

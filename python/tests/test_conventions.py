"""Every estimator against scikit-learn's own checks, and the supervised ones in its tools."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import QUIET, classification, regression, weights
from sklearn import decomposition, linear_model, svm
from sklearn.base import BaseEstimator, clone, is_classifier, is_regressor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import blockstep

pytestmark = QUIET

CLASSES = [value for value in vars(blockstep).values() if isinstance(value, type) and issubclass(value, BaseEstimator)]
SUPERVISED = [cls for cls in CLASSES if is_classifier(cls()) or is_regressor(cls())]
THEIRS = {name: cls for module in (decomposition, linear_model, svm) for name, cls in vars(module).items()}

PARAMETERS = {
    # These only save time.
    **dict.fromkeys(["LassoCV", "ElasticNetCV"], {"n_alphas": 8, "cv": 2}),
    **dict.fromkeys(["LogisticNetCV", "PoissonNetCV"], {"n_alphas": 8, "n_folds": 2}),
    "SymNMF": {"n_clusters": 3},
    "ReLUSym": {"n_components": 3},
    # scikit-learn checks its own NMF with this limit too.
    "NMF": {"max_iter": 500},
    "ImplicitALS": {"n_components": 2, "alpha": 1, "regularization": 1},
}
# The only checks that are excused, for the estimators whose _weights_differ says why. docs/python.md lists them.
REPEATED_ROWS = {
    "check_sample_weights_invariance", "check_sample_weight_equivalence_on_dense_data",
    "check_sample_weight_equivalence_on_sparse_data",
}


@parametrize_with_checks([cls(**PARAMETERS.get(cls.__name__, {})) for cls in CLASSES])
def test_check_estimator(estimator, check):
    function = check
    while hasattr(function, "func"):
        function = function.func
    if function.__name__ in REPEATED_ROWS and (reason := getattr(estimator, "_weights_differ", "")):
        pytest.xfail(reason)
    check(estimator)


@pytest.mark.parametrize("cls", [cls for cls in SUPERVISED if cls.__name__ in THEIRS])
def test_parameters_and_attributes_are_scikit_learns(cls):
    ours, theirs = cls(), THEIRS[cls.__name__]()
    # These stand for a default that is being renamed or retired.
    stand_ins = ("warn", "deprecated")
    defaults = {name: value for name, value in theirs.get_params().items() if value not in stand_ins}
    if defaults.get("alphas") == 100:
        defaults["n_alphas"] = defaults.pop("alphas")
    assert {name: ours.get_params()[name] for name in defaults} == defaults
    assert set(theirs.get_params()) <= set(ours.get_params())

    X, y = data_for(ours)
    public = {name for name in dir(theirs.fit(X, y)) if not name.startswith("_")}
    absent = {"path", "set_callbacks", "family"}
    if "SV" in cls.__name__:  # what LIBSVM's other models left in their base class
        absent |= {"unused_param", "nu", "epsilon", "class_weight", "class_weight_", "probability", "random_state"}
    assert public - set(dir(ours.fit(X, y))) <= absent


def data_for(estimator):
    X, y = classification(3) if is_classifier(estimator) else regression()
    return X, y if is_classifier(estimator) else np.abs(y)


@pytest.mark.parametrize("name, grid", [
    ("Lasso", {"alpha": [0.01, 0.1, 1]}), ("LogisticRegression", {"C": [0.01, 1]}),
    ("SVC", {"C": np.array([1, 10]), "gamma": ["scale", 0.01]}),
])
def test_a_parallel_search_over_a_pipeline(name, grid):
    grid = {f"{name.lower()}__{parameter}": values for parameter, values in grid.items()}
    X, y = data_for(THEIRS[name]())
    ours, theirs = (GridSearchCV(make_pipeline(StandardScaler(), cls()), grid, cv=3, n_jobs=jobs, error_score="raise")
                    for cls, jobs in ((getattr(blockstep, name), 2), (THEIRS[name], None)))
    assert_allclose(*(search.fit(X, y).cv_results_["mean_test_score"] for search in (ours, theirs)), atol=1e-3)
    assert ours.best_params_ == theirs.best_params_ and ours.best_estimator_[-1].certificate_.converged


def test_pickles_predict_without_a_cluster(monkeypatch):
    fits = [(cls().fit(*data_for(cls())), data_for(cls())[0]) for cls in SUPERVISED]
    monkeypatch.setenv("BLOCKSTEP_BIN", "/absent")
    script = ("import pickle, sys; fits = pickle.load(sys.stdin.buffer); "
              "pickle.dump([(fit.predict(X), fit.certificate_) for fit, X in fits], sys.stdout.buffer)")
    run = subprocess.run([sys.executable, "-c", script], input=pickle.dumps(fits), stdout=subprocess.PIPE, check=True)
    for (fit, X), (predicted, certificate) in zip(fits, pickle.loads(run.stdout), strict=True):
        assert_array_equal(predicted, fit.predict(X))
        assert certificate == fit.certificate_ and not hasattr(clone(fit), "certificate_")


@pytest.mark.parametrize("estimator, title", [
    (blockstep.LassoCV(alphas=[0, 0.1, 1]), "Lasso"), (blockstep.LinearRegression(), "Least squares"),
    (blockstep.QuantileRegressor(alpha=0.01, fit_intercept=False), "Quantile"),
    (blockstep.LogisticRegression(solver="liblinear"), "Logistic"), (blockstep.SVC(probability=True), "class 2"),
    (blockstep.SVR(), "regression"),
], ids=str)
def test_a_weighted_fit_has_a_report(estimator, title):
    X, y = data_for(estimator)
    page = clone(estimator).fit(X, y, weights(len(y))).report().html
    assert title in page and "<svg" in page and "NaN" not in page


@pytest.mark.parametrize("name, parameters", [
    ("Lasso", {"warm_start": True}), ("Lasso", {"precompute": np.eye(6)}), ("Lasso", {"alpha": -1}),
    ("ElasticNet", {"selection": "greedy"}), ("ElasticNet", {"positive": "yes"}), ("LassoCV", {"alphas": [1, -1]}),
    ("LassoCV", {"cv": []}), ("ElasticNetCV", {"l1_ratio": [0.5, 2]}), ("BoundedLeastSquares", {"lower": [0, 0]}),
    ("LogisticRegression", {"warm_start": True}), ("LogisticRegression", {"penalty": "l0"}),
    ("LogisticRegression", {"solver": "liblinear", "class_weight": "balanced"}), ("LogisticRegression", {"C": 0}),
    ("PoissonRegressor", {"warm_start": True}), ("PoissonNetCV", {"choose": "last"}),
    ("QuantileRegressor", {"solver_options": {"maxiter": 5}}), ("QuantileRegressor", {"quantile": 1}),
    ("MultiQuantileRegressor", {"quantiles": [0.5, 0.5]}), ("SVC", {"kernel": "precomputed"}),
    ("SVC", {"class_weight": {"class 0": 0}}), ("SVC", {"class_weight": "auto"}), ("SVR", {"kernel": np.dot}),
    ("SVR", {"gamma": 0}),
])
def test_a_parameter_that_is_not_honoured_is_refused_by_name(name, parameters):
    estimator = getattr(blockstep, name)(**parameters)
    with pytest.raises(ValueError, match=list(parameters)[-1]):
        estimator.fit(*data_for(estimator))

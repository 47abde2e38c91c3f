import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from problems import PENGUINS, QUIET, assert_agree, classification, dense, real, regression, weights
from scipy.special import expit
from sklearn import datasets, linear_model, multiclass
from sklearn.exceptions import ConvergenceWarning

from blockstep import BlockstepWarning, LogisticNetCV, LogisticRegression, PoissonNetCV, PoissonRegressor, Url

pytestmark = QUIET

FIT = "classes_ coef_ intercept_ decision_function predict_proba predict_log_proba"
EXACT = {"tol": 1e-8, "max_iter": 2000}


def counts(kind):
    X, y = regression(kind)
    return X, y if kind == "constant y" else np.random.default_rng(3).poisson(np.exp(y / 3)).astype(float)


@pytest.mark.parametrize("kind", ["plain", "unscaled", "sparse", "wide", "dependent", "one column"])
@pytest.mark.parametrize("classes", [2, 4])
def test_logistic_defaults(classes, kind):
    X, y = classification(classes, kind)
    theirs = linear_model.LogisticRegression(solver="newton-cg", **EXACT).fit(X, y)
    assert_agree(LogisticRegression().fit(X, y), theirs, X, FIT + " predict", 1e-3)


@pytest.mark.parametrize("classes, parameters", [
    (12, {"C": 0.3}),
    (2, {"C": 5, "fit_intercept": False, "class_weight": {"class 1": 3}}),
    (3, {"penalty": None}),
    (2, {"penalty": "l1", "C": 0.3, "solver": "saga"}),
    (3, {"penalty": "elasticnet", "l1_ratio": 0.4, "solver": "saga"}),
    (2, {"penalty": "l1", "C": 0.3, "solver": "liblinear"}),
    (2, {"solver": "liblinear", "intercept_scaling": 0.2, "dual": False}),
])
def test_logistic_parameters(classes, parameters):
    X, y = classification(classes)
    w = weights(len(y)) + 0.1
    theirs = linear_model.LogisticRegression(**parameters, **EXACT, random_state=0).fit(X, y, w)
    assert_agree(LogisticRegression(**parameters, tol=1e-10).fit(X, y, w), theirs, X, FIT, 1e-4)


@pytest.mark.parametrize("penalty, name", [("l2", "l1_ratio"), (None, "C"), ("l1", "intercept_scaling")])
def test_what_scikit_learn_gives_no_effect_warns(penalty, name):
    X, y = classification(2)
    with pytest.warns(BlockstepWarning, match=f"{name}=0.5 has no effect"):
        ours = LogisticRegression(penalty, **{name: 0.5}).fit(X, y)
    assert_agree(ours, LogisticRegression(penalty).fit(X, y), X, FIT, 0)


def test_balanced_classes():
    X, y = classification(3)
    theirs = linear_model.LogisticRegression(class_weight="balanced", **EXACT).fit(X, y)
    assert_agree(LogisticRegression(class_weight="balanced").fit(X, y), theirs, X, FIT, 1e-3)


@pytest.mark.parametrize("solver", ["newton-cholesky", "liblinear"])
def test_each_class_against_the_rest(solver):
    X, y = classification(3, "sparse")
    ours = LogisticRegression(multi_class="ovr", solver=solver, tol=1e-10).fit(X, y)
    theirs = multiclass.OneVsRestClassifier(linear_model.LogisticRegression(solver=solver, **EXACT)).fit(X, y)
    assert_agree(ours, theirs, X, "decision_function predict_proba predict", 1e-4)
    assert ours.n_iter_.shape == (3,)


def test_multinomial_of_two_classes():
    X, y = classification(2)
    ours = LogisticRegression(multi_class="multinomial", tol=1e-10).fit(X, y)
    theirs = linear_model.LogisticRegression(C=2, **EXACT).fit(X, y)
    assert_allclose(2 * ours.coef_, theirs.coef_, atol=1e-5)
    assert_agree(ours, theirs, X, "predict_proba", 1e-5)


def test_separable_classes_warn_and_predict():
    X = np.array([[0.0], [1], [2], [3]])
    with pytest.warns(ConvergenceWarning):
        assert list(LogisticRegression(C=np.inf).fit(X, [5, 5, -1, -1]).predict(X)) == [5, 5, -1, -1]


def test_real_data_and_a_url():
    path = real("libsvm/heart_scale")
    X, y = datasets.load_svmlight_file(str(path))
    theirs = linear_model.LogisticRegression(C=0.5, **EXACT).fit(X, y)
    assert_agree(LogisticRegression(C=0.5).fit(X, y), theirs, X, FIT, 1e-3)
    assert_agree(LogisticRegression(C=0.5).fit(path), theirs, X, FIT, 1e-3)
    X, y = datasets.load_breast_cancer(return_X_y=True)
    theirs = linear_model.LogisticRegression(solver="newton-cholesky", **EXACT).fit(X, y)
    assert_agree(LogisticRegression().fit(X, y), theirs, X, FIT, 1e-3)


def test_words_and_categories():
    X = pd.read_csv(PENGUINS).drop(columns="year").dropna()
    y = X.pop("species").astype("category")
    framed, stored = LogisticRegression().fit(X, y), LogisticRegression().fit(Url(PENGUINS, drop="year"), "species")
    assert_agree(framed, stored, X, FIT + " predict columns_ feature_names_in_", 1e-9)
    liblinear = LogisticRegression(solver="liblinear").fit(X, y)
    assert list(liblinear.columns_) == list(framed.columns_) and liblinear.score(X, y) > 0.98
    with pytest.raises(ValueError, match="cannot honour weights with a URL"):
        LogisticRegression().fit(PENGUINS, "species", sample_weight="year")


@pytest.mark.parametrize("kind", ["plain", "unscaled", "sparse", "wide", "dependent", "one column", "constant y"])
@pytest.mark.parametrize("parameters, weighted", [({}, False), ({"alpha": 0.05, "fit_intercept": False}, True)])
def test_poisson(parameters, weighted, kind):
    X, y = counts(kind)
    w = weights(len(y)) if weighted else None
    theirs = linear_model.PoissonRegressor(**parameters, solver="newton-cholesky", **EXACT).fit(X, y, w)
    ours = PoissonRegressor(**parameters).fit(X, y, w)
    assert_agree(ours, theirs, X, "coef_ intercept_ predict", 1e-3)
    if kind != "constant y":
        assert ours.score(X, y) == pytest.approx(theirs.score(X, y), abs=1e-3)


@pytest.mark.parametrize("kind", ["unscaled", "sparse"])
def test_paths_end_at_the_optimum_of_their_choice(kind):
    for model, (X, y), mean in ((LogisticNetCV, classification(2, kind), expit), (PoissonNetCV, counts(kind), np.exp)):
        fit = model(n_alphas=20, tol=1e-10).fit(X, y)
        assert fit.alpha_ == fit.alphas_[fit.deviance_path_.argmin()] and fit.deviance_se_path_.min() > 0
        assert fit.alpha_ < model(n_alphas=20, choose="one_se").fit(X, y).alpha_
        coef, truth = fit.coef_.ravel(), y == "class 1" if model is LogisticNetCV else y
        pull = (truth - mean(X @ coef + fit.intercept_)) @ dense(X) / len(y) / dense(X).std(axis=0) / fit.alpha_
        assert_allclose(pull[coef != 0], np.sign(coef[coef != 0]), atol=1e-5)
        assert coef.any() and np.abs(pull).max() < 1 + 1e-5

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.sparse
from numpy.testing import assert_allclose
from problems import PENGUINS, QUIET, assert_agree, dense, real, regression, weights
from sklearn import datasets, linear_model, model_selection
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

import blockstep
from blockstep import BoundedLeastSquares, Lasso, LassoCV, LinearRegression

pytestmark = QUIET

KINDS = ["plain", "unscaled", "sparse", "wide", "dependent", "one column", "constant y"]
FIT = "coef_ intercept_ predict"
EXACT = {"tol": 1e-11, "max_iter": 200_000}


def both(name, **parameters):
    """Ours has its default tolerance, and theirs is as near the optimum as it gets."""
    return getattr(blockstep, name)(**parameters), getattr(linear_model, name)(**parameters, **EXACT)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name, parameters, weighted", [
    ("Lasso", {"alpha": 0.1}, False),
    ("Lasso", {"alpha": 0.03, "positive": True, "selection": "random"}, True),
    ("ElasticNet", {"alpha": 0.2, "l1_ratio": 0.3, "fit_intercept": False}, True),
])
def test_penalised(name, parameters, weighted, kind):
    X, y = regression(kind)
    ours, theirs = (model.fit(X, y, weights(len(y)) if weighted else None) for model in both(name, **parameters))
    assert_agree(ours, theirs, X, FIT + " sparse_coef_", 1e-4)
    assert ours.certificate_.converged and 0 <= ours.dual_gap_ <= 1e-4 * np.mean(y**2)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("intercept, weighted", [(True, False), (True, True), (False, True)])
def test_least_squares_is_the_least_norm_solution(kind, intercept, weighted):
    X, y = regression(kind)
    w = weights(len(y)) if weighted else np.ones(len(y))
    ours = LinearRegression(fit_intercept=intercept).fit(X, y, w if weighted else None)
    # scikit-learn 1.2 takes a singular value of rounding for a real one, so NumPy is the reference.
    x_mean, y_mean = (intercept * np.average(values, axis=0, weights=w) for values in (dense(X), y))
    root = np.sqrt(w)
    coef, _, rank, singular = np.linalg.lstsq(root[:, None] * (dense(X) - x_mean), root * (y - y_mean), 1e-12)
    assert_allclose(ours.coef_, coef, rtol=1e-6, atol=1e-6)
    assert_allclose(ours.intercept_, y_mean - x_mean @ coef, rtol=1e-6, atol=1e-6)
    if kind != "sparse":
        assert ours.rank_ == rank
        assert_allclose(ours.singular_, singular, rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize("columns", [1, 3])
def test_several_responses(columns):
    X, y = regression()
    Y = np.column_stack([y, X[:, 3] - y, X[:, 0] ** 2])[:, :columns]
    ours, theirs = (model.fit(X, Y) for model in both("ElasticNet", alpha=0.1))
    assert_agree(ours, theirs, X, FIT, 1e-6)
    assert np.shape(ours.n_iter_) == np.shape(theirs.n_iter_) and np.shape(ours.dual_gap_) == np.shape(theirs.dual_gap_)
    for positive, names in ((False, FIT + " rank_ singular_"), (True, FIT)):
        ours, theirs = (module.LinearRegression(positive=positive).fit(X, Y) for module in (blockstep, linear_model))
        assert_agree(ours, theirs, X, names, 1e-8)


@pytest.mark.parametrize("kind, name, parameters", [
    ("plain", "LassoCV", {}),
    ("sparse", "LassoCV", {"cv": 7, "eps": 0.01, "fit_intercept": False}),
    ("wide", "LassoCV", {"alphas": [0.1, 1, 0.3, 0.1], "positive": True}),
    ("plain", "LassoCV", {"alphas": [0.1]}),
    ("plain", "LassoCV", {"alphas": [0, 0.01, 0.1], "cv": model_selection.LeaveOneOut()}),
    ("sparse", "LassoCV", {"cv": model_selection.TimeSeriesSplit(3)}),
    ("one column", "LassoCV", {"cv": model_selection.ShuffleSplit(2, random_state=0), "alphas": [0.2, 0.02]}),
    ("constant y", "LassoCV", {"cv": 2}),
    ("dependent", "ElasticNetCV", {"l1_ratio": [0.9, 0.2], "cv": model_selection.KFold(shuffle=True, random_state=0)}),
])
def test_cross_validation(kind, name, parameters):
    X, y = regression(kind)
    ours, theirs = both(name, **parameters)
    if kind == "constant y":
        theirs.set_params(max_iter=10)  # it can never meet a tolerance that is a share of 0
    ours, theirs = ours.fit(X, y), theirs.fit(X, y)
    names = FIT + " alpha_ alphas_ mse_path_" + " l1_ratio_" * (name == "ElasticNetCV")
    assert_agree(ours, theirs, X, names, 1e-4)


def test_weighted_folds_are_repeated_rows():
    X, y = regression()
    groups, counts = np.arange(80) % 4, np.arange(80) % 3
    cv = model_selection.LeaveOneGroupOut()
    weighted = LassoCV(alphas=20, cv=cv).fit(X, y, counts, groups=groups)
    X_long, y_long, groups_long = (np.repeat(values, counts, axis=0) for values in (X, y, groups))
    splits = list(cv.split(X_long, groups=groups_long))
    assert_agree(weighted, LassoCV(n_alphas=20, cv=splits).fit(X_long, y_long), X, FIT + " alphas_ mse_path_", 1e-6)
    three = LassoCV(alphas=20, cv=list(cv.split(X, groups=groups))[:3]).fit(X, y, counts)
    assert_allclose(three.mse_path_, weighted.mse_path_[:, :3], rtol=1e-4)


def test_diabetes_in_its_own_units():
    X = pd.read_table(real("regression/diabetes.data"))
    y = X.pop("Y")
    for name in ("Lasso", "ElasticNet", "LassoCV"):
        ours, theirs = (model.fit(X, y) for model in both(name))
        assert_agree(ours, theirs, X, FIT + " feature_names_in_", 1e-6)


def test_a_frame_keeps_its_names_and_categories():
    X = pd.read_csv(PENGUINS).dropna()
    y = X.pop("body_mass_g")
    coded = pd.get_dummies(X, drop_first=True, prefix_sep="=")
    theirs = linear_model.LinearRegression().fit(coded, y)
    for ours in (LinearRegression().fit(X, y), LinearRegression().fit(str(PENGUINS), "body_mass_g")):
        assert list(ours.feature_names_in_) == list(X)
        assert_allclose(pd.Series(ours.coef_, ours.columns_)[coded.columns], theirs.coef_, rtol=1e-7)
        assert_allclose(ours.predict(X.tail()), theirs.predict(coded.tail()))
    by_time = LassoCV(alphas=5, cv=model_selection.TimeSeriesSplit(2))
    assert_allclose(clone(by_time).fit(X, y).mse_path_, by_time.fit(coded, y).mse_path_, rtol=1e-5)
    stored = LassoCV(cv=3).fit(PENGUINS, "body_mass_g", sample_weight="year")
    assert stored.mse_path_.shape == (100, 3) and stored.score(X.drop(columns="year"), y) > 0.8


def test_bounds():
    X, y = regression()
    lower, upper = [0, -0.5, -np.inf, 0, 0.1, -1], [1.5, np.inf, 0.2, 1, 1, 1]
    want = scipy.optimize.lsq_linear(X - X.mean(axis=0), y - y.mean(), (lower, upper), method="bvls").x
    assert_allclose(BoundedLeastSquares(lower, upper).fit(X, y).coef_, want, atol=1e-9)
    frame = pd.DataFrame(X, columns=list("abcdef"))
    named = BoundedLeastSquares(pd.Series(lower, list("abcdef"))[::-1], {"c": 0.2, "a": 1.5, "b": None})
    assert_allclose(named.fit(frame, y).coef_, want, atol=1e-9)
    with pytest.raises(ValueError, match="no column 'z'"):
        BoundedLeastSquares({"z": 0}).fit(frame, y)
    with pytest.raises(ValueError, match="lower 2 is above upper 1"):
        BoundedLeastSquares(2, 1).fit(X, y)


def test_more_bounds_than_a_request_holds():
    size = 10_001
    y, upper = np.linspace(-1, 1, size), np.where(np.arange(size) % 2, 0.5, np.inf)
    ours = BoundedLeastSquares(0, upper, fit_intercept=False).fit(scipy.sparse.identity(size, format="csr"), y)
    assert_allclose(ours.coef_, y.clip(0, upper), atol=1e-7)


def test_a_limit_warns():
    X, y = datasets.make_regression(100, 600, n_informative=300, random_state=0)
    with pytest.warns(ConvergenceWarning):
        assert not Lasso(0.01, max_iter=1).fit(X, y).certificate_.converged

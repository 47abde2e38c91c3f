import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from problems import QUIET, assert_agree, real, regression, weights
from sklearn import linear_model
from sklearn.metrics import mean_pinball_loss

from blockstep import MultiQuantileRegressor, QuantileRegressor

pytestmark = QUIET


@pytest.mark.parametrize("kind", ["plain", "unscaled", "sparse", "wide", "dependent", "one column", "constant y"])
@pytest.mark.parametrize("parameters, weighted", [
    ({}, False),
    ({"quantile": 0.23, "alpha": 0}, False),
    ({"quantile": 0.81, "alpha": 0.05}, True),
    ({"quantile": 0.37, "alpha": 0.01, "fit_intercept": False}, True),
])
def test_the_vertex_is_scikit_learns(parameters, weighted, kind):
    X, y = regression(kind)
    w = weights(len(y)) if weighted else None
    ours = QuantileRegressor(**parameters).fit(X, y, w)
    theirs = linear_model.QuantileRegressor(**parameters, solver="highs").fit(X, y, w)
    objectives = [mean_pinball_loss(y, fit.predict(X), sample_weight=w, alpha=fit.quantile)
                  + fit.alpha * np.abs(fit.coef_).sum() for fit in (ours, theirs)]
    assert objectives[0] == pytest.approx(objectives[1], rel=1e-7, abs=1e-9)
    assert ours.certificate_.converged and ours.certificate_.lower_bound == pytest.approx(objectives[0], abs=1e-9)
    # The other fits have many minimisers.
    if parameters and (parameters["alpha"] or kind not in ("wide", "dependent")):
        assert_agree(ours, theirs, X, "coef_ intercept_ predict", 1e-6)
        assert not parameters["alpha"] or list(ours.coef_ == 0) == list(np.abs(theirs.coef_) < 1e-12)


def test_engel():
    path = real("quantile/engel.csv")
    X = pd.read_csv(path)
    y = X.pop("foodexp")
    theirs = linear_model.QuantileRegressor(solver="highs").fit(X, y)
    assert_agree(QuantileRegressor().fit(path, "foodexp"), theirs, X, "coef_ intercept_ predict", 1e-8)
    levels = MultiQuantileRegressor([0.9, 0.1, 0.5]).fit(X, y)
    # These are the figures of R's quantreg.
    assert_allclose(levels.intercept_, [67.3509, 110.1416, 81.4822], rtol=1e-6)
    assert_allclose(levels.coef_, [[0.686299], [0.401766], [0.560181]], rtol=1e-5)
    assert_allclose(levels.predict(X), 81.4822 + 0.560181 * X.income, rtol=1e-5)
    crossed = levels.predict_quantiles(pd.DataFrame({"income": [0.0]}))
    assert_allclose(crossed, [[110.1416, 67.3509, 81.4822]], rtol=1e-6)


def test_responses_that_share_a_direction():
    random = np.random.default_rng(0)
    X, truth = random.normal(size=(300, 8)), np.outer(random.normal(size=4), random.normal(size=8))
    Y = X @ truth.T + random.normal(size=(300, 4)) / 3
    fit = MultiQuantileRegressor([0.25, 0.5, 0.75]).fit(X, Y)
    assert fit.rank_ == 1 and fit.certificate_.converged
    assert_allclose(fit.low_rank_coef_ + fit.sparse_coef_, fit.coef_, atol=1e-12)
    assert_allclose(fit.coef_[1], truth, atol=0.15)
    assert_allclose((Y[:, None] <= fit.predict_quantiles(X)).mean(axis=(0, 2)), fit.quantiles_, atol=0.02)
    assert fit.predict(X).shape == Y.shape
    apart = MultiQuantileRegressor(0.3, alpha_group=0, low_rank=False).fit(X, Y)
    assert_allclose(apart.coef_[0, 2], QuantileRegressor(quantile=0.3, alpha=0).fit(X, Y[:, 2]).coef_, atol=1e-9)

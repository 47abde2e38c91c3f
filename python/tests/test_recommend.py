import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from sklearn.impute import SimpleImputer

from blockstep import ImplicitALS, MatrixCompletion, Url

RANDOM = np.random.default_rng(0)
FULL = RANDOM.normal(size=(120, 2)) @ RANDOM.normal(size=(2, 15)) + 0.05 * RANDOM.normal(size=(120, 15)) + 5
HOLES = RANDOM.random(FULL.shape) < 0.25
X = np.where(HOLES, np.nan, FULL)


def test_it_imputes_new_rows_in_any_units_far_better_than_the_means():
    units = 10.0 ** np.arange(-7, 8)
    model = MatrixCompletion().fit(X[:90] * units)
    filled = model.transform(X[90:] * units)
    np.testing.assert_array_equal(filled[~HOLES[90:]], (X[90:] * units)[~HOLES[90:]])
    means = SimpleImputer().fit(X[:90]).transform(X[90:])
    assert np.linalg.norm(filled / units - FULL[90:]) < 0.25 * np.linalg.norm(means - FULL[90:])


@pytest.mark.parametrize("parameters", [
    {"center": "both"}, {"center": "none"}, {"scale_columns": True}, {"min_value": 4, "max_value": np.arange(15) + 5},
], ids=str)
def test_folding_in_the_fitted_rows_gives_the_clusters_own_predictions(parameters):
    model = MatrixCompletion(1.0, tol=1e-10, **parameters).fit(X)
    np.testing.assert_allclose(model.transform(X)[HOLES], model.predict_entries(*HOLES.nonzero()), atol=1e-3)
    errors = model.predict_entries(*(~HOLES).nonzero()) - X[~HOLES]
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(model.result_.message.complete.rmse)


def test_absent_entries_are_missing_and_stored_zeros_are_not():
    table = np.where(X < 4, 0, X)
    sparse = scipy.sparse.csr_matrix((table[~HOLES], (~HOLES).nonzero()), shape=X.shape)
    model = MatrixCompletion(1.0)
    np.testing.assert_allclose(model.fit_transform(sparse), model.fit_transform(table), atol=1e-6)


def test_an_imputed_frame_keeps_its_names():
    frame = pd.DataFrame(X, columns=list("abcdefghijklmno"), index=np.arange(120) * 2).astype({"a": "Float64"})
    filled = MatrixCompletion(1.0).set_output(transform="pandas").fit_transform(frame)
    assert filled.index.equals(frame.index) and filled.columns.equals(frame.columns) and filled.notna().all(axis=None)
    with pytest.raises(ValueError, match="'kind' is a category"):
        MatrixCompletion().fit(frame.assign(kind=["x", "y"] * 60))


def test_repeated_ratings_in_a_file_are_averaged(tmp_path):
    (tmp_path / "ratings.csv").write_text("user,film,stars\nann,up,1\nann,up,3\nann,it,4\nbob,up,1\nbob,it,2\n")
    with pytest.warns(UserWarning, match="averaged"):
        model = MatrixCompletion(exact=True, center="none").fit(Url(tmp_path / "ratings.csv", triplets=True))
    ann, up = list(model.row_names_).index("ann"), list(model.feature_names_in_).index("up")
    assert model.predict_entries(ann, up) == pytest.approx(2, abs=1e-4)


def test_implicit_recommends_unseen_columns_of_a_rows_own_taste():
    tastes = np.equal.outer(np.arange(90) % 3, np.arange(30) % 3)
    plays = scipy.sparse.csr_matrix(tastes * RANDOM.poisson(0.8, tastes.shape))
    model = ImplicitALS(3, alpha=2, regularization=1, tol=1e-10, max_iter=2000).fit(plays)
    np.testing.assert_allclose(model.transform(plays), model.row_factors_, atol=1e-3)
    newcomer = np.zeros((1, 30))
    newcomer[0, [1, 4, 7]] = 2
    best = model.recommend(newcomer, 29)[0]
    assert sorted(best[:7]) == [10, 13, 16, 19, 22, 25, 28] and list(best[27:]) == [-1, -1]


def test_implicit_refuses_lines_of_ids_as_a_matrix():
    with pytest.raises(ValueError, match=r"Url\(..., triplets="):
        ImplicitALS().fit(RANDOM.integers(1, 50, (200, 3)))

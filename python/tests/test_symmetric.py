import numpy as np
import pytest
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score

from blockstep import ReLUSym, SymNMF, Url

X, TRUTH = make_blobs(90, centers=[[0, 0], [9, 0], [0, 9]], random_state=0)


@pytest.mark.parametrize("cls", [SymNMF, ReLUSym])
def test_a_built_graph_and_the_same_one_given_find_the_clusters(cls):
    built = cls(3).fit(X)
    assert adjusted_rand_score(TRUTH, built.labels_) == 1
    given = cls(3, affinity="precomputed")
    U, M = given.fit_transform(built.affinity_matrix_), built.affinity_matrix_.toarray()
    assert adjusted_rand_score(TRUTH, given.labels_) == 1
    error = np.linalg.norm(M - np.maximum(U @ U.T, 0)) / np.linalg.norm(M)
    assert error == pytest.approx(given.result_.message.relative_error)


def test_triplets_are_edges(tmp_path):
    (tmp_path / "edges.csv").write_text("from,to\na,b\nb,c\na,c\nx,y\ny,z\nx,z\n")
    model = SymNMF(2, affinity="precomputed").fit(Url(tmp_path / "edges.csv", triplets=True))
    assert adjusted_rand_score(model.feature_names_in_ > "c", model.labels_) == 1


def test_refusals_give_the_cause():
    with pytest.raises(ValueError, match="symmetric"):
        SymNMF(2, affinity="precomputed").fit(np.triu(np.ones((5, 5))))
    with pytest.raises(ValueError, match="n_neighbors"):
        SymNMF(2, affinity="precomputed", n_neighbors=3).fit(np.ones((5, 5)))

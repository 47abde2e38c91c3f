"""Every kind of X reaches the cluster as the same numbers."""

import functools
import http.server
import pickle
import threading
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

from blockstep import NMF, BlockstepWarning, Url, _upload
from blockstep import _pb as pb

RANDOM = np.random.default_rng(0)
# It takes several chunks, and has empty rows and columns.
COUNTS = RANDOM.poisson(0.7, (400, 300)).astype(float)
COUNTS[[0, 5, 6, 399]] = COUNTS[:, [0, 299]] = 0
TABLE = pd.DataFrame({
    "size": RANDOM.random(30), "colour": ["red", "blue", "green"] * 10, "count": np.arange(30),
    "grade": pd.Categorical(["low", "high"] * 15, ["unused", "low", "high"]), "ok": np.arange(30) < 9,
})


def fit(X):
    return NMF(2, max_iter=3, tol=0).fit(X)


def content(X):
    """The cluster's hash of the values that it received."""
    return fit(X).result_.message.dataset.content_id


def test_layouts_and_types_of_one_array_are_one_data_set():
    strided = np.repeat(COUNTS, 2, axis=1)[:, ::2]
    fragmented = pd.DataFrame(COUNTS).astype({0: int, 7: "u2", 9: "Int64"})
    forms = [np.asfortranarray(COUNTS), strided, COUNTS.tolist(), pd.DataFrame(COUNTS), fragmented,
             *(COUNTS.astype(kind) for kind in ("f4", ">f8", "u1", object))]
    assert {content(X) for X in forms} == {content(COUNTS)}
    assert fit(COUNTS).result_.message.nmf.data_norm == pytest.approx(np.linalg.norm(COUNTS))


@pytest.mark.filterwarnings("ignore:duplicate entries")
def test_sparse_formats_are_one_data_set():
    csr = scipy.sparse.csr_matrix(COUNTS)
    coo = csr.tocoo()
    halves = scipy.sparse.coo_matrix((np.tile(coo.data / 2, 2), (np.tile(coo.row, 2), np.tile(coo.col, 2))), coo.shape)
    wide_indices = csr.copy()
    wide_indices.indices, wide_indices.indptr = csr.indices.astype(np.int64), csr.indptr.astype(np.int64)
    forms = [csr.tocsc(), halves, csr.tolil(), csr.astype(np.int16), wide_indices, scipy.sparse.csr_array(csr)]
    assert {content(X) for X in forms} == {content(csr)}
    np.testing.assert_allclose(fit(csr).components_, fit(COUNTS).components_, atol=1e-8)


@pytest.mark.parametrize("limit", [1, 127, 128, 2**14 + 1, 2**21 + 1, 2**31 - 1])
def test_indices_of_every_width_decode(limit):
    indices = np.array([0, limit // 3, limit - 1], np.int32)
    chunk = pb.MatrixChunk.FromString(_upload._field(2, _upload._varints(indices, limit)))
    assert list(chunk.row_indices) == list(indices)


@pytest.mark.parametrize("form", [
    np.asfortranarray, scipy.sparse.csc_matrix, lambda X: pd.DataFrame(X).astype({3: "f4"}),
])
def test_handing_over_takes_a_fraction_of_a_copy(form):
    dense = RANDOM.random((10_000, 200))
    X = form(dense)
    tracemalloc.start()
    try:
        fit(X)
        assert tracemalloc.get_traced_memory()[1] < dense.nbytes / 3
    finally:
        tracemalloc.stop()


def test_categories_are_coded_as_r_codes_them():
    model = fit(TABLE)
    assert list(model.feature_names_in_) == list(TABLE) and model.n_features_in_ == 5
    assert list(model.columns_) == ["size", "colour=green", "colour=red", "count", "grade=high", "ok"]
    by_hand = np.column_stack([TABLE["size"], TABLE.colour == "green", TABLE.colour == "red", TABLE["count"],
                               TABLE.grade == "high", TABLE.ok])
    plain = fit(by_hand)
    np.testing.assert_array_equal(model.components_, plain.components_)
    reds = TABLE[::3].astype({"colour": "category", "grade": str})
    np.testing.assert_allclose(pickle.loads(pickle.dumps(model)).transform(reds), plain.transform(by_hand[::3]))
    with pytest.warns(BlockstepWarning, match="'colour'.*'pink'.*'blue'"):
        pink = model.transform(TABLE.assign(colour="pink"))
    np.testing.assert_array_equal(pink, model.transform(TABLE.assign(colour="blue")))


def test_many_levels_make_a_sparse_matrix():
    frame = pd.DataFrame({"id": [f"{k % 150:03}x" for k in range(300)], "x": RANDOM.poisson(1, 300)})
    model, dummies = fit(frame), pd.get_dummies(frame, drop_first=True).astype(float).to_numpy()
    assert model.result_.message.dataset.sparse
    plain = fit(scipy.sparse.csr_matrix(np.roll(dummies, -1, axis=1)))
    np.testing.assert_array_equal(model.components_, plain.components_)


@pytest.mark.parametrize("change, phrase", [
    (lambda t: t.assign(colour=t.colour.where(t.index != 3)), "NaN"),
    (lambda t: t.assign(size=pd.array([None, *range(29)], "Int64")), "NaN"),
    (lambda t: t.assign(size=np.inf), "infinity"),
    (lambda t: t.assign(size=-1), "Negative"),
    (lambda t: t.assign(size=pd.Timestamp("2020-01-01")), "'size'"),
    (lambda t: t[:0], "shape"),
])
def test_bad_frames_are_refused_when_fitting_and_later(change, phrase):
    for use in fit, fit(TABLE).transform:
        with pytest.raises(ValueError, match=phrase):
            use(change(TABLE))


def test_other_columns_are_refused():
    model = fit(TABLE)
    for X, phrase in (TABLE.iloc[:, ::-1], "same order"), (np.ones((2, 6)), "frame"), ("file:///rows.csv", "only fit"):
        with pytest.raises(ValueError, match=phrase):
            model.transform(X)


def test_data_in_storage_is_read_by_the_cluster_and_its_coding_is_kept(tmp_path):
    table = TABLE[["size", "colour", "count"]]
    folder = tmp_path / "my parts #1"
    folder.mkdir()
    table[:12].to_csv(folder / "a.csv", index=False)
    table[12:].to_csv(folder / "b.csv", index=False)
    table.assign(extra=1.5).to_csv(tmp_path / "whole.csv", index=False)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as site:
        threading.Thread(target=site.serve_forever, args=[0.01], daemon=True).start()
        from_web = fit(Url(f"http://127.0.0.1:{site.server_port}/whole.csv", drop="extra"))
        site.shutdown()
    (tmp_path / "link").symlink_to(folder)
    for model in from_web, fit(folder), fit(folder.as_uri() + "/*.csv"), fit((tmp_path / "link").as_uri()):
        assert list(model.feature_names_in_) == list(table)
        np.testing.assert_allclose(model.transform(table), fit(table).transform(table))
    with pytest.raises(ValueError, match="absent.csv"):
        fit(tmp_path / "absent.csv")
    with pytest.raises(ValueError, match="no_such_option"):
        Url(folder, no_such_option=1)


def test_a_missing_path_is_named(tmp_path):
    with pytest.raises(ValueError, match="no file or folder .*absent.csv"):
        NMF(2).fit(tmp_path / "absent.csv")

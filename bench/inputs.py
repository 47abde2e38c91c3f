"""The data sets, each as a file for us and as arrays for the peers and the judge."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from harness import ROOT, Argument, Bench, Unavailable
from numpy.typing import NDArray
from scipy import sparse
from sklearn.datasets import dump_svmlight_file, load_svmlight_file

Floats = NDArray[np.float64]
# A NumPy array or a SciPy sparse matrix; SciPy has no annotations.
Matrix = Any


def real(name: str) -> Path:
    """Return a file of $BLOCKSTEP_TEST_DATA, or of shared/data beside the checkout."""
    folder = os.environ.get("BLOCKSTEP_TEST_DATA", ROOT.parent / "shared" / "data")
    path = Path(folder).resolve() / "real" / name
    if not path.exists():
        raise Unavailable(f"{path} is absent; set BLOCKSTEP_TEST_DATA")
    return path


@dataclass(frozen=True)
class Data:
    """source is a file, and the flags with which `fit` finds x and y in it."""

    source: tuple[Argument, ...]
    x: Matrix
    y: Floats

    def export(self, bench: Bench) -> Path:
        """Write the folder of raw arrays that peers/arrays.py and arrays.R read."""
        folder = bench.folder()
        np.asarray(self.x.shape, "i4").tofile(folder / "shape")
        self.y.astype("f8").tofile(folder / "y")
        if sparse.issparse(self.x):
            columns = self.x.tocsc()
            columns.data.tofile(folder / "values")
            columns.indices.astype("i4").tofile(folder / "rows")
            columns.indptr.astype("i4").tofile(folder / "starts")
        else:
            self.x.T.tofile(folder / "values")
        return folder


def answer(folder: Path, name: str) -> Floats:
    """Return an array that we or a peer wrote."""
    return np.asarray(np.load(folder / f"{name}.npy"), np.float64)


def fitted(entries: Matrix, left: Floats, right: Floats) -> Floats:
    """Return left times right's transpose at the places of a matrix in coordinate form."""
    terms = (a[entries.row] * b[entries.col] for a, b in zip(left.T, right.T))
    return sum(terms, np.zeros(entries.nnz))


def kept_rows(bench: Bench, count: int) -> NDArray[np.int64]:
    return np.sort(np.random.default_rng(0).permutation(count)[: bench.rows(count)])


def as_libsvm(bench: Bench, x: Matrix, y: Floats) -> Data:
    path, kept = bench.folder() / "data.libsvm", kept_rows(bench, len(y))
    dump_svmlight_file(x[kept], y[kept], str(path), zero_based=False)
    return Data((path,), *load_svmlight_file(str(path)))


def uncompressed(bench: Bench, x: Floats, y: Floats) -> Data:
    path = bench.folder() / "data.npz"
    np.savez(path, X=x, y=y)
    return Data((path, "--var", "X", "--target", "y"), x, y)


def as_npy(bench: Bench, x: Floats) -> Data:
    path = bench.folder() / "data.npy"
    np.save(path, x)
    return Data((path,), x, np.empty(0))


def libsvm(bench: Bench, name: str) -> Data:
    path = real(f"libsvm/{name}")
    x, y = load_svmlight_file(str(path))
    return as_libsvm(bench, x, y) if bench.trial else Data((path,), x, y)


def news20(bench: Bench, *, halves: bool = False, every: int = 1) -> Data:
    """Unpack it. halves labels the classes 1 to 10 with 1, and the others with -1."""
    x, y = load_svmlight_file(str(real("libsvm/news20.bz2")))
    labels = np.where(y <= 10, 1.0, -1.0) if halves else y
    return as_libsvm(bench, x[::every], labels[::every])


def matlab(bench: Bench, name: str, matrix: str, target: str = "") -> Data:
    path = real(name)
    stored = scipy.io.loadmat(path)
    x = stored[matrix].astype("f8")
    y = stored[target].ravel().astype("f8") if target else np.empty(0)
    if bench.trial:
        kept, path = kept_rows(bench, x.shape[0]), bench.folder() / "data.mat"
        x, y = x[kept], y[kept] if target else y
        scipy.io.savemat(path, {matrix: x} | ({target: y[:, None]} if target else {}))
    return Data((path, "--var", matrix, *(("--target", target) if target else ())), x, y)


def generate(bench: Bench, kind: str, rows: int) -> Path:
    """Run `blockstep generate`; kind includes its flags. Later suites find the file again."""
    path = bench.scratch.parent / f"{kind.replace(' ', '')}-{rows}.npz"
    if not path.exists():
        bench.blockstep("generate", *kind.split(), "--rows", bench.rows(rows), "--out", path)
    return path


def generated(bench: Bench, kind: str, rows: int) -> Data:
    """Generate dense predictors and a response."""
    with np.load(generate(bench, kind, rows)) as stored:
        return uncompressed(bench, stored["X"], stored["y"].ravel())


def ratings(bench: Bench) -> Matrix:
    """Return MovieLens' ml-latest-small, with a row for each user."""
    path = real("ratings/ml-latest-small/ratings.csv")
    users, items, stars = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 1, 2)).T
    kept = slice(bench.rows(len(stars)))
    places = [np.unique(ids[kept], return_inverse=True)[1] for ids in (users, items)]
    return sparse.csr_matrix((stars[kept], tuple(places)))


def as_sparse(bench: Bench, x: Matrix) -> Data:
    path = bench.folder() / "data.npz"
    sparse.save_npz(path, x, compressed=False)
    return Data((path,), x, np.empty(0))

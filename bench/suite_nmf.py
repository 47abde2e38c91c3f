"""NMF beside scikit-learn and RcppML."""

from functools import partial
from pathlib import Path

import numpy as np
from figures import Figures, Goal, Suite
from harness import Bench
from inputs import Data, Matrix, answer, as_npy, matlab, news20
from race import Peer, Race, fit, run_all, script
from scipy import ndimage, sparse

METHOD = """
    Each program stops by its own rule, in float64. The problem is not convex, so they may end near different minima;
    the objective is the squared error. The peers are `NMF(rank, random_state=0)` on OpenBLAS, and `nmf(x, rank, seed =
    1)`. TDT2 has 9,394 x 36,771 counts. The small faces are YaleB's, resized to 19 x 19 pixels to match the classic
    CBCL set. Pixels run from 0 to 1, since on 0 to 255 scikit-learn stops within a few iterations, far from a minimum.
"""

TDT2, NEWS, FACES = "NMF, TDT2, rank 30", "NMF, news20, rank 20", "NMF, faces, dense 2,414 x 361, rank 49"


def squared_error(x: Matrix, folder: Path) -> float:
    w, h = answer(folder, "W"), answer(folder, "H")
    entries = x.data if sparse.issparse(x) else x
    return float(np.vdot(entries, entries) - 2 * np.vdot(w, x @ h.T) + np.vdot(w.T @ w, h @ h.T))


def race(bench: Bench, work: str, data: Data, rank: int, *, rcppml: bool = True) -> Race:
    error, given = partial(squared_error, data.x), (data.export(bench), rank)
    peers = (
        Peer("scikit-learn", script(bench, error, "sklearn_nmf.py", *given, "cd", "frobenius"), bench.cores),
        Peer("RcppML", script(bench, error, "rcppml.R", *given, bench.cores), bench.cores),
    )
    return Race(work, fit(bench, error, "nmf", *data.source, "--rank", rank), peers if rcppml else peers[:1])


def run(bench: Bench) -> Figures:
    yale, orl = (matlab(bench, f"cai/{name}.mat", "fea").x / 255 for name in ("YaleB_32x32", "ORL_64x64"))
    small = ndimage.zoom(yale.reshape(-1, 32, 32), (1, 19 / 32, 19 / 32), order=1).reshape(len(yale), -1)
    return run_all(
        bench,
        race(bench, TDT2, matlab(bench, "cai/TDT2.mat", "fea"), 30),
        race(bench, NEWS, news20(bench), 20),
        race(bench, FACES, as_npy(bench, small), 49),
        race(bench, "NMF, ORL, dense 400 x 4,096, rank 40", as_npy(bench, orl), 40, rcppml=False),
    )


GOALS = {
    TDT2: Goal(25),
    NEWS: Goal(why="The two start from different points, and end near different local minima."),
    FACES: Goal(1),
}
SUITE = Suite(run, METHOD, GOALS)

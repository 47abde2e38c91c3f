"""Matrix completion beside a baseline."""

from functools import partial
from pathlib import Path

import numpy as np
from figures import EQUAL, Check, Figures, Goal, Suite
from harness import Bench
from inputs import Floats, Matrix, answer, as_sparse, fitted, generate, ratings
from race import Peer, Race, fit, run_all, script
from scipy import sparse

METHOD = """
    Both fit offsets and then the problem at `--mu 13`. We stop at a certified gap of 1e-6, and the baseline as soon as
    it is within 1e-6 of our objective. It is soft-impute with momentum, continuation, and a power step for each SVD.
    The second data set is `generate ratings --density 0.02`.
"""

MU = 13
RMSE = "The RMSE of an untuned `complete` on a held-out fifth of ml-latest-small"


def predicted(entries: Matrix, mean: float, folder: Path) -> Floats:
    offsets = answer(folder, "row_offsets")[entries.row] + answer(folder, "col_offsets")[entries.col]
    return np.asarray(mean + offsets + fitted(entries, answer(folder, "L"), answer(folder, "R")))


def objective(x: Matrix, folder: Path) -> float:
    known = x.tocoo()
    residuals = known.data - predicted(known, known.data.mean(), folder)
    core = np.linalg.qr(answer(folder, "L"), "r") @ np.transpose(np.linalg.qr(answer(folder, "R"), "r"))
    return float(MU * np.linalg.svd(core, compute_uv=False).sum() + residuals @ residuals / 2)


def race(bench: Bench, work: str, x: Matrix) -> Race:
    data, judge = as_sparse(bench, x), partial(objective, x)
    ours = fit(bench, judge, "complete", *data.source, "--mu", MU)
    goal = np.asarray(ours(bench.cores).objective()) * (1 + EQUAL)
    theirs = script(bench, judge, "soft_impute.py", data.export(bench), MU, float(goal))
    return Race(work, ours, [Peer("baseline", theirs, bench.cores)])


def held_out_error(bench: Bench, x: Matrix) -> Check:
    """Fit four ratings in five with the defaults, and score the others."""
    every, held = x.tocoo(), np.arange(x.nnz) % 5 == 4
    train, test = (sparse.coo_matrix((every.data[k], (every.row[k], every.col[k])), x.shape) for k in (~held, held))
    out = bench.fit("complete", *as_sparse(bench, train).source).out
    errors = predicted(test, train.data.mean(), out).clip(0.5, 5) - test.data
    return Check(RMSE, float(np.sqrt(np.mean(errors**2))), "stars")


def run(bench: Bench) -> Figures:
    wide = sparse.load_npz(generate(bench, "ratings --cols 6000 --density 0.02", 1500))
    real = ratings(bench)
    races = race(bench, "completion, MovieLens' ml-latest-small", real), race(bench, "completion, 1,500 x 6,000", wide)
    return Figures(run_all(bench, *races).outcomes, [held_out_error(bench, real)])


SUITE = Suite(run, METHOD, {RMSE: Goal(at_most=0.85)})

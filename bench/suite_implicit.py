"""Implicit feedback beside a baseline."""

from functools import partial
from pathlib import Path

import numpy as np
from figures import Figures, Suite
from harness import Bench
from inputs import Matrix, answer, as_sparse, fitted, generate, ratings
from race import Peer, Race, fit, run_all, script
from scipy import sparse

METHOD = """
    Both run 15 sweeps at `--rank 64 --alpha 3 --lambda 30`, since the baseline has no rule to stop by. It takes three
    steps of conjugate gradients for each row, in batches of like length. The plays are `generate topics --density
    0.01`.
"""

RANK, ALPHA, PENALTY, SWEEPS = 64, 3, 30, 15


def objective(x: Matrix, folder: Path) -> float:
    left, right, plays = answer(folder, "L"), answer(folder, "R"), x.tocoo()
    scores = fitted(plays, left, right)
    as_zeros = np.vdot(left.T @ left, right.T @ right)
    played = ((1 + ALPHA * plays.data) * (1 - scores) ** 2 - scores**2).sum()
    return float(as_zeros + played + PENALTY * (np.vdot(left, left) + np.vdot(right, right))) / 2


def race(bench: Bench, work: str, x: Matrix) -> Race:
    data, judge = as_sparse(bench, x), partial(objective, x)
    flags = ("--rank", RANK, "--alpha", ALPHA, "--lambda", PENALTY, "--tol", 0, "--max-iter", SWEEPS)
    theirs = script(bench, judge, "implicit_cg.py", data.export(bench), RANK, ALPHA, PENALTY, SWEEPS)
    ours = fit(bench, judge, "implicit", *data.source, *flags)
    return Race(work, ours, [Peer("baseline", theirs, bench.cores)])


def run(bench: Bench) -> Figures:
    plays = sparse.load_npz(generate(bench, "topics --cols 3000 --density 0.01", 15_000))
    return run_all(
        bench,
        race(bench, "implicit feedback, ml-latest-small's pairs", ratings(bench).sign()),
        race(bench, "implicit feedback, 15,000 x 3,000", plays),
    )


SUITE = Suite(run, METHOD)

"""NMF under the Kullback-Leibler divergence, beside scikit-learn's only solver for it."""

from functools import partial
from pathlib import Path

import numpy as np
from figures import Figures, Goal, Suite
from harness import Bench
from inputs import Data, Matrix, answer, fitted, matlab, news20
from race import Peer, Race, fit, run_all, script

METHOD = """
    `--loss kl` against `solver="mu", beta_loss="kullback-leibler"`. The divergence takes a fitted count as at least
    1.2e-7, as scikit-learn does.
"""

TDT2 = "KL NMF, TDT2, rank 30"


def divergence(x: Matrix, folder: Path) -> float:
    w, h, counts = answer(folder, "W"), answer(folder, "H"), x.tocoo()
    logs = np.log(counts.data / np.maximum(fitted(counts, w, h.T), np.finfo("f4").eps))
    return float(counts.data @ (logs - 1) + w.sum(0) @ h.sum(1))


def race(bench: Bench, work: str, data: Data, rank: int) -> Race:
    judge = partial(divergence, data.x)
    theirs = script(bench, judge, "sklearn_nmf.py", data.export(bench), rank, "mu", "kullback-leibler")
    ours = fit(bench, judge, "nmf", *data.source, "--rank", rank, "--loss", "kl")
    return Race(work, ours, [Peer("scikit-learn", theirs, bench.cores, slow=True)])


def run(bench: Bench) -> Figures:
    return run_all(
        bench,
        race(bench, TDT2, matlab(bench, "cai/TDT2.mat", "fea"), 30),
        race(bench, "KL NMF, news20, rank 10", news20(bench), 10),
    )


SUITE = Suite(run, METHOD, {TDT2: Goal(25)})

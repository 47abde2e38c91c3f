"""Quantile regression beside R's quantreg."""

from functools import partial
from pathlib import Path

import numpy as np
from figures import Figures, Goal, Suite
from harness import Bench
from inputs import Data, answer, generated, real, uncompressed
from race import Peer, Race, fit, run_all, script

METHOD = """
    One response, without penalties, at the levels 0.1 to 0.9. On `generate quantile-tall` the peer is `rq.fit.pfnb`.
    Yeast, with the first of its times as the response, has too few rows for that, so `br`, `fn` and `qfnb` are tried.
    Each is tried with one BLAS thread and with all.
"""

TALL = "quantiles, 200,000 x 50, 9 levels"
TAUS = np.arange(1, 10) / 10


def check_loss(data: Data, folder: Path) -> float:
    coef = answer(folder, "coef").reshape(len(TAUS), -1)
    residuals = data.y[:, None] - coef[:, 0] - data.x @ coef[:, 1:].T
    return float(np.mean(residuals * (TAUS - (residuals < 0))))


def race(bench: Bench, work: str, data: Data, *methods: str) -> Race:
    loss, folder, taus = partial(check_loss, data), data.export(bench), ",".join(map(str, TAUS))
    peers = [
        Peer("quantreg", script(bench, loss, "quantreg.R", folder, taus, method, threads=threads), threads, method)
        for method in methods
        for threads in sorted({1, bench.cores})
    ]
    return Race(work, fit(bench, loss, "quantile", *data.source, "--taus", taus), peers)


def run(bench: Bench) -> Figures:
    x, y = (np.loadtxt(real(f"multiresponse/yeast_{part}.csv"), delimiter=",", skiprows=1) for part in "xy")
    return run_all(
        bench,
        race(bench, TALL, generated(bench, "quantile-tall --cols 50", 200_000), "pfnb"),
        race(bench, "quantiles, yeast, 542 x 106, 9 levels", uncompressed(bench, x, y[:, 0]), "br", "fn", "qfnb"),
    )


SUITE = Suite(run, METHOD, {TALL: Goal(20)})

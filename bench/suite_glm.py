"""Logistic and Poisson paths beside glmnet."""

from figures import Figures, Goal, Suite
from harness import Bench
from inputs import generated, libsvm, news20
from paths import path_race
from race import run_all

METHOD = "As for the lasso, with both of glmnet's `type.logistic`. The counts are `generate counts --rank 20`."

NEWS, COUNTS = "logistic path, news20", "Poisson path, dense 50,000 x 200"
WHY_NEWS = """
    Scans of all columns for the certificate take 38%, sweeps on one thread 34%, and the loss 18%.
"""
WHY_COUNTS = """
    We solve 100 penalties to glmnet's 64. Half of the solve is passes over 80 MB for gradients and certificates, and a
    quarter is Newton's matrix.
"""


def run(bench: Bench) -> Figures:
    return run_all(
        bench,
        path_race(bench, NEWS, news20(bench, halves=True), "binomial"),
        path_race(bench, "logistic path, a9a", libsvm(bench, "a9a"), "binomial"),
        path_race(bench, COUNTS, generated(bench, "counts --cols 200 --rank 20", 50_000), "poisson"),
    )


SUITE = Suite(run, METHOD, {NEWS: Goal(3, why=WHY_NEWS), COUNTS: Goal(1, why=WHY_COUNTS)})

"""Logistic and Poisson paths beside glmnet."""

from figures import Figures, Goal, Suite
from harness import Bench
from inputs import generated, libsvm, news20
from paths import path_race
from race import run_all

METHOD = "As for the lasso, with both of glmnet's `type.logistic`. The counts are `generate counts --rank 20`."

NEWS, COUNTS = "logistic path, news20", "Poisson path, dense 50,000 x 200"


def run(bench: Bench) -> Figures:
    return run_all(
        bench,
        path_race(bench, NEWS, news20(bench, halves=True), "binomial"),
        path_race(bench, "logistic path, a9a", libsvm(bench, "a9a"), "binomial"),
        path_race(bench, COUNTS, generated(bench, "counts --cols 200 --rank 20", 50_000), "poisson"),
    )


SUITE = Suite(run, METHOD, {NEWS: Goal(3), COUNTS: Goal(1)})

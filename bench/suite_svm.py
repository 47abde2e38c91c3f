"""The kernel SVM beside LIBSVM."""

from figures import Figures, Goal, Suite
from harness import Bench
from inputs import libsvm, news20
from race import run_all
from svms import kernel_race

METHOD = """
    Both read one file, use the RBF kernel and stop at a violation of 1e-3; the objective is the dual's. `svm-train`
    gets a cache of 2 GB. It does not time its solve, so that is its command less one that stops at once (`-e 1e9`).
    news20 has two classes as for the lasso, a cost of 100 and a gamma of 0.001.
"""

A9A = "kernel SVM, a9a"


def run(bench: Bench) -> Figures:
    news = news20(bench, halves=True, every=4)
    return run_all(
        bench,
        kernel_race(bench, A9A, libsvm(bench, "a9a"), "svm"),
        kernel_race(bench, "kernel SVM, every fourth row of news20", news, "svm", cost=100, gamma=0.001),
    )


SUITE = Suite(run, METHOD, {A9A: Goal(46)})

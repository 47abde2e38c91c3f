"""Support vector regression beside LIBSVM."""

from figures import Figures, Goal, Suite
from harness import Bench
from inputs import as_libsvm
from race import Race, run_all
from sklearn.datasets import make_friedman1
from svms import kernel_race

METHOD = "As for the SVM, on scikit-learn's `make_friedman1` with noise of 1."


def race(bench: Bench, rows: int, cols: int) -> Race:
    x, y = make_friedman1(rows, n_features=cols, noise=1, random_state=0)
    return kernel_race(bench, f"SVR, {rows:,} x {cols}", as_libsvm(bench, x.round(5), y.round(5)), "svr")


def run(bench: Bench) -> Figures:
    return run_all(bench, race(bench, 20_000, 10), race(bench, 5_000, 100))


SUITE = Suite(run, METHOD, {"SVR, 20,000 x 10": Goal(10)})

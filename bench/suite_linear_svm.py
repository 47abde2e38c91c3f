"""The linear SVM beside LIBLINEAR."""

from pathlib import Path

import numpy as np
from figures import Figures, Goal, Suite
from harness import Bench
from inputs import Data, Floats, answer, libsvm, news20
from race import Race, fit, run_all
from svms import MODEL, trainer

METHOD = """
    `--kernel linear` against `liblinear-train -s 3 -B 1`, its solver of the same loss, timed like LIBSVM. It stops at a
    violation of 0.1 or after 1,000 sweeps, and we at 1e-3. The objective is the primal, without LIBLINEAR's penalty on
    the intercept.
"""

A9A = "linear SVM, a9a"
WHY = """
    The solve is sparse passes over the rows, with no hot spot: margins take a fifth of it, and summing Newton's
    matrices another. Our tolerance is a hundredth of LIBLINEAR's.
"""


def race(bench: Bench, work: str, data: Data) -> Race:
    def primal(weights: Floats, intercept: float) -> float:
        return float(weights @ weights / 2 + np.maximum(0, 1 - data.y * (data.x @ weights + intercept)).sum())

    def ours(folder: Path) -> float:
        coef = answer(folder, "coef")[0]
        return primal(coef[1:], coef[0])

    def theirs(folder: Path) -> float:
        header, numbers = (folder / MODEL).read_text().split("\nw\n")
        coef = np.array(numbers.split(), np.float64) * (1.0 if "label 1 " in header else -1.0)
        return primal(coef[:-1], coef[-1])

    peer = trainer(bench, "LIBLINEAR", theirs, data, "liblinear-train", "-q", "-s", 3, "-B", 1)
    return Race(work, fit(bench, ours, "svm", *data.source, "--kernel", "linear"), [peer])


def run(bench: Bench) -> Figures:
    return run_all(
        bench,
        race(bench, A9A, libsvm(bench, "a9a")),
        race(bench, "linear SVM, news20", news20(bench, halves=True)),
    )


SUITE = Suite(run, METHOD, {A9A: Goal(2, why=WHY)})

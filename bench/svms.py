"""Races of support vector machines against the commands of LIBSVM and LIBLINEAR."""

import functools
import io
from pathlib import Path

import numpy as np
from harness import Argument, Bench
from inputs import Data
from race import Attempt, Objective, Peer, Race, fit
from sklearn.datasets import load_svmlight_file
from sklearn.metrics.pairwise import rbf_kernel

# Both we and LIBSVM write a model in its format.
MODEL = "model.libsvm"
EPSILON = 0.1


def trainer(bench: Bench, name: str, objective: Objective, data: Data, *command: Argument) -> Peer:
    """Return a peer that does not time its solve: that is its command less one that stops at once."""

    @functools.cache
    def reading() -> float:
        return min(bench.command(*command, "-e", 1e9, data.source[0], MODEL).seconds for _ in range(bench.runs))

    def attempt() -> Attempt:
        run = bench.command(*command, data.source[0], MODEL)
        return Attempt(max(0, run.seconds - reading()), run.seconds, lambda: objective(run.out))

    return Peer(name, attempt)


def dual(data: Data, folder: Path) -> float:
    """Return the dual objective of an RBF model of two classes, or of a regression on distinct rows."""
    header, lines = (folder / MODEL).read_bytes().split(b"\nSV\n")
    settings = dict(line.split(" ", 1) for line in header.decode().splitlines())
    vectors, b = load_svmlight_file(io.BytesIO(lines), n_features=data.x.shape[1], zero_based=False)
    if vectors.shape[1] <= 1000:
        vectors = vectors.toarray()
    gamma, bands = float(settings["gamma"]), (slice(k, k + 500) for k in range(0, len(b), 500))
    quadratic = sum(b[band] @ rbf_kernel(vectors[band], vectors, gamma) @ b for band in bands) / 2
    if settings["svm_type"] == "c_svc":
        return float(quadratic - abs(b).sum())
    response = {row.tobytes(): y for row, y in zip(data.x.toarray(), data.y)}
    return float(quadratic + EPSILON * abs(b).sum() - np.dot([response[row.tobytes()] for row in vectors], b))


def kernel_race(bench: Bench, work: str, data: Data, model: str, cost: float = 1, gamma: float = 0) -> Race:
    """Race svm-train for the model svm or svr. Both default to a gamma of 1 over the columns."""
    judge, gamma = functools.partial(dual, data), gamma or 1 / data.x.shape[1]
    command: tuple[Argument, ...] = ("svm-train", "-m", 2000, "-s", 3 if model == "svr" else 0, "-c", cost, "-g", gamma)
    ours = fit(bench, judge, model, *data.source, "--cost", cost, "--gamma", gamma)
    return Race(work, ours, [trainer(bench, "LIBSVM", judge, data, *command)])

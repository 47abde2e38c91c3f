"""How an iteration's time and a fit's memory grow with the data."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from cluster import Cluster, limit, start_cluster
from figures import Check, Figures, Goal, Suite, figure
from harness import Bench
from inputs import generate
from scipy import sparse

METHOD = """
    Generated data of about 1.2 million entries, and with ten times the rows, on one worker. An iteration's time is the
    mean of one run, without its start; memory is the peak of a whole `fit`. Neither should grow more than 12 times.
    `svm` needs more iterations on more rows, and `relu-sym` is left out because it visits every pair of rows.
"""


@dataclass(frozen=True)
class Case:
    """A model whose arithmetic is linear in the entries. A path has its own number of iterations, given as 0."""

    name: str
    flags: str
    kind: str
    iterations: int
    reading: str = ""
    rows: int = 24_500


TARGET, RINGS = "--target y", "rings --cols 50 --rank 2"
CASES = (
    Case("nmf", "--rank 30 --init random", "topics", 12, rows=9394),
    Case("nmf --missing", "--rank 10 --init random", "topics", 5, rows=9394),
    Case("robust-nmf", "--rank 5", "outliers --cols 50 --rank 5", 12),
    Case("symnmf", "--rank 10", "graph", 12),
    Case("complete", "--mu 20 --max-rank 16", "ratings --cols 5000 --density 0.01", 16),
    Case("lasso", "--cv 0", "regression --cols 50", 0, TARGET),
    Case("quantile", "--lambda-rank 0.001 --lambda-group 0.001", "quantile --cols 50 --responses 4", 25, TARGET),
    Case("svm", "", RINGS, 3, TARGET),
    Case("svm --kernel linear", "", RINGS, 10, TARGET),
)

OUT_OF_CACHE = """
    Each entry fetches a factor row from a random place, and the larger factor no longer fits in the cache.
"""
STREAMED = """
    Its kernels take 8 to 27% longer for an entry once the matrix, of 98 MB, has left the cache.
"""
WHY = {"symnmf": OUT_OF_CACHE, "complete": OUT_OF_CACHE, "robust-nmf": STREAMED}


def growth(what: str, case: Case) -> str:
    return f"The growth of `{case.name}`'s {what}"


def random_graph(bench: Bench, rows: int) -> Path:
    """Write a symmetric matrix that joins each row to about 50 others."""
    random, path = np.random.default_rng(0), bench.folder() / "graph.npz"
    half = sparse.csr_matrix((random.random(25 * rows), random.integers(rows, size=(2, 25 * rows))), (rows, rows))
    sparse.save_npz(path, half + half.T, compressed=False)
    return path


def measure(cluster: Cluster, case: Case, rows: int) -> tuple[float, float]:
    """Return the milliseconds of an iteration, and the peak megabytes of a whole `fit`."""
    bench, command, reading = cluster.bench, f"{case.name} {case.flags}", case.reading.split()
    path = random_graph(bench, bench.rows(rows)) if case.kind == "graph" else generate(bench, case.kind, rows)
    seconds, _ = cluster.iteration(command, cluster.upload(path, *reading), 1, case.iterations, runs=1)
    return 1e3 * seconds, bench.fit(*command.split(), path, *reading, *limit(min(4, case.iterations))).peak_mb


def run(bench: Bench) -> Figures:
    rows, checks = [["model", "ms an iteration", "at ten times", "peak MB", "at ten times"]], []
    with start_cluster(bench, 1, bench.cores) as cluster:
        for case in CASES:
            times, peaks = zip(*(measure(cluster, case, factor * case.rows) for factor in (1, 10)))
            rows.append([f"`{case.name}`", *map(figure, (*times, *peaks))])
            for what, (small, large) in (("time", times), ("memory", peaks)):
                checks.append(Check(growth(what, case), large / small, "x", in_table=True))
    return Figures(checks=checks, tables=[rows])


GOALS = {growth("time", case): Goal(at_most=12, why=WHY.get(case.name, "")) for case in CASES}
GOALS |= {growth("memory", case): Goal(at_most=12) for case in CASES}
SUITE = Suite(run, METHOD, GOALS, "Ten times the entries")

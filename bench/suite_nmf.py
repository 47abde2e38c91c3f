"""NMF beside scikit-learn's coordinate descent, which is also HALS, and RcppML."""

import time
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from harness import (
    AVX2,
    Bench,
    Fit,
    Headline,
    Json,
    Run,
    Section,
    Target,
    Timing,
    data,
    median,
    require,
    write_columns,
)

METHOD = """
    All programs work in float64 and may use both cores. scikit-learn runs
    `NMF(solver="cd", random_state=0)`, and its solve is the `fit` call: on the sparse
    sets with its defaults, on the dense ones for 200 iterations from a random start.
    RcppML's solve is `nmf` with its defaults and a new seed for each run, and its error
    is their median; it reads raw binary where the others read the data's own file.
    Blockstep runs `fit nmf --workers 1`, and its solve includes its start. "To the
    error of" a peer cuts it off, by `--max-iter`, at the first iteration that is at
    least as good; on the dense sets it starts at random too. An iteration's time is
    the solve of 100 from a random start, over 100.
"""

# A default fit counts as equally good within this share of the peer's error.
EQUAL_ERROR = 0.002
ITERATIONS = 100

RCPPML = """
suppressMessages({library(Matrix); library(RcppML)})
a <- commandArgs(TRUE)
read <- function(name, type = "double", size = 8)
  readBin(file.path(a[1], name), type, file.size(file.path(a[1], name)) / size)
x <- sparseMatrix(i = read("rows", "integer", 4), p = read("starts", "integer", 4),
                  x = read("values"), index1 = FALSE)
setRcppMLthreads(as.integer(a[4]))
seconds <- system.time(fit <- nmf(x, as.integer(a[2]), seed = as.integer(a[3]),
  verbose = FALSE))[["elapsed"]]
w <- sweep(fit$w, 2, fit$d, "*")
misfit <- sum(crossprod(w) * tcrossprod(fit$h)) - 2 * sum(w * (x %*% t(fit$h)))
cat(sprintf('{"seconds": %g, "error": %.17g, "iterations": %d, "version": "%s"}\\n',
  seconds, sqrt(1 + misfit / sum(x@x^2)), fit$iter, packageVersion("RcppML")))
"""


def load(path: str) -> Any:
    """Return a file's matrix: sparse by rows, or dense."""
    import numpy
    import scipy.io
    import scipy.sparse
    from sklearn.datasets import load_svmlight_file

    if not path.endswith(".mat"):
        return load_svmlight_file(path)[0]
    variables = scipy.io.loadmat(path)
    matrix = variables["fea" if "fea" in variables else "X"].astype(numpy.float64)
    sparse = scipy.sparse.issparse(matrix)
    return matrix.tocsr() if sparse else numpy.ascontiguousarray(matrix)


def export(path: str, folder: str) -> Json:
    """Write a sparse matrix for R."""
    write_columns(load(path), Path(folder))
    return {}


def scikit_learn(path: str, rank: int, random_iterations: int) -> Json:
    """Fit with the defaults, or for so many iterations from a random start."""
    import numpy
    import scipy.sparse
    import sklearn
    from sklearn.decomposition import NMF

    matrix = load(path)
    norm = numpy.linalg.norm(matrix.data if scipy.sparse.issparse(matrix) else matrix)
    model = NMF(rank, solver="cd", random_state=0)
    if random_iterations:
        model.set_params(init="random", max_iter=random_iterations, tol=0)
    warnings.simplefilter("ignore")
    start = time.perf_counter()
    model.fit(matrix)
    return {
        "seconds": time.perf_counter() - start,
        "error": float(model.reconstruction_err_ / norm),
        "iterations": int(model.n_iter_),
        "version": sklearn.__version__,
    }


def quality(error: float, iterations: int) -> str:
    return f"relative error {error:.5f} after {iterations} iterations"


@dataclass(frozen=True)
class Peer:
    """What a peer took, and the relative error that it reached."""

    timing: Timing
    error: float


@dataclass(frozen=True)
class Case:
    """One matrix at one rank. Its methods add their rows to the section."""

    bench: Bench
    section: Section
    name: str
    path: Path
    rank: int

    def work(self, detail: str) -> str:
        return f"{self.name}, rank {self.rank}, {detail}"

    def peer(self, program: str, detail: str, runs: list[Run]) -> Peer:
        answers = [run.json() for run in runs]
        error = median(answer["error"] for answer in answers)
        timing = Timing.of_runs(
            self.work(detail),
            f"{program} {answers[0]['version']}",
            runs,
            (answer["seconds"] for answer in answers),
            quality(error, round(median(answer["iterations"] for answer in answers))),
        )
        self.section.timings.append(timing)
        return Peer(timing, error)

    def scikit_learn(self, random_iterations: int = 0) -> Peer:
        call = (self.path, self.rank, random_iterations)
        runs = self.bench.repeat(lambda: self.bench.python(scikit_learn, *call))
        detail = f"{random_iterations} iterations" if random_iterations else "defaults"
        return self.peer("scikit-learn", detail, runs)

    def rcppml(self) -> Peer:
        bench, folder = self.bench, self.bench.scratch / self.name
        bench.python(export, self.path, folder)
        script = bench.scratch / "rcppml.R"
        script.write_text(RCPPML)
        runs = [
            bench.command("Rscript", script, folder, self.rank, seed, bench.cores)
            for seed in range(1, bench.runs + 1)
        ]
        return self.peer("RcppML", "defaults", runs)

    def fit(self, *flags: str | int, avx2: bool = False, workers: int = 1) -> Fit:
        size = ("--rank", self.rank, "--workers", workers)
        env = AVX2 if avx2 else None
        return self.bench.fit("nmf", self.path, *size, *flags, env=env)

    def record(self, detail: str, fits: list[Fit]) -> Timing:
        reached = quality(fits[0].relative_error, fits[0].iterations)
        self.section.timings.append(Timing.of_fits(self.work(detail), fits, reached))
        return self.section.timings[-1]

    def race(self, peer: Peer, goal: int | None, *flags: str) -> None:
        """Time the fit that stops on reaching the peer's error."""
        detail = f"to the error of {peer.timing.program.split()[0]}"
        long = self.fit(*flags, "--tol", 0, "--max-iter", 200)
        history = long.result["history"]
        reached = [p["iteration"] for p in history if p["relative_error"] <= peer.error]
        if not reached:
            measured = f"not reached: {long.relative_error:.5f}"
            target = Target(self.work(detail), measured, f"{peer.error:.5f}", False)
            self.section.targets.append(target)
            return
        cut = (*flags, "--tol", 0, "--max-iter", reached[0])
        ours = self.record(detail, self.bench.repeat(lambda: self.fit(*cut)))
        avx2 = None
        if long.above_avx2:
            fits = self.bench.repeat(lambda: self.fit(*cut, avx2=True))
            avx2 = self.record(f"{detail}, AVX2", fits)
        work = f"NMF, {self.name}, rank {self.rank}"
        self.section.headlines.append(Headline(work, peer.timing, ours, goal, avx2))


def tdt2(case: Case) -> None:
    repeat, targets = case.bench.repeat, case.section.targets
    peer = case.scikit_learn()
    fits = repeat(case.fit)
    whole = case.record("defaults", fits).whole_seconds
    name = "TDT2: our whole command against scikit-learn's solve"
    targets.append(Target.speedup(name, peer.timing.solve_seconds, whole, 4))
    name = "TDT2: its error over scikit-learn's"
    excess = fits[0].relative_error / peer.error - 1
    targets.append(Target.at_most(name, 100 * excess, 100 * EQUAL_ERROR, "%"))
    case.race(peer, 15)
    case.race(case.rcppml(), 8)

    pair = repeat(lambda: case.fit(workers=2))
    peak = case.record("defaults, 2 workers", pair).peak_mb
    targets.append(Target.at_most("TDT2: memory with 2 workers", peak, 400, "MB"))

    theirs = case.scikit_learn(ITERATIONS).timing.solve_seconds / ITERATIONS
    fixed = ("--init", "random", "--tol", 0, "--max-iter", ITERATIONS)
    fits = repeat(lambda: case.fit(*fixed))
    each = case.record(f"{ITERATIONS} iterations", fits).solve_seconds / ITERATIONS
    targets.append(Target.speedup("TDT2: an iteration", theirs, each, 6))


def run(bench: Bench) -> Section:
    require("Rscript")
    section = Section("NMF", METHOD)

    def case(name: str, file: str, rank: int) -> Case:
        return Case(bench, section, name, data(f"real/{file}"), rank)

    tdt2(case("TDT2", "cai/TDT2.mat", 30))
    news = case("news20", "libsvm/news20.bz2", 20)
    news.race(news.scikit_learn(), None)
    for dense, goal in (
        (case("PIE", "cai/PIE_pose27.mat", 68), 10),
        (case("COIL20", "cai/COIL20.mat", 20), None),
    ):
        dense.race(dense.scikit_learn(200), goal, "--init", "random")
    return section

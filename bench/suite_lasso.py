"""The lasso path beside glmnet, at equal accuracy."""

import bz2
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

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
    require,
    write_columns,
)

METHOD = """
    Both programs solve the same 100 penalties, without cross-validation; glmnet's
    early exit from a path is off. "Excess" is how far the objective lies above that
    of Blockstep with `--tol 1e-6`, relative to it, at the worst penalty. That fit
    certifies its duality gap at each. Equal accuracy is an excess within 1e-6:
    Blockstep runs with its defaults, and glmnet's `thresh` is lowered, in proportion
    to its excess, until it just gets there. glmnet's solve is the `glmnet` call, on
    one thread, with the `type.gaussian` shown; its command reads raw binary and also
    evaluates the objectives. It is repeated at equal accuracy, except on the dense
    problem, which is `generate regression --rank 50`. news20 has y = +1 for classes
    1-10 and -1 otherwise, and is not standardised.
"""

GOAL = 5
EQUAL = 1e-6
DEFAULT_THRESH = 1e-7
NEWS20_OBJECTIVES = {0.00267845622: 0.3180699861, 0.000267845622: 0.17939177}

GLMNET = """
suppressMessages(library(glmnet))
a <- commandArgs(TRUE)
read <- function(name, type = "double", size = 8)
  readBin(file.path(a[1], name), type, file.size(file.path(a[1], name)) / size)
y <- read("y")
x <- read("values")
if (file.exists(file.path(a[1], "rows"))) {
  x <- sparseMatrix(i = read("rows", "integer", 4), p = read("starts", "integer", 4),
                    x = x, index1 = FALSE)
} else dim(x) <- c(length(y), length(x) / length(y))
standardize <- as.logical(a[2])
lambda <- as.numeric(a[-(1:4)])
glmnet.control(fdev = 0, devmax = 1)
invisible(glmnet(cbind(1:4, c(0, 1, 0, 2)), c(1, 3, 2, 5)))  # loads its code
seconds <- system.time(fit <- glmnet(x, y, lambda = lambda, standardize = standardize,
  type.gaussian = a[3], thresh = as.numeric(a[4]), maxit = 1e7))[["elapsed"]]
scale <- if (standardize) read("scales") else 1
beta <- as.matrix(fit$beta)
residual <- y - sweep(as.matrix(x %*% beta), 2, fit$a0, "+")
objective <- colMeans(residual^2) / 2 + lambda * colSums(abs(beta) * scale)
cat(sprintf('{"seconds": %g, "version": "%s", "objectives": [%s]}\\n', seconds,
  packageVersion("glmnet"), paste(sprintf("%.17g", objective), collapse = ",")))
"""


def export(source: str, folder: str) -> Json:
    """Write a problem column by column as raw binary, for R."""
    import numpy
    import scipy.io
    from sklearn.datasets import load_svmlight_file

    out = Path(folder)
    if source.endswith(".libsvm"):
        rows, y = load_svmlight_file(source)
        write_columns(rows, out)
    else:
        out.mkdir()
        stored = numpy.load(source) if source.endswith(".npz") else None
        stored = stored or scipy.io.loadmat(source)
        x, y = stored["X"].astype("f8"), stored["Y" if "Y" in stored else "y"]
        numpy.ascontiguousarray(x.T).tofile(out / "values")
        x.std(axis=0).tofile(out / "scales")
    y.astype("f8").tofile(out / "y")
    return {}


def along_path(fit: Fit, field: str) -> list[float]:
    return [float(point[field]) for point in fit.result["lasso"]["path"]]


def excess(objectives: Sequence[float], reference: Fit) -> float:
    best = along_path(reference, "objective")
    return max(got / want - 1 for got, want in zip(objectives, best, strict=True))


@dataclass(frozen=True)
class Case:
    """One path. Its methods add their rows to the section."""

    bench: Bench
    section: Section
    name: str
    source: Path
    flags: tuple[str, ...] = ()
    standardize: bool = True
    algorithm: str = "naive"
    slow: bool = False

    def fit(self, *flags: str | float, avx2: bool = False) -> Fit:
        scaling = f"--standardize={str(self.standardize).lower()}"
        given, env = (*self.flags, scaling, *flags), AVX2 if avx2 else None
        return self.bench.fit("lasso", self.source, *given, env=env)

    def paths(self, runs: int, *flags: str | float, avx2: bool = False) -> list[Fit]:
        return [self.fit("--cv", 0, *flags, avx2=avx2) for _ in range(runs)]

    def record(self, work: str, fits: list[Fit], reference: Fit) -> Timing:
        above = excess(along_path(fits[0], "objective"), reference)
        gap = max(p.get("certificate", 0) for p in fits[0].result["lasso"]["path"])
        quality = f"excess {above:.1e}, certified gap {gap:.1e}"
        timing = Timing.of_fits(f"{self.name}, {work}", fits, quality)
        self.section.timings.append(timing)
        return timing

    def glmnet(self, thresh: float, reference: Fit) -> Run:
        script = ("Rscript", "glmnet.R", self.source.stem)
        settings = (str(self.standardize), self.algorithm, str(thresh))
        return self.bench.command(*script, *settings, *along_path(reference, "lambda"))

    def record_peer(self, work: str, thresh: float, run: Run, best: Fit) -> Timing:
        repeats = 0 if self.slow or work == "defaults" else self.bench.runs - 1
        runs = [run, *(self.glmnet(thresh, best) for _ in range(repeats))]
        timing = Timing.of_runs(
            f"{self.name}, {work} (thresh {thresh:.1e})",
            f"glmnet {run.json()['version']}, {self.algorithm}",
            runs,
            (each.json()["seconds"] for each in runs),
            f"excess {excess(run.json()['objectives'], best):.1e}",
        )
        self.section.timings.append(timing)
        return timing

    def peer(self, reference: Fit) -> Timing:
        """Time glmnet at its default threshold, then at equal accuracy."""
        thresh = DEFAULT_THRESH
        while True:
            run = self.glmnet(thresh, reference)
            above = excess(run.json()["objectives"], reference)
            if above <= EQUAL:
                return self.record_peer("equal accuracy", thresh, run, reference)
            if thresh < 1e-18:
                return self.record_peer("its best accuracy", thresh, run, reference)
            if thresh == DEFAULT_THRESH:
                self.record_peer("defaults", thresh, run, reference)
            thresh *= min(0.7, 0.9 * EQUAL / above)

    def race(self, goal: float, tight_goal: float | None = None) -> Headline:
        """Race glmnet. With a goal for `--tol 1e-6`, also run on AVX2."""
        self.bench.python(export, self.source, self.bench.scratch / self.source.stem)
        runs = self.bench.runs
        tight = self.paths(1 if self.slow else runs, "--tol", EQUAL)
        reference, fits, avx2 = tight[0], self.paths(runs), None
        ours = self.record("defaults", fits, reference)
        if tight_goal and reference.above_avx2:
            avx2 = self.record("defaults, AVX2", self.paths(runs, avx2=True), reference)
        certified = self.record("--tol 1e-6", tight, reference).solve_seconds
        peer, targets = self.peer(reference), self.section.targets
        theirs, name = peer.solve_seconds, f"{self.name}: the path at equal accuracy"
        targets.append(Target.speedup(name, theirs, ours.solve_seconds, goal))
        if tight_goal:
            name = f"{self.name}: the same, with every penalty certified to 1e-6"
            targets.append(Target.speedup(name, theirs, certified, tight_goal))
        above = excess(along_path(fits[0], "objective"), reference)
        targets.append(Target.at_most(f"{self.name}: our excess", above, EQUAL))
        return Headline(f"lasso path, {self.name}", peer, ours, avx2=avx2)


def news20(bench: Bench, section: Section) -> None:
    source = bench.scratch / "news20.libsvm"
    with bz2.open(data("real/libsvm/news20.bz2"), "rt") as lines:
        rows = (line.split(" ", 1) for line in lines)
        source.write_text("".join(f"{1 if int(c) <= 10 else -1} {x}" for c, x in rows))
    case = Case(bench, section, "news20", source, standardize=False)
    for penalty, want in NEWS20_OBJECTIVES.items():
        got = case.fit("--lambda", penalty).objective
        name = f"news20: the objective at {penalty}, {got:.10f}, relative to {want}"
        section.targets.append(Target.at_most(name, abs(got / want - 1), EQUAL))
    section.headlines.append(replace(case.race(GOAL, tight_goal=3), goal=GOAL))


def run(bench: Bench) -> Section:
    require("Rscript")
    (bench.scratch / "glmnet.R").write_text(GLMNET)
    section = Section("Lasso", METHOD)
    news20(bench, section)

    genes = data("real/regression/ALLAML.mat")
    case = Case(bench, section, "ALLAML", genes, ("--var", "X", "--target", "Y"))
    section.headlines.append(case.race(1))

    dense = bench.scratch / "dense.npz"
    size = ("--rows", 100_000, "--cols", 500, "--rank", 50)
    bench.blockstep("generate", "regression", *size, "--out", dense)
    flags = ("--var", "X", "--target", "y")
    Case(bench, section, "dense 100,000 x 500", dense, flags, slow=True).race(1)
    return section

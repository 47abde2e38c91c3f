"""Quantile regression beside R's quantreg."""

from dataclasses import dataclass
from pathlib import Path

from harness import (
    AVX2,
    Bench,
    Fit,
    Headline,
    Json,
    Section,
    Target,
    Timing,
    data,
    require,
)

METHOD = """
    Both programs fit one response exactly, without penalties, at the levels 0.1 to
    0.9. quantreg's solve is one call of `rq(method = "fn")` with all nine. The tall
    problem is `generate quantile-tall`. The yeast problem has the 542 genes and 106
    predictors, with the first of the 18 times as its response.
"""

GOAL = 5
ROWS, COLS = 200_000, 50
TAUS = "0.1,0.2,0.3,0.4,0.5,0.6,0.7,0.8,0.9"

QUANTREG = r"""
suppressMessages(library(quantreg))
args <- commandArgs(TRUE)
y <- scan(args[2], skip = 1, quiet = TRUE)
taus <- as.numeric(strsplit(args[3], ",")[[1]])
npy <- file(args[1], "rb")
invisible(readBin(npy, "raw", 8))
invisible(readBin(npy, "raw", readBin(npy, "integer", size = 2, signed = FALSE)))
x <- matrix(readBin(npy, "double", file.size(args[1]) %/% 8), length(y), byrow = TRUE)
invisible(rq(c(1, 3, 2, 5, 4) ~ seq(5), tau = taus, method = "fn"))  # loads its code
seconds <- system.time(fit <- rq(y ~ x, tau = taus, method = "fn"))[["elapsed"]]
e <- y - cbind(1, x) %*% coef(fit)
loss <- mean(e * (rep(taus, each = length(y)) - (e < 0)))
cat(sprintf('{"seconds": %f, "loss": %.17g, "version": "%s"}\n',
            seconds, loss, packageVersion("quantreg")))
"""


@dataclass(frozen=True)
class Problem:
    """Predictors as .npy, and one response as CSV with a header."""

    bench: Bench
    name: str
    x: Path
    y: Path

    def fit(self, avx2: bool = False) -> Fit:
        flags, env = ("--y", self.y, "--taus", TAUS), AVX2 if avx2 else None
        return self.bench.fit("quantile", self.x, *flags, env=env)

    def timing(self, fits: list[Fit], detail: str = "") -> Timing:
        gap = fits[0].result["certificate"].get("value", 0)
        quality = f"loss {fits[0].objective:.10f}, gap {gap:.0e}"
        return Timing.of_fits(f"{self.name}, 9 levels{detail}", fits, quality)

    def race(self, section: Section, goal: float | None = None) -> None:
        """Add both programs' rows; with a goal, AVX2's too."""
        bench = self.bench
        fits, command = bench.repeat(self.fit), ("Rscript", "quantreg.R")
        runs = bench.repeat(lambda: bench.command(*command, self.x, self.y, TAUS))
        ours, avx2, said = self.timing(fits), None, runs[0].json()
        name, quality = f"quantreg {said['version']}, fn", f"loss {said['loss']:.10f}"
        solves = (run.json()["seconds"] for run in runs)
        peer = Timing.of_runs(ours.work, name, runs, solves, quality)
        section.timings += [peer, ours]
        if goal and fits[0].above_avx2:
            avx2 = self.timing(bench.repeat(lambda: self.fit(avx2=True)), ", AVX2")
            section.timings.append(avx2)
        apart = abs(fits[0].objective / said["loss"] - 1)
        name = f"{self.name}: losses differ by"
        section.targets.append(Target.at_most(name, apart, 1e-5))
        work = f"quantile, {ours.work}"
        section.headlines.append(Headline(work, peer, ours, goal, avx2))


def tall(bench: Bench, rows: int) -> Problem:
    x, size = bench.scratch / f"x{rows}.npy", ("--rows", rows, "--cols", COLS)
    bench.blockstep("generate", "quantile-tall", *size, "--out", x)
    return Problem(bench, f"{rows:,} x {COLS}", x, x.with_suffix(".targets.csv"))


def export_yeast(source_x: str, source_y: str, x: str, y: str) -> Json:
    import numpy

    numpy.save(x, numpy.loadtxt(source_x, delimiter=",", skiprows=1))
    first = numpy.loadtxt(source_y, delimiter=",", skiprows=1, usecols=0)
    numpy.savetxt(y, first, header="y", comments="")
    return {}


def run(bench: Bench) -> Section:
    require("Rscript")
    sources = [data(f"real/multiresponse/yeast_{part}.csv") for part in "xy"]
    (bench.scratch / "quantreg.R").write_text(QUANTREG)
    section = Section("Quantile regression", METHOD)
    tall(bench, ROWS).race(section, GOAL)

    x, y = bench.scratch / "yeast.npy", bench.scratch / "yeast.csv"
    bench.python(export_yeast, *sources, x, y)
    Problem(bench, "yeast", x, y).race(section)
    return section

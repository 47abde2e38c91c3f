"""relu-sym: a pass beside NumPy's, its memory, and its gain from a second worker."""

import time
from collections.abc import Mapping

from harness import (
    AVX2,
    Argument,
    Bench,
    Fit,
    Headline,
    Json,
    Section,
    Target,
    Timing,
    data,
    figure,
    median,
    require,
)

METHOD = """
    The data is the Gaussian graph of TDT2 (9,394 documents) and of PIE (2,856 faces).
    A whole fit builds the graph and runs 100 iterations. A pass is the objective and
    its gradient at that fit's factor, and both programs' objectives are checked
    against the fit's. NumPy's pass goes in tiles of rows, and its time is the best of
    six, at three tile heights. Ours is the mean of `BenchmarkRectify` in
    `internal/dist/tile`. "With L-BFGS" is what a solve of 50 iterations takes beyond one
    of 10, over its further passes. The FMA peak is that of a C loop on registers
    alone, and our share of it counts only the 3 m^2 r operations that Blockstep
    performs; NumPy performs 4 m^2 r. The worker processes have one thread each, and
    are compared on the whole solve of 50 iterations.
"""

FEW, MANY = 10, 50

FMA_PEAK = """
#include <omp.h>
#include <stdio.h>
#ifdef __AVX512F__
#define LANES 8
#else
#define LANES 4
#endif
#define SUMS 12
#define STEPS 30000000
typedef double vector __attribute__((vector_size(8 * LANES)));
volatile double half = 0.5, sink;
int main(void) {
  double best = 0;
  for (int run = 0; run < 10; run++) {
    double start = omp_get_wtime();
#pragma omp parallel
    {
      vector a = (vector){0} + half, sums[SUMS];
      for (int k = 0; k < SUMS; k++) sums[k] = a * (double)k;
      for (int step = 0; step < STEPS; step++)
#pragma GCC unroll 12
        for (int k = 0; k < SUMS; k++) sums[k] = sums[k] * a + a;
      for (int k = 0; k < SUMS; k++) a += sums[k];
      sink = a[0] + a[LANES - 1];
    }
    double operations = 2.0 * LANES * SUMS * STEPS * omp_get_max_threads();
    double rate = operations / (omp_get_wtime() - start);
    if (rate > best) best = rate;
  }
  printf("%g\\n", best);
}
"""


def numpy_pass(graph: str, factor: str) -> Json:
    """Time the objective and its gradient without storing the whole product."""
    import numpy
    import scipy.io

    matrix, u = scipy.io.mmread(graph).tocsr(), numpy.load(factor)
    times, objective = [], 0.0
    for height in (64, 256, 1024):
        tops = range(0, len(u), height)
        stored = [matrix[top : top + height].tocoo() for top in tops]
        for _ in range(2):
            start = time.perf_counter()
            gradient, objective = numpy.empty_like(u), 0.0
            for top, part in zip(tops, stored, strict=True):
                tile = u[top : top + height] @ u.T
                misfit = tile[part.row, part.col] - part.data
                numpy.maximum(tile, 0, out=tile)
                tile[part.row, part.col] = misfit
                objective += float(numpy.vdot(tile, tile)) / 2
                gradient[top : top + height] = 2 * (tile @ u)
            times.append(time.perf_counter() - start)
    return {
        "seconds": min(times),
        "objective": objective,
        "rows": len(u),
        "version": numpy.__version__,
    }


def fma_peak(bench: Bench) -> float:
    """Return the most operations a second that the cores can perform."""
    require("cc")
    (bench.scratch / "peak.c").write_text(FMA_PEAK)
    bench.command("cc", "-O3", "-march=native", "-fopenmp", "peak.c", "-o", "peak")
    return float(bench.command("./peak").stdout)


def record(section: Section, work: str, fits: list[Fit]) -> Timing:
    error, iterations = fits[0].relative_error, fits[0].iterations
    quality = f"relative error {error:.5f} after {iterations} iterations"
    section.timings.append(Timing.of_fits(work, fits, quality))
    return section.timings[-1]


def race(bench: Bench, work: str, fit: Fit, goal: int | None) -> tuple[Headline, int]:
    """Time a pass at a fit's factor in both programs, and count the factor's rows."""

    def timing(program: str, seconds: list[float], objective: float) -> Timing:
        if abs(objective / fit.objective - 1) > 1e-9:
            raise RuntimeError(f"{program}'s objective, {objective}, is not the fit's")
        return Timing(work, program, 0, median(seconds), 0, "")

    def ours(env: Mapping[str, str] | None = None) -> Timing:
        call = ("internal/dist/tile", "Rectify", "1s", "-fit", fit.out)
        runs = bench.repeat(lambda: bench.go_benchmark(*call, env=env))
        seconds = [run["", "ns/op"] / 1e9 for run in runs]
        return timing("Blockstep", seconds, runs[0]["", "objective*1e12"] / 1e12)

    files = (fit.out / "graph.mtx", fit.out / "U.npy")
    answers = bench.repeat(lambda: bench.python(numpy_pass, *files).json())
    first, seconds = answers[0], [answer["seconds"] for answer in answers]
    peer = timing(f"tiled NumPy {first['version']}", seconds, first["objective"])
    best, avx2 = ours(), ours(AVX2) if fit.above_avx2 else None
    return Headline(work, peer, best, goal, avx2), first["rows"]


def two_workers(bench: Bench, *fit: Argument) -> Target:
    with (
        bench.serve(0) as server,
        bench.worker(server, "--threads", 1),
        bench.worker(server, "--threads", 1),
    ):
        where = ("--server", server.address, "--workers")
        one = bench.repeat(lambda: bench.fit("relu-sym", *fit, *where, 1))
        two = bench.repeat(lambda: bench.fit("relu-sym", *fit, *where, 2))
    if (one[0].out / "U.npy").read_bytes() != (two[0].out / "U.npy").read_bytes():
        raise RuntimeError("one worker and two give different factors")
    alone, paired = (median(fit.solve_seconds for fit in fits) for fits in (one, two))
    return Target.speedup("two worker processes, against one", alone, paired, 1.8)


def run(bench: Bench) -> Section:
    section = Section("ReLU symmetric decomposition", METHOD)

    def whole(name: str, file: str, rank: int) -> tuple[Fit, Timing]:
        source = data(f"real/cai/{file}.mat")
        flags = ("--graph", "gaussian", "--rank", rank, "--max-iter", 100)
        fits = bench.repeat(lambda: bench.fit("relu-sym", source, *flags))
        return fits[0], record(section, f"{name}, rank {rank}, whole fit", fits)

    rank = 30
    documents, timing = whole("TDT2", "TDT2", rank)
    faces, _ = whole("PIE", "PIE_pose27", 68)
    tdt2, rows = race(bench, "ReLU pass, TDT2's graph, rank 30", documents, 5)
    rate, peak = 3 * rows**2 * rank / tdt2.ours.solve_seconds, fma_peak(bench)
    pie, _ = race(bench, "ReLU pass, PIE's graph, rank 68", faces, None)
    section.headlines = [tdt2, pie]

    fixed = (documents.out / "graph.mtx", "--rank", rank, "--tol", 0, "--max-iter")

    def iterate(iterations: int) -> tuple[int, float]:
        call = (*fixed, iterations, "--workers", 1)
        fits = bench.repeat(lambda: bench.fit("relu-sym", *call))
        passes = fits[0].result["relu_sym"]["passes"]
        return passes, record(section, f"TDT2, {passes} passes", fits).solve_seconds

    (few, short), (many, long) = iterate(FEW), iterate(MANY)
    each, numpy_seconds = (long - short) / (many - few), tdt2.peer.solve_seconds
    share = f"TDT2: a pass's share of the FMA peak, {figure(peak / 1e9)} GFLOP/s"
    section.targets = [
        Target.at_least(share, round(100 * rate / peak), 70, "%"),
        Target.speedup("TDT2: a pass with L-BFGS", numpy_seconds, each, 4),
        Target.at_most("TDT2: peak memory of the whole fit", timing.peak_mb, 500, "MB"),
        two_workers(bench, *fixed, MANY),
    ]
    return section

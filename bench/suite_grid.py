"""What each worker sends, holds and computes as workers are added to a large fit."""

import hashlib
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from cluster import NMF, TALL, TALL_ROWS, Job, limit, metric, start_cluster
from figures import Check, Figures, Goal, Suite, figure
from harness import Bench
from inputs import Floats, generate

METHOD = """
    Generated data of 15 to 20 million entries, at rank 32, on worker processes of one thread that share the machine.
    CPU time is that of all workers in an iteration in mid-solve; bytes and memory are those of the fullest. The suite
    fails unless 1 and 16 workers give the same bits.
"""

CROWDED = """
    The 16 processes share two cores, and lose their caches at each of about 6,000 switches an iteration. The numeric
    kernels take little over half of their time. The rest is Linux, gRPC and Go's scheduler, which move 75 MB of rows.
"""
GOALS = {
    "CPU time of 16 workers over one, tall NMF": Goal(at_most=1.5, why=CROWDED),
    "Sent by each of 16 workers, tall NMF": Goal(at_most=8),
    "Peak of each of 16 workers, tall NMF": Goal(at_most=200),
    "Sent by each of 16 workers, square NMF": Goal(at_most=24),
    "Sent by each of 4 workers, `complete`": Goal(at_most=20),
    "Peak of each of 4 workers, `complete`": Goal(at_most=400),
}


@dataclass(frozen=True)
class Cost:
    """An iteration's, but for the memory. digest is that of a short fit's arrays."""

    work: str
    grid: str
    cpu_seconds: float
    sent_mb: float
    peak_mb: float
    estimate_mb: float
    digest: bytes


def counters(job: Job, iteration: int) -> Floats:
    """Wait for an iteration; return the job's iterations, CPU seconds and most bytes sent."""
    job.await_iteration(iteration)
    done, workers = job.iteration(), job.cluster.workers
    cpu = sum(worker.cpu_seconds() for worker in workers)
    return np.array([done, cpu, max(metric(w.probes, "blockstep_worker_sent_bytes_total") for w in workers)])


def measure(bench: Bench, work: str, command: str, path: Path, workers: int) -> Cost:
    with start_cluster(bench, min(workers, 4) if bench.trial else workers) as cluster:
        dataset = cluster.upload(path)
        out = cluster.fit(command, dataset, len(cluster.workers), *limit(2)).out
        digest = hashlib.sha256(b"".join(file.read_bytes() for file in sorted(out.glob("*.npy")))).digest()
        peak = max(worker.peak_mb() for worker in cluster.workers)
        job = cluster.start_endless(command, dataset)
        shown, start = job.show(), counters(job, 4)
        time.sleep(1 if bench.trial else 5)  # Asking takes time from the workers.
        iterations, cpu, sent = counters(job, int(start[0]) + 12) - start
    grid, estimate = f"{shown['grid']['rows']} x {shown['grid']['cols']}", int(shown["workers"][0]["memory_bytes"])
    return Cost(work, grid, cpu / iterations, sent / iterations / 1e6, peak, estimate / 1e6, digest)


def run(bench: Bench) -> Figures:
    long = generate(bench, TALL, TALL_ROWS)
    even = generate(bench, f"topics --cols {bench.rows(100_000)} --density 0.002 --rank 32", 100_000)
    ratings = generate(bench, "ratings --cols 5000 --density 0.008", 400_000)
    alone, tall, square, complete = costs = (
        measure(bench, "NMF, 500,000 x 10,000", NMF, long, 1),
        measure(bench, "NMF, 500,000 x 10,000", NMF, long, 16),
        measure(bench, "NMF, 100,000 x 100,000", NMF, even, 16),
        measure(bench, "`complete`, 400,000 x 5,000", "complete --mu 30 --max-rank 32", ratings, 4),
    )
    if alone.digest != tall.digest:
        raise RuntimeError("the result depends on the workers")
    cpu, *names = GOALS
    megabytes = (tall.sent_mb, tall.peak_mb, square.sent_mb, complete.sent_mb, complete.peak_mb)
    checks = [Check(cpu, tall.cpu_seconds / alone.cpu_seconds, "x")]
    checks += [Check(name, value, "MB", in_table=True) for name, value in zip(names, megabytes, strict=True)]
    header = ["work", "grid of workers", "CPU seconds", "MB sent", "peak MB", "the planner's estimate"]
    rows = ([c.work, c.grid, *map(figure, (c.cpu_seconds, c.sent_mb, c.peak_mb, c.estimate_mb))] for c in costs)
    return Figures(checks=checks, tables=[[header, *rows]])


SUITE = Suite(run, METHOD, GOALS, "The grid")

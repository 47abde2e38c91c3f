"""What one member bears as a job gains workers."""

import time
from pathlib import Path

import numpy as np
from cluster import NMF, Job, metric, start_cluster
from figures import Check, Figures, Goal, Suite, figure
from harness import Bench
from inputs import Floats, generate

METHOD = """
    NMF at rank 32 of a dense 5,000 x 64 matrix, so narrow that sums of Gram matrices are much of what a worker sends.
    Worker processes of one thread share the machine, and are watched once for 6 s. Bytes are Linux's count for the
    whole process, with gRPC's framing and pings.
"""

WRITES = "The rate of writes to etcd"
HEADER = [
    "workers",
    "KB sent by the busiest, an iteration",
    "by the average one",
    "peak MB of a worker",
    "KB read by the coordinator and etcd, a second",
    "writes to etcd, a second",
]


def counters(job: Job) -> Floats:
    cluster = job.cluster
    revision = metric(cluster.etcd, "etcd_debugging_mvcc_current_revision")
    sent = (worker.counter("io", "wchar") for worker in cluster.workers)
    return np.array([job.iteration(), time.monotonic(), revision, cluster.server.counter("io", "rchar"), *sent])


def measure(bench: Bench, path: Path, workers: int) -> list[float]:
    """Return a row of the table."""
    with start_cluster(bench, workers) as cluster:
        job = cluster.start_endless(NMF, cluster.upload(path))
        before = counters(job)
        time.sleep(2 if bench.trial else 6)
        iterations, seconds, writes, read, *sent = counters(job) - before
        kilobytes, peak = np.array(sent) / iterations / 1e3, max(worker.peak_mb() for worker in cluster.workers)
        return [workers, kilobytes.max(), kilobytes.mean(), peak, read / seconds / 1e3, writes / seconds]


def run(bench: Bench) -> Figures:
    path = generate(bench, "low-rank --cols 64 --rank 32 --noise 0.5", 5000)
    rows = [measure(bench, path, workers) for workers in ((2, 4) if bench.trial else (4, 16, 64))]
    most = Check(WRITES, max(row[-1] for row in rows), "a second", in_table=True)
    return Figures(checks=[most], tables=[[HEADER, *(list(map(figure, row)) for row in rows)]])


SUITE = Suite(run, METHOD, {WRITES: Goal(at_most=50)}, "Large groups")

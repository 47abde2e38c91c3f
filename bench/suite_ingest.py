"""Reading a folder of parts on the workers."""

from dataclasses import dataclass
from pathlib import Path
from statistics import median

import numpy as np
from cluster import start_cluster
from figures import Check, Figures, Goal, Suite, duration, figure
from harness import Bench

METHOD = """
    `datasets upload URL --triplets` of 16 CSV parts with 500,000 random ratings each, up to a stored data set, on a
    store that syncs. Workers have one thread each. The suite fails unless they give the same data set.
"""

SHARE, SPEEDUP = "The coordinator's CPU time, of two workers'", "Reading on two workers against one"
GOALS = {
    SHARE: Goal(at_most=15),
    SPEEDUP: Goal(1.8, why="One worker ends every import, by hashing and writing the blocks."),
}


@dataclass(frozen=True)
class Reading:
    """The median time of an import, and what the members used for one."""

    seconds: float
    coordinator_cpu: float
    workers_cpu: float
    coordinator_mb: float
    dataset: str


def write_parts(bench: Bench) -> Path:
    random, folder = np.random.default_rng(1), bench.folder()
    for part in range(16):
        columns = (random.integers(n, size=bench.rows(500_000)) + 1 for n in (200_000, 20_000, 5))
        lines = map("{},{},{}\n".format, *(column.tolist() for column in columns))
        (folder / f"part-{part:05}.csv").write_text("user,item,rating\n" + "".join(lines))
    return folder


def read(bench: Bench, folder: Path, workers: int) -> Reading:
    with start_cluster(bench, workers) as cluster:
        members, seconds = (cluster.server, *cluster.workers), []
        before = np.array([member.cpu_seconds() for member in members])
        for _ in range(bench.runs):
            upload = cluster.call("datasets", "upload", folder.as_uri(), "--triplets")
            seconds.append(upload.seconds)
            cluster.call("datasets", "delete", upload.stdout.strip())
        own, *theirs = (np.array([member.cpu_seconds() for member in members]) - before) / bench.runs
        return Reading(median(seconds), own, sum(theirs), cluster.server.peak_mb(), upload.stdout)


def run(bench: Bench) -> Figures:
    folder = write_parts(bench)
    one, two = read(bench, folder, 1), read(bench, folder, 2)
    if one.dataset != two.dataset:
        raise RuntimeError("the data sets differ")
    header = ["workers", "time", "the workers' CPU", "the coordinator's CPU", "its peak MB"]
    rows = (
        [str(count), *map(duration, (r.seconds, r.workers_cpu, r.coordinator_cpu)), figure(r.coordinator_mb)]
        for count, r in enumerate((one, two), 1)
    )
    checks = [
        Check(SHARE, 100 * two.coordinator_cpu / two.workers_cpu, "%", in_table=True),
        Check(SPEEDUP, one.seconds / two.seconds, "x", in_table=True),
    ]
    return Figures(checks=checks, tables=[[header, *rows]])


SUITE = Suite(run, METHOD, GOALS, "Reading on the workers")

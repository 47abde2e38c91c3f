"""The constants of the planner's cost model, and the model against measured times."""

from dataclasses import dataclass

from cluster import NMF, TALL, TALL_ROWS, start_cluster
from figures import Figures, Suite, duration, figure
from harness import ROOT, Bench
from inputs import generate, matlab

METHOD = """
    Each constant of [the model](architecture.md#the-cost-model) comes from the NMF job that it dominates, on workers of
    one thread, less what the constants before it explain. The last rows check the planner's constants on other jobs.
"""


@dataclass(frozen=True)
class Prediction:
    """What bench/cost prints: a worker's part of an iteration, its time, and the constants behind that."""

    flops: float
    streamed: float
    bytes: float
    messages: float
    seconds: float
    flops_per_second: float
    memory_bytes_per_second: float
    byte_seconds: float
    message_seconds: float


def run(bench: Bench) -> Figures:
    planner = bench.scratch / "cost"
    bench.command("go", "-C", ROOT, "build", "-o", planner, "./bench/cost")
    with start_cluster(bench, 2) as cluster:

        def measure(command: str, dataset: str, workers: int, iterations: int) -> tuple[float, Prediction]:
            seconds, out = cluster.iteration(command, dataset, workers, 10 if bench.trial else iterations, bench.runs)
            return seconds, Prediction(**bench.command(planner, "-workers", workers, out / "result.json").json())

        def upload(kind: str, rows: int) -> str:
            return cluster.upload(generate(bench, kind, rows))

        cached = upload("topics --cols 4000 --density 0.025 --rank 32", 4000)
        seconds, job = measure(NMF, cached, 1, 200)
        rate = job.flops / seconds

        tall = upload(TALL, TALL_ROWS)
        seconds, job = measure("nmf --rank 8 --init random", tall, 1, 12)
        memory = job.streamed / (seconds - job.flops / rate)

        seconds, job = measure("nmf --rank 2", upload("low-rank --cols 16 --rank 2", 16), 2, 1000)
        message = seconds / job.messages

        # Half of one worker's time is the computing of two, and the rest is their exchange.
        sparse = upload("topics --cols 20000 --density 0.001 --rank 32", 20_000)
        (alone, _), (paired, job) = (measure(NMF, sparse, workers, 50) for workers in (1, 2))
        byte = (paired - alone / 2 - job.messages * message) / job.bytes

        constants = (
            ("`rate`, GFLOP/s: 4,000 x 4,000, in the cache", rate / 1e9, job.flops_per_second / 1e9),
            ("`memory`, GB/s: 500,000 x 10,000 at rank 8", memory / 1e9, job.memory_bytes_per_second / 1e9),
            ("`message`, us: 16 x 16 on two workers", message * 1e6, job.message_seconds * 1e6),
            ("`byte`, ns: 20,000 x 20,000 on two workers and one", byte * 1e9, job.byte_seconds * 1e9),
        )
        rows = [[name, figure(found), figure(used)] for name, found, used in constants]
        real = cluster.upload(*matlab(bench, "cai/TDT2.mat", "fea").source)
        for name, dataset, iterations in (("TDT2", real, 50), ("500,000 x 10,000", tall, 8)):
            for workers, team in ((1, "one worker"), (2, "two workers")):
                seconds, job = measure(NMF, dataset, workers, iterations)
                rows.append([f"an iteration of {name} at rank 32, {team}", duration(seconds), duration(job.seconds)])
    return Figures(tables=[[["figure", "measured", "in the planner"], *rows]])


SUITE = Suite(run, METHOD, title="The cost model")

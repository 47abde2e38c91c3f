"""What a second worker gains."""

from functools import partial

from cluster import TALL, TALL_ROWS, start_cluster
from figures import Figures, Goal, Suite
from harness import Bench, result_of
from inputs import generate
from race import Attempt, Peer, Race, run_all
from scipy import sparse
from suite_nmf import squared_error

METHOD = """
    `fit nmf --rank 32` to its own stop, on worker processes of one thread each that share the machine with their
    server. The data is `generate topics --density 0.003`, uploaded beforehand.
"""

WORK = "two workers: NMF, 500,000 x 10,000, rank 32"
WHY = """
    The two share one machine's memory, and side by side their arithmetic takes 1.2 to 1.5 times as long as half of one
    worker's. The exchange takes 2% of an iteration, and waiting for each other or for etcd 5 to 10%.
"""


def run(bench: Bench) -> Figures:
    path = generate(bench, TALL, TALL_ROWS)
    with start_cluster(bench, 2) as cluster:
        dataset = cluster.upload(path)

        def on(workers: int) -> Attempt:
            done = cluster.fit("nmf --rank 32", dataset, workers)
            solve = result_of(done.out)["solve_seconds"]
            return Attempt(solve, done.seconds, lambda: squared_error(sparse.load_npz(path), done.out))

        return run_all(bench, Race(WORK, lambda _: on(2), [Peer("one worker", partial(on, 1))], on_one_thread=False))


SUITE = Suite(run, METHOD, {WORK: Goal(1.8, why=WHY)})

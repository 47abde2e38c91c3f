"""The Python package, where a user has changed one import."""

from functools import partial

from figures import Check, Figures, Goal, Suite
from harness import Bench
from inputs import matlab
from race import Peer, Race, script
from suite_nmf import squared_error

METHOD = """
    Both sides time `NMF(30, random_state=0).fit_transform(x)` as the first call of a new process. So ours includes the
    start of the local cluster, the upload and the fetch. The single figures are of later calls: a tiny fit is
    `NMF(2)` of 50 x 10, and the hand-over is all of a fit of TDT2 but its solve. Memory is that of the Python process,
    with the components, and without the cluster's.
"""

TDT2 = "NMF from Python, TDT2, rank 30"
TINY = "Python: a tiny fit"
HAND_OVER = "Python: handing over TDT2, and fetching the result"
MEMORY = "Python: growth of memory in that fit"


def run(bench: Bench) -> Figures:
    data = matlab(bench, "cai/TDT2.mat", "fea")
    error, given = partial(squared_error, data.x), (data.export(bench), 30)
    theirs = Peer("scikit-learn", script(bench, error, "sklearn_nmf.py", *given, "cd", "frobenius"), bench.cores)
    race = Race(TDT2, lambda threads: script(bench, error, "blockstep_nmf.py", *given, threads=threads)(), [theirs])
    outcomes, added = race.run(bench), bench.script("blockstep_overhead.py", *given).json()
    checks = [
        Check(TINY, 1e3 * added["tiny"], "ms"),
        Check(HAND_OVER, added["beyond_solve"], "s"),
        Check(MEMORY, added["copies"], "copies of the data"),
    ]
    return Figures(outcomes, checks)


SUITE = Suite(
    run, METHOD, {TDT2: Goal(12), TINY: Goal(at_most=30), HAND_OVER: Goal(at_most=0.15), MEMORY: Goal(at_most=1)}
)

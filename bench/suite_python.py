"""The Python package, where a user has changed one import."""

from functools import partial

from figures import Check, Figures, Goal, Suite
from harness import Bench
from inputs import matlab
from race import Peer, Race, script
from suite_nmf import squared_error

METHOD = """
    Both sides time `NMF(30, random_state=0).fit_transform(x)` as the first call of a new process. So ours includes the
    start of the local cluster, the upload and the fetch. The single figures are of later calls. A tiny fit is `NMF(2)`
    of 50 x 10. The hand-over lasts from the call until the cluster has stored the data and accepted the job. Memory is
    that of the Python process, with the components, which are 0.6 of the data's size.
"""

TDT2 = "NMF from Python, TDT2, rank 30"
TINY = "Python: a tiny fit"
HAND_OVER = "Python: handing over TDT2"
BEYOND_SOLVE = "Python: all of that fit but its solve"
MEMORY = "Python: growth of memory in that fit"


def run(bench: Bench) -> Figures:
    data = matlab(bench, "cai/TDT2.mat", "fea")
    error, given = partial(squared_error, data.x), (data.export(bench), 30)
    theirs = Peer("scikit-learn", script(bench, error, "sklearn_nmf.py", *given, "cd", "frobenius"), bench.cores)
    race = Race(TDT2, lambda threads: script(bench, error, "blockstep_nmf.py", *given, threads=threads)(), [theirs])
    outcomes, added = race.run(bench), bench.script("blockstep_overhead.py", *given).json()
    checks = [
        Check(TINY, 1e3 * added["tiny"], "ms"),
        Check(HAND_OVER, added["until_accepted"], "s"),
        Check(BEYOND_SOLVE, added["beyond_solve"], "s"),
        Check(MEMORY, added["copies"], "copies of the data"),
    ]
    return Figures(outcomes, checks)


GOALS = {
    TDT2: Goal(12),
    TINY: Goal(at_most=30),
    HAND_OVER: Goal(at_most=0.15),
    BEYOND_SOLVE: Goal(
        at_most=0.15,
        why="Besides the hand-over, the worker reads the blocks back and transposes them, as for any job, "
        "and 9 MB of components return.",
    ),
    MEMORY: Goal(at_most=1),
}
SUITE = Suite(run, METHOD, GOALS)

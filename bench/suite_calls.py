"""What the server's most frequent calls cost."""

from figures import Check, Figures, Goal, Suite
from harness import Bench

METHOD = """
    Means from Go benchmarks. `Predict` is timed as a client sees it on loopback, for a linear model of 100 columns.
"""

ACCESS = "A check of access among 10,000 users"
PREDICT = {"numbers": "A warm `Predict` of one row of numbers", "CSV": "A warm `Predict` of one row of CSV"}


def run(bench: Bench) -> Figures:
    predict = bench.go_benchmarks("internal/task", "Predict$", 2000)
    checks = [Check(name, predict[f"Predict/{case} ns/op"] / 1e6, "ms") for case, name in PREDICT.items()]
    access = bench.go_benchmarks("coordinator", "Access$", 100_000)["Access ns/op"]
    jobs = bench.go_benchmarks("internal/e2e/faults", "ManyJobs$", 1)["ManyJobs s"]
    checks += [Check(ACCESS, access / 1e3, "us"), Check("200 small jobs from 20 clients at once", jobs, "s")]
    return Figures(checks=checks)


SUITE = Suite(run, METHOD, {ACCESS: Goal(at_most=50)} | dict.fromkeys(PREDICT.values(), Goal(at_most=2)), "Calls")

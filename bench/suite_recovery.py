"""How soon a job goes on after a fault, and what surviving faults costs."""

from harness import Bench, Figures, Section, Target

LEASE = 5


def measure(bench: Bench, name: str, times: int) -> Figures:
    return bench.go_benchmark("internal/e2e/faults", name, f"{times}x")


def run(bench: Bench) -> Section:
    resume = measure(bench, "Resume", bench.runs)
    targets = [
        Target.at_most(f"work resumes after a {words}", resume[case, "s"], limit, "s")
        for case, words, limit in (
            ("killed-worker", "killed worker", 2),
            ("silent-worker", "paused worker", LEASE + 2),
            ("killed-leader", "killed leader", LEASE + 2),
            ("silent-leader", "paused leader", LEASE + 2),
        )
    ]
    cancel = measure(bench, "Cancel", bench.runs)["", "s"]
    start = measure(bench, "EtcdStart", 10)["", "s"]
    cost = measure(bench, "Checkpoints", bench.runs)["", "%"]
    targets += [
        Target.at_most("a cancelled job's workers are idle", cancel, 1, "s"),
        Target.at_most("the embedded etcd is ready", start, 0.3, "s"),
        Target.at_most("default checkpoints slow a TDT2-sized NMF by", cost, 3, "%"),
    ]
    sizes = measure(bench, "ManyRounds", 1)
    early, middle, late = (sizes["", f"MB-at-{n}k"] for n in (10, 50, 100))
    jobs = measure(bench, "ManyJobs", 1)["", "s"]
    return Section(
        "Recovery",
        f"""
        Each time is the longest of its runs. Resuming is timed with real processes and
        the default lease of {LEASE} s, from the signal to the first round that the next
        epoch commits. The cost of checkpoints compares the iterations that fit in 11 s
        with and without them, on a store that syncs; the machine's noise is as large.
        """,
        targets=targets,
        notes=[
            f"Over 100,000 rounds on two workers, the embedded etcd's database has "
            f"{early:.2g} MB at round 10,000, {middle:.2g} MB at 50,000 and "
            f"{late:.2g} MB at the end. "
            f"200 small jobs from 20 clients at once all finish, in {jobs:.2g} s."
        ],
    )

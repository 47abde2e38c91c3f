"""How soon a job goes on after a fault."""

from figures import Check, Figures, Goal, Suite
from harness import Bench

METHOD = """
    The benchmarks of `internal/e2e/faults`, once each. Resuming is timed with real processes and the default lease of 5
    s, from the signal to the first round that the next epoch commits.
"""

# By the Go benchmark's name and unit: what it shows, and the most that it should.
FIGURES = {
    "Resume/killed-worker s": ("Resuming after a killed worker", 2),
    "Resume/silent-worker s": ("Resuming after a paused worker", 7),
    "Resume/killed-leader s": ("Resuming after a killed leader", 7),
    "Resume/silent-leader s": ("Resuming after a paused leader", 7),
    "Cancel s": ("Freeing a cancelled job's workers", 1),
}


def run(bench: Bench) -> Figures:
    found = bench.go_benchmarks("internal/e2e/faults", "Resume|Cancel", 1)
    return Figures(checks=[Check(name, found[key], key.split()[1]) for key, (name, _) in FIGURES.items()])


SUITE = Suite(run, METHOD, {name: Goal(at_most=most) for name, most in FIGURES.values()}, "Recovery")

"""What a suite is, and what it measures.

A suite is a file bench/suite_NAME.py that defines SUITE. Its figures are kept in
bench/figures/NAME.json. Methods, goals and reasons are not, so a change of their
text needs no new run.
"""

import json
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path

from harness import Bench

# Objectives count as equal within this share.
EQUAL = 1e-6


@dataclass(frozen=True)
class Outcome:
    """A race against one peer, in median seconds. A time of 0 was not measured.

    Our objective over the peer's, less 1, lies between least_excess and excess: a path
    has one at each penalty.
    """

    work: str
    peer: str
    detail: str
    peer_threads: int
    peer_runs: int
    peer_solve: float
    peer_whole: float
    solve: float
    one_thread: float
    whole: float
    least_excess: float
    excess: float


@dataclass(frozen=True)
class Check:
    """A single figure. One that a table shows is repeated only if it misses its goal."""

    name: str
    value: float
    unit: str
    in_table: bool = False


@dataclass(frozen=True)
class Figures:
    """All that a suite measured. A table's first row is its header."""

    outcomes: list[Outcome] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    tables: list[list[list[str]]] = field(default_factory=list)
    machine: str = ""

    def save(self, path: Path) -> None:
        path.parent.mkdir(exist_ok=True)
        path.write_text(json.dumps(asdict(self), indent=1) + "\n")

    @staticmethod
    def load(path: Path) -> "Figures":
        """Return the figures in a file, or none if it is absent."""
        if not path.exists():
            return Figures()
        kept = json.loads(path.read_text())
        outcomes = [Outcome(**outcome) for outcome in kept["outcomes"]]
        checks = [Check(**check) for check in kept["checks"]]
        return Figures(outcomes, checks, kept["tables"], kept["machine"])


@dataclass(frozen=True)
class Goal:
    """A limit for a check, or for a race against its first peer.

    A race's at_least is for the ratio of the solves, and its at_most for the seconds of
    our whole command. The README shows the races that have one of them, and those that
    we lose. why is what a profile gives as the reason for a miss, a loss or a higher
    objective, and is printed only then.
    """

    at_least: float = 0
    at_most: float = 0
    why: str = ""

    def met(self, value: float) -> bool:
        return value <= self.at_most if self.at_most else value >= self.at_least


@dataclass(frozen=True)
class Suite:
    """method is Markdown, and goals go by the name of a race or a check.

    A suite with a title has a section of its own. The others share that of the races.
    """

    run: Callable[[Bench], Figures]
    method: str
    goals: Mapping[str, Goal] = field(default_factory=dict)
    title: str = ""


def figure(value: float) -> str:
    """Write a number to three significant digits, or in full from 1,000 up."""
    return f"{value:,.0f}" if abs(value) >= 999.5 else f"{value:.3g}"


def duration(seconds: float) -> str:
    """Write a time in seconds or milliseconds."""
    return f"{figure(seconds)} s" if seconds >= 0.1 else f"{figure(1e3 * seconds)} ms"

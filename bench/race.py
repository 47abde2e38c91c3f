"""A race: our defaults against a peer's, with one judge of both answers."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import numpy as np
from figures import Figures, Outcome
from harness import Argument, Bench, result_of
from numpy.typing import ArrayLike

# The objective of the answer in a folder: one number, or one for each penalty of a path.
Objective = Callable[[Path], ArrayLike]

# Whatever is over in so many seconds varies more, and runs five times.
BRIEF = 1.5


@dataclass(frozen=True)
class Attempt:
    """One run of one side. A time of 0 was not measured."""

    solve: float
    whole: float
    objective: Callable[[], ArrayLike]
    version: str = ""


@dataclass(frozen=True)
class Peer:
    """One method of another program. A slow one runs once."""

    name: str
    attempt: Callable[[], Attempt]
    threads: int = 1
    method: str = ""
    slow: bool = False


def fit(bench: Bench, objective: Objective, *argv: Argument) -> Callable[[int], Attempt]:
    """Return our side of a race: `blockstep fit`, on a given number of threads."""

    def attempt(threads: int) -> Attempt:
        run = bench.fit(*argv, "--threads", threads)
        solve = result_of(run.out)["solve_seconds"]
        return Attempt(solve, run.seconds, lambda: objective(run.out))

    return attempt


def script(
    bench: Bench, objective: Objective, name: str, *argv: Argument, threads: int = 0
) -> Callable[[], Attempt]:
    """Return a peer's side: a program of bench/peers that prints seconds and version."""

    def attempt() -> Attempt:
        run = bench.script(name, *argv, threads=threads)
        solve, version = run.json()["seconds"], run.json()["version"]
        return Attempt(solve, run.seconds, lambda: objective(run.out), version)

    return attempt


@dataclass(frozen=True)
class Race:
    """One piece of work. Of neighbouring peers with one name, the fastest counts."""

    work: str
    ours: Callable[[int], Attempt]
    peers: Sequence[Peer]
    on_one_thread: bool = True

    def run(self, bench: Bench) -> list[Outcome]:
        ours = repeat(bench, lambda: self.ours(bench.cores))
        single = repeat(bench, lambda: self.ours(1)) if self.on_one_thread else []
        reached, outcomes = np.atleast_1d(ours[0].objective()), []
        for _, methods in itertools.groupby(self.peers, lambda peer: peer.name):
            peer, theirs = fastest(bench, list(methods))
            target = np.atleast_1d(theirs[0].objective())
            excess = (reached[: len(target)] - target) / abs(target)
            if not np.isfinite(excess).all():
                raise RuntimeError(f"{self.work}: an objective is not finite")
            detail = [theirs[0].version, peer.method]
            if len(target) < len(reached):
                detail.append(f"stops after {len(target)} penalties")
            outcomes.append(
                Outcome(
                    work=self.work,
                    peer=peer.name,
                    detail=", ".join(filter(None, detail)),
                    peer_threads=peer.threads,
                    peer_runs=len(theirs),
                    peer_solve=median(attempt.solve for attempt in theirs),
                    peer_whole=median(attempt.whole for attempt in theirs),
                    solve=median(attempt.solve for attempt in ours),
                    one_thread=median([attempt.solve for attempt in single] or [0]),
                    whole=median(attempt.whole for attempt in ours),
                    least_excess=float(excess.min()),
                    excess=float(excess.max()),
                )
            )
        return outcomes


def repeat(
    bench: Bench, attempt: Callable[[], Attempt], first: Attempt | None = None
) -> list[Attempt]:
    first = first or attempt()
    brief = max(first.solve, first.whole) < BRIEF and not bench.trial
    return [first, *(attempt() for _ in range((5 if brief else bench.runs) - 1))]


def fastest(bench: Bench, methods: Sequence[Peer]) -> tuple[Peer, list[Attempt]]:
    """Try each method once, and repeat the one with the shortest solve."""
    tried = [(method, method.attempt()) for method in methods]
    peer, first = min(tried, key=lambda pair: pair[1].solve)
    return peer, [first] if peer.slow else repeat(bench, peer.attempt, first)


def run_all(bench: Bench, *races: Race) -> Figures:
    return Figures([outcome for race in races for outcome in race.run(bench)])

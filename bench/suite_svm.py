"""The SVM beside LIBSVM's svm-train."""

import bz2
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from harness import AVX2, Bench, Headline, Run, Section, Target, Timing, data, require

METHOD = """
    Both programs read the same LIBSVM file, use the RBF kernel and stop at a
    violation of 1e-3. `svm-train` has a 2 GB cache (`-m 2000`) and one thread, as
    it has no more. It does not time its solve, so that is its whole command less
    the time to read, which is a run that stops at once (`-e 1e9`), and less the
    time from its last line of output to the last write of its model. It is repeated
    on heart_scale and on all of a9a. Blockstep runs `fit svm` with its defaults. The
    objective is the dual's, summed over the pairs of classes. Labels are compared on
    the first 3,000 training rows, which `svm-predict` classifies with our
    `model.libsvm`.
"""

GOAL = 20
EQUAL_OBJECTIVE = 1e-5
COMPARED_ROWS = 3000


@dataclass(frozen=True)
class Case:
    """One file with one set of parameters."""

    name: str
    path: Path
    ours: Sequence[str | float] = ()
    theirs: Sequence[str | float] = ()
    repeat_peer: bool = False


def head(source: Path, rows: int, target: Path) -> Path:
    """Copy the first rows of a file."""
    target.write_text("".join(source.read_text().splitlines(keepends=True)[:rows]))
    return target


def differing_labels(bench: Bench, result: Path, source: Path) -> int:
    """Count the rows on which svm-predict and our predict disagree."""
    rows = head(source, COMPARED_ROWS, bench.scratch / "rows.libsvm")
    theirs = bench.scratch / "labels.txt"
    bench.command("svm-predict", rows, result / "model.libsvm", theirs)
    ours = bench.blockstep("predict", result, rows, "--out", "-").stdout.split()[1:]
    pairs = zip(ours, theirs.read_text().split(), strict=True)
    return sum(float(a) != float(b) for a, b in pairs)


def libsvm(bench: Bench, case: Case) -> tuple[Timing, float]:
    """Time svm-train, and return its objective too."""
    model, log = bench.scratch / "peer.model", bench.scratch / "peer.log"

    def train(*flags: str | float) -> tuple[Run, float]:
        """Return the run, and its seconds before it wrote the model."""
        logged = ("sh", "-c", 'exec svm-train "$@" > "$0"', log)
        run = bench.command(*logged, "-m", 2000, *flags, case.path, model)
        return run, run.seconds - (model.stat().st_mtime - log.stat().st_mtime)

    reading = train(*case.theirs, "-e", 1e9)[1]
    runs = [train(*case.theirs) for _ in range(bench.runs if case.repeat_peer else 1)]
    objective = sum(map(float, re.findall(r"obj = (\S+),", log.read_text())))
    wholes, solves = [run for run, _ in runs], [max(0, s - reading) for _, s in runs]
    quality = f"objective {objective:.8g}"
    return Timing.of_runs(case.name, "LIBSVM", wholes, solves, quality), objective


def race(bench: Bench, section: Section, case: Case, goal: int = 0) -> Headline:
    """Add both programs' rows and the checks of equal answers; with a goal, AVX2's."""
    (peer, objective), avx2 = libsvm(bench, case), None
    fits = bench.repeat(lambda: bench.fit("svm", case.path, *case.ours))
    ours = Timing.of_fits(case.name, fits, f"objective {fits[0].objective:.8g}")
    section.timings += [peer, ours]
    if goal and fits[0].above_avx2:
        again = bench.repeat(lambda: bench.fit("svm", case.path, *case.ours, env=AVX2))
        quality = f"objective {again[0].objective:.8g}"
        avx2 = Timing.of_fits(f"{case.name}, AVX2", again, quality)
        section.timings.append(avx2)

    apart = abs(fits[0].objective / objective - 1)
    labels = differing_labels(bench, fits[0].out, case.path)
    section.targets += [
        Target.at_most(f"{case.name}: objectives differ by", apart, EQUAL_OBJECTIVE),
        Target.at_most(f"{case.name}: labels that svm-predict changes", labels, 0),
    ]
    return Headline(f"SVM, {case.name}", peer, ours, goal or None, avx2)


def run(bench: Bench) -> Section:
    require("svm-train")
    require("svm-predict")
    section = Section("SVM", METHOD)
    heart = data("real/libsvm/heart_scale")
    race(bench, section, Case("heart_scale", heart, repeat_peer=True))

    a9a = data("real/libsvm/a9a")
    headline = race(bench, section, Case("a9a", a9a, repeat_peer=True), GOAL)
    peer, ours, name = headline.peer, headline.ours, "a9a: the whole command"
    section.targets += [
        Target.speedup(name, peer.whole_seconds, ours.whole_seconds, GOAL),
        Target.at_most("a9a: memory", ours.peak_mb, round(peer.peak_mb), "MB"),
    ]

    # Without goals: many free variables, and many classes of wide, sparse rows.
    part = head(a9a, 8000, bench.scratch / "a9a-part.libsvm")
    flags = ("--cost", 32, "--gamma", 0.05), ("-c", 32, "-g", 0.05)
    race(bench, section, Case("a9a's first 8,000 rows, cost 32", part, *flags))

    news = bench.scratch / "news20.libsvm"
    with bz2.open(data("real/libsvm/news20.bz2"), "rt") as whole:
        news.write_text("".join(whole.readlines()[::4]))
    flags = ("--cost", 100, "--gamma", 0.001), ("-c", 100, "-g", 0.001)
    case = Case("every fourth row of news20, cost 100", news, *flags)
    section.headlines += [headline, race(bench, section, case)]
    return section

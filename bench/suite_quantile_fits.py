"""Quantile regression without a peer: at ten times the rows, and when tuned."""

import csv
import json

from harness import Bench, Section, Target, Timing, data, duration, table
from suite_quantile import ROWS, tall

METHOD = """
    The tall problems are `generate quantile-tall`, fitted without penalties at the
    levels 0.1 to 0.9. The simulations are `generate quantile` with every setting at
    its default. The yeast fits take the first 400 genes and are scored on the other
    142. Each fit runs once.
"""

SEEDS = range(5)
TRAINING_GENES = 400


def ten_times(bench: Bench, section: Section) -> None:
    problems = tall(bench, ROWS), tall(bench, 10 * ROWS)
    small, large = (problem.timing([problem.fit()]) for problem in problems)
    section.timings += [small, large]
    time, memory = (
        large.solve_seconds / small.solve_seconds,
        large.peak_mb / small.peak_mb,
    )
    section.targets += [
        Target.at_most("solve time at 10 times the rows", time, 12, "times"),
        Target.at_most("memory at 10 times the rows", memory, 12, "times"),
    ]


def simulation(bench: Bench, section: Section) -> None:
    rows, recovered = [], 0
    targets = ",".join(f"y{g}" for g in range(1, 11))
    for seed in SEEDS:
        path = bench.scratch / f"simulation{seed}.csv"
        bench.blockstep("generate", "quantile", "--seed", seed, "--out", path)
        fit = bench.fit("quantile", path, "--target", targets)
        with path.with_suffix(".truth.sparse.csv").open() as file:
            terms = list(csv.reader(file))[-100:]
        truth = {
            (term, response)
            for term, values in enumerate(terms, 1)
            for response, value in enumerate(values)
            if float(value) != 0
        }
        details = fit.result["quantile"]
        found = {(e["term"], e.get("response", 0)) for e in details.get("effects", [])}
        rank = details.get("rank", 0)
        recovered += rank == 3 and truth <= found
        counts = (seed, rank, len(truth & found), len(found - truth), fit.iterations)
        rows.append([*map(str, counts), duration(fit.solve_seconds)])
    header = ("seed", "rank", "true effects", "false effects", "iterations", "solve")
    section.notes.append(table(header, rows))
    name = "simulations with rank 3 and all 10 effects"
    section.targets.append(Target.at_least(name, recovered, 4, "of 5"))


def yeast(bench: Bench, section: Section) -> None:
    for part in "xy":
        header, *genes = (
            data(f"real/multiresponse/yeast_{part}.csv").read_text().splitlines(True)
        )
        halves = {"train": genes[:TRAINING_GENES], "test": genes[TRAINING_GENES:]}
        for half, lines in halves.items():
            (bench.scratch / f"{half}_{part}.csv").write_text(header + "".join(lines))

    def held_out(work: str, *flags: str) -> float:
        fit = bench.fit("quantile", "train_x.csv", "--y", "train_y.csv", *flags)
        test = ("test_x.csv", "--y", "test_y.csv", "--out", fit.out / "test.npy")
        predicted = bench.blockstep("predict", fit.out, *test, "--json")
        scores = json.loads(predicted.stdout)["scores"]
        quality = f"held-out pinball loss {scores['pinball_loss']:.4f}"
        section.timings.append(Timing.of_fits(work, [fit], quality))
        return float(scores["pinball_loss"])

    unpenalised = ("--low-rank=false", "--lambda-group=0", "--basis=0")
    ratio = held_out("yeast, tuned") / held_out("yeast, separate fits", *unpenalised)
    name = "yeast: held-out loss, tuned over separate"
    section.targets.append(Target.at_most(name, ratio, 1))


def run(bench: Bench) -> Section:
    data("real/multiresponse/yeast_x.csv")
    section = Section("Quantile regression: size and tuning", METHOD)
    ten_times(bench, section)
    simulation(bench, section)
    yeast(bench, section)
    return section

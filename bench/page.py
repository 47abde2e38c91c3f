"""Writing docs/benchmarks.md, and the README's table, from the suites' figures."""

import math
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from figures import EQUAL, Check, Figures, Goal, Outcome, Suite, duration, figure

INTRODUCTION = """
    `make bench` measures everything here and writes this page, in about 20 minutes. `bench/run.py --write SUITE`
    measures one suite again; [Development](development.md#benchmarks) has the options and the peers' packages.
    {machine} Where it is shared, trust ratios more than times.
"""

RULE = """
    Our defaults race the peer's defaults, and its fastest method where it has several. Flags only make the two problems
    the same. A time is the median of five runs, or of three if a run takes over 1.5 s; the slowest peers run once. The
    solve includes a solver's start and our certificate. The whole command adds starting the program, reading and
    writing; peers in R and Python read raw binary, which spares them parsing. We use all the cores, and "on one thread"
    is our solve with `--threads 1`. A ratio is the peer's time over ours, which follows it in brackets. The suite
    computes both objectives from the coefficients, and counts them as equal within 1e-6. A baseline is a script of
    ours, where Debian has no peer to install.
"""

BEGIN, END = "<!-- begin races -->", "<!-- end races -->"


@dataclass(frozen=True)
class Report:
    """A suite with its figures."""

    name: str
    suite: Suite
    figures: Figures

    def races(self) -> Iterator[tuple[Outcome, Goal]]:
        """Yield each outcome with its goal, whose limits hold for the first peer alone."""
        previous = ""
        for outcome in self.figures.outcomes:
            goal = self.suite.goals.get(outcome.work, Goal())
            yield outcome, goal if outcome.work != previous else Goal(why=goal.why)
            previous = outcome.work

    def checks(self) -> Iterator[tuple[Check, Goal]]:
        for check in self.figures.checks:
            yield check, self.suite.goals.get(check.name, Goal())


def wrap(text: str, bullet: str = "") -> str:
    words, indent = bullet + " ".join(text.split()), " " * len(bullet)
    return textwrap.fill(
        words, 120, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def table(header: Sequence[str], *rows: Sequence[str]) -> str:
    lines = (header, ["---"] * len(header), *rows) if rows else ()
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def paragraphs(*parts: str) -> str:
    return "\n\n".join(filter(None, parts))


def ratio(peer: float, ours: float) -> str:
    """Write how many times faster or slower we are, and our time."""
    if not (peer and ours):
        return ""
    times = max(peer / ours, ours / peer)
    digits = f"{times:.0f}x" if times >= 20 else f"{times:.{2 if times < 2 else 1}f}x"
    return f"{digits if peer >= ours else f'**{digits} slower**'} ({duration(ours)})"


def share(value: float) -> str:
    return f"{100 * value:.2g}%" if value >= 1e-4 else f"{value:.0e}".replace("e-0", "e-")


def objective(outcome: Outcome) -> str:
    by = "by" if outcome.least_excess == outcome.excess else "by up to"
    if outcome.excess > EQUAL:
        return f"**higher {by} {share(outcome.excess)}**"
    if outcome.least_excess < -EQUAL:
        return f"lower {by} {share(-outcome.least_excess)}"
    return "equal"


def speedup(outcome: Outcome) -> float:
    return outcome.peer_solve / outcome.solve if outcome.peer_solve else math.inf


def reached(outcome: Outcome, goal: Goal) -> bool:
    return goal.met(outcome.whole if goal.at_most else speedup(outcome))


def limit(goal: Goal, unit: str) -> str:
    if not (goal.at_most or goal.at_least):
        return ""
    space = "" if unit in ("x", "%", "") else " "
    return f"{'at most ' * bool(goal.at_most)}{goal.at_most or goal.at_least:g}{space}{unit}"


def race_limit(goal: Goal) -> str:
    return limit(goal, "s" if goal.at_most else "x")


def verdict(wanted: str, met: bool) -> str:
    return wanted and f"{wanted}, {'met' if met else '**missed**'}"


def measured(check: Check) -> str:
    return f"{figure(check.value)}{'' if check.unit in ('x', '%') else ' '}{check.unit}"


def ratios(outcome: Outcome) -> list[str]:
    solves = [ratio(outcome.peer_solve, t) for t in (outcome.solve, outcome.one_thread)]
    return [*solves, ratio(outcome.peer_whole, outcome.whole)]


def races(reports: Iterable[Report]) -> str:
    header = "work|peer|its threads|its runs|its solve|solve|on one thread|whole command"
    rows = (
        (
            o.work,
            f"{o.peer} {o.detail}".strip(),
            str(o.peer_threads),
            str(o.peer_runs),
            duration(o.peer_solve) if o.peer_solve else "",
            *ratios(o),
            objective(o),
            verdict(race_limit(goal), reached(o, goal)),
        )
        for report in reports
        for o, goal in report.races()
    )
    return table([*header.split("|"), "our objective", "goal"], *rows)


def checks(report: Report) -> str:
    rows = (
        (check.name, measured(check), verdict(limit(goal, check.unit), goal.met(check.value)))
        for check, goal in report.checks()
        if not check.in_table
    )
    return table(("figure", "measured", "goal"), *rows)


def misses(report: Report) -> Iterator[tuple[str, str]]:
    """Yield what falls short, and why."""
    faults: dict[str, list[str]] = {}
    for outcome, goal in report.races():
        for fault, found in (
            (f"misses its goal of {race_limit(goal)}", goal.at_least != 1 and not reached(outcome, goal)),
            (f"is slower than {outcome.peer}", speedup(outcome) < 1),
            (f"ends above {outcome.peer}'s objective", outcome.excess > EQUAL),
        ):
            if found:
                faults.setdefault(outcome.work, []).append(fault)
    for check, goal in report.checks():
        if not goal.met(check.value):
            faults[check.name] = [f"misses its goal of {limit(goal, check.unit)}"]
    for name, found_faults in faults.items():
        why = report.suite.goals.get(name, Goal()).why
        yield f"**{name}** {', and '.join(found_faults)}.", why


def details(report: Report) -> str:
    return paragraphs(*(table(*rows) for rows in report.figures.tables), checks(report))


def machines(reports: Sequence[Report]) -> str:
    suites: dict[str, list[str]] = {}
    for report in reports:
        suites.setdefault(report.figures.machine, []).append(f"`{report.name}`")
    absent = suites.pop("", [])
    sentences = [
        f"The machine{' of ' + ', '.join(names) if len(suites) > 1 else ''} has {machine}."
        for machine, names in suites.items()
    ]
    return " ".join([f"Not measured: {', '.join(absent)}."] * bool(absent) + sentences)


def page(reports: Sequence[Report]) -> str:
    raced = [report for report in reports if not report.suite.title]
    missed = (miss for report in reports for miss in misses(report))
    reasons = [wrap(f"{what} {why or 'It has not been profiled.'}", "- ") for what, why in missed]
    sections = (
        paragraphs(f"## {r.suite.title}", wrap(f"Suite `{r.name}`. {r.suite.method}"), details(r))
        for r in reports
        if r.suite.title
    )
    text = paragraphs(
        "# Benchmarks",
        wrap(INTRODUCTION.format(machine=machines(reports))),
        "## Races",
        wrap(RULE),
        races(reports),
        *map(details, raced),
        "## Misses",
        "\n".join(reasons) or "None.",
        "## Methods",
        "\n".join(wrap(f"`{r.name}`: {r.suite.method}", "- ") for r in raced),
        *sections,
    )
    return text + "\n"


def with_headlines(readme: str, reports: Iterable[Report]) -> str:
    """Write the races that have a goal, and the lost ones, between the README's markers."""
    rows = []
    for report in reports:
        for o in report.figures.outcomes:
            chosen = race_limit(report.suite.goals.get(o.work, Goal())) or speedup(o) < 1
            if chosen and o.peer != "baseline":
                higher = f"; our objective is {objective(o)}" * (o.excess > EQUAL)
                rows.append((o.work + higher, o.peer, *ratios(o)))
    written = table(("work", "peer", "solve", "on one thread", "whole command"), *rows)
    text, count = re.subn(f"(?s){BEGIN}.*{END}", lambda _: f"{BEGIN}\n{written}\n{END}", readme)
    if count != 1:
        raise ValueError(f"the README needs the lines {BEGIN} and {END}")
    return text

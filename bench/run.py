#!/usr/bin/python3
"""Run benchmark suites beside their peers, and print each one's Markdown section."""

import argparse
import importlib
import os
import platform
import re
import subprocess
import sys
import tempfile
import traceback
from pathlib import Path

from harness import BLAS_OVERRIDES, ROOT, Bench, Headline, Section, Unavailable, table

PAGE = ROOT / "docs" / "benchmarks.md"


def suite_names() -> list[str]:
    files = sorted(Path(__file__).parent.glob("suite_*.py"))
    return [file.stem.removeprefix("suite_") for file in files]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add, known = parser.add_argument, suite_names()
    add("suites", nargs="*", metavar="SUITE", help=f"default: {' '.join(known)}")
    add("--write", action="store_true", help="update docs/benchmarks.md too")
    add("--runs", type=int, default=3, help="runs behind each median (default: 3)")
    add("--cores", type=int, default=2, help="cores for every program (default: 2)")
    add("--binary", type=Path, help="measure this binary instead of building one")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.suites if name not in known]:
        parser.error(f"there is no suite {unknown[0]}: use {', '.join(known)}")
    if min(arguments.runs, arguments.cores) < 1:
        parser.error("--runs and --cores must be at least 1")
    arguments.suites = arguments.suites or known
    return arguments


def confine(cores: int) -> int:
    """Keep this process and its children to some cores, and return how many."""
    if sys.platform == "linux":
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
        return len(os.sched_getaffinity(0))
    return cores


def processor() -> str:
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    name = re.search(r"^model name\s*: (.*)$", text, re.MULTILINE)
    vectors = " with AVX-512" if "avx512f" in text else ""
    return (name[1] if name else platform.machine()) + vectors


def report(name: str, bench: Bench, section: Section) -> str:
    return (
        f"{section.markdown()}\n\n"
        f"Measured by `bench/run.py {name} --runs {bench.runs}` "
        f"on {bench.cores} cores of an {processor()}."
    )


def with_section(page: str, name: str, text: str) -> str:
    """Replace what lies between a suite's markers, or add it at the end."""
    begin, end = f"<!-- begin {name} -->", f"<!-- end {name} -->"
    section = f"{begin}\n{text}\n{end}"
    if begin not in page or end not in page:
        return f"{page.rstrip()}\n\n{section}\n"
    return page[: page.index(begin)] + section + page[page.index(end) + len(end) :]


def headlines(section: Section) -> list[str]:
    """Return the lines of a table of the section's headlines."""
    rows = (headline.cells(section.anchor()) for headline in section.headlines)
    return table(Headline.HEADER, rows).splitlines()


def with_headlines(page: str, section: Section) -> str:
    """Replace a section's rows in the first table, where they are."""
    if not (new := headlines(section)):
        return page
    found = re.search(r"<!-- begin headlines -->\n(.*?)<!-- end", page, re.DOTALL)
    rows = found[1].splitlines()[2:] if found else []
    own = [f"](#{section.anchor()})" in row for row in rows]
    at = own.index(True) if any(own) else len(rows)
    rest = [row for row, ours in zip(rows, own, strict=True) if not ours]
    lines = [*new[:2], *rest[:at], *new[2:], *rest[at:]]
    return with_section(page, "headlines", "\n".join(lines))


def main() -> int:
    arguments, failed = parse_arguments(), False
    for variable in BLAS_OVERRIDES:  # for a suite that imports NumPy itself
        os.environ.pop(variable, None)
    with tempfile.TemporaryDirectory(prefix="blockstep-bench-") as folder:
        binary = (arguments.binary or Path(folder) / "blockstep").resolve()
        if arguments.binary is None:
            build = ["go", "build", "-o", str(binary), "./cmd/blockstep"]
            subprocess.run(build, cwd=ROOT, check=True)
        cores = confine(arguments.cores)
        for name in arguments.suites:
            try:
                with tempfile.TemporaryDirectory(dir=folder) as scratch:
                    bench = Bench(binary, Path(scratch), arguments.runs, cores)
                    section = importlib.import_module(f"suite_{name}").run(bench)
            except Unavailable as reason:
                print(f"skipped {name}: {reason}", file=sys.stderr)
                continue
            except Exception:  # One broken suite must not cost the others their run.
                traceback.print_exc()
                failed = True
                continue
            text = report(name, bench, section)
            print(text, "", *headlines(section), "", sep="\n", flush=True)
            if arguments.write:
                page = PAGE.read_text() if PAGE.exists() else "# Benchmarks\n"
                PAGE.write_text(with_headlines(with_section(page, name, text), section))
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())

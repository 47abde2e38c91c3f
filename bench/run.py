#!/usr/bin/python3
"""Run benchmark suites and print their figures, or write docs/benchmarks.md from them."""

import argparse
import dataclasses
import importlib
import os
import platform
import re
import subprocess
import sys
import tempfile
import time
import traceback
from pathlib import Path

import page
from figures import Figures, Suite
from harness import ROOT, Bench, Unavailable

FIGURES = ROOT / "bench" / "figures"
# The order of the page. Other suites follow these.
ORDER = """lasso glm multinomial nmf kl quantile svm svr linear_svm tiny python workers
    complete implicit grid scale cost recovery ingest group calls""".split()


def suite_names() -> list[str]:
    found = {file.stem.removeprefix("suite_") for file in (ROOT / "bench").glob("suite_*.py")}
    return [name for name in ORDER if name in found] + sorted(found.difference(ORDER))


def suite(name: str) -> Suite:
    found: Suite = importlib.import_module(f"suite_{name}").SUITE
    return found


def parse_arguments() -> argparse.Namespace:
    parser, known = argparse.ArgumentParser(description=__doc__), suite_names()
    add, mode = parser.add_argument, parser.add_mutually_exclusive_group().add_argument
    add("suites", nargs="*", metavar="SUITE", help=f"default: {' '.join(known)}")
    mode("--write", action="store_true", help="keep the figures, and write the page and the README's table")
    mode("--page", action="store_true", help="measure nothing, and write both from the kept figures")
    mode("--trial", action="store_true", help="only try the suites, once each on little data")
    add("--cores", type=int, default=2, help="cores for every program (default: 2)")
    add("--binary", type=Path, help="measure this binary instead of building one")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.suites if name not in known]:
        parser.error(f"there is no suite {unknown[0]}: use {', '.join(known)}")
    if arguments.cores < 1:
        parser.error("--cores must be at least 1")
    arguments.suites = arguments.suites or known
    return arguments


def confine(cores: int) -> int:
    """Keep this process and its children to some cores, and return how many."""
    if sys.platform == "linux":
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
        return len(os.sched_getaffinity(0))
    return cores


def machine(cores: int) -> str:
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    name = re.search(r"^model name\s*: (.*)$", text, re.MULTILINE)
    vectors = " with AVX-512" if "avx512f" in text else ""
    return f"{cores} cores ({name[1] if name else platform.machine()}{vectors})"


def write() -> None:
    reports = [page.Report(n, suite(n), Figures.load(FIGURES / f"{n}.json")) for n in suite_names()]
    (ROOT / "docs" / "benchmarks.md").write_text(page.page(reports))
    readme = ROOT / "README.md"
    readme.write_text(page.with_headlines(readme.read_text(), reports))


def measure(name: str, bench: Bench, keep: bool) -> None:
    start = time.monotonic()
    figures = dataclasses.replace(suite(name).run(bench), machine=machine(bench.cores))
    if keep:
        figures.save(FIGURES / f"{name}.json")
    report = page.Report(name, suite(name), figures)
    unexplained = (f"{what} No reason is given." for what, why in page.misses(report) if not why)
    heading = f"## {name}, in {time.monotonic() - start:.0f} s"
    shown = page.paragraphs(heading, page.races([report]), page.details(report), *unexplained)
    print(shown, end="\n\n", flush=True)


def main() -> int:
    arguments, failed = parse_arguments(), []
    # The judge's idle BLAS threads would spin beside the next timed run.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    if arguments.page:
        write()
        return 0
    with tempfile.TemporaryDirectory(prefix="blockstep-bench-") as folder:
        binary = (arguments.binary or Path(folder) / "blockstep").resolve()
        if arguments.binary is None:
            subprocess.run(["go", "build", "-o", binary, "./cmd/blockstep"], cwd=ROOT, check=True)
        cores = confine(arguments.cores)
        for name in arguments.suites:
            try:
                with tempfile.TemporaryDirectory(dir=folder) as scratch:
                    bench = Bench(binary, Path(scratch), cores, arguments.trial)
                    measure(name, bench, arguments.write)
            except Exception as error:  # One broken suite must not cost the others their run.
                print(error if isinstance(error, Unavailable) else traceback.format_exc(), file=sys.stderr)
                failed.append(name)
    if arguments.write:
        write()
    if failed:
        print(f"not measured, and left as they were: {' '.join(failed)}", file=sys.stderr)
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())

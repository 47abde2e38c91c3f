"""Running our binary and other programs, each timed in a process of its own."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent

Argument = str | int | float | Path
Json = dict[str, Any]

# The first two would keep OpenBLAS off its best kernel for this processor.
UNWANTED = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE", "BLOCKSTEP_SERVER")
THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "GOMAXPROCS")

# A child's peak memory starts at its parent's, so a small process is the parent.
LAUNCHER = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ), 0)
with open(sys.argv[1], "w") as report:
    print(time.perf_counter() - start, usage.ru_maxrss, file=report)
sys.exit(os.waitstatus_to_exitcode(status))
"""


class Unavailable(Exception):
    """A data file or a peer is absent, so the suite cannot run."""


@dataclass(frozen=True)
class Run:
    """A finished command, and the folder that it wrote. A megabyte is 10^6 bytes."""

    seconds: float
    peak_mb: float
    stdout: str
    out: Path

    def json(self) -> Json:
        """Return the last line of standard output, parsed."""
        parsed: Json = json.loads(self.stdout.strip().splitlines()[-1])
        return parsed


def result_of(folder: Path) -> Json:
    """Return a fit's result.json."""
    result: Json = json.loads((folder / "result.json").read_text())
    return result


@dataclass(frozen=True)
class Bench:
    """What a suite works with. Its scratch folder is deleted after it.

    A trial only shows that a suite works: it has little data and repeats nothing.
    """

    binary: Path
    scratch: Path
    cores: int
    trial: bool

    @property
    def runs(self) -> int:
        """Return the least number of runs behind a median."""
        return 1 if self.trial else 3

    def rows(self, count: int) -> int:
        """Return how many of a data set's rows to use."""
        return min(count, max(400, count // 25)) if self.trial else count

    def folder(self) -> Path:
        """Make an empty folder."""
        return Path(tempfile.mkdtemp(dir=self.scratch))

    def environment(self, threads: int = 0) -> dict[str, str]:
        """Return the environment of a child, ours or a peer's."""
        kept = {k: v for k, v in os.environ.items() if k not in UNWANTED}
        package = {"PYTHONPATH": str(ROOT / "python"), "BLOCKSTEP_BIN": str(self.binary)}
        return kept | package | dict.fromkeys(THREADS, str(threads or self.cores))

    def command(self, *argv: Argument, threads: int = 0) -> Run:
        """Run any program in an empty folder, and raise if it fails."""
        words, out = [str(word) for word in argv], self.folder()
        if shutil.which(words[0]) is None:
            raise Unavailable(f"{words[0]} is not installed")
        with tempfile.NamedTemporaryFile("r", dir=self.scratch) as report:
            done = subprocess.run(
                [sys.executable, "-S", "-c", LAUNCHER, report.name, *words],
                cwd=out,
                env=self.environment(threads),
                capture_output=True,
                text=True,
                check=False,
            )
            if done.returncode != 0:
                raise RuntimeError(f"{' '.join(words)} failed:\n{done.stderr[-4000:]}")
            seconds, peak = map(float, report.read().split())
        unit = 1 if sys.platform == "darwin" else 1024
        return Run(seconds, peak * unit / 1e6, done.stdout, out)

    def blockstep(self, *argv: Argument) -> Run:
        """Run the binary."""
        return self.command(self.binary, *argv)

    def fit(self, *argv: Argument) -> Run:
        """Run `blockstep fit`; the run's folder is the result."""
        run = self.blockstep("fit", *argv, "--quiet", "--out", "result")
        return Run(run.seconds, run.peak_mb, run.stdout, run.out / "result")

    def script(self, name: str, *argv: Argument, threads: int = 0) -> Run:
        """Run a Python or R program of bench/peers."""
        path = ROOT / "bench" / "peers" / name
        start: tuple[Argument, ...] = (sys.executable, "-B", path)
        if path.suffix == ".R":
            sourced = f'source("{path.with_name("arrays.R")}"); source("{path}")'
            start = ("Rscript", "-e", sourced)
        return self.command(*start, *argv, threads=threads)

    def go_benchmarks(self, package: str, names: str, times: int) -> dict[str, float]:
        """Run Go benchmarks of the checkout; return their figures by "Name/case unit"."""
        test = ("go", "-C", ROOT, "test", f"./{package}", "-run", "^$")
        output = self.command(*test, "-bench", names, "-benchtime", f"{times}x").stdout
        lines = re.findall(r"^Benchmark(\S+?)(?:-\d+)?\s+\d+\s(.*)", output, re.MULTILINE)
        return {
            f"{name} {unit}": float(value)
            for name, rest in lines
            for value, unit in re.findall(r"(-?[\d.]+) (\S+)", rest)
        }

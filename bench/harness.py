"""What benchmark suites share: running, measuring and reporting.

A suite is a file bench/suite_NAME.py with a function

    def run(bench: Bench) -> Section
"""

import contextlib
import inspect
import json
import os
import re
import shutil
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

ROOT = Path(__file__).resolve().parent.parent

T = TypeVar("T")
Argument = str | int | float | Path
Json = dict[str, Any]
# What a Go benchmark reports, by the name of its case and by unit.
Figures = dict[tuple[str, str], float]

# Either one would keep OpenBLAS off its best kernel for this processor.
BLAS_OVERRIDES = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")

# The environment of a fit that shows what a processor without AVX-512 gets.
AVX2 = {"BLOCKSTEP_KERNEL": "avx2"}

# A child's peak memory starts at its parent's, so a small process is the parent.
LAUNCHER = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ), 0)
with open(sys.argv[1], "w") as report:
    print(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss,
          file=report)
sys.exit(os.waitstatus_to_exitcode(status))
"""

PEER = """
import importlib, json, sys
sys.path.insert(0, sys.argv[1])
function = getattr(importlib.import_module(sys.argv[2]), sys.argv[3])
print("\\n" + json.dumps(function(*json.loads(sys.argv[4]))))
"""


class Unavailable(Exception):
    """A data file or a peer is absent, so the suite is skipped."""


def data(name: str) -> Path:
    """Return a file in $BLOCKSTEP_TEST_DATA, or in shared/data beside the checkout."""
    folder = os.environ.get("BLOCKSTEP_TEST_DATA", ROOT.parent / "shared" / "data")
    path = Path(folder) / name
    if not path.exists():
        raise Unavailable(f"{path} is absent; set BLOCKSTEP_TEST_DATA")
    return path


def require(program: str) -> None:
    """Skip the suite unless a program is installed."""
    if shutil.which(program) is None:
        raise Unavailable(f"{program} is not installed")


@dataclass(frozen=True)
class Run:
    """A finished command. A megabyte is 10^6 bytes."""

    seconds: float
    cpu_seconds: float
    peak_mb: float
    stdout: str
    stderr: str

    def json(self) -> Json:
        """Return the last line of standard output, parsed."""
        parsed: Json = json.loads(self.stdout.strip().splitlines()[-1])
        return parsed


@dataclass(frozen=True)
class Fit:
    """A finished `blockstep fit`, with its result.json."""

    run: Run
    out: Path
    result: Json

    @property
    def solve_seconds(self) -> float:
        return float(self.result["solve_seconds"])

    @property
    def iterations(self) -> int:
        return int(self.result.get("iterations", 0))

    @property
    def objective(self) -> float:
        return float(self.result.get("objective", 0))

    @property
    def above_avx2(self) -> bool:
        """Tell whether a run with AVX2 would show something else."""
        return bool(self.result["kernel"] == "avx512")

    @property
    def relative_error(self) -> float:
        return float(self.result["relative_error"])


@dataclass(frozen=True)
class Service:
    """A running process that listens on loopback."""

    process: "subprocess.Popen[bytes]"
    address: str

    def peak_mb(self) -> float:
        """Return its peak memory so far. Linux only."""
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6


@dataclass(frozen=True)
class Server(Service):
    """A running `blockstep serve`, whose etcd and store other processes can join."""

    etcd: str
    store: str


def write_columns(matrix: Any, folder: Path) -> None:
    """Write a SciPy sparse matrix by columns as raw binary, which R reads at once."""
    folder.mkdir()
    columns = matrix.tocsc()
    columns.data.tofile(folder / "values")
    columns.indices.astype("i4").tofile(folder / "rows")
    columns.indptr.astype("i4").tofile(folder / "starts")


def free_address() -> str:
    """Return a loopback address that nothing listens on."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


@dataclass(frozen=True)
class Bench:
    """What a suite works with. Its scratch folder is deleted after it."""

    binary: Path
    scratch: Path
    runs: int
    cores: int

    def repeat(self, measure: Callable[[], T]) -> list[T]:
        """Measure as many times as --runs says."""
        return [measure() for _ in range(self.runs)]

    def environment(self, extra: Mapping[str, str] | None = None) -> dict[str, str]:
        """Return the environment of every child, ours or a peer's."""
        unwanted = (*BLAS_OVERRIDES, "BLOCKSTEP_SERVER")
        kept = {k: v for k, v in os.environ.items() if k not in unwanted}
        threads = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "GOMAXPROCS")
        return {**kept, **dict.fromkeys(threads, str(self.cores)), **(extra or {})}

    def command(self, *argv: Argument, env: Mapping[str, str] | None = None) -> Run:
        """Run any program in the scratch folder, and raise if it fails."""
        words = [str(word) for word in argv]
        with tempfile.NamedTemporaryFile("r", dir=self.scratch) as report:
            done = subprocess.run(
                [sys.executable, "-S", "-c", LAUNCHER, report.name, *words],
                cwd=self.scratch,
                env=self.environment(env),
                capture_output=True,
                text=True,
                check=False,
            )
            if done.returncode != 0:
                raise RuntimeError(f"{' '.join(words)} failed:\n{done.stderr[-4000:]}")
            seconds, cpu, peak = map(float, report.read().split())
        unit = 1 if sys.platform == "darwin" else 1024
        return Run(seconds, cpu, peak * unit / 1e6, done.stdout, done.stderr)

    def blockstep(self, *argv: Argument, env: Mapping[str, str] | None = None) -> Run:
        """Run the binary."""
        return self.command(self.binary, *argv, env=env)

    def fit(
        self,
        model: str,
        source: Argument,
        *flags: Argument,
        env: Mapping[str, str] | None = None,
    ) -> Fit:
        """Run `blockstep fit` into a new folder."""
        out = Path(tempfile.mkdtemp(dir=self.scratch)) / "fit"
        argv = ("fit", model, source, *flags, "--quiet", "--out", out)
        run = self.blockstep(*argv, env=env)
        return Fit(run, out, json.loads((out / "result.json").read_text()))

    def python(self, function: Callable[..., Json], *args: Argument) -> Run:
        """Call a suite's function in a new interpreter; Run.json() is what it returns.

        Paths arrive as strings. The function imports its own libraries.
        """
        module = Path(inspect.getfile(function))
        encoded = json.dumps(args, default=str)
        where = (module.parent, module.stem, function.__name__)
        try:
            return self.command(sys.executable, "-B", "-c", PEER, *where, encoded)
        except RuntimeError as error:
            if "ModuleNotFoundError" in (last := str(error).splitlines()[-1]):
                raise Unavailable(last) from error
            raise

    def go_benchmark(
        self,
        package: str,
        name: str,
        length: str,
        *flags: Argument,
        env: Mapping[str, str] | None = None,
    ) -> Figures:
        """Run one of the checkout's Go benchmarks; length is its -benchtime."""
        require("go")
        test = ("go", "-C", ROOT, "test", f"./{package}", "-timeout", "30m")
        chosen = ("-run", "^$", "-bench", name, "-benchtime", length)
        output = self.command(*test, *chosen, *flags, env=env).stdout
        line = rf"^Benchmark{name}/?(\S*?)(?:-\d+)?\s+\d+\s(.*)"
        return {
            (case, unit): float(value)
            for case, rest in re.findall(line, output, re.MULTILINE)
            for value, unit in re.findall(r"(-?[\d.]+) (\S+)", rest)
        }

    @contextlib.contextmanager
    def service(self, command: str, *flags: Argument) -> Iterator[Service]:
        """Keep serve, coordinator or worker running on a free loopback port."""
        address = free_address()
        argv = [str(word) for word in (self.binary, command, *flags)]
        with tempfile.NamedTemporaryFile("r", dir=self.scratch) as log:
            with open(log.name, "w") as sink:
                process = subprocess.Popen(
                    [*argv, "--listen", address],
                    env=self.environment(),
                    stdout=sink,
                    stderr=sink,
                )
            try:
                if not listens(process, address):
                    raise RuntimeError(f"{command} did not start:\n{log.read()}")
                yield Service(process, address)
            finally:
                process.terminate()
                try:
                    process.wait(timeout=15)
                except subprocess.TimeoutExpired:
                    process.kill()
                    process.wait()

    @contextlib.contextmanager
    def serve(self, workers: int, *flags: Argument) -> Iterator[Server]:
        """Run `blockstep serve`; give its address to fit as --server."""
        folder, etcd = Path(tempfile.mkdtemp(dir=self.scratch)), free_address()
        places = ("--data-dir", folder, "--etcd-listen", etcd)
        with self.service("serve", *places, "--workers", workers, *flags) as up:
            store = (folder / "store").as_uri()
            yield Server(up.process, up.address, f"http://{etcd}", store)

    def worker(
        self, server: Server, *flags: Argument
    ) -> contextlib.AbstractContextManager[Service]:
        """Run a worker process in a server's cluster."""
        places = ("--etcd", server.etcd, "--store", server.store)
        return self.service("worker", *places, *flags)

    def coordinator(
        self, server: Server, *flags: Argument
    ) -> contextlib.AbstractContextManager[Service]:
        """Run a further coordinator process in a server's cluster."""
        places = ("--etcd", server.etcd, "--store", server.store)
        return self.service("coordinator", *places, *flags)


def listens(process: "subprocess.Popen[bytes]", address: str) -> bool:
    """Wait until a process accepts connections, exits, or has had half a minute."""
    host, port = address.split(":")
    deadline = time.monotonic() + 30
    while process.poll() is None and time.monotonic() < deadline:
        try:
            socket.create_connection((host, int(port)), timeout=1).close()
        except OSError:
            time.sleep(0.02)
        else:
            return True
    return False


def median(values: Iterable[float]) -> float:
    """Return the median."""
    return statistics.median(values)


def figure(value: float) -> str:
    """Write a number to three significant digits, or in full from 1,000 up."""
    return f"{value:,.0f}" if abs(value) >= 999.5 else f"{value:.3g}"


def duration(seconds: float) -> str:
    """Write a time in seconds or milliseconds."""
    return f"{figure(seconds)} s" if seconds >= 0.1 else f"{figure(1e3 * seconds)} ms"


def ratio(peer: float, ours: float) -> str:
    """Write how many times shorter our time is, and both times."""
    return f"{figure(peer / ours)}x: {duration(ours)} against {duration(peer)}"


@dataclass(frozen=True)
class Timing:
    """One program's medians on one piece of work: a row of a section's first table."""

    work: str
    program: str
    whole_seconds: float
    solve_seconds: float
    peak_mb: float
    quality: str

    @staticmethod
    def of_fits(work: str, fits: Sequence[Fit], quality: str) -> "Timing":
        """Summarise repeated fits of ours."""
        solves = [fit.solve_seconds for fit in fits]
        runs = [fit.run for fit in fits]
        return Timing.of_runs(work, "Blockstep", runs, solves, quality)

    @staticmethod
    def of_runs(
        work: str,
        program: str,
        runs: Sequence[Run],
        solves: Iterable[float],
        quality: str,
    ) -> "Timing":
        """Summarise repeated runs of a peer, named with its version."""
        whole, peak = median(r.seconds for r in runs), median(r.peak_mb for r in runs)
        return Timing(work, program, whole, median(solves), peak, quality)


@dataclass(frozen=True)
class Target:
    """A goal with its measurement: a row of a section's second table."""

    name: str
    measured: str
    goal: str
    met: bool

    @staticmethod
    def speedup(name: str, peer: float, ours: float, goal: float) -> "Target":
        """Demand that our time is goal times shorter than the peer's."""
        return Target(name, ratio(peer, ours), f"{goal:g}x", peer / ours >= goal)

    @staticmethod
    def at_most(name: str, value: float, limit: float, unit: str = "") -> "Target":
        """Demand that a figure is within a limit."""
        measured, goal = f"{value:.4g} {unit}", f"at most {limit:g} {unit}"
        return Target(name, measured.strip(), goal.strip(), value <= limit)

    @staticmethod
    def at_least(name: str, value: float, limit: float, unit: str = "") -> "Target":
        """Demand that a figure reaches a limit."""
        measured, goal = f"{value:.4g} {unit}", f"at least {limit:g} {unit}"
        return Target(name, measured.strip(), goal.strip(), value >= limit)


@dataclass(frozen=True)
class Headline:
    """A race at equal or better quality: a row of the page's first table.

    goal is the least ratio of the solves; a second data set has none. Work that is
    no command of its own has whole_seconds of 0.
    """

    work: str
    peer: Timing
    ours: Timing
    goal: float | None = None
    avx2: Timing | None = None

    HEADER = ("work", "peer", "solve", "goal", "solve with AVX2", "whole command")

    def cells(self, anchor: str) -> tuple[str, ...]:
        """Write the row, with a link to its section."""
        peer, goal = self.peer.solve_seconds, ""
        whole = self.peer.whole_seconds, self.ours.whole_seconds
        if self.goal is not None:
            met = peer / self.ours.solve_seconds >= self.goal
            goal = f"{self.goal:g}x, {'met' if met else '**missed**'}"
        return (
            f"[{self.work}](#{anchor})",
            self.peer.program,
            ratio(peer, self.ours.solve_seconds),
            goal,
            f"{figure(peer / self.avx2.solve_seconds)}x" if self.avx2 else "",
            ratio(*whole) if all(whole) else "",
        )


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Write a Markdown table, or nothing if there are no rows."""
    body = [[cell.replace("|", "\\|") for cell in row] for row in rows]
    lines = [header, ["---"] * len(header), *body] if body else []
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


@dataclass
class Section:
    """A suite's report. method and notes are Markdown; table() helps with the notes."""

    title: str
    method: str
    timings: list[Timing] = field(default_factory=list)
    targets: list[Target] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    headlines: list[Headline] = field(default_factory=list)

    def anchor(self) -> str:
        """Return the fragment that links to the section."""
        return re.sub(r"[^a-z0-9 -]", "", self.title.lower()).replace(" ", "-")

    def markdown(self) -> str:
        """Write the section."""
        timings = table(
            ("work", "program", "whole command", "solve", "peak memory", "quality"),
            (
                (
                    t.work,
                    t.program,
                    duration(t.whole_seconds),
                    duration(t.solve_seconds),
                    f"{figure(t.peak_mb)} MB",
                    t.quality,
                )
                for t in self.timings
            ),
        )
        targets = table(
            ("target", "measured", "goal", "outcome"),
            (
                (t.name, t.measured, t.goal, "met" if t.met else "**missed**")
                for t in self.targets
            ),
        )
        method = inspect.cleandoc(self.method)
        parts = (f"## {self.title}", method, timings, targets, *self.notes)
        return "\n\n".join(part for part in parts if part)

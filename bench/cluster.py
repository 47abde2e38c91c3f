"""A cluster of processes on this machine, and what Linux counts of them."""

import contextlib
import json
import os
import re
import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median

from harness import Argument, Bench, Json, Run, Unavailable, result_of

# Many processes may share the cores.
LEASE = ("--lease", "60s")
# The data and the job of several suites: 15 million entries, and a factor of 128 MB.
TALL, TALL_ROWS = "topics --cols 10000 --density 0.003 --rank 32", 500_000
NMF = "nmf --rank 32 --init random"


def free_address() -> str:
    """Return a loopback address that nothing listens on."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


def await_that(what: str, holds: Callable[[], bool]) -> None:
    deadline = time.monotonic() + 120
    while not holds():
        if time.monotonic() > deadline:
            raise RuntimeError(f"waited two minutes for {what}")
        time.sleep(0.05)


def metric(address: str, name: str) -> float:
    """Return the sum of a metric's samples."""
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"http://{address}/metrics", timeout=60) as response:
        samples = re.findall(rf"^{name}(?:{{.*}})? (\S+)", response.read().decode(), re.MULTILINE)
    return sum(map(float, samples))


@dataclass(frozen=True)
class Member:
    """A running server or worker."""

    process: "subprocess.Popen[bytes]"
    address: str
    probes: str

    def counter(self, file: str, name: str) -> int:
        return int(Path(f"/proc/{self.process.pid}/{file}").read_text().split(f"{name}:")[1].split()[0])

    def peak_mb(self) -> float:
        return self.counter("status", "VmHWM") * 1024 / 1e6

    def cpu_seconds(self) -> float:
        user, system = Path(f"/proc/{self.process.pid}/stat").read_text().rsplit(")", 1)[1].split()[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


@contextlib.contextmanager
def member(bench: Bench, *argv: Argument) -> Iterator[Member]:
    address, probes, log = free_address(), free_address(), bench.folder() / "log"
    words = [str(word) for word in (bench.binary, *argv, "--listen", address, "--probe-listen", probes, *LEASE)]
    with log.open("w") as sink, subprocess.Popen(words, env=bench.environment(), stdout=sink, stderr=sink) as process:

        def listens() -> bool:
            if process.poll() is not None:
                raise RuntimeError(f"{argv[0]} did not start:\n{log.read_text()}")
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", int(address.split(":")[1]))) == 0

        try:
            await_that(f"{argv[0]} to listen", listens)
            yield Member(process, address, probes)
        finally:
            process.kill()


@dataclass(frozen=True)
class Cluster:
    """A `serve` without workers of its own, and worker processes."""

    bench: Bench
    server: Member
    etcd: str
    workers: list[Member] = field(default_factory=list)

    def call(self, *argv: Argument) -> Run:
        return self.bench.blockstep(*argv, "--server", self.server.address)

    def upload(self, *source: Argument) -> str:
        return self.call("datasets", "upload", *source).stdout.strip()

    def fit(self, command: str, dataset: str, workers: int, *flags: Argument) -> Run:
        """Run a job; command is the model and its flags."""
        return self.bench.fit(*job(command, dataset, workers), *flags, "--server", self.server.address)

    def iteration(self, command: str, dataset: str, workers: int, iterations: int, runs: int) -> tuple[float, Path]:
        """Return an iteration's median seconds, from the rounds alone, and a result."""
        seconds, rounds = [], "blockstep_round_seconds_sum"
        for _ in range(runs):
            before = metric(self.server.probes, rounds)
            out = self.fit(command, dataset, workers, *limit(iterations)).out
            seconds.append((metric(self.server.probes, rounds) - before) / result_of(out)["iterations"])
        return median(seconds), out

    def start_endless(self, command: str, dataset: str) -> "Job":
        """Start a job on all workers, and wait until it iterates."""
        argv = (*job(command, dataset, len(self.workers)), *limit(10**7), "--detach")
        started = Job(self, self.call("fit", *argv).stdout.strip())
        started.await_iteration(1)
        return started


@dataclass(frozen=True)
class Job:
    """A running job."""

    cluster: Cluster
    id: str

    def show(self) -> Json:
        shown: Json = json.loads(self.cluster.call("jobs", "show", self.id, "--json").stdout)
        return shown

    def iteration(self) -> int:
        return int(self.show().get("progress", {}).get("iteration", 0))

    def await_iteration(self, number: int) -> None:
        await_that(f"iteration {number}", lambda: self.iteration() >= number)


def job(command: str, dataset: str, workers: int) -> list[Argument]:
    return [*command.split(), dataset, "--workers", workers, "--checkpoint-every", 0]


def limit(iterations: int) -> list[Argument]:
    return ["--tol", 0, "--max-iter", iterations] if iterations else []


@contextlib.contextmanager
def start_cluster(bench: Bench, workers: int, threads: int = 1) -> Iterator[Cluster]:
    """Start a cluster that may read the scratch folder, and wait for its workers."""
    if sys.platform != "linux":
        raise Unavailable("the cluster's suites read Linux's /proc")
    folder, etcd = bench.folder(), free_address()
    places = ("--data-dir", folder, "--etcd-listen", etcd, "--allow-url", bench.scratch.as_uri())
    joining = ("--etcd", f"http://{etcd}", "--store", (folder / "store").as_uri(), "--threads", threads)
    with contextlib.ExitStack() as running:
        server = running.enter_context(member(bench, "serve", *places, "--workers", 0, "--http", "off"))
        members = [running.enter_context(member(bench, "worker", *joining)) for _ in range(workers)]
        cluster = Cluster(bench, server, etcd, members)
        await_that("the workers", lambda: cluster.call("status", "--json").stdout.count('"threads"') >= workers)
        yield cluster

"""Workers that are too small for the data, and workers that are far from each other.

It needs root, for network namespaces, and Docker with the image of `make image`.
"""

import collections
import contextlib
import fcntl
import filecmp
import os
import select
import struct
import subprocess
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from harness import (
    Argument,
    Bench,
    Fit,
    Section,
    Unavailable,
    data,
    duration,
    figure,
    median,
    require,
)
from planner import predict

LIMIT_MB, SMALL_WORKERS = 400, 5
TUNSETIFF, TUN_WITHOUT_HEADER = 0x400454CA, 0x1001
HOSTS = ("10.214.0.1", "10.214.0.2")


def same(a: Fit, b: Fit) -> str:
    names = ("W.npy", "H.npy")
    if not all(filecmp.cmp(a.out / n, b.out / n, shallow=False) for n in names):
        raise RuntimeError("the results differ")
    return "the same bytes as on one worker"


def call(*argv: Argument) -> str:
    words = [str(word) for word in argv]
    return subprocess.run(words, check=True, capture_output=True, text=True).stdout


def beyond_one_worker(bench: Bench) -> str:
    path = bench.scratch / "large.npz"
    bench.blockstep("generate", "topics", "--rows", 250_000, "--out", path)
    flags: tuple[Argument, ...] = ("--rank", 10, "--tol", 0, "--max-iter", 20)
    alone = bench.fit("nmf", path, *flags)
    with contextlib.ExitStack() as running:
        server = running.enter_context(bench.serve(0))
        store = server.store.removeprefix("file://")
        limits = ("--memory", f"{LIMIT_MB}m", "--memory-swap", f"{LIMIT_MB}m")
        docker = ("docker", "run", "--detach", "--network", "host", *limits)
        own = ("--user", os.getuid(), "--volume", f"{store}:{store}", "blockstep:dev")
        for _ in range(SMALL_WORKERS):
            member = ("worker", "--etcd", server.etcd, "--store", server.store)
            container = call(*docker, *own, *member, "--threads", 1).strip()
            running.callback(call, "docker", "rm", "--force", container)
        where = ("--server", server.address, "--workers", SMALL_WORKERS)
        spread = bench.fit("nmf", path, *flags, *where)
    blocks = 24 * int(alone.result["dataset"]["summary"]["entries"]) / 2**20
    return (
        f"An NMF whose row and column blocks take {figure(blocks)} MiB ran on "
        f"{SMALL_WORKERS} workers in containers limited to {LIMIT_MB} MiB each, in "
        f"{duration(spread.solve_seconds)}, with {same(alone, spread)}."
    )


class Wire:
    """Two network namespaces, joined by tunnels whose packets this process delays."""

    def __init__(self, running: contextlib.ExitStack) -> None:
        self.delay, self.stopped = 0.0, False
        self.names = [f"bsbench{os.getpid()}{side}" for side in "ab"]
        ends = []
        for name, host in zip(self.names, HOSTS):
            call("ip", "netns", "add", name)
            running.callback(call, "ip", "netns", "delete", name)
            ends.append(os.open("/dev/net/tun", os.O_RDWR))
            running.callback(os.close, ends[-1])
            request = struct.pack("16sH", name.encode(), TUN_WITHOUT_HEADER)
            fcntl.ioctl(ends[-1], TUNSETIFF, request)
            call("ip", "link", "set", name, "netns", name)
            call("ip", "-n", name, "address", "add", f"{host}/24", "dev", name)
            call("ip", "-n", name, "link", "set", name, "mtu", 65000, "up")
            call("ip", "-n", name, "link", "set", "lo", "up")
        carrier = threading.Thread(target=self.carry, args=(ends,))
        carrier.start()
        running.callback(carrier.join)
        running.callback(setattr, self, "stopped", True)

    def carry(self, ends: list[int]) -> None:
        flying: collections.deque[tuple[float, int, bytes]] = collections.deque()
        while not self.stopped:
            wait = max(0.0, flying[0][0] - time.monotonic()) if flying else 0.1
            for end in select.select(ends, [], [], wait)[0]:
                other = ends[1 - ends.index(end)]
                packet = os.read(end, 65536)
                flying.append((time.monotonic() + self.delay, other, packet))
            while flying and flying[0][0] <= time.monotonic():
                os.write(*flying.popleft()[1:])

    def inside(self, side: int, bench: Bench) -> Bench:
        """Return a bench whose binary runs in one of the namespaces."""
        script = bench.scratch / f"inside-{side}"
        line = f'exec ip netns exec {self.names[side]} "{bench.binary}" "$@"'
        script.write_text(f"#!/bin/sh\n{line}\n")
        script.chmod(0o700)
        return Bench(script, bench.scratch, bench.runs, bench.cores)


@contextlib.contextmanager
def daemon(binary: Path, *argv: Argument) -> Iterator[None]:
    words = [str(word) for word in (binary, *argv, "--insecure", "--threads", 1)]
    with subprocess.Popen(words, stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.kill()


def across_a_slow_link(bench: Bench) -> str:
    tdt2, flags = data("real/cai/TDT2.mat"), ("--rank", 30, "--init", "random")
    limit, delays = ("--tol", 0, "--max-iter", 100), (0.0, 0.001)
    alone, times = bench.fit("nmf", tdt2, *flags, *limit), []
    with contextlib.ExitStack() as running:
        wire, folder = Wire(running), bench.scratch / "far"
        near, far = wire.inside(0, bench), wire.inside(1, bench)
        etcd = f"{HOSTS[0]}:2379"
        serve = ("serve", "--data-dir", folder, "--etcd-listen", etcd)
        worker = ("worker", "--etcd", etcd, "--store", folder / "store")
        running.enter_context(daemon(near.binary, *serve))
        running.enter_context(daemon(far.binary, *worker, "--listen", f"{HOSTS[1]}:0"))
        where = ("--server", "127.0.0.1:7450", "--workers", 2)
        for wire.delay in delays:
            fits = bench.repeat(lambda: near.fit("nmf", tdt2, *flags, *limit, *where))
            times.append(median(fit.solve_seconds / fit.iterations for fit in fits))
    prompt, late = (predict(bench, alone.result, 2, 1, delay=d) for d in delays)
    return (
        f"NMF of TDT2 ran on two workers in separate network namespaces, joined by a "
        f"tunnel that a Python thread carries on the same cores. An iteration took "
        f"{duration(times[0])}, and {duration(times[1])} with 1 ms added each way, "
        f"with {same(alone, fits[0])}. The delay cost {duration(times[1] - times[0])}; "
        f"the [cost model](architecture.md#the-cost-model) predicts "
        f"{duration(late.seconds - prompt.seconds)}."
    )


def run(bench: Bench) -> Section:
    require("docker")
    require("ip")
    if os.getuid() != 0 or not call("docker", "images", "--quiet", "blockstep:dev"):
        raise Unavailable("it needs root, and the image of `make image`")
    notes = [beyond_one_worker(bench), across_a_slow_link(bench)]
    method = "Workers with less memory than the blocks need, and with a slow link."
    return Section("Small and distant workers", method, notes=notes)

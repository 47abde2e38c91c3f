"""The cluster that a process starts for itself.

It is a child process that stops, and removes its folder, when its standard input closes. The kernel closes that pipe
however this process ends. A forked child lets go of the pipe, and starts a cluster of its own if it needs one.
"""

from __future__ import annotations

import atexit
import collections
import json
import multiprocessing
import os
import secrets
import shutil
import subprocess
import sys
import threading
from pathlib import Path

from ._errors import ClusterError

CARRIED = Path(__file__).with_name("bin") / ("blockstep.exe" if sys.platform == "win32" else "blockstep")

_STOP_SECONDS = 10
_ORPHAN_CHECK_SECONDS = 0.5
# It reads what its user can read. Only the holder of its token may ask.
_ANY_URL = "file:///,s3://*,https://*,http://*"
# Other variables of this prefix would set flags that are meant for a shared server.
_SETTINGS = ("BLOCKSTEP_KERNEL", "BLOCKSTEP_THREADS", "BLOCKSTEP_WORKERS", "BLOCKSTEP_MEMORY", "BLOCKSTEP_MAX_UPLOAD")


def binary() -> str:
    """Return the path of the blockstep program: $BLOCKSTEP_BIN, the wheel's own, or else the one on the PATH."""
    path = os.environ.get("BLOCKSTEP_BIN") or (str(CARRIED) if CARRIED.exists() else shutil.which("blockstep"))
    if not path:
        raise ClusterError("the blockstep program is missing: install the wheel, or name the program in BLOCKSTEP_BIN")
    return path


def _environment(token: str) -> dict[str, str]:
    kept = {name: value for name, value in os.environ.items() if not name.startswith("BLOCKSTEP_") or name in _SETTINGS}
    # joblib gives each of its workers a share of the cores in this way.
    if os.environ.get("OMP_NUM_THREADS", "").isdecimal():
        kept.setdefault("BLOCKSTEP_THREADS", os.environ["OMP_NUM_THREADS"])
    return {**kept, "BLOCKSTEP_TOKEN": token}


class LocalCluster:
    """A `blockstep serve --temporary` on loopback."""

    def __init__(self) -> None:
        self.token = secrets.token_urlsafe(32)
        self.address = self._folder = ""
        self._log: collections.deque[str] = collections.deque(maxlen=10)
        self._settled = threading.Event()  # It listens, or has ended.
        command = [binary(), "serve", "--temporary", "--listen", "127.0.0.1:0", "--http", "off",
                   "--log-format", "json", "--allow-url", _ANY_URL]
        try:
            # In a session of its own it does not get the terminal's Ctrl-C. Unbuffered pipes have no locks to inherit.
            self._process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, bufsize=0,
                env=_environment(self.token), start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0))
        except OSError as error:
            raise ClusterError(f"cannot start the local cluster: {error}") from error
        self._reader = threading.Thread(target=self._read_log, name="blockstep-log", daemon=True)
        self._reader.start()
        worker = multiprocessing.current_process()
        if worker.daemon or worker.name.startswith("Loky"):
            threading.Thread(target=self._stop_when_orphaned, args=[os.getppid()], daemon=True).start()

    def _stop_when_orphaned(self, parent: int) -> None:
        """A pool's workers outlive a parent that is killed, and would fit on for nobody."""
        while self._reader.is_alive() and os.getppid() == parent:
            self._reader.join(_ORPHAN_CHECK_SECONDS)
        self.stop()

    def _read_log(self) -> None:
        assert self._process.stderr
        with self._process.stderr as log:
            unfinished = b""
            while chunk := log.read(1 << 16):
                *lines, unfinished = (unfinished + chunk).split(b"\n")
                for line in lines:
                    self._note(line.decode(errors="replace"))
        self._process.wait()
        if self._folder:  # It is still there if the cluster was killed.
            shutil.rmtree(self._folder, ignore_errors=True)
        self._settled.set()

    def _note(self, line: str) -> None:
        if not self.address and '"serving the API"' in line:
            self.address = json.loads(line)["address"]
            self._settled.set()
        elif not self.address and '"made a temporary folder"' in line:
            self._folder = json.loads(line)["folder"]
        elif '"level":"INFO"' not in line:
            self._log.append(line)

    def wait_until_ready(self) -> None:
        self._settled.wait()
        if not self.address:
            raise self.failure()

    def has_ended(self) -> bool:
        return self._process.poll() is not None

    def failure(self) -> ClusterError:
        """Say why it has ended."""
        self._reader.join(1)
        status = self._process.returncode
        cause = "was killed, perhaps for lack of memory" if status == -9 else f"ended with status {status}"
        return ClusterError("\n".join([f"the local cluster {cause}; the next fit starts another", *self._log]))

    def stop(self) -> None:
        assert self._process.stdin
        self._process.stdin.close()
        self._reader.join(_STOP_SECONDS)

    def disown(self) -> None:
        """Leave it to the parent, in a forked child."""
        for pipe in (self._process.stdin, self._process.stderr):
            assert pipe
            pipe.close()
        self._process.returncode = 0  # It is not this process's to wait for.


_lock = threading.RLock()
_current: LocalCluster | None = None


def running() -> LocalCluster | None:
    """Return this process's cluster, if it has one."""
    return _current if _current and _current.address and not _current.has_ended() else None


def cluster() -> LocalCluster:
    """Return this process's cluster, which starts on first use and again if it has ended."""
    global _current
    with _lock:
        if _current is None or _current.has_ended():
            _stop()
            _current = LocalCluster()
        current = _current
    current.wait_until_ready()
    return current


@atexit.register
def _stop() -> None:
    if _current:
        _current.stop()


def _after_fork_in_child() -> None:
    global _current, _lock
    if _current:
        _current.disown()
    _current, _lock = None, threading.RLock()


if hasattr(os, "register_at_fork"):
    # The lock keeps a fork from copying pipes that no LocalCluster holds yet.
    os.register_at_fork(
        before=lambda: _lock.acquire(), after_in_parent=lambda: _lock.release(), after_in_child=_after_fork_in_child)

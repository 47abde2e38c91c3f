"""The progress bar of a long fit, on a terminal or in a notebook."""

from __future__ import annotations

import math
import os
import shutil
import sys
import threading
import time

from . import _pb as pb
from ._errors import printable

_QUIET_SECONDS = 2.0
_REDRAW_SECONDS = 0.25
_BAR_WIDTH = 20


def _is_wanted(verbose: bool) -> bool:
    setting = os.environ.get("BLOCKSTEP_PROGRESS")
    if sys.stderr is None or setting == "0":
        return False
    return verbose or setting == "1" or type(sys.stderr).__module__.startswith("ipykernel") or sys.stderr.isatty()


class ProgressBar:
    """One line on standard error, which a thread redraws so that its clock runs while the job waits.

    It appears after two seconds and is erased at the end. A verbose one appears at once, and stays.
    """

    def __init__(self, label: str, verbose: bool = False) -> None:
        self._label, self._verbose = label, verbose
        self._status = "sending the data"
        self._share = 0.0
        self._first_certificate: float | None = None
        self._drawn = 0
        self._start = time.monotonic()
        self._done = threading.Event()
        self._painter = threading.Thread(target=self._paint, name="blockstep-progress", daemon=True)

    def __enter__(self) -> ProgressBar:
        if _is_wanted(self._verbose):
            self._painter.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._done.set()
        if not self._painter.ident:
            return
        self._painter.join()
        if self._verbose:
            self._write(self._line(), end="\n")
        elif self._drawn:
            self._write("", end="\r")

    def show(self, job: pb.Job) -> None:
        progress, limits = job.progress, job.request.options
        if job.state == pb.JOB_STATE_PENDING:
            self._status = job.message or "waiting"
            return
        self._status = f"{progress.stage or 'starting'}, iteration {progress.iteration}"
        share = progress.iteration / limits.max_iter if limits.max_iter else 0.0
        if progress.HasField("certificate") and 0 < progress.certificate < math.inf:
            self._status += f", certificate {progress.certificate:.1e} of {limits.tol:g}"
            first = self._first_certificate = self._first_certificate or progress.certificate
            if 0 < limits.tol < first:  # A certificate falls about geometrically.
                share = max(share, math.log(first / progress.certificate) / math.log(first / limits.tol))
        self._share = 1.0 if job.state == pb.JOB_STATE_SUCCEEDED else min(max(self._share, share), 0.99)

    def _paint(self) -> None:
        pause = 0.0 if self._verbose else _QUIET_SECONDS
        while not self._done.wait(pause):
            self._write(self._line())
            pause = _REDRAW_SECONDS

    def _line(self) -> str:
        bar = ("#" * int(self._share * _BAR_WIDTH)).ljust(_BAR_WIDTH, "-")
        status = printable(self._status).replace("\n", " ")
        line = f"{self._label} [{bar}] {time.monotonic() - self._start:.0f} s, {status}"
        return line[:shutil.get_terminal_size((120, 24)).columns - 1]

    def _write(self, line: str, end: str = "") -> None:
        print("\r" + line.ljust(self._drawn), end=end, file=sys.stderr, flush=True)
        self._drawn = len(line)

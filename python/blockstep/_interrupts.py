"""Ctrl-C, kept out of gRPC.

Python raises KeyboardInterrupt in the main thread wherever that happens to be, and inside gRPC it can leave a lock held
for ever. So calls run in another thread while the main one only waits. That thread gets a KeyboardInterrupt of its own,
once, at a point where it can clean up.
"""

from __future__ import annotations

import contextlib
import queue
import threading
from collections.abc import Callable, Iterator
from typing import TypeVar

import grpc

T = TypeVar("T")

# How long Ctrl-C waits for the clean-up, on a server that does not answer. A second Ctrl-C does not wait.
_CLEAN_UP_SECONDS = 6.0


class _Shield(threading.Thread):
    def __init__(self, work: Callable[[], None]) -> None:
        super().__init__(target=work, name="blockstep-call", daemon=True)
        self.interrupted = False
        self.call: grpc.Future | None = None


def shielded(work: Callable[[], T]) -> T:
    """Return work(). Whatever interrupts the wait is raised once the work has cleaned up."""
    if threading.current_thread() is not threading.main_thread():
        return work()
    values: list[T] = []
    outcome: queue.SimpleQueue[BaseException | None] = queue.SimpleQueue()  # written in C, so safe to interrupt

    def run() -> None:
        try:
            values.append(work())
            outcome.put(None)
        except BaseException as error:
            outcome.put(error)

    shield = _Shield(run)
    try:
        shield.start()
        while outcome.empty():  # A signal that another thread received is seen only between waits.
            with contextlib.suppress(queue.Empty):
                outcome.put(outcome.get(timeout=0.1))
    except BaseException:
        shield.interrupted = True
        if call := shield.call:
            call.cancel()
        if shield.is_alive():
            shield.join(_CLEAN_UP_SECONDS)
        raise
    if failure := outcome.get():
        raise failure
    return values.pop()


def check() -> None:
    """Raise KeyboardInterrupt if the main thread has had one since the last check."""
    shield = threading.current_thread()
    if isinstance(shield, _Shield) and shield.interrupted:
        shield.interrupted = False
        raise KeyboardInterrupt


@contextlib.contextmanager
def waiting_for(call: grpc.Future) -> Iterator[None]:
    """Let Ctrl-C cancel a call during a wait for it."""
    shield = threading.current_thread()
    if not isinstance(shield, _Shield):
        yield
        return
    shield.call = call
    try:
        check()
        yield
    finally:
        shield.call = None
        check()

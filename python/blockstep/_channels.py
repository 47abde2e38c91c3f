"""The process's gRPC channels, which are shared by all that use one address with the same credentials.

gRPC's threads do not survive a fork, and a child that inherits its state hangs. Its own handlers for that are off by
default in some releases, and must be turned on before it is imported. But gRPC shuts down with its last channel, so
ours are closed before a fork, and both processes open new ones.
"""

from __future__ import annotations

import contextlib
import os
import sys
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import grpc

from ._errors import ClusterError

_OPTIONS = (
    ("grpc.max_receive_message_length", -1),
    ("grpc.use_local_subchannel_pool", 1),  # so that a new channel connects anew
    # Pings find a server that has gone silent under a watch.
    ("grpc.keepalive_time_ms", 20_000),
    ("grpc.keepalive_timeout_ms", 20_000),
    ("grpc.http2.max_pings_without_data", 0),
    # We repeat calls ourselves; gRPC would keep a copy of what it has sent.
    ("grpc.enable_retries", 0),
)
_GRPC_THREADS = (b"grpc", b"event_engine", b"lifeguard", b"timer_manager")
_SHUTDOWN_SECONDS = 2.0
_KNOWN_TO_CLOSE_EPOLL = (1, 83)


@dataclass(frozen=True)
class Tls:
    """PEM files' contents. Without an authority, gRPC's own list is trusted."""

    authority: bytes | None
    key: bytes | None = field(repr=False)
    certificate: bytes | None


@dataclass(frozen=True)
class Endpoint:
    address: str
    loopback: bool
    tls: Tls | None = None

    def open(self) -> grpc.Channel:
        # The probe widens the window to suit a long link. On loopback it would only pile a result up in buffers.
        remote = int(not self.loopback)
        options = (*_OPTIONS, ("grpc.enable_http_proxy", remote), ("grpc.http2.bdp_probe", remote))
        if self.tls is None:
            return grpc.insecure_channel(self.address, options)
        credentials = grpc.ssl_channel_credentials(self.tls.authority, self.tls.key, self.tls.certificate)
        return grpc.secure_channel(self.address, credentials, options)


@contextlib.contextmanager
def _without_epoll() -> Iterator[None]:
    """Have an older gRPC use poll, if it starts now.

    Its one epoll set outlives a shutdown, so forked processes would share it and take each other's events.
    """
    release = tuple(map(int, grpc.__version__.split(".")[:2]))
    if sys.platform != "linux" or release >= _KNOWN_TO_CLOSE_EPOLL or "GRPC_POLL_STRATEGY" in os.environ:
        yield
        return
    os.environ["GRPC_POLL_STRATEGY"] = "poll"
    try:
        yield
    finally:
        del os.environ["GRPC_POLL_STRATEGY"]


_lock = threading.RLock()
_current: dict[Endpoint, grpc.Channel] = {}
# The calls under way on each open channel.
_calls: dict[grpc.Channel, int] = {}
_inherited = False


@contextlib.contextmanager
def channel(endpoint: Endpoint) -> Iterator[grpc.Channel]:
    """Lend the endpoint's channel for one call.

    One that finds its server unavailable is replaced. Nothing drives its handshake between calls, so that takes 20 s.
    """
    if _inherited:
        raise ClusterError(
            "this process was forked during a call to a cluster, which gRPC does not survive: "
            "fork between fits, or use the start method 'spawn' or 'forkserver'")
    with _lock:
        if endpoint not in _current:
            with _without_epoll():
                _current[endpoint] = endpoint.open()
        lent = _current[endpoint]
        _calls[lent] = _calls.get(lent, 0) + 1
    unavailable = False
    try:
        yield lent
    except grpc.RpcError as error:
        unavailable = error.code() == grpc.StatusCode.UNAVAILABLE
        raise
    finally:
        with _lock:
            _calls[lent] -= 1
            if unavailable and _current.get(endpoint) is lent:
                del _current[endpoint]
            _close_if_unused(lent)


def _close_if_unused(channel: grpc.Channel) -> None:
    if not _calls[channel] and channel not in _current.values():
        del _calls[channel]
        channel.close()


def _before_fork() -> None:
    _lock.acquire()
    was_in_use = bool(_calls)
    _current.clear()
    for channel in list(_calls):
        _close_if_unused(channel)
    if was_in_use and not _calls:
        _await_shutdown()


def _await_shutdown() -> None:
    """Newer releases shut down in the background, and hold locks meanwhile. Only Linux shows when that is over."""
    if sys.platform != "linux":
        time.sleep(_SHUTDOWN_SECONDS / 10)
        return
    deadline = time.monotonic() + _SHUTDOWN_SECONDS  # Another library's channel keeps gRPC up.
    while any(map(_is_grpc_thread, Path("/proc/self/task").glob("*"))) and time.monotonic() < deadline:
        time.sleep(0.001)


def _is_grpc_thread(task: Path) -> bool:
    try:
        return (task / "comm").read_bytes().startswith(_GRPC_THREADS)
    except OSError:  # It has ended.
        return False


def _after_fork_in_child() -> None:
    global _lock, _inherited
    _lock, _inherited = threading.RLock(), bool(_calls)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork, after_in_parent=lambda: _lock.release(), after_in_child=_after_fork_in_child)

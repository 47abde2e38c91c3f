"""The process's gRPC channels, which are shared by all that use one address with the same credentials.

gRPC's threads do not survive a fork, and a child that inherits its state hangs. Its own handlers for that are off by
default in some releases, and must be turned on before it is imported. But gRPC shuts down with its last channel, so
ours are closed before a fork, and both processes open new ones.
"""

from __future__ import annotations

import contextlib
import os
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field

import grpc

from ._errors import ClusterError

_OPTIONS = (
    ("grpc.max_receive_message_length", -1),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1000),
    # Pings find a server that has gone silent under a watch.
    ("grpc.keepalive_time_ms", 20_000),
    ("grpc.keepalive_timeout_ms", 20_000),
    ("grpc.http2.max_pings_without_data", 0),
    # We repeat calls ourselves; gRPC would keep a copy of what it has sent.
    ("grpc.enable_retries", 0),
)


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
        options = (*_OPTIONS, ("grpc.enable_http_proxy", int(not self.loopback)))
        if self.tls is None:
            return grpc.insecure_channel(self.address, options)
        credentials = grpc.ssl_channel_credentials(self.tls.authority, self.tls.key, self.tls.certificate)
        return grpc.secure_channel(self.address, credentials, options)


_lock = threading.RLock()
_open: dict[Endpoint, grpc.Channel] = {}
_calls = 0
_inherited = False


@contextlib.contextmanager
def channel(endpoint: Endpoint) -> Iterator[grpc.Channel]:
    """Lend the endpoint's channel for one call."""
    global _calls
    if _inherited:
        raise ClusterError(
            "this process was forked during a call to a cluster, which gRPC does not survive: "
            "fork between fits, or use the start method 'spawn' or 'forkserver'")
    with _lock:
        if endpoint not in _open:
            _open[endpoint] = endpoint.open()
        _calls += 1
    try:
        yield _open[endpoint]
    finally:
        with _lock:
            _calls -= 1


def _before_fork() -> None:
    _lock.acquire()
    while _open and not _calls:
        _open.popitem()[1].close()


def _after_fork_in_child() -> None:
    global _lock, _inherited
    _lock, _inherited = threading.RLock(), bool(_open)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork, after_in_parent=lambda: _lock.release(), after_in_child=_after_fork_in_child)

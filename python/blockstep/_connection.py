"""Calls to one cluster: its addresses and token, trying again while it is unavailable, and its errors as ours."""

from __future__ import annotations

import time
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import TypeVar

import grpc

from . import _channels, _interrupts
from . import _pb as pb
from ._channels import Endpoint
from ._errors import AccessError, ClusterError, NotFoundError, printable
from ._local import LocalCluster

M = TypeVar("M", bound=pb.Message)
T = TypeVar("T")

# A wrong address fails quickly, and a server that has answered before gets time to restart.
_FIRST_CONTACT_SECONDS = 2.0
_PATIENCE_SECONDS = 300.0
_LONGEST_PAUSE = 0.5


class Connection:
    """A method is named as in docs/api.md, such as "JobService/GetJob". Every call is safe to repeat."""

    def __init__(self, endpoints: Sequence[Endpoint], token: str, local: LocalCluster | None = None) -> None:
        self.local = local
        self._endpoints = list(endpoints)
        self._metadata = (("authorization", f"Bearer {token}"),) if token else ()
        self._reached = False

    @classmethod
    def to(cls, local: LocalCluster) -> Connection:
        return cls([Endpoint(local.address, loopback=True)], local.token, local)

    def call(self, method: str, request: pb.Message, answer: type[M], timeout: float | None = None) -> M:
        """With a timeout it is tried once."""
        def attempt(channel: grpc.Channel) -> M:
            send = channel.unary_unary(f"/blockstep.v1.{method}")
            return answer.FromString(send(request.SerializeToString(), timeout, self._metadata))

        return _interrupts.shielded(lambda: self._retry(attempt, patient=timeout is None))

    def call_slowly(self, method: str, request: pb.Message, answer: type[M]) -> M:
        """Make a call that may take long, so that Ctrl-C cancels it and does not wait for its answer."""
        def attempt(channel: grpc.Channel) -> M:
            send = channel.unary_unary(f"/blockstep.v1.{method}")
            return answer.FromString(_await(send.future(request.SerializeToString(), None, self._metadata)))

        return _interrupts.shielded(lambda: self._retry(attempt))

    def send(self, method: str, parts: Callable[[], Iterator[bytes]], answer: type[M]) -> M:
        """Stream encoded messages. gRPC draws them in a thread of its own, which would swallow their errors."""
        def attempt(channel: grpc.Channel) -> M:
            failures: list[Exception] = []

            def guarded() -> Iterator[bytes]:
                try:
                    yield from parts()
                except Exception as error:
                    failures.append(error)
                    raise  # Ending the stream would store a part of the matrix.

            send = channel.stream_unary(f"/blockstep.v1.{method}")
            try:
                return answer.FromString(_await(send.future(guarded(), None, self._metadata)))
            except grpc.RpcError:
                if failures:
                    raise failures[0] from None
                raise

        return _interrupts.shielded(lambda: self._retry(attempt))

    def stream(self, method: str, request: pb.Message, answer: type[M]) -> Generator[M | None, None, None]:
        """Yield the answers, and None wherever they start again after an outage. The caller shields and closes it."""
        outage = _Outage()
        while True:
            try:
                with _channels.channel(self._endpoints[0]) as channel:
                    send = channel.unary_stream(f"/blockstep.v1.{method}")
                    answers = send(request.SerializeToString(), None, self._metadata)
                    try:
                        while (encoded := _next(answers)) is not None:
                            self._reached, outage = True, _Outage()
                            yield answer.FromString(encoded)
                        return
                    finally:
                        answers.cancel()
            except grpc.RpcError as error:
                self._back_off(error, outage)
            yield None

    def _retry(self, attempt: Callable[[grpc.Channel], T], patient: bool = True) -> T:
        outage = _Outage()
        while True:
            try:
                with _channels.channel(self._endpoints[0]) as channel:
                    answer = attempt(channel)
                self._reached = True
                return answer
            except grpc.RpcError as error:
                if not patient:
                    raise self._translate(error) from None
                self._back_off(error, outage)

    def _back_off(self, error: grpc.RpcError, outage: _Outage) -> None:
        """Wait if the call is worth another attempt, and otherwise raise its error."""
        patience = _PATIENCE_SECONDS if self._reached or self.local else _FIRST_CONTACT_SECONDS
        if error.code() != grpc.StatusCode.UNAVAILABLE or outage.seconds() > patience:
            raise self._translate(error) from None
        if self.local and self.local.has_ended():
            raise self.local.failure() from None
        _interrupts.check()
        self._endpoints = self._endpoints[1:] + self._endpoints[:1]
        outage.pause()

    def _translate(self, error: grpc.RpcError) -> Exception:
        code, message, codes = error.code(), printable(error.details() or ""), grpc.StatusCode
        if code in (codes.INVALID_ARGUMENT, codes.OUT_OF_RANGE, codes.FAILED_PRECONDITION):
            return ValueError(message)
        if code == codes.NOT_FOUND:
            return NotFoundError(message)
        if code == codes.PERMISSION_DENIED:
            return AccessError(message)
        if code == codes.UNAUTHENTICATED:
            return AccessError(f"{message}. Give the server's token in BLOCKSTEP_TOKEN, or as Client(token_file=...). "
                               "Client(token=...) serves one process: it is never pickled")
        if code in (codes.UNAVAILABLE, codes.DEADLINE_EXCEEDED):
            addresses = ",".join(endpoint.address for endpoint in self._endpoints)
            return ConnectionError(f"cannot use the server at {addresses}: {message}. "
                                   "Check the address, and the Client's tls and tls_ca")
        return ClusterError(message)


def _await(pending: grpc.Future) -> bytes:
    try:
        with _interrupts.waiting_for(pending):
            return bytes(pending.result())
    finally:
        pending.cancel()


def _next(answers: grpc.Future) -> bytes | None:
    with _interrupts.waiting_for(answers):
        return next(answers, None)


class _Outage:
    """Paces the attempts of one call, from its first failure."""

    def __init__(self) -> None:
        self._since: float | None = None
        self._pause = 0.02

    def seconds(self) -> float:
        return 0.0 if self._since is None else time.monotonic() - self._since

    def pause(self) -> None:
        self._since = self._since or time.monotonic()
        time.sleep(self._pause)
        self._pause = min(2 * self._pause, _LONGEST_PAUSE)

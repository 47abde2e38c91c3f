"""Client: how to reach a cluster, and the jobs on it."""

from __future__ import annotations

import contextlib
import datetime
import ipaddress
import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Union

from . import _jobs, _local
from . import _pb as pb
from ._channels import Endpoint, Tls
from ._connection import Connection
from ._result import Result

File = Union[str, "os.PathLike[str]", None]

_DEFAULT_PORT = 7450
_STATES = ("pending", "running", "succeeded", "failed", "cancelled")


@dataclass(frozen=True)
class Job:
    """A job at one moment. `message` says why it waits, failed or was cancelled."""

    id: str
    name: str
    model: str
    state: str
    message: str
    stage: str
    iteration: int
    objective: float
    certificate: float | None
    created: datetime.datetime

    @classmethod
    def _of(cls, job: pb.Job) -> Job:
        progress, time = job.progress, job.create_time
        return cls(
            job.id, job.name, job.model, pb.enum_name("JobState", job.state), job.message, progress.stage,
            progress.iteration, progress.objective, progress.certificate if progress.HasField("certificate") else None,
            datetime.datetime.fromtimestamp(time.seconds + time.nanos / 1e9, datetime.timezone.utc))


@dataclass(frozen=True)
class _Credentials:
    token: str | None = field(repr=False)
    token_file: File
    tls: bool
    tls_ca: File
    tls_client_cert: File
    tls_client_key: File
    plaintext_token: bool

    def read_token(self) -> str:
        if self.token is not None:
            token = self.token
        elif file := self.token_file or os.environ.get("BLOCKSTEP_TOKEN_FILE"):
            token = Path(file).read_text(encoding="utf-8").strip()
            if not token:
                raise ValueError(f"the token's file {file} is empty")
        else:
            token = os.environ.get("BLOCKSTEP_TOKEN", "")
        if not (token.isascii() and token.isprintable()):
            raise ValueError("a token is one line of printable ASCII")
        return token

    def read_tls(self) -> Tls | None:
        authority = _read_pem(self.tls_ca, "tls_ca")
        key = _read_pem(self.tls_client_key, "tls_client_key")
        certificate = _read_pem(self.tls_client_cert, "tls_client_cert")
        if bool(key) != bool(certificate):
            raise ValueError("give both tls_client_cert and tls_client_key, or neither")
        return Tls(authority, key, certificate) if self.tls or _is_set("TLS") or authority or key else None


def _is_set(name: str) -> bool:
    return os.environ.get(f"BLOCKSTEP_{name}", "").lower() in ("1", "t", "true")


def _read_pem(given: File, name: str) -> bytes | None:
    file = given or os.environ.get(f"BLOCKSTEP_{name.upper()}")
    if not file:
        return None
    pem = Path(file).read_bytes()
    if b"-----BEGIN " not in pem:
        raise ValueError(f"{name}: {file} is not a PEM file")
    return pem


def _endpoint(address: str, tls: Tls | None) -> Endpoint:
    if address.startswith("unix:"):
        return Endpoint(address, True, tls)
    host, colon, port = address.rpartition(":")
    if not colon or address.endswith("]"):
        host, port = address, str(_DEFAULT_PORT)
    if not address or "/" in address or not port.isdecimal():
        raise ValueError(f"a server's address is host:port, such as 127.0.0.1:{_DEFAULT_PORT}, and not {address!r}")
    host = host or "localhost"
    try:
        loopback = ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        loopback = host == "localhost"
    return Endpoint(f"{host}:{port}", loopback, tls)


class Client:
    """A cluster, and the jobs on it. It is also what an estimator's `server` takes where an address is not enough.

    Parameters
    ----------
    server : str, optional
        host:port, or several coordinators' joined by commas. Without one, this process's local cluster.
    token, token_file : optional
        The token, or a file that holds it. `token` is never pickled, so it does not reach joblib's workers.
    tls : bool
        Connect over TLS. Each of the next three implies it.
    tls_ca, tls_client_cert, tls_client_key : path, optional
        PEM files: the authority to trust, and a certificate to show, with its key.
    plaintext_token : bool
        Let the token leave this machine without TLS, on a network that encrypts it.
    workers : int, optional
        How many workers each fit waits for and uses. By default, as many as pay.

    A credential that is not given comes from the environment, as on the command line: BLOCKSTEP_TOKEN,
    BLOCKSTEP_TLS_CA and so on.
    """

    def __init__(
        self, server: str | None = None, *, token: str | None = None, token_file: File = None, tls: bool = False,
        tls_ca: File = None, tls_client_cert: File = None, tls_client_key: File = None, plaintext_token: bool = False,
        workers: int | None = None,
    ) -> None:
        if token is not None and token_file is not None:
            raise ValueError("give token or token_file, not both")
        if server is None and (token or token_file or tls or tls_ca or tls_client_cert or tls_client_key or workers):
            raise ValueError("these settings need a server: the local cluster has its own")
        self.server = server
        self.workers = workers
        self._credentials = _Credentials(
            token, token_file, tls, tls_ca, tls_client_cert, tls_client_key, plaintext_token)
        self._connection: Connection | None = None

    def __repr__(self) -> str:
        return "Client()" if self.server is None else f"Client({self.server!r})"

    def __deepcopy__(self, memo: object) -> Client:
        return self  # so that a clone keeps the token

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_credentials": replace(self._credentials, token=None), "_connection": None}

    def _connect(self) -> Connection:
        if self.server is None:
            return Connection.to(_local.cluster())
        if self._connection is None:
            token, tls = self._credentials.read_token(), self._credentials.read_tls()
            endpoints = [_endpoint(address.strip(), tls) for address in self.server.split(",")]
            encrypted = tls or self._credentials.plaintext_token or _is_set("PLAINTEXT_TOKEN")
            if token and not encrypted and not all(endpoint.loopback for endpoint in endpoints):
                raise ValueError(f"the token would travel to {self.server} unencrypted: "
                                 "use Client(..., tls=True), or plaintext_token=True if the network encrypts it")
            self._connection = Connection(endpoints, token)
        return self._connection

    def jobs(self, state: str | None = None) -> list[Job]:
        """List the jobs, newest first: all, or those "pending", "running", "succeeded", "failed" or "cancelled"."""
        if state is not None and state not in _STATES:
            raise ValueError(f"state is one of {', '.join(_STATES)}, not {state!r}")
        request = pb.ListJobsRequest(page_size=500, state=getattr(pb, f"JOB_STATE_{(state or 'unspecified').upper()}"))
        jobs: list[Job] = []
        while True:
            page = self._connect().call("JobService/ListJobs", request, pb.ListJobsResponse)
            jobs.extend(map(Job._of, page.jobs))
            if not page.next_page_token:
                return jobs
            request.page_token = page.next_page_token

    def job(self, job_id: str) -> Job:
        """Return a job as it is now."""
        return Job._of(self._connect().call("JobService/GetJob", pb.GetJobRequest(id=job_id), pb.GetJobResponse).job)

    def watch(self, job_id: str) -> Iterator[Job]:
        """Yield a job now and as it changes. The last one has ended."""
        with contextlib.closing(_jobs.watch(self._connect(), job_id)) as updates:
            yield from map(Job._of, updates)

    def cancel(self, job_id: str) -> Job:
        """Stop a job. One that has ended stays as it is."""
        request = pb.CancelJobRequest(id=job_id)
        return Job._of(self._connect().call("JobService/CancelJob", request, pb.CancelJobResponse).job)

    def fetch(self, job_id: str) -> Result:
        """Wait for a job, and return its result with all its arrays. Ctrl-C leaves the job running."""
        connection = self._connect()
        with contextlib.closing(_jobs.watch(connection, job_id)) as updates:
            for job in updates:
                _jobs.check_succeeded(job)
        return _jobs.fetch(connection, job_id)


Server = Union[str, Client, None]


def client_of(server: Server) -> Client:
    if isinstance(server, Client):
        return server
    if server is None or isinstance(server, str):
        return Client(server)
    raise ValueError(f"server is an address such as 'host:7450', a Client or None, and not {server!r}")

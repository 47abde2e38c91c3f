"""The steps of a job on a cluster: submit, watch, cancel and fetch."""

from __future__ import annotations

import contextlib
import secrets
from collections.abc import Callable, Collection, Generator

import numpy as np

from . import _pb as pb
from ._connection import Connection
from ._errors import ClusterError, NotFoundError, printable, warn
from ._interrupts import shielded
from ._result import Buffer, Result

ENDED = (pb.JOB_STATE_SUCCEEDED, pb.JOB_STATE_FAILED, pb.JOB_STATE_CANCELLED)
CLEAN_UP_SECONDS = 5.0


def run(connection: Connection, request: pb.SubmitJobRequest, show: Callable[[pb.Job], None]) -> pb.Job:
    """Return the job once it has succeeded. Whatever interrupts the wait cancels it."""
    def submit_and_wait() -> pb.Job:
        job = connection.call("JobService/SubmitJob", request, pb.SubmitJobResponse).job
        try:
            with contextlib.closing(watch(connection, job.id)) as updates:
                for job in updates:
                    show(job)
        except BaseException:
            _abandon(connection, job.id)
            raise
        return job

    request.request_id = secrets.token_hex(16)  # so that trying again makes no second job
    job = shielded(submit_and_wait)
    check_succeeded(job)
    return job


def _abandon(connection: Connection, job_id: str) -> None:
    try:
        connection.call("JobService/CancelJob", pb.CancelJobRequest(id=job_id), pb.CancelJobResponse, CLEAN_UP_SECONDS)
    except (OSError, ClusterError, NotFoundError) as error:
        if not connection.local:
            warn(f"job {job_id} may still be running: {error}")


def check_succeeded(job: pb.Job) -> None:
    message = printable(job.message)
    if job.state == pb.JOB_STATE_FAILED:
        raise ValueError(message) if job.bad_input else ClusterError(f"job {job.id} failed: {message}")
    if job.state == pb.JOB_STATE_CANCELLED:
        raise ClusterError(f"job {job.id} was cancelled" + (f": {message}" if message else ""))


def watch(connection: Connection, job_id: str) -> Generator[pb.Job, None, None]:
    """Yield the job now and as it changes, through restarts of the cluster, until it has ended."""
    while True:
        stream = connection.stream("JobService/WatchJob", pb.WatchJobRequest(id=job_id), pb.WatchJobResponse)
        with contextlib.closing(stream):
            while update := shielded(lambda: next(filter(None, stream), None)):
                if update.job.state in ENDED:
                    stream.close()  # The caller may stop here, and an open call would be in the way of a fork.
                    yield update.job
                    return
                yield update.job


def fetch(connection: Connection, job_id: str, names: Collection[str] | None = None) -> Result:
    def read_all() -> Result:
        message = connection.call("JobService/GetResult", pb.GetResultRequest(id=job_id), pb.GetResultResponse).result
        wanted = [array for array in message.arrays if names is None or array.name in names]
        return Result(message, {array.name: _read(connection, job_id, array) for array in wanted})

    return shielded(read_all)


def _read(connection: Connection, job_id: str, array: pb.Array) -> Buffer:
    buffer, filled = np.empty(array.bytes, np.uint8), 0
    request = pb.ReadArrayRequest(id=job_id, name=array.name, raw=True)
    with contextlib.closing(connection.stream("JobService/ReadArray", request, pb.ReadArrayResponse)) as pieces:
        for piece in pieces:
            if piece is None:
                filled = 0
                continue
            data = piece.data
            buffer.data[filled:filled + len(data)] = data
            filled += len(data)
    if filled != array.bytes:
        raise ClusterError(f"the array {array.name} arrived with {filled} of its {array.bytes} bytes")
    return buffer

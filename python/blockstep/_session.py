"""One estimator's dealings with a cluster: storing its data, running its jobs and tidying up after them."""

from __future__ import annotations

import collections
import contextlib
import weakref
from collections.abc import Sequence

from . import _pb as pb
from . import _upload
from ._connection import Connection
from ._data import Floats, Matrix
from ._errors import ClusterError, NotFoundError
from ._frames import Frame
from ._jobs import CLEAN_UP_SECONDS
from ._result import Result

_MOST_ROWS = 2**31 - 1

# The local jobs whose results nobody holds any more. A finaliser may run inside gRPC, so it must not call it.
_forgotten: collections.deque[str] = collections.deque()


def upload(
    connection: Connection, header: pb.UploadHeader, matrix: Matrix | Frame, targets: Floats | None = None,
    column_names: Sequence[str] = (),
) -> pb.Dataset:
    if max(matrix.shape) > _MOST_ROWS:
        raise ValueError(f"a matrix has at most {_MOST_ROWS} rows or columns, and this one's shape is {matrix.shape}")
    header.rows, header.cols, header.sparse = matrix.shape[0], matrix.shape[1], _upload.is_sparse(matrix)
    return connection.send("DatasetService/UploadDataset", lambda: _upload.parts(header, matrix, targets, column_names),
                           pb.UploadDatasetResponse).dataset


def delete_dataset(connection: Connection, dataset_id: str) -> None:
    """Delete a data set, unless it has gone, is in use or is out of reach."""
    with contextlib.suppress(NotFoundError, ValueError, OSError, ClusterError):
        request = pb.DeleteDatasetRequest(id=dataset_id)
        connection.call("DatasetService/DeleteDataset", request, pb.DeleteDatasetResponse, CLEAN_UP_SECONDS)


def keep_job_for(connection: Connection, result: Result) -> None:
    """Let a local job stay, for its report, while its result does. A long search would otherwise fill the disk."""
    if not connection.local:
        return
    weakref.finalize(result, _forgotten.append, result.job_id)
    with contextlib.suppress(IndexError):
        while True:
            request = pb.DeleteJobRequest(id=_forgotten.popleft())
            with contextlib.suppress(NotFoundError):
                connection.call("JobService/DeleteJob", request, pb.DeleteJobResponse)

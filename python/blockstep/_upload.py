"""Matrices as the messages of UploadDataset, a chunk at a time.

protobuf would turn each number into a Python object, so the messages that hold numbers are encoded here, from the
arrays' own bytes.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from . import _pb as pb
from ._data import Floats, Matrix
from ._frames import Frame

# Messages are at most about 1 MiB.
_DENSE_CHUNK = 1 << 16
_SPARSE_CHUNK = 1 << 15
_NAME_CHUNK_CHARACTERS = 1 << 18

# The numbers of the fields in dataset_service.proto and input.proto.
_REQUEST_MATRIX, _REQUEST_TARGETS = 4, 5
_CHUNK_VALUES, _CHUNK_ROWS, _CHUNK_COLS = 1, 2, 3
_DENSE_VALUES = 3


def is_sparse(matrix: Matrix | Frame) -> bool:
    return matrix.is_sparse if isinstance(matrix, Frame) else bool(scipy.sparse.issparse(matrix))


def parts(
    header: pb.UploadHeader, matrix: Matrix | Frame, targets: Floats | None, column_names: Sequence[str],
) -> Iterator[bytes]:
    yield pb.UploadDatasetRequest(header=header).SerializeToString()
    first_row = 0
    for slab in matrix.slabs() if isinstance(matrix, Frame) else [matrix]:
        yield from _sparse_parts(slab, first_row, matrix.shape) if header.sparse else _dense_parts(slab)
        first_row += slab.shape[0]
    if targets is not None:
        yield from _target_parts(targets)
    yield from _name_parts(column_names)


def _dense_parts(matrix: NDArray[Any]) -> Iterator[bytes]:
    rows = max(1, _DENSE_CHUNK // matrix.shape[1])
    for i in range(0, matrix.shape[0], rows):
        for j in range(0, matrix.shape[1], _DENSE_CHUNK):
            yield _field(_REQUEST_MATRIX, _field(_CHUNK_VALUES, _doubles(matrix[i:i + rows, j:j + _DENSE_CHUNK])))


def _sparse_parts(matrix: scipy.sparse.spmatrix, first_row: int, shape: tuple[int, ...]) -> Iterator[bytes]:
    for start in range(0, max(matrix.nnz, 1), _SPARSE_CHUNK):
        stop = min(start + _SPARSE_CHUNK, matrix.nnz)
        if matrix.format == "coo":
            rows, cols = matrix.row[start:stop], matrix.col[start:stop]
        else:
            lines, indices = _lines(matrix.indptr, start, stop), matrix.indices[start:stop]
            rows, cols = (lines, indices) if matrix.format == "csr" else (indices, lines)
        yield _field(_REQUEST_MATRIX, _field(_CHUNK_VALUES, _doubles(matrix.data[start:stop])),
                     _field(_CHUNK_ROWS, _varints(rows + first_row, shape[0])),
                     _field(_CHUNK_COLS, _varints(cols, shape[1])))


def _lines(pointers: NDArray[Any], start: int, stop: int) -> NDArray[Any]:
    """Return the row of each entry from start to stop of a CSR matrix, or the column for CSC."""
    # Bounds of another type would have searchsorted convert all the pointers.
    first, last = np.searchsorted(pointers, np.array([start, stop], pointers.dtype), side="right")
    counts = np.diff(pointers[first:last], prepend=start, append=stop)
    return np.repeat(np.arange(first - 1, last, dtype=np.int32), counts)


def _target_parts(targets: Floats) -> Iterator[bytes]:
    rows = max(1, _DENSE_CHUNK // targets.shape[1])
    for start in range(0, len(targets), rows):
        chunk = targets[start:start + rows]
        shape = pb.DenseMatrix(rows=chunk.shape[0], cols=chunk.shape[1]).SerializeToString()
        yield _field(_REQUEST_TARGETS, shape, _field(_DENSE_VALUES, _doubles(chunk)))


def _name_parts(names: Sequence[str]) -> Iterator[bytes]:
    step = max(1, _NAME_CHUNK_CHARACTERS // (1 + max(map(len, names), default=0)))
    for start in range(0, len(names), step):
        chunk = (name.encode(errors="replace").decode() for name in names[start:start + step])
        yield pb.UploadDatasetRequest(names=pb.NameChunk(cols=chunk)).SerializeToString()


def _field(number: int, *contents: bytes) -> bytes:
    """Encode a message or a packed list as a field."""
    head, size = bytearray([number << 3 | 2]), sum(map(len, contents))
    while size >= 0x80:
        head.append(size & 0x7F | 0x80)
        size >>= 7
    head.append(size)
    return b"".join([head, *contents])


def _doubles(values: NDArray[Any]) -> bytes:
    return values.astype("<f8", copy=False).tobytes()


def _varints(indices: NDArray[Any], limit: int) -> bytes:
    """Encode indices below a limit. A varint may be padded with zeros, so all take the same number of bytes."""
    width = max(1, -(-limit.bit_length() // 7))
    encoded = np.empty((len(indices), width), np.uint8)
    for k in range(width):
        encoded[:, k] = (indices >> 7 * k).astype(np.uint8) | (0x80 if k < width - 1 else 0)
    return encoded.tobytes()

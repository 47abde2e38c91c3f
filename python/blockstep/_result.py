"""What a job found: its certificate, its arrays and its report."""

from __future__ import annotations

import html
import json
import os
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from . import _local
from . import _pb as pb
from ._errors import ClusterError

Buffer = NDArray[np.uint8]

_SPARSE_ENTRY = np.dtype([("row", "<i4"), ("col", "<i4"), ("value", "<f8")])


@dataclass(frozen=True)
class Certificate:
    """How good a fit is, measured on the arrays that it returned."""

    kind: str
    """"duality_gap" bounds the distance from the optimum. "stationarity" and "residual" prove less."""
    value: float
    tolerance: float
    converged: bool
    absolute: float
    """The value before it was made relative."""
    lower_bound: float | None
    """No solution has a lower objective, as the cluster scales it."""
    description: str


@dataclass(frozen=True, repr=False)
class Report:
    """A fit's report: one page that loads nothing and runs no script. A notebook shows it."""

    html: str

    def save(self, path: str | os.PathLike[str]) -> None:
        Path(path).write_text(self.html, encoding="utf-8")

    def _repr_html_(self) -> str:
        # The frame keeps the page's styles from the notebook, and its sandbox allows nothing.
        return (f'<iframe sandbox title="Blockstep report" srcdoc="{html.escape(self.html)}" '
                'style="width:100%;height:640px;border:0;resize:vertical"></iframe>')


class Result:
    """A job's result. `message` is the API's, and `result["W"]` a dense array."""

    def __init__(self, message: pb.Result, buffers: dict[str, Buffer]) -> None:
        self.message = message
        self._buffers = buffers

    def __repr__(self) -> str:
        return f"<Result of {self.message.model} job {self.job_id}, with arrays {list(self._buffers)}>"

    @property
    def job_id(self) -> str:
        return self.message.job_id

    @property
    def converged(self) -> bool:
        return self.message.converged

    @property
    def certificate(self) -> Certificate:
        c = self.message.certificate
        return Certificate(
            pb.enum_name("CertificateKind", c.kind), c.value, c.tolerance, self.converged, c.absolute,
            c.lower_bound if c.HasField("lower_bound") else None, c.description)

    def __contains__(self, name: str) -> bool:
        return name in self._buffers

    def __getitem__(self, name: str) -> NDArray[np.float64]:
        shape = self._shape(name, pb.ARRAY_KIND_DENSE)
        return self._buffers[name].view("<f8").reshape(shape)

    def sparse(self, name: str) -> scipy.sparse.csr_matrix:
        shape = self._shape(name, pb.ARRAY_KIND_SPARSE)
        entries = self._buffers[name].view(_SPARSE_ENTRY)
        return scipy.sparse.csr_matrix((entries["value"], (entries["row"], entries["col"])), shape=shape)

    def names(self, name: str) -> list[str]:
        self._shape(name, pb.ARRAY_KIND_NAMES)
        return list(json.loads(self.file(name)))

    def file(self, name: str) -> bytes:
        return self._buffers[name].tobytes()

    def _shape(self, name: str, kind: int) -> tuple[int, ...]:
        if name not in self._buffers:
            raise KeyError(f"this result holds no array {name!r}, but {list(self._buffers)}")
        array = next(array for array in self.message.arrays if array.name == name)
        if array.kind != kind:
            method = pb.enum_name("ArrayKind", array.kind)
            reader = f"result[{name!r}]" if method == "dense" else f"result.{method}({name!r})"
            raise TypeError(f"read this array as {reader}")
        return tuple(array.shape)

    def report(self) -> Report:
        """Draw the report, which takes all the arrays."""
        if any(array.name not in self for array in self.message.arrays):
            raise ValueError("a report needs all the arrays: use the estimator's report(), or Client.fetch(job_id)")
        message = self.message.SerializeToString()
        arrays = (self._buffers[array.name].data for array in self.message.arrays)
        drawn = subprocess.run([_local.binary(), "draw-report"], capture_output=True,
                               input=b"".join([len(message).to_bytes(8, "little"), message, *arrays]))
        if drawn.returncode:
            raise ClusterError(f"cannot draw the report: {drawn.stderr.decode(errors='replace').strip()}")
        return Report(drawn.stdout.decode())

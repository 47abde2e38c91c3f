"""What an estimator takes as X: an array, a sparse matrix, a frame, or data in storage."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Union
from urllib.request import url2pathname

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from . import _pb as pb
from ._frames import Frame

Floats = NDArray[np.float64]
Matrix = Union[NDArray[Any], scipy.sparse.spmatrix]
# Whatever scikit-learn takes, or a URL.
Input = Any


class Url:
    """Data that the cluster reads for itself: a file, a folder of parts or a glob. A plain string will do for one that
    needs no options.

    The options are the fields of the API's ReadOptions, which are the command line's flags: `triplets=True`,
    `drop=["id"]`, `variable="X"`, `na="mean"` and so on. A path is read by the local cluster alone.
    """

    def __init__(self, address: str | os.PathLike[str], **options: str | bool | int | Sequence[str]) -> None:
        self.address = os.fspath(address)
        self.options = options
        self._reading()

    def __repr__(self) -> str:
        # A query may hold a signature.
        return f"Url({self.address.partition('?')[0] if self.address.startswith('http') else self.address!r})"

    def _reading(self) -> pb.ReadOptions:
        prefixes = {"na": "MISSING_RULE_", "duplicates": "DUPLICATE_RULE_", "pair_by": "PAIRING_"}
        fields: dict[str, Any] = {}
        for name, value in self.options.items():
            if isinstance(value, str) and name in prefixes:
                value = prefixes[name] + value.upper()
            elif isinstance(value, str) and name in ("target", "drop", "categorical", "na_values"):
                value = [value]
            fields[name] = value
        return pb.ReadOptions(**fields)

    def _location(self, local: bool) -> str:
        if local and self.address.startswith("file:///"):  # A server follows no link that is absolute.
            return Path(url2pathname(self.address.removeprefix("file://"))).resolve().as_uri()
        if re.match(r"[A-Za-z][A-Za-z0-9+.-]*://", self.address):
            return self.address
        if not local:
            raise ValueError(f"a server cannot read the path {self.address!r} of this machine: "
                             "give a URL that it may read, or load the data and pass that")
        path = Path(self.address).expanduser().resolve()
        if not path.exists() and not re.search(r"[*?[]", self.address):
            raise ValueError(f"there is no file or folder {str(path)!r}: correct the path")
        return path.as_uri()


Data = Union[Matrix, Frame, Url]


def in_memory(data: Matrix | Frame) -> Matrix:
    return data[:] if isinstance(data, Frame) else data

"""What the Python peers share. The first argument is the folder of inputs.Data.export."""

import contextlib
import json
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse


def read_matrix() -> Any:
    """Return the matrix by rows, dense or sparse."""
    folder = Path(sys.argv[1])
    shape, values = np.fromfile(folder / "shape", "i4"), np.fromfile(folder / "values")
    if not (folder / "rows").exists():
        return np.ascontiguousarray(values.reshape(shape, order="F"))
    rows, starts = (np.fromfile(folder / name, "i4") for name in ("rows", "starts"))
    return sparse.csc_matrix((values, rows, starts), shape).tocsr()


@contextlib.contextmanager
def timed(version: str) -> Iterator[None]:
    """Print the seconds of a block, and a version."""
    start = time.perf_counter()
    yield
    print(json.dumps({"seconds": time.perf_counter() - start, "version": version}))

"""What the Python package adds to a solve. Arguments: sparse data, rank."""

import json
import sys
import time
import tracemalloc
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from arrays import read_matrix
from blockstep import NMF, Client


def seconds(model: NMF, x: Any) -> float:
    start = time.perf_counter()
    model.fit(x)
    return time.perf_counter() - start


def until_accepted(model: NMF, x: Any) -> float:
    start = time.time()
    model.fit(x)
    return float(Client().job(model.result_.job_id).created.timestamp() - start)


def resident_bytes(field: str) -> int:
    return 1024 * int(Path("/proc/self/status").read_text().partition(f"{field}:")[2].split()[0])


def growth(model: NMF, x: Any) -> int:
    """Return the rise of the peak resident size, or of the allocations, which see memory that was free but resident."""
    Path("/proc/self/clear_refs").write_text("5")  # The peak starts again.
    before = resident_bytes("VmRSS")
    model.fit(x)
    resident = resident_bytes("VmHWM") - before
    tracemalloc.start()  # in a fit of its own, since tracing takes memory too
    model.fit(x)
    allocated = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return max(allocated, resident)


x, model = read_matrix(), NMF(int(sys.argv[2]), random_state=0)
tiny = np.random.default_rng(0).random((50, 10))
NMF(2).fit(tiny)
print(json.dumps({
    "tiny": median(seconds(NMF(2), tiny) for _ in range(21)),
    "copies": growth(model, x) / (x.data.nbytes + x.indices.nbytes + x.indptr.nbytes),
    "until_accepted": median(until_accepted(model, x) for _ in range(5)),
    "beyond_solve": median(seconds(model, x) - model.result_.message.solve_seconds for _ in range(5)),
}))

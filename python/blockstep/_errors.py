"""What goes wrong, as Python's exceptions and warnings. A refusal of data or parameters is a plain ValueError."""

from __future__ import annotations

import inspect
import os
import warnings


class BlockstepWarning(UserWarning):
    """A remark of the cluster's on the data or the fit."""


class ClusterError(RuntimeError):
    """A job that failed or was cancelled through no fault of its input, or a cluster that cannot take it."""


class AccessError(PermissionError, ValueError):
    """A missing or wrong token, or a request that the server's operator does not allow."""


class NotFoundError(LookupError):
    """A job that the cluster does not have."""


def printable(text: str) -> str:
    """Escape what a terminal would obey. The server's messages quote names from the data."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def warn(message: str, category: type[Warning] = BlockstepWarning) -> None:
    """Warn from the first line outside this package and scikit-learn's wrappers of its methods."""
    frame, level = inspect.currentframe(), 1
    wrappers = os.path.join("sklearn", "utils")
    while frame and (os.path.dirname(frame.f_code.co_filename) == os.path.dirname(__file__)
                     or wrappers in frame.f_code.co_filename):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)

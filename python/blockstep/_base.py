"""Estimator: what every model does between a user's X and a job's result."""

from __future__ import annotations

import contextlib
import html
import numbers
import os
import re
import secrets
from collections.abc import Collection, Iterator, Sequence
from typing import Any, ClassVar, NoReturn, Union

import numpy as np
import scipy.sparse
from sklearn import get_config
from sklearn.base import BaseEstimator, is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import assert_all_finite, check_random_state
from sklearn.utils.validation import check_is_fitted, check_non_negative

from . import _jobs, _local, _session, _sklearn
from . import _pb as pb
from ._client import Server, client_of
from ._connection import Connection
from ._data import Data, Floats, Input, Matrix, Url, in_memory
from ._errors import ClusterError, NotFoundError, printable, warn
from ._frames import Coding, Frame, is_frame
from ._progress import ProgressBar
from ._result import Certificate, Report, Result

Seed = Union[int, np.random.RandomState, None]
# Numbers with a row for each of X's, or for a Url the names of its columns.
Targets = Union[Floats, str, Sequence[str], None]

_REPORT_PROBE_SECONDS = 2.0
# A report takes all the arrays, and merely showing an estimator should not fetch more than this.
_MOST_BYTES_TO_SHOW = 100_000_000


class Estimator(BaseEstimator):  # type: ignore[misc]
    """A scikit-learn estimator that a cluster fits.

    Attributes
    ----------
    certificate_ : Certificate
        How good the fit is.
    result_ : Result
        The job's id and the API's whole message, without the arrays.
    columns_ : ndarray of str
        If X has names, those of the matrix that was fitted, in which a category is several columns NAME=LEVEL.
    """

    _takes_nan: ClassVar[bool] = False
    _takes_sparse: ClassVar[bool] = True
    _takes_categories: ClassVar[bool] = True
    _nonnegative: ClassVar[bool] = False
    # The server's messages name the command line's flags. These are the parameters that have another name here.
    _flags: ClassVar[dict[str, str]] = {}

    server: Server
    certificate_: Certificate
    result_: Result
    n_features_in_: int
    _coding: Coding | None

    def _more_tags(self) -> dict[str, object]:
        return {"allow_nan": self._takes_nan, "requires_positive_X": self._nonnegative}

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self._takes_nan
        tags.input_tags.sparse = self._takes_sparse
        tags.input_tags.positive_only = self._nonnegative
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "result_")

    # Parameters.

    def _refuse(self, name: str, why: str) -> NoReturn:
        raise ValueError(f"{type(self).__name__} cannot honour {name}={getattr(self, name)!r}: {why}")

    def _reject(self, name: str, wanted: str) -> NoReturn:
        raise ValueError(
            f"The {name!r} parameter of {type(self).__name__} must be {wanted}. Got {getattr(self, name)!r} instead.")

    def _check_number(
        self, name: str, *, low: float | None = None, high: float | None = None, integer: bool = False,
        strict: bool = False, optional: bool = False,
    ) -> None:
        """Demand a finite number from low, or if strict above it, up to high."""
        value: Any = getattr(self, name)
        if value is None and optional:
            return
        wanted = "an int" if integer else "a finite number"
        fits = isinstance(value, numbers.Integral if integer else numbers.Real) and abs(value) < np.inf
        if low is not None:
            wanted += f" above {low}" if strict else f" of at least {low}"
            fits = fits and (value > low if strict else value >= low)
        if high is not None:
            wanted += f", at most {high}"
            fits = fits and value <= high
        if not fits:
            self._reject(name, wanted + (", or None" if optional else ""))

    def _check_choice(self, name: str, *allowed: object) -> None:
        value = getattr(self, name)
        if np.ndim(value) or value not in allowed:
            self._reject(name, "one of " + ", ".join(map(repr, allowed)))

    def _options(
        self, *, tol: float | None = None, max_iter: int | None = None, random_state: Seed = None, method: str = "",
    ) -> pb.Options:
        seed = 0
        if isinstance(random_state, (int, np.integer)):
            seed = int(random_state)
        elif random_state is not None:
            seed = int(check_random_state(random_state).randint(2**31 - 1))
        return pb.Options(tol=None if tol is None else float(tol), seed=seed, method=method,
                          max_iter=None if max_iter is None else min(int(max_iter), 2**31 - 1))

    # Input.

    def _fit_input(self, X: Input) -> Data:
        """Check X without copying it, and record its columns in place of the last fit's."""
        for name in [name for name in vars(self) if name.endswith("_") and not name.startswith("_")]:
            delattr(self, name)  # A fit that fails must not leave the last one's model with this one's columns.
        self._coding = None
        if isinstance(X, (str, os.PathLike, Url)):
            return X if isinstance(X, Url) else Url(X)
        if is_frame(X):
            self._set_coding(Coding.of_frame(X))
        return self._check_input(X, fitting=True)

    def _new_input(self, X: Input) -> Matrix:
        """Return the matrix of new rows, in the columns of the fit."""
        check_is_fitted(self)
        if isinstance(X, (str, os.PathLike, Url)):
            raise ValueError("only fit takes a URL: load the rows, or predict on the cluster with "
                             f"'blockstep predict {self.result_.job_id} URL --server ADDRESS'")
        return in_memory(self._check_input(X, fitting=False))

    def _set_coding(self, coding: Coding) -> None:
        if coding.levels and not self._takes_categories:
            name = coding.names[min(coding.levels)]
            raise ValueError(f"{type(self).__name__} takes numbers, and the column {name!r} is a category: "
                             "encode it or drop it")
        self._coding = coding

    def _check_input(self, X: Input, fitting: bool) -> Matrix | Frame:
        name, data = type(self).__name__, X
        if is_frame(X):
            _sklearn.check_columns(self, X, reset=fitting)
            coding = self._coding or Coding(tuple(map(str, X.columns)), {})
            data = Frame(X, coding, may_be_sparse=self._takes_sparse and not self._takes_nan)
            if 0 in data.shape:
                raise ValueError(f"{name} needs a row and a column that is not one level throughout, "
                                 f"and the frame's shape is {X.shape}")
            if fitting and (coding.levels or hasattr(self, "feature_names_in_")):
                self.columns_ = np.array(coding.matrix_names(), dtype=object)
            for slab in data.slabs():
                assert_all_finite(slab, allow_nan=self._takes_nan, estimator_name=name, input_name="X")
                self._check_sign(slab)
            return data
        if self._coding and self._coding.levels:
            raise ValueError(f"{name} was fitted to categories, so it needs a pandas frame with the same columns")
        formats = ["csr", "csc", "coo"] if fitting else ["csr", "csc"]
        data = _sklearn.check_matrix(self, X, fitting, self._takes_sparse and formats, self._takes_nan)
        self._check_sign(data)
        if fitting and hasattr(self, "feature_names_in_"):
            self.columns_ = self.feature_names_in_
        return data

    def _check_sign(self, matrix: Matrix) -> None:
        if self._nonnegative:
            check_non_negative(matrix, f"{type(self).__name__} (input X)")

    def _reading(self, url: Url) -> pb.ReadOptions:
        """Return what this model makes of the options that a Url leaves open."""
        return pb.ReadOptions(labels=is_classifier(self))

    # Jobs.

    def _connect(self) -> Connection:
        return client_of(self.server)._connect()

    def _upload(self, matrix: Matrix) -> str:
        """Store a second matrix for the next job, and return its id."""
        if not scipy.sparse.issparse(matrix):
            matrix = np.asarray(matrix).reshape(len(matrix), -1)
        with self._in_our_words():
            return _session.upload(self._connect(), pb.UploadHeader(temporary=True), matrix).id

    @contextlib.contextmanager
    def _store(
        self, data: Data, targets: Targets = None, classes: Sequence[str] | None = None,
    ) -> Iterator[pb.Dataset]:
        """Keep the data on the cluster for any number of jobs."""
        connection = self._connect()
        with self._in_our_words(), self._progress_bar():
            dataset, ours = self._send(connection, data, targets, classes, temporary=False)
        try:
            yield dataset
        finally:
            if ours:
                _session.delete_dataset(connection, dataset.id)

    @contextlib.contextmanager
    def _shaped(self, data: Data, targets: Targets = None) -> Iterator[tuple[Data | pb.Dataset, tuple[int, ...]]]:
        """Give what _solve takes, and its shape, which for a Url is known only once it has been read."""
        if isinstance(data, Url):
            with self._store(data, targets) as dataset:
                yield dataset, (dataset.rows, dataset.cols)
        else:
            yield data, data.shape

    def _send(
        self, connection: Connection, data: Data, targets: Targets, classes: Sequence[str] | None, temporary: bool,
    ) -> tuple[pb.Dataset, bool]:
        """Return the data set, and whether it is new."""
        if isinstance(data, Url):
            reading = self._reading(data)
            reading.MergeFrom(data._reading())
            if targets is not None:
                names = [targets] if isinstance(targets, str) else list(targets)
                if not all(isinstance(name, str) for name in names):
                    raise ValueError("with a URL, y is the name of a column of the data")
                reading.target.extend(map(str, names))
            url = data._location(local=bool(connection.local))
            request = pb.ImportDatasetRequest(url=url, read=reading, temporary=temporary)
            imported = connection.call_slowly("DatasetService/ImportDataset", request, pb.ImportDatasetResponse)
            return imported.dataset, imported.created
        # Equal uploads share an id, which another process might delete under us.
        header = pb.UploadHeader(name="" if temporary else f"X-{secrets.token_hex(6)}", temporary=temporary)
        values = None if targets is None else np.asarray(targets, np.float64).reshape(len(targets), -1)
        if values is not None and classes is not None:
            header.targets.extend(pb.Target(classes=None if k else classes) for k in range(values.shape[1]))
        return _session.upload(connection, header, data, values, getattr(self, "columns_", ())), True

    def _solve(
        self, data: Data | pb.Dataset, request: pb.SubmitJobRequest, targets: Targets = None, *,
        classes: Sequence[str] | None = None, arrays: Collection[str] | None = None,
    ) -> Result:
        """Run the request on the data, pass on its warnings, and set certificate_ and result_."""
        client = client_of(self.server)
        connection, submitted = client._connect(), pb.SubmitJobRequest(name=type(self).__name__)
        submitted.MergeFrom(request)
        submitted.options.workers = client.workers or 0
        from_storage = not hasattr(self, "n_features_in_")
        if from_storage and arrays is not None:
            arrays = [*arrays, "col_names"]
        with self._in_our_words(), self._progress_bar() as bar:
            dataset = data if isinstance(data, pb.Dataset) else self._send(connection, data, targets, classes, True)[0]
            submitted.input.dataset_id = dataset.id
            try:
                job = _jobs.run(connection, submitted, bar.show)
            except BaseException:
                if dataset.temporary:
                    _session.delete_dataset(connection, dataset.id)
                raise
            result = _jobs.fetch(connection, job.id, arrays)
        if from_storage:
            self._record_columns(result)
        self._pass_on_warnings(result.message)
        self.certificate_, self.result_ = result.certificate, Result(result.message, {})
        _session.keep_job_for(connection, self.result_)
        return result

    def _progress_bar(self) -> ProgressBar:
        return ProgressBar(type(self).__name__, verbose=bool(getattr(self, "verbose", False)))

    def _record_columns(self, result: Result) -> None:
        dataset = result.message.dataset
        self.n_features_in_ = dataset.cols
        if "col_names" in result:
            self.columns_ = np.array(result.names("col_names"), dtype=object)
            coding = Coding.of_schema(dataset.reading.schema, list(self.columns_))
            self._set_coding(coding)
            self.n_features_in_, self.feature_names_in_ = len(coding.names), np.array(coding.names, dtype=object)

    def _reword(self, message: str) -> str:
        names = {"seed": "random_state", **self._flags}

        def parameter(flag: re.Match[str]) -> str:
            name = names.get(flag[1], flag[1].replace("-", "_"))
            if flag[1] in self._flags or name in vars(self):
                return name
            return f"Url(..., {name}=...)" if hasattr(pb.ReadOptions(), name) else flag[0]

        return re.sub(r"(?<![\w-])--([a-z][a-z0-9-]*)", parameter, printable(message))

    @contextlib.contextmanager
    def _in_our_words(self) -> Iterator[None]:
        try:
            yield
        except ValueError as refusal:
            if type(refusal) is ValueError:
                refusal.args = (self._reword(str(refusal)),)
            raise

    def _pass_on_warnings(self, result: pb.Result) -> None:
        remarks = [*result.dataset.reading.warnings, *result.warnings]
        # As in scikit-learn, tol=0 asks for max_iter iterations, and gets no warning.
        if not result.converged and result.certificate.tolerance > 0:
            reasons = [remark for remark in remarks if remark.startswith(("stopped at the ", "stalled with "))]
            warn(self._reword(": ".join([f"{type(self).__name__} did not converge", *reasons])), ConvergenceWarning)
            remarks = [remark for remark in remarks if remark not in reasons]
        for remark in dict.fromkeys(remarks):
            warn(self._reword(remark))

    # The report.

    def report(self) -> Report:
        """Return the fit's report, which a notebook shows and `save` writes. The cluster must still have the job."""
        check_is_fitted(self)
        gone = NotFoundError(f"the report went with job {self.result_.job_id}: save it before the fit's cluster ends")
        if client_of(self.server).server is None and not _local.running():
            raise gone
        connection = self._connect()
        try:
            request = pb.GetJobRequest(id=self.result_.job_id)
            connection.call("JobService/GetJob", request, pb.GetJobResponse, _REPORT_PROBE_SECONDS)
        except NotFoundError:
            raise gone from None
        return _jobs.fetch(connection, self.result_.job_id).report()

    def _report_html(self) -> str:
        if not self.__sklearn_is_fitted__():
            return ""
        if sum(array.bytes for array in self.result_.message.arrays) <= _MOST_BYTES_TO_SHOW:
            with contextlib.suppress(NotFoundError, OSError, ValueError, ClusterError):
                return self.report()._repr_html_()
        return f"<pre>{html.escape(repr(self.certificate_))}</pre>"

    def _repr_html_inner(self) -> str:
        return str(super()._repr_html_inner()) + self._report_html()

    def _repr_mimebundle_(self, **options: object) -> dict[str, str]:
        bundle = {"text/plain": repr(self)}
        if get_config()["display"] == "diagram":
            bundle["text/html"] = self._repr_html_inner()
        return bundle

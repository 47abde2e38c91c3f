"""A race of regularisation paths against glmnet, for any of its families."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.io
from harness import Argument, Bench, result_of
from inputs import Data, Floats, Matrix, answer
from race import Peer, Race, fit, script
from scipy import sparse
from scipy.special import logsumexp

MODELS = {"gaussian": "lasso", "binomial": "logistic", "multinomial": "logistic", "poisson": "poisson"}
METHODS = {"gaussian": ("naive", "covariance"), "binomial": ("Newton", "modified.Newton")}
# glmnet's covariance method keeps each active column's products with all the others.
MOST_COVARIANCE_COLUMNS = 10_000


@dataclass
class Judge:
    """Computes the objective at each penalty, and demands the same penalties of both sides."""

    data: Data
    family: str
    penalties: Floats | None = None

    def loss(self, e: Floats) -> float:
        """Return the mean loss of linear predictors, which have a column for each class."""
        y, labels = self.data.y, np.unique(self.data.y, return_inverse=True)[1]
        if self.family == "gaussian":
            return float(np.mean((y - e[:, 0]) ** 2) / 2)
        if self.family == "poisson":
            return float(np.mean(np.exp(e[:, 0]) - y * e[:, 0]))
        if self.family == "binomial":
            e = np.column_stack([np.zeros(len(y)), e])
        return float(np.mean(logsumexp(e, axis=1) - e[np.arange(len(y)), labels]))

    def objectives(self, penalties: Floats, intercepts: Floats, path: Matrix) -> list[float]:
        if self.penalties is None:
            self.penalties = penalties
        if not np.allclose(penalties, self.penalties[: len(penalties)], rtol=1e-6, atol=0):
            raise RuntimeError("the two paths' penalties differ")
        x, found = self.data.x, []
        squares = x.power(2) if sparse.issparse(x) else x**2
        scales = np.sqrt(np.maximum(0, np.ravel(squares.mean(0)) - np.ravel(x.mean(0)) ** 2))
        for penalty, intercept, row in zip(penalties, intercepts, path, strict=True):
            coef = row.toarray().reshape(-1, x.shape[1])
            found.append(self.loss(x @ coef.T + intercept) + penalty * (abs(coef) @ scales).sum())
        return found

    def ours(self, folder: Path) -> list[float]:
        points = result_of(folder)[MODELS[self.family]]["path"]
        penalties, intercepts = (np.array([p.get(k, 0) for p in points]) for k in ("lambda", "intercept"))
        if self.family == "multinomial":
            intercepts = answer(folder, "path_intercept")
        return self.objectives(penalties, intercepts, scipy.io.mmread(folder / "path.mtx").tocsr())

    def glmnet(self, folder: Path) -> list[float]:
        intercepts = answer(folder, "intercepts")
        places = (answer(folder, name).astype(int) for name in ("columns", "starts"))
        shape = (len(intercepts), intercepts.shape[1] * self.data.x.shape[1])
        path = sparse.csr_matrix((answer(folder, "values"), *places), shape)
        return self.objectives(answer(folder, "penalties"), intercepts, path)


def path_race(
    bench: Bench, work: str, data: Data, family: str, *, short: bool = False, slow: bool = False
) -> Race:
    """Race glmnet's default path, or a short one of 30 penalties down to 0.05 of the first."""
    rows, cols = data.x.shape
    length, ratio = (30, 0.05) if short else (100, 0.01 if rows < cols else 1e-4)
    judge, folder = Judge(data, family), data.export(bench)
    flags: tuple[Argument, ...] = ("--cv", 0, "--path-length", length, "--lambda-min-ratio", ratio)
    given: tuple[Argument, ...] = (length, ratio) if short else ()
    peers = [
        Peer("glmnet", script(bench, judge.glmnet, "glmnet.R", folder, family, m, *given), 1, m, slow)
        for m in METHODS.get(family, ("Newton",))
        if m != "covariance" or cols <= MOST_COVARIANCE_COLUMNS
    ]
    return Race(work, fit(bench, judge.ours, MODELS[family], *data.source, *flags), peers)

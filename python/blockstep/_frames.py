"""pandas frames as matrices. pandas is never imported here unless a frame has been given."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from . import _pb as pb
from ._errors import warn

if TYPE_CHECKING:
    import pandas

# With more indicator columns than this, a coded frame is sparse.
_MOST_DENSE_INDICATORS = 100
_SLAB_CELLS = 1 << 17
# Slicing a frame costs time for each of its columns, so a wide one must not be cut finely.
_MOST_SLABS = 32


def is_frame(X: object) -> bool:
    """Tell a pandas frame, unless it is sparse throughout, which scikit-learn's checks turn into a sparse matrix."""
    module = sys.modules.get("pandas")
    if module is None or not isinstance(X, module.DataFrame):
        return False
    return not all(isinstance(dtype, module.SparseDtype) for dtype in X.dtypes)


@dataclass(frozen=True)
class Coding:
    """How a table's columns become a matrix's: a category has an indicator for each level but the first, as in R."""

    names: tuple[str, ...]
    levels: dict[int, tuple[object, ...]]
    """Those of each category, by its position."""
    as_text: bool = False
    """Whether the levels are as a file spelled them."""

    @classmethod
    def of_frame(cls, frame: pandas.DataFrame) -> Coding:
        levels = {}
        for position, dtype in enumerate(frame.dtypes):
            if dtype.kind in "mMc":
                raise ValueError(f"the column {frame.columns[position]!r} holds {dtype}: "
                                 "Complex data not supported, and nor are times. Turn it into real numbers, or drop it")
            if dtype.kind not in "biuf" and (found := _levels_of(frame.iloc[:, position])):
                levels[position] = found
        return cls(tuple(map(str, frame.columns)), levels)

    @classmethod
    def of_schema(cls, schema: pb.Schema, matrix_names: Sequence[str]) -> Coding:
        """Recover the coding that the cluster gave a file, whose matrix names the indicators NAME=LEVEL."""
        categories = iter(column for column in schema.columns if column.role == pb.COLUMN_ROLE_CATEGORY)
        category, at = next(categories, None), 0
        names: list[str] = []
        levels: dict[int, tuple[object, ...]] = {}
        while at < len(matrix_names):
            if category is None or not matrix_names[at].startswith(category.name + "="):
                names.append(matrix_names[at])
                at += 1
                continue
            indicators = matrix_names[at:at + category.levels - 1]
            levels[len(names)] = (category.baseline, *(name[len(category.name) + 1:] for name in indicators))
            names.append(category.name)
            category, at = next(categories, None), at + len(indicators)
        return cls(tuple(names), levels, as_text=True)

    def matrix_names(self) -> list[str]:
        names = []
        for position, name in enumerate(self.names):
            names += [f"{name}={level}" for level in self.levels[position][1:]] if position in self.levels else [name]
        return names


def _levels_of(column: pandas.Series) -> tuple[object, ...]:
    """Return the levels that occur, in a categorical's own order or else sorted; none if the column is numbers."""
    if column.dtype.name == "category":
        return tuple(column.cat.remove_unused_categories().cat.categories)
    try:
        column.dropna().astype(np.float64)
    except ValueError:
        return tuple(sorted(column.dropna().unique(), key=str))
    return ()


def _spelling(value: object) -> str:
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value).strip()


class Frame:
    """A frame's matrix, which is made a slab of rows at a time, and so never copied whole.

    A missing value is NaN. In a sparse matrix so is only the first indicator of a missing level.
    """

    def __init__(self, frame: pandas.DataFrame, coding: Coding, may_be_sparse: bool) -> None:
        self._frame, self._levels = frame, coding.levels
        self._codes = {position: self._code(position, coding) for position in coding.levels}
        widths = np.ones(frame.shape[1], np.intp)
        widths[list(coding.levels)] = [len(levels) - 1 for levels in coding.levels.values()]
        self._starts = np.cumsum(widths) - widths
        self._numbers = np.setdiff1d(np.arange(frame.shape[1]), list(coding.levels))
        self.shape = (len(frame), int(widths.sum()))
        self.dtype = np.dtype(np.float32 if all(dtype == np.float32 for dtype in frame.dtypes) else np.float64)
        self.is_sparse = may_be_sparse and self.shape[1] - len(self._numbers) > _MOST_DENSE_INDICATORS

    def _code(self, position: int, coding: Coding) -> NDArray[np.int32]:
        """Return each row's place among the levels, or -1 where it is missing."""
        found, values = self._frame.iloc[:, position].factorize()
        places = {level: place for place, level in enumerate(coding.levels[position])}
        keys = [_spelling(value) if coding.as_text else value for value in values]
        if new := [key for key in keys if key not in places]:
            warn(f"the column {coding.names[position]!r} has {len(new)} level(s) that the fit never saw, "
                 f"such as {new[0]!r}; they count as the first, {coding.levels[position][0]!r}")
        codes: NDArray[np.int32] = np.array([places.get(key, 0) for key in keys] + [-1], np.int32)[found]
        return codes

    def __getitem__(self, rows: slice | NDArray[Any]) -> NDArray[Any] | scipy.sparse.csr_matrix:
        picked = self._frame.iloc[rows]
        if not self._levels:
            return self._as_numbers(picked)
        numbers = self._as_numbers(picked.iloc[:, self._numbers])
        at_rows, at_cols, values = self._indicators(rows)
        shape = (len(picked), self.shape[1])
        if self.is_sparse:
            i, j = numbers.nonzero()
            places = (np.concatenate([i, at_rows]), np.concatenate([self._starts[self._numbers][j], at_cols]))
            return scipy.sparse.csr_matrix((np.concatenate([numbers[i, j], values]), places), shape=shape)
        matrix = np.zeros(shape)
        matrix[:, self._starts[self._numbers]] = numbers
        matrix[at_rows, at_cols] = values
        for position, codes in self._codes.items():
            start = self._starts[position]
            matrix[codes[rows] < 0, start:start + len(self._levels[position]) - 1] = np.nan
        return matrix

    def _as_numbers(self, frame: pandas.DataFrame) -> NDArray[Any]:
        if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in set(frame.dtypes)):
            return np.asarray(frame.to_numpy(self.dtype))
        numbers = np.empty(frame.shape, self.dtype)
        for position, (name, column) in enumerate(frame.items()):
            try:
                numbers[:, position] = column.astype(object).where(column.notna(), np.nan)
            except (TypeError, ValueError) as error:
                raise ValueError(f"the column {name!r} must hold numbers: {error}") from None
        return numbers

    def _indicators(self, rows: slice | NDArray[Any]) -> tuple[NDArray[Any], ...]:
        entries = [(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0))]
        for position, all_codes in self._codes.items():
            if len(self._levels[position]) > 1:
                codes = all_codes[rows]
                at = np.flatnonzero(codes)
                columns = self._starts[position] + np.maximum(codes[at] - 1, 0)
                entries.append((at, columns, np.where(codes[at] < 0, np.nan, 1.0)))
        return tuple(map(np.concatenate, zip(*entries)))

    def slabs(self) -> Iterator[NDArray[Any] | scipy.sparse.csr_matrix]:
        rows = max(_SLAB_CELLS // max(self._frame.shape[1], 1), self.shape[0] // _MOST_SLABS, 1)
        return (self[start:start + rows] for start in range(0, self.shape[0], rows))

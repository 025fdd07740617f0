"""Symmetric matrices whose rows are computed on demand.

A long-only optimum holds few assets, so a solve that starts near it needs few rows of the covariance matrix.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from portopt.core.arrays import Array
from portopt.optimizer.solving.programme.affine import Indices


class Symmetric:
    """A square matrix, given by a function from the positions of some rows to those rows.

    NumPy converts it to an array, so it stays lazy only as the left operand.
    """

    def __init__(self, size: int, rows: Callable[[Indices], Array]) -> None:
        self._size, self._rows = size, rows

    @staticmethod
    def outer(vector: Array) -> "Symmetric":
        return Symmetric(len(vector), lambda at: np.outer(vector[at], vector))

    @staticmethod
    def diagonal(entries: Array) -> "Symmetric":
        return Symmetric(len(entries), lambda at: (at[:, None] == np.arange(len(entries))) * entries)

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, at: Indices) -> Array:
        return self._rows(at)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return self[np.arange(len(self))]

    def __matmul__(self, vector: Array) -> Array:
        [used] = vector.nonzero()
        return vector[used] @ self[used]

    def __mul__(self, factor: float) -> "Symmetric":
        return _Multiple(self, factor)

    def __add__(self, other: "Matrix") -> "Symmetric":
        return Symmetric(len(self), lambda at: self[at] + other[at])

    __radd__ = __add__
    __rmul__ = __mul__


class _Multiple(Symmetric):
    def __init__(self, matrix: Symmetric, factor: float) -> None:
        super().__init__(len(matrix), lambda at: matrix[at] * factor)
        self._matrix, self._factor = matrix, factor

    def __matmul__(self, vector: Array) -> Array:
        return self._matrix @ vector * self._factor


class Cached(Symmetric):
    """A symmetric matrix that computes each row once. `whole` gives all rows, at half the cost for each."""

    def __init__(
        self, size: int, rows: Callable[[Indices], Array], whole: Callable[[], Array] | None = None
    ) -> None:
        super().__init__(size, rows)
        self._whole, self._known, self._order = whole, np.zeros((0, size)), np.zeros(0, dtype=int)
        self._places = np.full(size, -1)

    def __getitem__(self, at: Indices) -> Array:
        self._compute(at)
        return self._known[self._places[at]]

    def __matmul__(self, vector: Array) -> Array:
        self._compute(vector.nonzero()[0])
        return vector[self._order] @ self._known

    def _compute(self, at: Indices) -> None:
        if not len(new := at[self._places[at] < 0]):
            return
        if self._whole and len(new) > len(self) / 3:
            self._known, self._order = self._whole(), np.arange(len(self))
        else:
            rows = self._rows(new)
            self._known = np.concatenate([self._known, rows]) if len(self._order) else rows
            self._order = np.append(self._order, new)
        self._places[self._order] = np.arange(len(self._order))


Matrix = Symmetric | Array

"""Affine functions of a programme's variables."""

from dataclasses import dataclass

import numpy as np

from portopt.core.arrays import Array

Indices = np.ndarray


def as_matrix(columns: Indices, values: Array, width: int) -> Array:
    """The dense matrix whose row i has ``values[i]`` at ``columns[i]``. Repeated columns add up."""
    places = columns + width * np.arange(len(values))[:, None]
    sums = np.bincount(places.ravel(), values.ravel(), len(values) * width)
    return np.asarray(sums, dtype=float).reshape(len(values), width)


@dataclass(frozen=True, eq=False)
class Affine:
    """A vector whose row i is ``values[i] @ x[columns[i]] + constant[i]``. No row repeats a column."""

    columns: Indices
    values: Array
    constant: Array

    __array_ufunc__ = None  # makes NumPy hand `array @ affine` and `array * affine` to this class

    @classmethod
    def of(cls, coefficients: Array, constant: Array) -> "Affine":
        """The expression ``coefficients @ x + constant``. Zero coefficients are left out where possible."""
        unused = coefficients == 0
        columns = np.argsort(unused, axis=1, kind="stable")[:, : (~unused).sum(axis=1).max(initial=0)]
        return cls(columns, coefficients[np.arange(len(columns))[:, None], columns], constant)

    @classmethod
    def variables(cls, first: int, count: int) -> "Affine":
        """Consecutive variables."""
        return cls(np.arange(first, first + count)[:, None], np.ones((count, 1)), np.zeros(count))

    @property
    def varies(self) -> bool:
        """Whether it depends on any variable."""
        return bool(self.values.any())

    @property
    def largest(self) -> float:
        """The size of the largest coefficient."""
        return float(np.abs(self.values).max(initial=0.0))

    def at(self, point: Array) -> Array:
        return np.vecdot(self.values, point[self.columns]) + self.constant

    def sum(self) -> "Affine":
        return np.ones(len(self)) @ self

    def __len__(self) -> int:
        return len(self.constant)

    def __getitem__(self, rows: slice | np.ndarray) -> "Affine":
        return Affine(self.columns[rows], self.values[rows], self.constant[rows])

    def __add__(self, other: "Affine | Array | float") -> "Affine":
        constant = self.constant + (other.constant if isinstance(other, Affine) else other)
        terms = [self, other] if isinstance(other, Affine) and other.values.size else [self]
        terms = [term if len(term) == len(constant) else term * np.ones(len(constant)) for term in terms]
        if len(terms) == 1 or not self.values.size:
            return Affine(terms[-1].columns, terms[-1].values, constant)
        columns = np.concatenate([term.columns for term in terms], axis=1)
        values = np.concatenate([term.values for term in terms], axis=1)
        if len(constant) > 1 and np.diff(np.sort(columns)).all():
            return Affine(columns, values, constant)
        return Affine.of(as_matrix(columns, values, columns.max() + 1), constant)

    def __mul__(self, factor: Array | float) -> "Affine":
        values = self.values * np.asarray(factor).reshape(-1, 1)
        columns = self.columns if len(values) == len(self) else self.columns.repeat(len(values), axis=0)
        return Affine(columns, values, self.constant * factor)

    def __rmatmul__(self, matrix: Array) -> "Affine":
        matrix, columns = np.atleast_2d(matrix), self.columns.ravel()
        constant = matrix @ self.constant
        sums = [np.bincount(columns, (row[:, None] * self.values).ravel(), 1) for row in matrix]
        return Affine.of(np.array(sums, dtype=float), constant) if sums else self[:0]

    def __neg__(self) -> "Affine":
        return Affine(self.columns, -self.values, -self.constant)

    def __sub__(self, other: "Affine | Array | float") -> "Affine":
        return self + -other

    def __rsub__(self, other: Array | float) -> "Affine":
        return -self + other

    __radd__ = __add__
    __rmul__ = __mul__


ZERO = Affine.of(np.zeros((1, 0)), np.zeros(1))
